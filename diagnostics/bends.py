"""The curves and interactions in draws of a regression."""

import numpy as np
import pandas as pd
import xarray as xr

from .wording import label_texts

KINDS = "curves", "interactions", "extreme rows"
#: The form of a feature that shifts one extreme row, and belongs to no predictor.
SHIFT = 2


class Bends:
    """Each distinct feature has a row of ``fields``. ``effects`` run by draw, feature and task."""

    def __init__(self, draws: xr.Dataset, data: xr.Dataset) -> None:
        self._table, slots = data["bend_table"].to_pandas(), draws["bends"].values
        at = np.nonzero(slots[..., 0] >= 0)
        self.fields, places = np.unique(slots[at], axis=0, return_inverse=True)
        drawn = draws["bend_effects"].values.reshape(*slots.shape[:2], -1)
        self.effects = np.zeros((len(slots), len(self.fields), drawn.shape[2]))
        self.effects[at[0], places.ravel()] = drawn[at]

    def columns(self, X: np.ndarray) -> np.ndarray:
        """Return each feature's values, as the model's ``bends`` define them."""
        lowest, highest, mean, scale = (
            self._table[["lowest", "highest", "mean", "scale"]].to_numpy().T
        )
        first, second = (
            (X[:, at].clip(lowest[at], highest[at]) - mean[at]) / scale[at] for at in self.places.T
        )
        at, (knot, form, tilt) = self.places[:, 0], self.fields[:, 2:].T
        free = (X[:, at] - mean[at]) / scale[at]
        free = np.where(X[:, at] == self._table["extreme"].to_numpy()[at], first, free)
        forms = first * second, np.abs(free - knot) + tilt * free, tilt * (X[:, at] == knot)
        return np.choose(form.astype(int), forms)

    @property
    def places(self) -> np.ndarray:
        """The two columns of each feature. A curve has the same one twice."""
        first, second = self.fields[:, :2].T.astype(int)
        return np.column_stack([first, np.where(second < 0, first, second)])

    @property
    def kinds(self) -> np.ndarray:
        """Each feature's position among the `KINDS`."""
        return np.where(self.fields[:, 3] == SHIFT, 2, np.not_equal(*self.places.T))

    def probabilities(self) -> np.ndarray:
        """Return that of some feature of each kind."""
        is_in = np.asarray(self.effects.any(axis=2))
        return np.array([is_in[:, self.kinds == at].any(axis=1).mean() for at in range(len(KINDS))])

    def shifted(self, X: np.ndarray) -> np.ndarray:
        """Tell which rows more likely than not have a shift of their own."""
        is_likely = (self.kinds == 2) & (self.effects.any(axis=2).mean(axis=0) > 0.5)
        return np.asarray(
            (X[:, self.places[is_likely, 0]] == self.fields[is_likely, 2]).any(axis=1)
        )

    def likely(self, owners: np.ndarray, names: pd.Index) -> dict[str, list[str]]:
        """Name the curves and the interactions that are more likely than not, by their kind."""
        pairs, places = np.unique(np.sort(owners[self.places]), axis=0, return_inverse=True)
        is_in, texts = self.effects.any(axis=2) & (self.kinds < 2), label_texts(names)
        likely = [
            e
            for at, e in enumerate(pairs)
            if is_in[:, places.ravel() == at].any(axis=1).mean() > 0.5
        ]
        return {
            "curves": [texts[a] for a, b in likely if a == b],
            "interactions": [f"{texts[a]} with {texts[b]}" for a, b in likely if a != b],
        }
