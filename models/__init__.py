"""Builders, each of which returns an ordinary ``pymc.Model``."""

from importlib import import_module

from . import distributions
from .biclustering import biclustering
from .change_points import change_points
from .clustering import clustering
from .convex_biclustering import convex_biclustering
from .disjunct_regression import disjunct_regression
from .graph_sparsity import graph_sparsity
from .image_segments import image_segments
from .isotonic import isotonic
from .product_graph import product_graph
from .sparse_regression import sparse_regression
from .spiked_laplacian import spiked_laplacian
from .variable_clustering import variable_clustering

__all__ = [
    "biclustering",
    "change_points",
    "clustering",
    "convex_biclustering",
    "disjunct_regression",
    "distributions",
    "graph_sparsity",
    "image_segments",
    "isotonic",
    "product_graph",
    "sparse_regression",
    "spiked_laplacian",
    "variable_clustering",
]


# Plain pm.sample finds only the step methods that have been imported. No model uses their code.
import_module("..inference", __name__)
