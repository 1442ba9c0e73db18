"""What a result means, model by model. The public functions know only the base class."""

from typing import Any

from ..groups import builder_of, read_groups
from ..migration import migrated
from ..samplers import require_own_step
from .base import View
from .entries import graphs, others, partitions, regression, series
from .terms import view_of_term

__all__ = ["MIGRATIONS", "View", "view_of"]

_ENTRIES = series, graphs, regression, partitions, others
_VIEWS: dict[str, type[View]] = {k: v for each in _ENTRIES for k, v in each.VIEWS.items()}
MIGRATIONS = {k: v for each in _ENTRIES for k, v in each.MIGRATIONS.items()}


def view_of(result: Any, var_name: str | None = None) -> View:
    """Return the view that suits the result's model."""
    groups = migrated(read_groups(result), MIGRATIONS)
    builder = builder_of(groups)
    require_own_step(groups)
    if builder == "terms":
        return view_of_term(groups, var_name)
    if var_name is not None:
        raise ValueError(f"var_name chooses among terms, and this result is of {builder}.")
    if builder not in _VIEWS:
        raise ValueError(f"This version of slabwise does not know {builder!r}. Upgrade slabwise.")
    return _VIEWS[builder](builder.partition("/")[0], groups)
