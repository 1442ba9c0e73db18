"""The command for communities in networks."""

from argparse import ArgumentParser, Namespace
from typing import Any

from .command import Command, find_columns, read_graph


def _add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--by", metavar="NAME", help="in a list of edges, the column that names each edge's graph"
    )
    parser.add_argument(
        "--negative",
        choices=["error", "clip", "abs", "keep"],
        default="error",
        help="what to do with negative weights (default: error)",
    )
    parser.add_argument(
        "--max-communities", metavar="N", type=int, default=10, help="in a graph (default: 10)"
    )
    parser.add_argument(
        "--max-groups", metavar="N", type=int, default=20, help="of graphs (default: 20)"
    )


def _build(options: Namespace) -> Any:
    graphs = read_graph(options, options.input)
    if options.by:
        graphs = _split(graphs, options.by)
    from ..models import spiked_laplacian

    return spiked_laplacian(
        graphs,
        max_communities=options.max_communities,
        max_groups=options.max_groups,
        negative=options.negative,
    )


def _split(table: Any, name: str) -> dict[Any, Any]:
    """Return the edges of each graph in a table that lists them all."""
    if not hasattr(table, "columns"):
        raise ValueError("--by names a column of a list of edges, and the input is an array.")
    (column,) = find_columns(table, [name])
    if table[column].isna().any():
        raise ValueError(f"The column {column!r} is empty in some rows. Name every edge's graph.")
    return {key: edges.drop(columns=column) for key, edges in table.groupby(column, sort=False)}


COMMANDS = {
    "spiked-laplacian": Command(
        "the communities of a network, or of a population of networks",
        "edges.csv --by subject --plot groups.png",
        _add_arguments,
        _build,
    ),
}
