"""How each builder's models are fitted and sampled. This is the only list of them."""

from .composed.effect_step import PointSpikeStep
from .composed.term_steps import EffectsStep, PiecesStep
from .convex.fitting import fit_convex
from .convex.step import FusionStep
from .core.step import Family
from .covariance.fitting import fit_variable_clustering
from .covariance.step import VariableClusteringStep
from .spiked.edges.fitting import fit_edges
from .spiked.edges.step import EdgeStep
from .spiked.fitting import fit_spiked
from .spiked.step import SpikedLaplacianStep
from .structures.clusters.fitting import ClusteringFit
from .structures.clusters.step import ClusteringStep
from .structures.graph.fitting import NetworkFit
from .structures.graph.step import NetworkStep
from .structures.mixture.fitting import fit_mixture
from .structures.mixture.step import MixtureStep
from .structures.monotone.fitting import IsotonicFit
from .structures.monotone.step import IsotonicStep
from .structures.product.fitting import ProductFit
from .structures.product.step import ProductStep
from .structures.series.fitting import fit_series
from .structures.series.step import SeriesStep
from .structures.shading.fitting import fit_image
from .structures.shading.step import ImageStep
from .structures.subset.fitting import DisjunctFit, SparseRegressionFit
from .structures.subset.step import DisjunctStep, SparseRegressionStep

FAMILIES = {
    "change_points": Family(fit_series, SeriesStep),
    "isotonic": Family(IsotonicFit.run, IsotonicStep),
    "image_segments": Family(fit_image, ImageStep),
    "graph_sparsity": Family(NetworkFit.run, NetworkStep),
    "sparse_regression": Family(SparseRegressionFit.run, SparseRegressionStep),
    "disjunct_regression": Family(DisjunctFit.run, DisjunctStep),
    "clustering": Family(ClusteringFit.run, ClusteringStep),
    "clustering/mixture": Family(fit_mixture, MixtureStep),
    "biclustering": Family(ProductFit.run, ProductStep),
    "product_graph": Family(ProductFit.run, ProductStep),
    "convex_biclustering": Family(fit_convex, FusionStep),
    "variable_clustering": Family(fit_variable_clustering, VariableClusteringStep),
    "spiked_laplacian": Family(fit_spiked, SpikedLaplacianStep),
    "spiked_laplacian/edges": Family(fit_edges, EdgeStep),
}

for builder, family in FAMILIES.items():
    family.step.claim(builder)
for own_step in (PiecesStep, EffectsStep, PointSpikeStep):
    own_step.offer()
