"""The columns that stand for each predictor of a regression."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .filling import filled
from .labels import require_unique
from .predictors import indicator_names
from .reduction import ReducedTable
from .tables import Moments, Table

#: A column is a number, one level of a category that has a column for each, or a sign of gaps.
NUMBER, LEVEL, GAP = range(3)
GAP_SUFFIX = " is missing"


class Coded(NamedTuple):
    """A complete table. Each column has a role, and an owner among the predictors' ``names``."""

    table: Table
    names: pd.Index
    owners: np.ndarray
    roles: np.ndarray


def coded(design: Table, in_full: Collection[Any]) -> Coded:
    """Give some categories their first level too. Fill the gaps, and tell where they were."""
    sources, roles = (
        design.columns.to_numpy(object, copy=True),
        np.full(len(design.columns), NUMBER),
    )
    for name, levels in design.levels.items():
        places = design.columns.get_indexer(indicator_names(name, levels))
        sources[places], roles[places] = name, LEVEL if name in in_full else NUMBER
    owners, names = pd.factorize(sources)
    found = Coded(design, pd.Index(names, tupleize_cols=False).infer_objects(), owners, roles)
    if len(firsts := np.unique(owners[roles == LEVEL])):
        rows, is_reduced = len(design.rows), isinstance(design, ReducedTable)
        ones = np.eye(1, rows)[0] * design.moments.n_rows**0.5 if is_reduced else np.ones(rows)
        values = [ones - design.values[:, owners == each].sum(axis=1) for each in firsts]
        labels = [f"{names[each]}={design.levels[names[each]][0]}" for each in firsts]
        found = _inserted(found, firsts, labels, np.transpose(values), LEVEL)
    if not (is_gap := np.isnan(found.table.values)).any():
        return found
    is_gap = is_gap[:, found.owners.searchsorted(range(len(names)))]
    gappy = np.flatnonzero(is_gap.any(axis=0) & ~is_gap.all(axis=0))
    found = found._replace(table=replace(found.table, values=filled(found.table.values)))
    return _inserted(
        found, gappy, [f"{e}{GAP_SUFFIX}" for e in names[gappy]], is_gap[:, gappy], GAP
    )


def _inserted(found: Coded, owners: np.ndarray, labels: list[str], values: Any, role: int) -> Coded:
    """Add an indicator to each of some predictors: a level first, and a sign of gaps last."""
    table, at = found.table, found.owners.searchsorted(owners, "right" if role == GAP else "left")
    columns = pd.Index(
        np.insert(table.columns.to_numpy(object), at, labels), name=table.columns.name
    )
    require_unique(columns, "The header of X")
    table = replace(table, values=np.insert(table.values, at, values, axis=1), columns=columns)
    if isinstance(table, ReducedTable):
        n_rows, *moments = table.original
        added = values[0] / n_rows**0.5, (values[1:] ** 2).sum(axis=0), 0, 1
        pairs = zip(moments, added, strict=True)
        table = replace(table, original=Moments(n_rows, *(np.insert(a, at, b) for a, b in pairs)))
    return Coded(
        table, found.names, np.insert(found.owners, at, owners), np.insert(found.roles, at, role)
    )
