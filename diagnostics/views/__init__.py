"""What a result means, model by model. The public functions know only the base class."""

from typing import Any

from ..groups import builder_of, read_groups
from .base import View
from .clusters import ClusterView
from .convex import ConvexView
from .covariance import VariableGroupsView
from .departures import DepartingSeriesView
from .disjunct import DisjunctView
from .edges import EdgesView
from .graphs import ImageView, NetworkView
from .isotonic import IsotonicView
from .linked import LinkedDisjunctView, LinkedNetworkView, LinkedRegressionView
from .products import ProductView
from .regression import RegressionView
from .rival_forms import RivalFormsView
from .rough import RoughView
from .series import SeriesView
from .shaded import ShadedImageView
from .spiked import SpikedView
from .terms import view_of_term

__all__ = ["View", "view_of"]

_VIEWS: dict[str, type[View]] = {
    "change_points": SeriesView,
    "change_points/departures": DepartingSeriesView,
    "isotonic": IsotonicView,
    "image_segments": ImageView,
    "image_segments/shaded": ShadedImageView,
    "graph_sparsity": NetworkView,
    "graph_sparsity/linked": LinkedNetworkView,
    "sparse_regression": RegressionView,
    "sparse_regression/linked": LinkedRegressionView,
    "disjunct_regression": DisjunctView,
    "disjunct_regression/linked": LinkedDisjunctView,
    "clustering": ClusterView,
    "biclustering": ProductView,
    "biclustering/rough": RoughView,
    "convex_biclustering": ConvexView,
    "product_graph": ProductView,
    "variable_clustering": VariableGroupsView,
    "variable_clustering/rivals": RivalFormsView,
    "spiked_laplacian": SpikedView,
    "spiked_laplacian/edges": EdgesView,
}


def view_of(result: Any, var_name: str | None = None) -> View:
    """Return the view that suits the result's model."""
    groups = read_groups(result)
    builder = builder_of(groups)
    if builder == "terms":
        return view_of_term(groups, var_name)
    if var_name is not None:
        raise ValueError(f"var_name chooses among terms, and this result is of {builder}.")
    if builder not in _VIEWS:
        raise ValueError(f"This version of slabwise does not know {builder!r}. Upgrade slabwise.")
    return _VIEWS[builder](builder.partition("/")[0], groups)
