"""The entries for partitions."""

from ..core.step import Family
from ..structures.clusters.fitting import ClusteringFit
from ..structures.clusters.step import ClusteringStep
from ..structures.product.fitting import ProductFit
from ..structures.product.rough.fitting import fit_rough
from ..structures.product.rough.step import RoughStep
from ..structures.product.step import ProductStep

FAMILIES = {
    "clustering": Family(ClusteringFit.run, ClusteringStep),
    "biclustering": Family(ProductFit.run, ProductStep),
    "biclustering/rough": Family(fit_rough, RoughStep),
    "product_graph": Family(ProductFit.run, ProductStep),
}
