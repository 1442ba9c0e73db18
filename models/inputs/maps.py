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
from .predictors import read_predictors
from .tables import Table, read_numbers, require_some_values

# As many as a district has on average on any planar map.
_NEIGHBOURS = 6


class Layout(NamedTuple):
    """The nodes of a graph, and what is known of them. ``smooth`` is the wish for that switch."""

    graph: Graph
    nodes: pd.Index
    positions: np.ndarray | None
    covariates: Table | None
    smooth: bool | None


def read_map(
    graph: Any,
    positions: Any,
    covariates: Any,
    smooth: bool | None,
    negative: str,
    weighted: bool | str | None,
    response: Table,
    design: Table | None,
) -> Layout:
    """Match everything to the rows of the response or, if there is a design, to its columns."""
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
    if covariates is not None:
        is_seen = ~np.isnan(response.values).any(axis=1)
        covariates = read_covariates(covariates, nodes, is_named, base, is_seen)
    return Layout(base, nodes, positions, covariates, smooth)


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


def read_covariates(
    covariates: Any, nodes: pd.Index, is_labelled: bool, graph: Graph, is_seen: np.ndarray
) -> Table:
    """Return a row for each node, and refuse a column whose effect no data could tell."""
    table = _by_node(read_predictors(covariates, "covariates"), "covariates", nodes, is_labelled)
    values, parts = table.values[is_seen] - table.values[is_seen][0], graph.components[is_seen]
    means = totals_by_label(parts, values, parts.max() + 1) / np.bincount(parts).clip(1)[:, None]
    centred = values - means[parts]
    is_constant = np.abs(centred).max(axis=0) <= 1e-12 * np.abs(values).max(axis=0)
    if (is_lost := is_constant | dependent_columns(centred)).any():
        raise ValueError(
            f"The covariate {name_some(table.columns[is_lost])} is constant on each connected "
            "part of the graph, or follows from the others, so its effect cannot be told. Drop it."
        )
    return table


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
