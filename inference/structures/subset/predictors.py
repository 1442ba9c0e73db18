"""Between the standardised effects of a solver and the variables of a regression's model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ....models.bends import SHIFT
from ....models.channel_covariance import whitened
from ...backgrounds.groups import Groupings
from ...backgrounds.linear import unscaled
from ...backgrounds.memory import Memory
from .bends import Bends


@dataclass(frozen=True, eq=False)
class Predictors:
    """Which columns of X may be in or out, and which are forced in.

    A solver sees them less their ``means`` and over their ``scales``, and the response or its link
    less the ``origin``. Its effects have a column for each task, and a row for each selectable
    column and then for each of the ``bends``. ``model_terms`` numbers the columns as the model's
    ``term_included`` does, and ``owners`` as the user's predictors that they stand for.
    """

    selectable: np.ndarray
    forced: np.ndarray
    model_terms: np.ndarray
    means: np.ndarray
    scales: np.ndarray
    origin: np.ndarray
    owners: np.ndarray
    groupings: Groupings
    memory: Memory | None
    bends: Bends | None = None
    #: What a screen found of skewed noise, if a chain is to weigh that.
    skew: Any = None

    def included(self, labels: np.ndarray) -> np.ndarray:
        """Tell which columns of X a subset includes."""
        return self.spread_out(labels != 0) | self.forced

    def acting(self, labels: np.ndarray) -> np.ndarray:
        """Tell which of the user's predictors act in any way."""
        acts = np.bincount(self.owners, self.included(labels)) > 0
        if self.bends:
            fields = self.bends.fields[labels[self._width :] != 0]
            columns = fields[fields[:, 3] != SHIFT, :2].astype(int)
            acts[self.owners[columns[columns >= 0]]] = True
        return acts

    def spread_out(self, values: np.ndarray) -> np.ndarray:
        """Return a value for each column of X, with zeros for those that cannot be selected."""
        restored = np.zeros((len(self.selectable), *values.shape[1:]), values.dtype)
        restored[self.selectable] = values[: self._width]
        return restored

    def parameters(self, effects: np.ndarray, of_background: np.ndarray) -> dict[str, Any]:
        """Return the coefficients and the intercept in the user's units, and any bends."""
        coefficients = self.spread_out(effects)
        coefficients[self.forced] = of_background[1:]
        coefficients /= self.scales[:, None]
        intercept = self.origin + of_background[0] - self.means @ coefficients
        if not self.bends:
            return {"coefficients": coefficients, "intercept": intercept}
        intercept -= self.bends.means @ effects[self._width :]
        values = {"coefficients": coefficients, "intercept": intercept}
        return values | self.bends.parameters(effects[self._width :])

    def variables(
        self, labels: np.ndarray, effects: np.ndarray, of_background: np.ndarray
    ) -> dict[str, Any]:
        """Return a subset and its effects in each form that a model may have them."""
        is_in, on_star = self.spread_out(labels != 0), np.zeros((1, effects.shape[1]))
        effects_of_all = self.spread_out(effects)
        return self.parameters(effects, of_background) | {
            "included": is_in | self.forced,
            "term_included": np.bincount(self.model_terms, is_in) > 0,
            "deviation": np.concatenate([on_star, effects_of_all]).T,
            "selected_coefficients": effects_of_all / self.scales[:, None],
            "forced_effects": of_background[self.groupings.numbers == 0][1:].T,
        }

    def scaled_variables(
        self,
        effects: np.ndarray,
        of_background: np.ndarray,
        root: np.ndarray,
        slab: float,
        rng: np.random.Generator,
    ) -> dict[str, Any]:
        """Draw the variables of the bends and of the groups, which are in units of the noise."""
        values: dict[str, Any] = {}
        if self.bends:
            values |= self.bends.variables(effects[self._width :], root * slab**0.5, rng)
        if len(self.groupings):
            variances = self.groupings.draw(whitened(of_background, root), rng)
            numbers = self.groupings.numbers
            sizes = of_background[numbers > 0] / variances[numbers[numbers > 0, None] - 1] ** 0.5
            values |= {"group_variance": variances, "group_sizes": unscaled(sizes, root, rng)}
        return values

    def labels_at(self, point: dict[str, np.ndarray]) -> np.ndarray:
        """Return the subset that the model's free variables state."""
        given = (
            point["included"] if "included" in point else point["term_included"][self.model_terms]
        )
        n_bends = len(self.bends.kinds) if self.bends else 0
        return np.pad(given[self.selectable] > 0, (0, n_bends)).astype(np.int64)

    @cached_property
    def _width(self) -> int:
        return int(self.selectable.sum())
