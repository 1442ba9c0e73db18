"""Distributions that stand alone in any PyMC model."""

from .cluster_labels import ClusterLabels
from .disjunct import DisjunctSlab, DisjunctSpike, DisjunctSpikeSlab
from .fusion import Fusion
from .graph_partition import GraphPartition
from .half_spike_slab import HalfSpikeSlabLaplacian
from .inverse_wishart import InverseWishart
from .spike_slab_laplacian import SpikeSlabLaplacian
from .spiked_laplacian import SpikedLaplacian
from .stiefel import MatrixBingham, MatrixLangevin, StiefelUniform

__all__ = [
    "ClusterLabels",
    "DisjunctSlab",
    "DisjunctSpike",
    "DisjunctSpikeSlab",
    "Fusion",
    "GraphPartition",
    "HalfSpikeSlabLaplacian",
    "InverseWishart",
    "MatrixBingham",
    "MatrixLangevin",
    "SpikeSlabLaplacian",
    "SpikedLaplacian",
    "StiefelUniform",
]
