"""Read the formats of networks that networkx reads."""

import io
import re
from typing import Any

import networkx as nx
import pandas as pd

from .sources import Source, decoding, require_room
from .text import as_typed, open_text

# networkx holds a dict for each edge, and its parsers the whole file as objects.
_BYTES_PER_BYTE = 40
_EDGE_WITH_DICT = r"(?m)^[^#\s,;][^\r\n{]*?([\t,; ])\{(?:\}|['\"]\w.*\})\s*$"
_GML_EXPONENT = re.compile(r'("[^"]*"|#.*)|(?<![\w.])(\d+)(?=[eE][-+]?\d)')
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")


def is_for_networkx(source: Source) -> bool:
    """Recognise the formats of graphs, and a list of edges that ends each line with a dict."""
    if source.kind == "text":
        return bool(re.search(_EDGE_WITH_DICT, source.content[:4096].decode(errors="ignore")))
    return source.kind in ("gml", "graphml", "adjlist")


def read_with_networkx(source: Source) -> Any:
    """Return a graph or, for a list of edges, a table. Nodes that are all numbers are integers."""
    require_room(_BYTES_PER_BYTE * len(source.content))
    with decoding("network"):
        text = "" if source.kind == "graphml" else as_typed(open_text(source.content).read())
        if source.kind == "text":
            return _edge_table(text)
        if source.kind == "graphml":
            graph = _graphml(source.content)
        elif source.kind == "gml":
            graph = _gml(text)
        else:
            graph = nx.parse_adjlist(filter(str.strip, text.splitlines()))
    return nx.relabel_nodes(graph, _as_integers(list(graph)))


def _edge_table(text: str) -> pd.DataFrame:
    match = re.search(_EDGE_WITH_DICT, text)
    separator = match[1] if match and match[1] != " " else None
    # networkx would end a line at a # in a name or a colour, and skip a line with one node.
    lines = [line for line in text.splitlines() if line.strip() and line.lstrip()[0] != "#"]
    for line in (line for line in lines if len(line.split(separator)) < 2):
        raise ValueError(f"the line {line!r} names no edge.")
    graph = nx.parse_edgelist(
        (_NUMPY_SCALAR.sub(r"\1", line) for line in lines),
        comments=None,
        delimiter=separator,
        create_using=nx.MultiDiGraph,
    )
    table = nx.to_pandas_edgelist(nx.relabel_nodes(graph, _as_integers(list(graph))))
    return table.fillna({"weight": 1})


def _graphml(content: bytes) -> Any:
    if b"<!ENTITY" in content:
        raise ValueError("it defines XML entities, which can expand without limit.")
    graph = nx.read_graphml(io.BytesIO(content))
    if default := graph.graph.get("edge_default"):
        for _, _, attributes in graph.edges(data=True):
            attributes.update(default | attributes)
    # igraph numbers the nodes n0, n1 and so on, and keeps their names apart.
    is_numbered = all(re.fullmatch(r"n\d+", node) for node in graph)
    return _named_by(graph, "name") if is_numbered else graph


def _gml(text: str) -> Any:
    # To networkx a real number has a point, and 1e-05 is the number 1 and an attribute e of -5.
    text = _GML_EXPONENT.sub(lambda match: match[1] or f"{match[2]}.0", text)
    # Other programs repeat edges without declaring it.
    graph = nx.parse_gml(
        re.sub(r"(?m)^[^#\n]*?\bgraph\s*\[", r"\g<0> multigraph 1 ", text, count=1), None
    )
    if len(set(graph.edges())) == graph.size():
        graph = nx.DiGraph(graph) if graph.is_directed() else nx.Graph(graph)
    return _named_by(graph, "label", "name")


def _named_by(graph: Any, *attributes: str) -> Any:
    """Name the nodes by the first attribute that tells them all apart."""
    for attribute in attributes:
        names = nx.get_node_attributes(graph, attribute)
        if len(set(names.values())) == len(graph):
            return nx.relabel_nodes(graph, names)
    return graph


def _as_integers(nodes: list[Any]) -> dict[Any, int]:
    are_numbers = all(re.fullmatch(r"0|-?[1-9]\d{0,17}", str(node)) for node in nodes)
    return {node: int(node) for node in nodes} if are_numbers else {}
