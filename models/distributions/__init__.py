"""Distributions that stand alone in any PyMC model."""

from .inverse_wishart import InverseWishart
from .spike_slab_laplacian import SpikeSlabLaplacian

__all__ = ["InverseWishart", "SpikeSlabLaplacian"]
