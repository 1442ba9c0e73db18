"""Read a network as the flags describe it, and say what was used."""

from argparse import Namespace
from collections.abc import Sequence
from functools import partial
from typing import Any

import networkx as nx
import pandas as pd

from ..reading import read_edges
from ..reading.notices import quote_some, tell_of_guess, tell_of_omission, tell_of_use
from ..reading.sources import title_of
from .names import find_columns
from .tables import dialect_of


def read_graph(
    options: Namespace, source: str, nodes: Sequence[Any] = (), by: str | None = None
) -> Any:
    """Return a graph whose nodes are to match ``nodes``, or one for each value of a column."""
    graph = read_edges(source, dialect_of(options, source))
    # A header is always text, so the graph must name its nodes as text too.
    as_text = len(nodes) > 0 and all(isinstance(node, str) for node in nodes)
    if isinstance(graph, nx.Graph):
        graph = nx.relabel_nodes(graph, str) if as_text else graph
        if graph.is_directed() and not _takes_arrows(options):
            raise ValueError(f"The network in {title_of(source)} is directed. Pass --undirected.")
        if not by:
            return _from_networkx(graph, options, source)
        graph = nx.to_pandas_edgelist(graph)
    if isinstance(graph, pd.DataFrame) and (by or not _is_matrix(graph, nodes)):
        return _from_edge_table(graph, options, source, as_text, by)
    if by or options.weight:
        flag = "--by" if by else "--weight"
        raise ValueError(f"{flag} names a column of a list of edges, and the input is an array.")
    tell_of_use(f"{title_of(source)}: a matrix of shape {graph.shape}")
    if isinstance(graph, pd.DataFrame):
        is_unlabelled = list(graph.columns) == list(range(len(graph)))
        if as_text and not is_unlabelled and set(graph.index) == set(graph.columns):
            graph = graph.rename(index=str, columns=str)
    return _symmetric(graph) if options.undirected else graph


def _takes_arrows(options: Namespace) -> bool:
    return options.undirected or "takes_arrows" in options


def _is_matrix(table: pd.DataFrame, nodes: Sequence[Any]) -> bool:
    from ..models.inputs.networks import edge_columns_of

    return edge_columns_of(table, pd.Index(nodes) if len(nodes) else None) is None


def _symmetric(matrix: Any) -> Any:
    if matrix.ndim < 2 or matrix.shape[-1] != matrix.shape[-2]:
        return matrix
    if isinstance(matrix, pd.DataFrame):
        matrix = matrix[matrix.index] if set(matrix.index) == set(matrix.columns) else matrix
        return matrix / 2 + matrix.to_numpy().T / 2
    return matrix / 2 + (matrix.T if matrix.ndim == 2 else matrix.swapaxes(-1, -2)) / 2


def _from_networkx(graph: Any, options: Namespace, source: str) -> Any:
    is_flattened = graph.is_directed() and options.undirected
    if not (graph.size() and (options.weight or options.sum_repeats or is_flattened)):
        tell_of_use(f"{title_of(source)}: {graph.size():,} edges on {len(graph):,} nodes")
        return graph
    from ..models.inputs.networks import read_network

    # The flags act on a table of edges, which alone would lose the nodes that have none.
    nodes = pd.Index(list(graph))
    edges = _from_edge_table(nx.to_pandas_edgelist(graph), options, source, False, None)
    matrix = read_network(edges, "the network", nodes, "its nodes", "keep").adjacency
    return nx.relabel_nodes(nx.from_scipy_sparse_array(matrix), dict(enumerate(nodes)))


