"""Results of disjunct-support regression."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from ..monte_carlo import batch_errors
from .regression import RegressionView

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class DisjunctView(RegressionView):
    """A regression whose excluded predictors may have small effects."""

    def inclusion(self) -> xr.DataArray:
        """Average the draws' conditional probabilities, which vary less than the indicators."""
        stats = self.groups.get("sample_stats", xr.Dataset())
        is_by_predictor = len(self.columns) == len(self.predictors)
        if self.is_fit or "conditional_inclusion" not in stats or not is_by_predictor:
            return super().inclusion()
        # The user may have dropped draws from the posterior alone.
        kept = {dim: self.posterior[dim] for dim in ("chain", "draw")}
        chances = np.maximum(stats["conditional_inclusion"].sel(kept).values, self.bending)
        errors = batch_errors(chances, lambda batch: batch.mean(axis=0, dtype=float))
        inclusion = self.label_indicators(chances.mean(axis=(0, 1), dtype=float))
        return inclusion.assign_coords(mcse=(inclusion.dims, errors))

    def best(self) -> xr.Dataset:
        """Add the median probability model."""
        median = self.label_indicators(self.inclusion().values > 0.5)
        return super().best().assign(median_model=median)

    def plot_path(self, ax: "Axes") -> None:
        """Leave out the minor ticks, whose labels collide on a short range of rates."""
        super().plot_path(ax)
        ax.minorticks_off()

    def headline(self) -> list[str]:
        """Say first what counts as an effect."""
        delta = self.group("constant_data")["delta"].item()
        return [
            f"An effect counts if it exceeds {delta:.4g} in {self.scale_name} for one standard "
            "deviation.",
            *super().headline(),
        ]
