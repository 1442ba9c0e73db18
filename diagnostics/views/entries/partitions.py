"""The entries for partitions."""

from ...migration import Migration
from ...migrations.partitions import with_blocks_switch, with_covariance_switch
from ..base import View
from ..clusters import ClusterView
from ..products import ProductView

VIEWS: dict[str, type[View]] = {
    "clustering": ClusterView,
    "biclustering": ProductView,
    "product_graph": ProductView,
}
#: By the stamp that a result of format 1 has.
MIGRATIONS: dict[str, Migration] = {
    "clustering": with_covariance_switch,
    "biclustering": with_blocks_switch,
    "biclustering/rough": with_blocks_switch,
}
