"""Distributions that stand alone in any PyMC model."""

from .fusion import Fusion
from .spike_slab_laplacian import SpikeSlabLaplacian

__all__ = ["Fusion", "SpikeSlabLaplacian"]
