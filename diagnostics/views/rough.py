"""Results of a biclustering whose blocks are rough."""

from typing import ClassVar

import numpy as np

from .products import ProductView

_OFFSETS = ("row_offset_variance", "column_offset_variance")


class RoughView(ProductView):
    """The fitted values are the blocks' levels, so the residuals hold the offsets."""

    judges_residuals = False
    remedies: ClassVar[dict[str, str]] = {"size": "Raise cluster_cost."}

    def roughness(self) -> tuple[float, str]:
        """Return the standard deviation of a cell's two offsets, over that of its noise."""
        source = self.group("candidates").isel(candidate=0) if self.is_fit else self.posterior
        variance = sum(float(source[name].median()) for name in _OFFSETS if name in source)
        return float(np.sqrt(variance or np.nan)), "noise deviations"
