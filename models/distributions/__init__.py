"""Distributions that stand alone in any PyMC model."""

from .spike_slab_laplacian import SpikeSlabLaplacian

__all__ = ["SpikeSlabLaplacian"]
