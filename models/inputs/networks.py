"""Read a networkx graph, an adjacency matrix or a table of edges."""

import sys
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..graphs.graph import Graph
from ..graphs.partition_prior import suitable_kind
from .edge_tables import EdgeColumns, direction_column, find_edge_columns, weight_among
from .labels import is_positional, match_labels, require_unique
from .messages import name_some, warn
from .options import check_choice
from .tables import as_frame, frame_values

# Beside the strongest. Weaker edges would be lost to rounding in the Laplacian.
_WEAKEST_EDGE = 1e-8
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Network:
    """A symmetric weighted adjacency matrix with an empty diagonal, and the names of its nodes."""

    adjacency: sparse.csr_array
    nodes: pd.Index


def read_base_graph(
    graph: Any,
    nodes: pd.Index | None = None,
    owner: str = "y",
    negative: str = "error",
    weighted: bool | str | None = None,
) -> tuple[Graph, pd.Index]:
    """Read which nodes are joined, in the order of ``nodes``. Return the graph and its nodes.

    Unequal weights are kept if ``weighted``, and dropped in silence only if it is False. With
    ``"auto"`` those of a dense graph are dropped, since the prior that suits it cannot use them.
    """
    network = read_network(graph, "graph", nodes, owner, negative, needs_weights=False)
    upper = sparse.triu(network.adjacency, k=1, format="csr").sorted_indices().tocoo()
    base = Graph(len(network.nodes), np.column_stack([upper.row, upper.col]).astype(np.int64))
    sizes = np.abs(upper.data)
    if weighted is False or not upper.nnz or np.ptp(upper.data) <= _ROUNDING * sizes.max():
        return base, network.nodes
    reason = ", since it has no cycle" if weighted and base.is_forest else ""
    if weighted == "auto" and suitable_kind(base) != "resistance":
        reason = ", since it is dense and weighted=True was not given"
    if weighted and not reason:
        weights = (sizes / sizes.max()).clip(_WEAKEST_EDGE)
        return replace(base, conductances=weights), network.nodes
    warn(
        "The edges of graph have different weights. Only their presence is used"
        f"{reason}: pass an unweighted graph to say that this is what you mean."
    )
    return base, network.nodes


def read_network(
    graph: Any,
    name: str,
    nodes: pd.Index | None = None,
    owner: str = "y",
    negative: str = "error",
    needs_weights: bool = True,
    adds_up: bool = False,
) -> Network:
    """Read a weighted graph, and put it in the order of ``nodes``, which ``owner`` gave.

    Nodes numbered from 0 stand for positions. A graph with named nodes, beside data without
    labels, is taken in the graph's own order. With ``needs_weights``, a warning tells of what
    could have been weights and is not used. If it ``adds_up``, repeated edges and arrows in either
    direction add their weights.
    """
    check_choice("negative", negative, ("error", "clip", "abs", "keep"))
    if isinstance(graph, Graph):
        adjacency, own_nodes = graph.adjacency.astype(float), None
    elif "networkx" in sys.modules and isinstance(graph, sys.modules["networkx"].Graph):
        adjacency, own_nodes = _from_networkx(graph, name, needs_weights, adds_up)
    elif sparse.issparse(graph):
        adjacency, own_nodes = sparse.csr_array(graph, dtype=float, copy=True), None
    elif isinstance(graph, list | tuple) and not graph and nodes is not None:
        adjacency, own_nodes = sparse.csr_array((len(nodes),) * 2), None
    else:
        adjacency, own_nodes = _from_table(graph, name, nodes, owner, needs_weights, adds_up)
    if adjacency.ndim != 2 or adjacency.shape[0] != adjacency.shape[1]:
        raise ValueError(f"{name} has shape {adjacency.shape}, but an adjacency matrix is square.")
    network = _in_order(adjacency, own_nodes, name, nodes, owner)
    return Network(_checked_weights(network, name, negative), network.nodes)


