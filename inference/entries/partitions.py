"""The entries for partitions."""

from ..core.step import Family
from ..structures.clusters.fitting import ClusteringFit
from ..structures.clusters.step import ClusteringStep
from ..structures.product.fitting import ProductFit
from ..structures.product.step import ProductStep

FAMILIES = {
    "clustering": Family(ClusteringFit.run, ClusteringStep),
    "biclustering": Family(ProductFit.run, ProductStep),
    "product_graph": Family(ProductFit.run, ProductStep),
}
