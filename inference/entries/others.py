"""The entries for others."""

from ..convex.fitting import fit_convex
from ..convex.step import FusionStep
from ..core.step import Family
from ..covariance.fitting import fit_variable_clustering
from ..covariance.step import VariableClusteringStep
from ..spiked.edges.fitting import fit_edges
from ..spiked.edges.step import EdgeStep
from ..spiked.fitting import fit_spiked
from ..spiked.step import SpikedLaplacianStep

FAMILIES = {
    "convex_biclustering": Family(fit_convex, FusionStep),
    "variable_clustering": Family(fit_variable_clustering, VariableClusteringStep),
    "spiked_laplacian": Family(fit_spiked, SpikedLaplacianStep),
    "spiked_laplacian/edges": Family(fit_edges, EdgeStep),
}
