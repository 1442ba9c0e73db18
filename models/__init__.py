"""Builders, each of which returns an ordinary ``pymc.Model``."""

from . import distributions
from .change_points import change_points
from .graph_sparsity import graph_sparsity
from .image_segments import image_segments
from .sparse_regression import sparse_regression
from .spiked_laplacian import spiked_laplacian

__all__ = [
    "change_points",
    "distributions",
    "graph_sparsity",
    "image_segments",
    "sparse_regression",
    "spiked_laplacian",
]
