"""Read what a map has beside its values: positions, neighbours and covariates."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from ..backgrounds.linear import dependent_columns
from ..graphs.contraction import totals_by_label
from ..graphs.graph import Graph
from ..graphs.smooth import is_wide
from .labels import is_positional, match_labels
from .messages import name_some
from .networks import read_base_graph
from .predictors import match_rows, read_predictors
from .tables import Table, read_numbers, require_some_values

# As many as a district has on average on any planar map.
_NEIGHBOURS = 6
# So many pairs measure the variance of counts over their mean to a ninth, a third of what it may be
# off by. From the last count, by the usual rule, a Poisson is nearly normal.
_FEWEST_PAIRS, _DISPERSED, _NEARLY_NORMAL = 100, 4 / 3, 5


class Layout(NamedTuple):
    """The nodes of a graph, and what is known of them. ``smooth`` is the wish for that switch.

    The ``covariates`` and any ``design`` have a row for each of the ``response``. Only beside a
    design may a model lack a constant.
    """

    graph: Graph
    nodes: pd.Index
    response: Table
    design: Table | None
    has_constant: bool
    positions: np.ndarray | None
    covariates: Table | None
    smooth: bool | None


def read_map(
    response: Table,
    graph: Any,
    X: Any,
    *,
    positions: Any,
    covariates: Any,
    smooth: bool | None,
    intercept: bool,
    missing: str,
    negative: str,
    weighted: bool | str | None,
) -> Layout:
    """Match the graph to the rows of the response or, if there is a design, to its columns."""
    design, has_constant = None, X is None or intercept
    covariates = None if covariates is None else read_predictors(covariates, "covariates")
    if X is not None:
        design, response, covariates = _read_rows(X, response, covariates, missing)
    require_some_values(response, "y")
    nodes, owner = (response.rows, "y") if design is None else (design.columns, "X")
    is_named = (design or response).is_labelled
    if graph is None:
        if positions is None:
            raise ValueError("Give a graph, or the positions from which to make one.")
        graph = nearest_neighbours(read_positions(positions, nodes, is_named))
    elif isinstance(neighbours := getattr(graph, "neighbors", None), Mapping):
        import networkx as nx

        # From libpysal, whose weights are often shares of a row, and so differ both ways.
        graph = nx.Graph({node: list(others) for node, others in neighbours.items()})
    base, nodes = read_base_graph(graph, nodes, owner, negative, weighted)
    is_named |= not is_positional(nodes)
    if positions is not None:
        positions = read_positions(positions, nodes, is_named)
    elif smooth is None and (base.is_forest or not is_wide(base)):
        smooth = False
    if covariates is not None and design is None:
        covariates = _by_node(covariates, "covariates", nodes, is_named)
        is_seen = ~np.isnan(response.values).any(axis=1)
        _require_told(covariates, _lost_in_parts(covariates.values[is_seen], base, is_seen))
    elif covariates is not None and design is not None:
        levels = totals_by_label(base.components, design.values.T.copy(), base.n_components)
        columns = np.column_stack([levels.T, covariates.values])
        columns -= has_constant * columns[0]  # A constant then leaves no rounding errors.
        is_lost = dependent_columns(columns - has_constant * columns.mean(axis=0))
        _require_told(covariates, is_lost[len(levels) :])
    return Layout(base, nodes, response, design, has_constant, positions, covariates, smooth)


def read_positions(positions: Any, nodes: pd.Index, is_labelled: bool) -> np.ndarray:
    """Return a row of coordinates for each node."""
    if isinstance(positions, Mapping):
        positions = pd.DataFrame(list(positions.values()), pd.Index(list(positions)))
    values = _by_node(read_numbers(positions, "positions"), "positions", nodes, is_labelled).values
    if values.shape[1] > 3:
        raise ValueError(f"positions has {values.shape[1]} columns, but needs one, two or three.")
    if not np.ptp(values, axis=0).any():
        raise ValueError("All the positions are the same.")
    return values


def _read_rows(
    X: Any, response: Table, covariates: Table | None, missing: str
) -> tuple[Table, Table, Table | None]:
    """Return the design, the response and any covariates, with the same complete rows."""
    design = read_predictors(X, "X")
    if covariates is None:
        return *match_rows(design, response, missing), None
    owner, name = (design, "X") if design.is_labelled else (response, "y")
    if covariates.is_labelled and owner.is_labelled:
        order = match_labels(owner.rows, name, covariates.rows, "covariates")
        covariates = covariates.take_rows(order)
    if len(covariates.rows) != len(design.rows):
        raise ValueError(f"covariates has {len(covariates.rows)} rows, and X {len(design.rows)}.")
    values, names = np.hstack([design.values, covariates.values]), covariates.columns
    both = replace(design, values=values, columns=design.columns.append(names))
    both, response = match_rows(both, response, missing)
    left, right = np.hsplit(both.values, [len(design.columns)])
    design = replace(design, values=left, rows=both.rows)
    return design, response, replace(covariates, values=right, rows=both.rows)


def _lost_in_parts(values: np.ndarray, graph: Graph, is_seen: np.ndarray) -> np.ndarray:
    """Tell which columns follow from the earlier ones, and from a level for each component."""
    values, parts = values - values[0], graph.components[is_seen]
    means = totals_by_label(parts, values, parts.max() + 1) / np.bincount(parts).clip(1)[:, None]
    centred = values - means[parts]
    is_constant = np.abs(centred).max(axis=0) <= 1e-12 * np.abs(values).max(axis=0)
    return is_constant | dependent_columns(centred)


def _require_told(covariates: Table, is_lost: np.ndarray) -> None:
    if is_lost.any():
        raise ValueError(
            f"The covariate {name_some(covariates.columns[is_lost])} is constant on each connected "
            "part of the graph, or follows from the others or from the sum of X, so its effect "
            "cannot be told. Drop it."
        )


def are_low_counts(response: Table, graph: Graph) -> bool:
    """Tell whether the values are small counts, and neighbours differ as Poisson counts do."""
    values = response.values
    if values.shape[1] > 1 or np.nanmin(values) != 0 or np.nanmax(values % 1):
        return False
    first, second = values[graph.edges.T, 0]
    is_seen = first + second > 0
    # Within a region each has the mean 1. The cap keeps borders from counting for much.
    ratios = ((first - second)[is_seen] ** 2 / (first + second)[is_seen]).clip(0, 9)
    is_poisson = len(ratios) >= _FEWEST_PAIRS and 1 / _DISPERSED < ratios.mean() < _DISPERSED
    return bool(is_poisson and np.nanmax(values) > 1 and np.nanmedian(values) < _NEARLY_NORMAL)


def nearest_neighbours(positions: np.ndarray) -> Graph:
    """Join each point to its nearest, with any that tie, and each island to the nearest land."""
    count = len(positions)
    distances, others = KDTree(positions).query(positions, min(2 * _NEIGHBOURS + 1, count))
    is_near = distances <= (1 + 1e-9) * distances[:, [min(_NEIGHBOURS, count - 1)]]
    pairs = np.column_stack([np.nonzero(is_near)[0], others[is_near]])
    graph = Graph(count, np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]]), axis=0))
    while graph.n_components > 1:
        is_island = graph.components == np.bincount(graph.components).argmin()
        island, land = np.flatnonzero(is_island), np.flatnonzero(~is_island)
        distances, others = KDTree(positions[land]).query(positions[island])
        bridge = sorted([island[distances.argmin()], land[others[distances.argmin()]]])
        graph = replace(graph, edges=np.vstack([graph.edges, bridge]))
    return graph


def _by_node(table: Table, name: str, nodes: pd.Index, is_labelled: bool) -> Table:
    if table.is_labelled and is_labelled:
        table = table.take_rows(match_labels(nodes, "graph", table.rows, name))
    if len(table.rows) != len(nodes):
        raise ValueError(f"{name} has {len(table.rows)} rows, and there are {len(nodes)} nodes.")
    if (is_gap := np.isnan(table.values).any(axis=1)).any():
        raise ValueError(f"{name} has a missing value at the node {name_some(nodes[is_gap])}.")
    return table
