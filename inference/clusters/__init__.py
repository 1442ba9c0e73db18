"""Clustering, biclustering and products of graphs (Kim and Gao, sections 4 and 5)."""

from .fitting import fit_clustering, fit_product
from .steps import ClusteringStep, ProductStep

__all__ = ["SOLVERS", "ClusteringStep", "ProductStep"]

SOLVERS = {"biclustering": fit_product, "clustering": fit_clustering, "product_graph": fit_product}
