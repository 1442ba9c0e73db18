"""The entries for others."""

from ...migration import Migration
from ...migrations.others import variable_groups
from ..base import View
from ..convex import ConvexView
from ..covariance import VariableGroupsView
from ..edges import EdgesView
from ..spiked import SpikedView

VIEWS: dict[str, type[View]] = {
    "convex_biclustering": ConvexView,
    "variable_clustering": VariableGroupsView,
    "spiked_laplacian": SpikedView,
    "spiked_laplacian/edges": EdgesView,
}
#: By the stamp that a result of format 1 has.
MIGRATIONS: dict[str, Migration] = {
    "variable_clustering": variable_groups,
    "variable_clustering/rivals": variable_groups,
}
