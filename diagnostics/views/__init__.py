"""What a result means, model by model. The public functions know only the base class."""

from typing import Any

from ..groups import builder_of, read_groups
from ..migrations import migrated
from ..samplers import require_own_step
from .base import View
from .clusters import MixtureView, PaperView
from .convex import ConvexView
from .covariance import VariableGroupsView
from .disjunct import DisjunctView
from .edges import EdgesView
from .graphs import NetworkView
from .images import ImageView
from .isotonic import IsotonicView
from .products import ProductView
from .regression import RegressionView
from .series import SeriesView
from .spiked import SpikedView
from .terms import view_of_term

__all__ = ["View", "view_of"]

_VIEWS: dict[str, type[View]] = {
    "change_points": SeriesView,
    "isotonic": IsotonicView,
    "image_segments": ImageView,
    "graph_sparsity": NetworkView,
    "sparse_regression": RegressionView,
    "disjunct_regression": DisjunctView,
    "clustering": PaperView,
    "clustering/mixture": MixtureView,
    "biclustering": ProductView,
    "product_graph": ProductView,
    "convex_biclustering": ConvexView,
    "variable_clustering": VariableGroupsView,
    "spiked_laplacian": SpikedView,
    "spiked_laplacian/edges": EdgesView,
}


def view_of(result: Any, var_name: str | None = None) -> View:
    """Return the view that suits the result's model."""
    groups = migrated(read_groups(result))
    builder = builder_of(groups)
    require_own_step(groups)
    if builder == "terms":
        return view_of_term(groups, var_name)
    if var_name is not None:
        raise ValueError(f"var_name chooses among terms, and this result is of {builder}.")
    if builder not in _VIEWS:
        raise ValueError(f"This version of slabwise does not know {builder!r}. Upgrade slabwise.")
    return _VIEWS[builder](builder.partition("/")[0], groups)
