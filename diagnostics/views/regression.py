"""The answer of a regression, in words and in a picture."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..wording import label_texts, listing
from .regression_criticism import JudgedSubsetView
from .subsets import GAP

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More rows would not fit a screen.
_MOST_PREDICTORS_TOLD = 20
# Fine-mapping reports its credible sets at this level.
_SET_LEVEL = 0.95


class RegressionView(JudgedSubsetView):
    """Results of the regressions."""

    def describe(self, labels: np.ndarray) -> str:
        """List the predictors."""
        return listing(label_texts(self.predictors[labels > 0])) or "no predictor"

    def headline(self) -> list[str]:
        """List the included predictors with their coefficients and probabilities."""
        table, n_included = self.coefficients(0.9), self.size_of(self.best_labels())
        n_tasks = len(table) // len(self.columns)
        chances = table["probability"].to_numpy()[::n_tasks]
        is_told = (self.best_labels()[self.owners] != 0) & (
            self.of_columns("predictor_grouping") == 0
        )
        is_told &= (self.of_columns("predictor_role") != GAP) | (chances > 0.5)
        told = np.flatnonzero(is_told)[np.argsort(-chances[is_told], kind="stable")][
            :_MOST_PREDICTORS_TOLD
        ]
        lines = [f"The best model has {n_included} of the {len(self.predictors)} predictors."]
        if len(told):
            lines.append(f"What one unit adds to {self.scale_name}, with 90% intervals:")
            rows = table.iloc[(told[:, None] * n_tasks + np.arange(n_tasks)).ravel()]
            lines += self._rows_in_words(rows)
        for members, held in self.credible_sets(_SET_LEVEL):
            if len(members) > 1:
                names = label_texts(pd.Index(members))
                lines.append(
                    f"One of these {len(names)} has an effect (probability {self.told(held)}), and "
                    f"the data cannot say which: {listing(names)}."
                )
        return lines + list(self._remarks())

    def _rows_in_words(self, rows: pd.DataFrame) -> list[str]:
        parts = (label_texts(rows.index.get_level_values(at)) for at in range(rows.index.nlevels))
        names, lines = [" on ".join(each) for each in zip(*parts, strict=True)], []
        for name, row in zip(names, rows.itertuples(), strict=True):
            size = f"{row.mean:>10.4g}  ({row.lower:.3g} to {row.upper:.3g})"
            if self.link:
                ends = f"{row.ratio_lower:.3g} to {row.ratio_upper:.3g}"
                size += f", a ratio of {row.ratio:.3g} ({ends})"
            chance = self.told(row.probability)
            lines.append(f"  {name:<{max(map(len, names))}}  {size}, probability {chance}")
        return lines

    def _remarks(self) -> Iterator[str]:
        data = self.group("constant_data")
        if self.bends and any((likely := self.bends.likely(self.owners, self.predictors)).values()):
            yield from (f"{k.capitalize()}: {listing(e)}." for k, e in likely.items() if e)
            yield "A coefficient is then the average slope."
        if self.is_skewed:
            yield f"One unit of the mean adds {self.skew[1]:.2g} to the deviation of the noise."
        if len(grouped := np.unique(self.owners[self.of_columns("predictor_grouping") > 0])):
            names = listing(label_texts(self.predictors[grouped]))
            yield f"Each level of {names} has its own intercept."
        if (is_gap := self.of_columns("predictor_role") == GAP).any():
            n_gaps = int(data["X"].values[:, is_gap].sum())
            yield f"Missing cells, each filled from the rest of its row: {n_gaps:,}."
        if "n_rows" in data:
            yield "Dask data are reduced to sums, so the effects are straight and the noise normal."

    def plot_structure(self, ax: "Axes") -> None:
        """Draw the included predictors' effects, on a common scale."""
        from ..plots.bars import draw_effects

        best = self.best()
        scales = self.group("constant_data")["predictor_scale"]
        is_shown = best["included"].values.astype(bool) & (
            self.of_columns("predictor_grouping") == 0
        )
        chosen, ends = {scales.dims[0]: is_shown}, self.coefficients(0.9)[["lower", "upper"]]
        band = (ends.to_numpy().reshape(len(scales), -1, 2) * scales.values[:, None, None])[
            is_shown
        ]
        band = np.moveaxis(band, 2, 0)
        effects, rivals = (best["coefficients"] * scales).isel(chosen), {}
        for members, _ in self.credible_sets(_SET_LEVEL):
            for name in members if len(members) > 1 else ():
                others = pd.Index([each for each in members if each != name])
                rivals[name] = f"{name} (or {listing(label_texts(others))})"
        if rivals:
            names = [rivals.get(name, str(name)) for name in effects.get_index(scales.dims[0])]
            effects = effects.assign_coords({scales.dims[0]: names})
        draw_effects(ax, effects, len(self.columns), band)
        ax.set_xlabel(ax.get_xlabel().replace(" y ", f" {self.scale_name} "))