def _from_networkx(
    graph: Any, name: str, needs_weights: bool, adds_up: bool
) -> tuple[sparse.csr_array, pd.Index]:
    if graph.is_directed() and not adds_up:
        raise ValueError(f"{name} is directed. Symmetrise it with {name}.to_undirected().")
    nodes = pd.Index(list(graph), tupleize_cols=False)
    position = {node: place for place, node in enumerate(graph)}
    numeric = {
        key: None
        for _, _, attributes in graph.edges(data=True)
        for key, value in attributes.items()
        if isinstance(value, Real) or key == "weight"
    }
    weight = weight_among(numeric)
    if needs_weights and weight is None and numeric.keys() - {"id"}:
        _tell_of_unused("attribute", list(numeric))
    edges = list(graph.edges(data=weight or "weight", default=1.0))
    ends = np.array([(position[u], position[v]) for u, v, _ in edges], int).reshape(-1, 2)
    weights = np.array([edge[2] for edge in edges], float)
    return _from_edges(ends, weights, nodes, needs_weights, adds_up), nodes


def _tell_of_unused(kind: str, names: list[Any]) -> None:
    warn(
        f"The edges' {kind} {name_some(names)} was left out. To use one as their weights, name it "
        '"weight".'
    )


def _tell_of_repeats(ends: np.ndarray, nodes: pd.Index) -> None:
    """Warn if some edges come more often than others. Once in each direction is no repeat."""
    ends = ends[ends[:, 0] != ends[:, 1]]
    pairs = pd.DataFrame({"low": ends.min(axis=1), "high": ends.max(axis=1), "start": ends[:, 0]})
    counts = pairs.value_counts(sort=False).groupby(["low", "high"]).max()
    if counts.nunique() > 1:
        pair = list(counts.idxmax())
        warn(
            f"Edges are repeated, such as that between {name_some(nodes[pair[:1]])} and "
            f"{name_some(nodes[pair[1:]])}. Each counts once, with its mean weight. To add them "
            "up, list each edge once with its total as the weight."
        )


def _from_edges(
    ends: np.ndarray, weights: np.ndarray, nodes: pd.Index, needs_weights: bool, adds_up: bool
) -> sparse.csr_array:
    """Add up the weights of an edge that is listed again, or else take their mean."""
    n_nodes = len(nodes)
    if adds_up:
        arrows = sparse.csr_array((weights, tuple(ends.T)), shape=(n_nodes, n_nodes))
        # A list that has every edge in both directions is no count of them.
        return arrows + arrows.T if (arrows != arrows.T).nnz else arrows
    if needs_weights:
        _tell_of_repeats(ends, nodes)
    keys, edge = np.unique(ends.min(axis=1) * n_nodes + ends.max(axis=1), return_inverse=True)
    means = np.bincount(edge, weights) / np.bincount(edge)
    upper = sparse.csr_array((means, np.divmod(keys, n_nodes)), shape=(n_nodes, n_nodes))
    return upper + upper.T


def _from_table(
    graph: Any, name: str, nodes: pd.Index | None, owner: str, needs_weights: bool, adds_up: bool
) -> tuple[sparse.csr_array, pd.Index | None]:
    frame = as_frame(graph, name, min_rows=1)[0]
    if columns := edge_columns_of(frame, nodes):
        return _from_edge_table(frame, columns, name, nodes, owner, needs_weights, adds_up)
    if len(frame) != frame.shape[1]:
        raise ValueError(
            f"{name} has shape {frame.shape}. Give a square adjacency matrix, or a table of edges "
            "with two columns of nodes and, if you like, a third of weights. In a wider table, "
            'name them "source", "target" and "weight".'
        )
    has_header = not is_positional(frame.columns)
    if set(frame.index) == set(frame.columns):
        if has_header:
            require_unique(frame.index, name)
            return sparse.csr_array(frame_values(frame[frame.index], name)), frame.index
        frame = frame.sort_index()
    return sparse.csr_array(frame_values(frame, name)), frame.columns if has_header else None


def edge_columns_of(frame: pd.DataFrame, nodes: pd.Index | None) -> EdgeColumns | None:
    """Return the columns of a table of edges, and None for an adjacency matrix or anything else."""
    if len(frame) == frame.shape[1]:
        names_nodes_twice = set(frame.index) == set(frame.columns)
        if (names_nodes_twice and not is_positional(frame.columns)) or not _lists_edges(
            frame, nodes
        ):
            return None
    return find_edge_columns(frame)