def _from_edge_table(
    table: pd.DataFrame, options: Namespace, source: str, as_text: bool, by: str | None
) -> Any:
    from ..models.inputs.edge_tables import direction_column, find_edge_columns, may_name_two_kinds

    keys = None
    if by:
        keys = table.pop(*find_columns(table, [by]))
        if keys.isna().any():
            raise ValueError(
                f"The column {keys.name!r} is empty in some rows. Name every edge's graph."
            )
    chosen = table.pop(*find_columns(table, [options.weight])) if options.weight else None
    if (columns := find_edge_columns(table)) is None:
        raise ValueError(
            f"Among the columns {quote_some(table.columns, 20)}, name the two that hold the nodes "
            "source and target."
        )
    if (direction := direction_column(table)) and not _takes_arrows(options):
        raise ValueError(
            f"The edges are directed, says the column {direction!r}. Pass --undirected."
        )
    ends = table.iloc[:, columns.ends]
    weights = (
        chosen if chosen is not None or columns.weight is None else table.iloc[:, columns.weight]
    )
    edges = ends.set_axis(["source", "target"], axis=1)
    if as_text or any(dtype.kind == "O" for dtype in ends.dtypes):
        # The same node may be a number in one column, and text among the names in the other.
        edges = edges.map(_node_name, na_action="ignore")
    if weights is not None:
        edges["weight"] = weights
    weighted = "unweighted" if weights is None else f"weighted by {weights.name!r}"
    tell_of_use(f"{title_of(source)}: {len(edges):,} edges")
    tell_of_use(f"nodes from {quote_some(ends.columns)}, {weighted}")
    unused = table.drop(columns=[*ends.columns, getattr(weights, "name", None)], errors="ignore")
    if unused.shape[1]:
        advice = weights is None and unused.select_dtypes("number").count().any()
        way = " (--weight NAME makes one the weights)" if advice else ""
        tell_of_omission(f"the column{'s' * (unused.shape[1] > 1)} {quote_some(unused)}{way}")
    if keys is None and not options.sum_repeats and "by" in options:
        _tell_of_several_graphs(ends, unused)
    finish: Any = _summed if options.sum_repeats else pd.DataFrame
    if getattr(options, "bipartite", False):
        finish = partial(_with_names, ends.columns)
    elif "bipartite" in options and may_name_two_kinds(ends):
        tell_of_guess(
            f"The columns {quote_some(ends.columns)} have labels in common, and each such label is "
            "taken for one node. If they name two kinds of node, pass --bipartite."
        )
    if keys is None:
        return finish(edges)
    graphs = {key: finish(rows) for key, rows in edges.groupby(keys, sort=False, observed=True)}
    tell_of_use(f"{len(graphs):,} graphs by {keys.name!r}")
    return graphs


def _tell_of_several_graphs(ends: pd.DataFrame, unused: pd.DataFrame) -> None:
    if ends.duplicated().any():
        for name, column in unused.items():
            has_groups = 2 * column.nunique() <= len(column)
            if has_groups and not pd.concat([ends, column], axis=1).duplicated().any():
                tell_of_guess(
                    f"The edges repeat for each {name!r}, and were merged into one graph. To keep "
                    f"the graphs apart, pass --by {name!r}."
                )


def _with_names(kinds: pd.Index, edges: pd.DataFrame) -> pd.DataFrame:
    return edges.rename(columns=dict(zip(("source", "target"), kinds, strict=True)))


def _node_name(node: Any) -> str:
    return str(int(node) if isinstance(node, float) and node.is_integer() else node)


def _summed(edges: pd.DataFrame) -> pd.DataFrame:
    """Give each pair one row, with the total of its rows in either direction."""
    weights = edges.get("weight", pd.Series(1, edges.index))
    if weights.dtype.kind not in "iufb" or edges.isna().any(axis=None):
        return edges  # The model names the row that is at fault.
    codes = pd.factorize(edges[["source", "target"]].to_numpy().ravel())[0].reshape(-1, 2)
    pairs = edges.assign(weight=weights).groupby([codes.min(axis=1), codes.max(axis=1)], sort=False)
    totals = pairs.agg({"source": "first", "target": "first", "weight": "sum"})
    return totals.reset_index(drop=True)
