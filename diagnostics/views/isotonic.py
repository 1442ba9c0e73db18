"""Results of ``isotonic``: a series along the distinct values of x, which the rows share."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from ..criticism.leftovers import Leftovers
from ..criticism.misfits import Misfit
from ..intervals import coefficient_table
from .base import View, canonical
from .likelihood import ViewWithLink
from .series import SeriesView

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _Steps(SeriesView):
    def plain_misfits(self) -> Iterator[Misfit]:
        """Judge the size alone, since the rows are in no order."""
        return View.plain_misfits(self)

    def remedy(self, misfit: str) -> str:
        """Offer none of the parts of a series."""
        return View.remedy(self, misfit)


class IsotonicView(ViewWithLink, _Steps):
    """A structure labels the distinct values of x. The best structure and the fit are by row."""

    remedies: ClassVar[dict[str, str]] = {
        "drift": "Read the steps as a summary of a smooth curve, or use change_points.",
        "memory": "Check the direction, or use change_points, which allows for memory.",
    }

    @cached_property
    def positions(self) -> np.ndarray:
        """Where each row stands among the distinct values of x."""
        return self.group("constant_data")["position"].values

    @cached_property
    def times(self) -> pd.Index:
        """The distinct values of x, in rising order."""
        holder = self.group("candidates")["position"] if self.is_fit else self.posterior["labels"]
        return holder.get_index(holder.dims[-1])

    @cached_property
    def curve(self) -> SeriesView:
        """The same result, as that of a series with one point for each value of x."""
        groups = dict(self.groups)
        groups["observed_data"] = xr.Dataset({"obs": self._along_x(self._adjusted.values)})
        if self.is_fit:
            best = self.best()
            rows = {"labels": best["labels"], "fitted": best.get("steps", best["fitted"])}
            groups["best"] = xr.Dataset({n: self._along_x(each.values) for n, each in rows.items()})
        else:
            groups["posterior"] = self._drawn_curves()
        return SeriesView(self.builder, groups)

    @cached_property
    def rates(self) -> xr.DataArray:
        """The data on the scale of the fit: under a link, for one trial or unit of exposure."""
        sizes = self.link.sizes if self.link else np.ones(1)
        return self.observed / np.where(sizes > 0, sizes, np.nan)

    @cached_property
    def _drawn_effects(self) -> np.ndarray:
        """Draws of the covariates' effects, in rows."""
        holder = self.groups.get("estimates", xr.Dataset()) if self.is_fit else self.posterior
        drawn = holder["effects"].values if "effects" in holder else np.empty((1, 0))
        return drawn.reshape(-1, drawn.shape[-1]) if drawn.size else drawn

    def _shifted(self, means: Any, sign: int) -> Any:
        """Add the covariates' mean effects to each row, or take them away."""
        if not self._drawn_effects.size:
            return means
        data, scale = self.group("constant_data"), self.scale
        sums = (data["covariates"] - data["covariate_centre"]).values @ self._drawn_effects.mean(
            axis=0
        )
        return scale.mean(scale.link(means) + sign * sums)

    @cached_property
    def _adjusted(self) -> xr.DataArray:
        """The data at the covariates' means."""
        return self.rates.copy(data=self._shifted(self.rates.values, -1))

    def coefficients(self, level: float) -> pd.DataFrame:
        """Return the covariates' effects, which are in every model."""
        if not self._drawn_effects.size:
            return super().coefficients(level)
        names = self.group("constant_data")["covariate_centre"].to_series().index
        return coefficient_table(self._drawn_effects, names, level, has_link=bool(self.link))

    def _drawn_curves(self) -> xr.Dataset:
        """Restate the draws as a level and a deviation, on the scale of the mean."""
        data, rise = self.group("constant_data"), self.posterior["deviation"]
        if not self.link:
            return self.posterior.assign(deviation=data["direction"].item() * rise)
        labels = self.posterior["labels"].values
        levels = np.sort(np.where(np.diff(labels, prepend=-1), rise, np.inf))
        links = data["direction"].item() * np.take_along_axis(levels, labels, axis=-1)
        means = rise.copy(data=self.mean_at(data["overall_level"].item() + links))
        return self.posterior.assign(
            deviation=means,
            level=(0 * means[..., 0].drop_vars([rise.dims[-1]])).expand_dims("component"),
        )

    def summary_of_draws(self) -> np.ndarray:
        """Take the curve's, which has the same draws."""
        return self.curve.best_labels()

    def best_of_draws(self) -> xr.Dataset:
        """Give each row the piece and the level at its x."""
        best = self.curve.best()
        labels = canonical(best["labels"].values[self.positions])
        return xr.Dataset({"labels": self.observed.copy(data=labels), **self._by_row(best)})

    def average_of_draws(self) -> xr.Dataset:
        """Give each row the mean level at its x."""
        return self._by_row(self.curve.average())

    def inclusion(self) -> xr.DataArray:
        """Return the probability of a step up to each value of x."""
        return self.curve.inclusion()

    def leftovers(self) -> Leftovers | None:
        """Take rows for neighbours if they follow each other along x."""
        plain, order = View.leftovers(self), np.argsort(self.positions, kind="stable")
        return plain and replace(
            plain,
            pieces=self.best()["labels"].values,
            places=self.positions[:, None],
            pairs=np.column_stack([order[:-1], order[1:]]),
        )

    def indicators(self, labels: np.ndarray) -> np.ndarray:
        """Tell where a labelling of the rows changes along x."""
        along_x = self._along_x(labels).values
        if not np.array_equal(along_x[self.positions], labels):
            raise ValueError("Rows with equal x must have the same label.")
        return along_x[1:] != along_x[:-1]

    def read_structure(self, structure: Any) -> np.ndarray:
        """Take a label for each row, or a shorter list of the values of x where pieces start."""
        if len(structure) != len(self.positions):
            return super().read_structure(structure)
        return np.concatenate([[0], np.cumsum(self.indicators(canonical(structure)))])

    def credible_sets(self, level: float) -> list[tuple[list[Any], float]]:
        """Gather the values of x at which each step may lie."""
        return self.curve.credible_sets(level)

    def changes(self, level: float) -> pd.DataFrame:
        """Return a row for each step."""
        return self.curve.changes(level)

    def headline(self) -> list[str]:
        """Tell of each step and its probability."""
        return self.curve.headline() + (self.effects_in_words() if self._drawn_effects.size else [])

    def plot_structure(self, ax: "Axes") -> None:
        """Draw the steps over the rows."""
        from ..plots.monotone import draw_monotone

        curve = self.curve
        draw_monotone(ax, curve.best()["fitted"], curve.band(), self.positions, self._adjusted)

    def _along_x(self, rows: np.ndarray) -> xr.DataArray:
        """Keep one row for each value of x. One that has no row takes the row before it."""
        present, first = np.unique(self.positions, return_index=True)
        nearest = np.searchsorted(present, np.arange(len(self.times)), side="right") - 1
        return xr.DataArray(rows[first[np.maximum(nearest, 0)]], [self.times])

    def _by_row(self, along_x: xr.Dataset) -> xr.Dataset:
        fitted = along_x["fitted"].values[self.positions]
        values = {"fitted": self._shifted(fitted, 1)} | (
            {"steps": fitted} if self._drawn_effects.size else {}
        )
        return xr.Dataset({name: self.observed.copy(data=each) for name, each in values.items()})
