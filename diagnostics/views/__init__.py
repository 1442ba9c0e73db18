"""What a result means, model by model. The public functions know only the base class."""

from typing import Any

from ..groups import builder_of, read_groups
from . import clusters, convex, covariance, disjunct, isotonic, spiked
from .base import View
from .graphs import ImageView, NetworkView, SeriesView
from .regression import RegressionView

_VIEWS: dict[str, type[View]] = {
    "change_points": SeriesView,
    "graph_sparsity": NetworkView,
    "image_segments": ImageView,
    "sparse_regression": RegressionView,
    **spiked.VIEWS,
    **covariance.VIEWS,
    **convex.VIEWS,
    **clusters.VIEWS,
    **disjunct.VIEWS,
    **isotonic.VIEWS,
}


def view_of(result: Any) -> View:
    """Return the view that suits the result's model."""
    groups = read_groups(result)
    builder = builder_of(groups)
    if builder not in _VIEWS:
        raise ValueError(f"This version of slabwise does not know {builder!r}. Upgrade slabwise.")
    return _VIEWS[builder](builder, groups)