def _lists_edges(frame: pd.DataFrame, nodes: pd.Index | None) -> bool:
    """Tell two or three edges from the adjacency matrix of two or three nodes."""
    has_text = not all(map(pd.api.types.is_numeric_dtype, set(frame.dtypes)))
    has_header = not is_positional(frame.columns)
    return has_text or has_header or (nodes is not None and len(nodes) != len(frame))


def _from_edge_table(
    frame: pd.DataFrame,
    columns: EdgeColumns,
    name: str,
    nodes: pd.Index | None,
    owner: str,
    needs_weights: bool,
    adds_up: bool,
) -> tuple[sparse.csr_array, pd.Index]:
    if (column := direction_column(frame)) and not adds_up:
        raise ValueError(
            f"{name} is directed, as its column {column!r} says. Symmetrise it by dropping that "
            "column."
        )
    for row in frame.index[frame.iloc[:, columns.ends].isna().any(axis=1)][:1]:
        raise ValueError(f"{name} lacks a node in row {row}.")
    listed = pd.Index(frame.iloc[:, columns.ends].to_numpy().ravel())
    if nodes is None:
        nodes = listed.unique()
        if listed.dtype.kind in "iu":
            nodes = nodes.sort_values()
    require_unique(nodes, owner)
    ends = nodes.get_indexer(listed)
    if (ends < 0).any():
        raise ValueError(
            f"{name} has the node {name_some(listed[ends < 0].unique())}, which is not among the "
            f"{len(nodes)} labels of {owner} ({name_some(nodes, 3)}). Label {owner} by node, or "
            "number the nodes from 0."
        )
    if columns.weight is not None:
        weights = frame_values(frame.iloc[:, [columns.weight]], name)[:, 0]
    else:
        weights = np.ones(len(frame))
    # A column that is empty, or the same for every edge, tells nothing.
    if unused := [frame.columns[at] for at in columns.unused if frame.iloc[:, at].nunique() > 1]:
        _tell_of_unused("column", unused)
    return _from_edges(ends.reshape(-1, 2), weights, nodes, needs_weights, adds_up), nodes


def _in_order(
    adjacency: sparse.csr_array,
    own_nodes: pd.Index | None,
    name: str,
    nodes: pd.Index | None,
    owner: str,
) -> Network:
    size = adjacency.shape[0]
    if nodes is None:
        nodes = pd.RangeIndex(size)
    if len(nodes) != size and (own_nodes is None or is_positional(nodes)):
        raise ValueError(f"{name} has {size} nodes, but {owner} has {len(nodes)}.")
    if own_nodes is None:
        return Network(adjacency, nodes)
    if is_positional(nodes) and not own_nodes.isin(nodes).all():
        return Network(adjacency, own_nodes)
    order = match_labels(nodes, owner, own_nodes, name)
    return Network(adjacency[order][:, order], nodes)


def _checked_weights(network: Network, name: str, negative: str) -> sparse.csr_array:
    entries = network.adjacency.tocoo()
    entries.data = np.where(entries.row == entries.col, 0.0, entries.data)

    def between(matrix: sparse.coo_array, entry: Any) -> str:
        ends = network.nodes[[matrix.row[entry], matrix.col[entry]]]
        return f"between the nodes {name_some(ends[:1])} and {name_some(ends[1:])}"

    for entry in np.flatnonzero(~np.isfinite(entries.data))[:1]:
        raise ValueError(
            f"{name} has the weight {entries.data[entry]} {between(entries, entry)}. Use 0 where "
            "there is no edge."
        )
    asymmetry = abs(entries - entries.T).tocoo()
    if asymmetry.nnz and asymmetry.data.max() > _ROUNDING * np.abs(entries.data).max():
        raise ValueError(
            f"{name} is not symmetric, for example {between(asymmetry, asymmetry.data.argmax())}. "
            "Symmetrise it with (A + A.T) / 2."
        )
    if negative == "error" and (entries.data < 0).any():
        raise ValueError(
            f"{name} has negative weights, for example {between(entries, entries.data.argmin())}. "
            'Say what they mean with negative="clip", "abs" or "keep".'
        )
    adjacency = sparse.csr_array((entries + entries.T) / 2)
    if negative != "keep":
        adjacency.data = np.abs(adjacency.data) if negative == "abs" else adjacency.data.clip(0)
    adjacency.eliminate_zeros()
    return adjacency
