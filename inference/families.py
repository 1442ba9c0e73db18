"""How each builder's models are fitted and sampled. This is the only list of them."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import xarray as xr

from .composed.effect_step import PointSpikeStep
from .composed.term_steps import EffectsStep, PiecesStep
from .convex.fitting import fit_convex
from .convex.step import FusionStep
from .core.step import ModelStep
from .covariance.fitting import fit_variable_clustering
from .covariance.step import RivalFormsStep, VariableClusteringStep
from .linked.fitting import fit_linked
from .linked.regions import Regions
from .linked.step import LinkedRegionStep, LinkedSubsetStep
from .linked.subsets import Subsets
from .spiked.edges.fitting import fit_edges
from .spiked.edges.step import EdgeStep
from .spiked.fitting import fit_spiked
from .spiked.step import SpikedLaplacianStep
from .structures.clusters.fitting import ClusteringFit
from .structures.clusters.step import ClusteringStep
from .structures.graph.fitting import GraphFit, ImageFit
from .structures.graph.shaded_fit import fit_shaded
from .structures.graph.shaded_step import ShadedStep
from .structures.graph.step import GraphStep
from .structures.monotone.fitting import IsotonicFit
from .structures.monotone.step import IsotonicStep
from .structures.product.fitting import ProductFit
from .structures.product.rough.fitting import fit_rough
from .structures.product.rough.step import RoughStep
from .structures.product.step import ProductStep
from .structures.series.fitting import fit_series
from .structures.series.step import SeriesStep
from .structures.subset.as_star import SparseRegressionFit, SparseRegressionStep
from .structures.subset.fitting import DisjunctFit
from .structures.subset.step import DisjunctStep


class Family(NamedTuple):
    """``fit`` takes a reader, the work and its own options, and returns a result's groups."""

    fit: Callable[..., dict[str, xr.Dataset]]
    step: type[ModelStep]


FAMILIES = {
    "change_points": Family(GraphFit.run, GraphStep),
    "change_points/departures": Family(fit_series, SeriesStep),
    "isotonic": Family(IsotonicFit.run, IsotonicStep),
    "image_segments": Family(ImageFit.run, GraphStep),
    "image_segments/shaded": Family(fit_shaded, ShadedStep),
    "graph_sparsity": Family(GraphFit.run, GraphStep),
    "graph_sparsity/linked": Family(partial(fit_linked, Regions), LinkedRegionStep),
    "sparse_regression": Family(SparseRegressionFit.run, SparseRegressionStep),
    "sparse_regression/linked": Family(partial(fit_linked, Subsets), LinkedSubsetStep),
    "disjunct_regression": Family(DisjunctFit.run, DisjunctStep),
    "disjunct_regression/linked": Family(partial(fit_linked, Subsets), LinkedSubsetStep),
    "clustering": Family(ClusteringFit.run, ClusteringStep),
    "biclustering": Family(ProductFit.run, ProductStep),
    "biclustering/rough": Family(fit_rough, RoughStep),
    "convex_biclustering": Family(fit_convex, FusionStep),
    "product_graph": Family(ProductFit.run, ProductStep),
    "variable_clustering": Family(fit_variable_clustering, VariableClusteringStep),
    "variable_clustering/rivals": Family(fit_variable_clustering, RivalFormsStep),
    "spiked_laplacian": Family(fit_spiked, SpikedLaplacianStep),
    "spiked_laplacian/edges": Family(fit_edges, EdgeStep),
}

for builder, family in FAMILIES.items():
    family.step.claim(builder)
for own_step in (PiecesStep, EffectsStep, PointSpikeStep):
    own_step.offer()
