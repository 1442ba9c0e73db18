"""The entries for partitions."""

from ...migration import Migration
from ..base import View
from ..clusters import ClusterView
from ..products import ProductView
from ..rough import RoughView

VIEWS: dict[str, type[View]] = {
    "clustering": ClusterView,
    "biclustering": ProductView,
    "biclustering/rough": RoughView,
    "product_graph": ProductView,
}
#: By the stamp that a result of format 1 has.
MIGRATIONS: dict[str, Migration] = {}
