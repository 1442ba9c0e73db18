"""Distributions that stand alone in any PyMC model."""

from .spike_slab_laplacian import SpikeSlabLaplacian
from .spiked_laplacian import SpikedLaplacian
from .stiefel import MatrixBingham, MatrixLangevin, StiefelUniform

__all__ = [
    "MatrixBingham",
    "MatrixLangevin",
    "SpikeSlabLaplacian",
    "SpikedLaplacian",
    "StiefelUniform",
]
