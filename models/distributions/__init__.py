"""Distributions that stand alone in any PyMC model."""

from .disjunct import DisjunctSlab, DisjunctSpike, DisjunctSpikeSlab
from .fusion import Fusion
from .half_spike_slab import HalfSpikeSlabLaplacian
from .inverse_wishart import InverseWishart
from .spike_slab_laplacian import SpikeSlabLaplacian
from .spiked_laplacian import SpikedLaplacian
from .stiefel import MatrixBingham, MatrixLangevin, StiefelUniform

__all__ = [
    "DisjunctSlab",
    "DisjunctSpike",
    "DisjunctSpikeSlab",
    "Fusion",
    "HalfSpikeSlabLaplacian",
    "InverseWishart",
    "MatrixBingham",
    "MatrixLangevin",
    "SpikeSlabLaplacian",
    "SpikedLaplacian",
    "StiefelUniform",
]
