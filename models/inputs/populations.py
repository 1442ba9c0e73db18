"""Read one weighted graph, or many on the same nodes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from .edge_tables import find_edge_columns, may_name_two_kinds
from .labels import is_positional, require_unique
from .messages import name_some, warn
from .networks import Network, edge_columns_of, read_network
from .tables import as_frame

MAX_NODES = 5_000
MAX_ENTRIES = 250_000_000


@dataclass(frozen=True, eq=False)
class Population:
    """Adjacency matrices in one order of nodes, with the names of the graphs and of the nodes.

    In a bipartite table of edges, ``kinds`` is the column that each node is from.
    """

    adjacencies: list[sparse.csr_array]
    graphs: pd.Index
    nodes: pd.Index
    kinds: np.ndarray | None


def read_population(graphs: Any, negative: str, bipartite: bool = False) -> Population:
    """Read a graph, an array of shape (graphs, nodes, nodes), or a list or dict of graphs.

    Named nodes are aligned by name. A table of edges may leave out nodes that others have.
    Repeated edges and arrows add up.
    """
    members, labels = _members(graphs)
    if not members:
        raise ValueError("graphs is empty. Give at least one graph.")
    require_unique(labels, "graphs")
    names = [f"graphs[{name_some([label])}]" for label in labels]
    if members[0] is graphs:
        names = ["graphs"]
    members = [_with_kinds(*each, bipartite) for each in zip(members, names, strict=True)]
    nodes = _nodes_of_edge_tables(members, names, negative)
    first = read_network(members[0], names[0], nodes, "graphs", negative, adds_up=True)
    if len(first.nodes) < 3:
        raise ValueError(f"graphs has {len(first.nodes)} nodes, but communities need at least 3.")
    if len(members) > 1:
        require_room_for_laplacians(len(members), len(first.nodes))
    networks = [first]
    for member, name in zip(members[1:], names[1:], strict=True):
        networks.append(read_network(member, name, first.nodes, names[0], negative, adds_up=True))
        if not networks[-1].nodes.equals(first.nodes):
            raise ValueError(
                f"{name} has the nodes {name_some(networks[-1].nodes, 3)}, but {names[0]} has "
                f"{name_some(first.nodes, 3)}. Name the nodes alike in every graph."
            )
    _require_edges(networks, names)
    kinds = None
    if bipartite and isinstance(members[0], pd.DataFrame):
        kinds = first.nodes.isin(_ends_of(members[0], names[0]).iloc[:, 1]).astype(int)
    return Population([network.adjacency for network in networks], labels, first.nodes, kinds)


def read_pairs(pairs: Any, nodes: pd.Index, bipartite: bool) -> tuple[np.ndarray, pd.Index]:
    """Return the positions of each pair's nodes, and the table's labels for its rows."""
    if np.isscalar(pairs):
        raise ValueError(f"A network predicts a table of pairs of nodes, and not {pairs!r}.")
    ends = _ends_of(as_frame(pairs, "pairs", min_rows=1)[0], "pairs")
    if bipartite and not ends.isin(list(nodes)).any(axis=None):
        ends = _named_by_kind(ends)
    listed = pd.Index(ends.to_numpy().ravel())
    if ((positions := nodes.get_indexer(listed)) < 0).any():
        raise ValueError(
            f"pairs has the node {name_some(listed[positions < 0].unique())}, which is not among "
            f"the network's {len(nodes):,} ({name_some(nodes, 3)})."
        )
    return positions.reshape(-1, 2), ends.index


def _ends_of(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    if (columns := find_edge_columns(frame)) is None:
        raise ValueError(
            f"{name} has shape {frame.shape}, but needs two columns of nodes. In a wider table, "
            'name them "source" and "target".'
        )
    return frame.iloc[:, columns.ends]


def _named_by_kind(ends: pd.DataFrame) -> pd.DataFrame:
    kinds = ("source", "target") if is_positional(ends.columns) else ends.columns
    names = {
        column: f"{kind} {{}}".format for kind, column in zip(kinds, ends.columns, strict=True)
    }
    return ends.apply(lambda column: column.map(names[column.name], na_action="ignore"))


def _with_kinds(graph: Any, name: str, bipartite: bool) -> Any:
    """Name each node of a table of edges by its column, or warn if that may have been meant."""
    is_table = isinstance(graph, pd.DataFrame | np.ndarray | list | tuple)
    if not (is_table if bipartite else isinstance(graph, pd.DataFrame)):
        return graph
    frame = as_frame(graph, name, min_rows=1)[0]
    if (columns := edge_columns_of(frame, None)) is None:
        if bipartite:
            raise ValueError(f"bipartite=True needs a table of edges, and {name} is a matrix.")
        return graph
    ends = frame.iloc[:, columns.ends]
    if not bipartite:
        if may_name_two_kinds(ends):
            warn(
                f"The columns {name_some(ends.columns)} have labels in common, and each such label "
                "is taken for one node. If they name two kinds of node, pass bipartite=True."
            )
        return graph
    frame = frame.copy()
    frame[ends.columns] = _named_by_kind(ends)
    return frame


def _members(graphs: Any) -> tuple[list[Any], pd.Index]:
    if isinstance(graphs, Mapping) and not sparse.issparse(graphs):
        return list(graphs.values()), pd.Index(list(graphs), tupleize_cols=False)
    if isinstance(graphs, xr.DataArray) and graphs.ndim == 3:
        return list(graphs), graphs.get_index(graphs.dims[0])
    if isinstance(graphs, np.ndarray) and graphs.ndim == 3:
        if graphs.shape[1] != graphs.shape[2]:
            raise ValueError(
                f"graphs has shape {graphs.shape}, but needs (graphs, nodes, nodes). Put the axis "
                "of the graphs first with numpy.moveaxis."
            )
        return list(graphs), pd.RangeIndex(len(graphs))
    if isinstance(graphs, list | tuple) and not (graphs and _is_row(graphs[0])):
        return list(graphs), pd.RangeIndex(len(graphs))
    return [graphs], pd.RangeIndex(1)


def _is_row(entry: Any) -> bool:
    """Tell a row of one matrix, or one edge, from a whole graph."""
    if isinstance(entry, list | tuple):
        return bool(entry) and np.isscalar(entry[0])
    return np.isscalar(entry) or getattr(entry, "ndim", 2) < 2


def _nodes_of_edge_tables(members: list[Any], names: list[str], negative: str) -> pd.Index | None:
    """Return every node that is listed, if all the graphs are tables of edges."""

    def lists_edges(member: Any) -> bool:
        if isinstance(member, list | tuple):
            return len(member) > 3 and np.size(member[0]) in (2, 3)
        is_table = isinstance(member, pd.DataFrame | np.ndarray) and member.ndim == 2
        if not is_table or find_edge_columns(pd.DataFrame(member)) is None:
            return False
        has_header = isinstance(member, pd.DataFrame) and not is_positional(member.columns)
        names_nodes_twice = has_header and set(member.index) == set(member.columns)
        return member.shape[0] != member.shape[1] or (has_header and not names_nodes_twice)

    if len(members) == 1 or not all(map(lists_edges, members)):
        return None
    pairs = zip(members, names, strict=True)
    first, *rest = (
        read_network(member, name, negative=negative, adds_up=True).nodes for member, name in pairs
    )
    nodes = first.append(rest).unique()
    return nodes.sort_values() if nodes.dtype.kind in "iu" else nodes


def require_room_for_laplacians(n_graphs: int, n_nodes: int) -> None:
    """Refuse graphs that are too large to hold as dense matrices."""
    if n_nodes > MAX_NODES or n_graphs * n_nodes**2 > MAX_ENTRIES:
        raise ValueError(
            f"{n_graphs:,} dense Laplacians of {n_nodes:,} nodes are too large. The limits are "
            f"{MAX_NODES:,} nodes, and {MAX_ENTRIES:,} entries over all graphs."
        )


def _require_edges(networks: list[Network], names: list[str]) -> None:
    empty = [name for name, each in zip(names, networks, strict=True) if not each.adjacency.nnz]
    if empty:
        raise ValueError(f"{empty[0]} has no edges, so it has no Laplacian. Leave it out.")
