"""The probabilities of a structure's parts, which no list of candidates can give."""

from collections.abc import Sequence

import numpy as np
import xarray as xr


def marginals_group(inclusion: np.ndarray, sizes: Sequence[int], basis: str) -> xr.Dataset:
    """Lay out the group ``marginals``, from each indicator's probability and a sample of sizes."""
    distinct, counts = np.unique(sizes, return_counts=True)
    return xr.Dataset(
        {
            "inclusion": ("indicator", inclusion.clip(0, 1)),
            "size_probability": ("size", counts / counts.sum()),
        },
        coords={"size": distinct},
        attrs={"basis": basis},
    )
