"""The entries for regression."""

from ...migration import Migration
from ...migrations.regression import with_family_recorded
from ..base import View
from ..disjunct import DisjunctView
from ..regression import RegressionView

VIEWS: dict[str, type[View]] = {
    "sparse_regression": RegressionView,
    "disjunct_regression": DisjunctView,
}
#: By the stamp that a result of format 1 has.
MIGRATIONS: dict[str, Migration] = {
    f"{builder}/linked": with_family_recorded
    for builder in ("sparse_regression", "disjunct_regression", "graph_sparsity")
}
