"""Results of a biclustering whose blocks are rough."""

from typing import ClassVar

import numpy as np
import xarray as xr

from .products import ProductView

_OFFSETS = ("row_offset_variance", "column_offset_variance")


class RoughView(ProductView):
    """The best structure's fitted values are its levels, so its residuals hold the offsets."""

    judges_residuals = False
    remedies: ClassVar[dict[str, str]] = {"size": "Raise cluster_cost."}

    def average_of_draws(self) -> xr.Dataset:
        """Add the shifts and the offsets to the levels."""
        mean, draws = super().average_of_draws()["fitted"], self.posterior
        rows, columns, of_rows, of_columns, row_shifts, column_shifts = (
            draws[f"{side}_{name}"].values
            for name in ("labels", "offsets", "shifts")
            for side in ("row", "column")
        )
        total = np.add.outer(row_shifts.sum(axis=(0, 1)), column_shifts.sum(axis=(0, 1)))
        for at in np.ndindex(rows.shape[:2]):
            total += of_rows[at][:, columns[at]] + of_columns[at][rows[at]]
        return xr.Dataset({"fitted": mean + total / np.prod(rows.shape[:2])})

    def roughness(self) -> tuple[float, str]:
        """Return the standard deviation of a cell's two offsets, over that of its noise."""
        source = self.group("candidates").isel(candidate=0) if self.is_fit else self.posterior
        variance = sum(float(source[name].median()) for name in _OFFSETS if name in source)
        return float(np.sqrt(variance or np.nan)), "noise deviations"
