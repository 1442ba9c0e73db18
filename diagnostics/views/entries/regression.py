"""The entries for regression."""

from ...migration import Migration
from ..base import View
from ..disjunct import DisjunctView
from ..linked import LinkedDisjunctView, LinkedNetworkView, LinkedRegressionView
from ..regression import RegressionView

VIEWS: dict[str, type[View]] = {
    "graph_sparsity/linked": LinkedNetworkView,
    "sparse_regression": RegressionView,
    "sparse_regression/linked": LinkedRegressionView,
    "disjunct_regression": DisjunctView,
    "disjunct_regression/linked": LinkedDisjunctView,
}
#: By the stamp that a result of format 1 has.
MIGRATIONS: dict[str, Migration] = {}
