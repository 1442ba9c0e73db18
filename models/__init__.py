"""Builders, each of which returns an ordinary ``pymc.Model``."""

from . import distributions
from .change_points import change_points
from .graph_sparsity import graph_sparsity
from .image_segments import image_segments
from .sparse_regression import sparse_regression
from .variable_clustering import variable_clustering

__all__ = [
    "change_points",
    "distributions",
    "graph_sparsity",
    "image_segments",
    "sparse_regression",
    "variable_clustering",
]
