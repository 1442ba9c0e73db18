"""Builders, each of which returns an ordinary ``pymc.Model``."""

from . import distributions
from .change_points import change_points
from .disjunct_regression import disjunct_regression
from .graph_sparsity import graph_sparsity
from .image_segments import image_segments
from .isotonic import isotonic
from .sparse_regression import sparse_regression

__all__ = [
    "change_points",
    "disjunct_regression",
    "distributions",
    "graph_sparsity",
    "image_segments",
    "isotonic",
    "sparse_regression",
]
