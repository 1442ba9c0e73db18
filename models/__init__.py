"""Builders, each of which returns an ordinary ``pymc.Model``."""

from . import distributions
from .change_points import change_points
from .convex_biclustering import convex_biclustering
from .graph_sparsity import graph_sparsity
from .image_segments import image_segments
from .sparse_regression import sparse_regression

__all__ = [
    "change_points",
    "convex_biclustering",
    "distributions",
    "graph_sparsity",
    "image_segments",
    "sparse_regression",
]
