"""The command for communities in networks."""

from argparse import ArgumentParser, Namespace
from typing import Any

from .command import Command, find_columns, read_input, read_input_table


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
    graphs = _split(options.input, options.by) if options.by else read_input(options)
    from ..models import spiked_laplacian

    return spiked_laplacian(
        graphs,
        max_communities=options.max_communities,
        max_groups=options.max_groups,
        negative=options.negative,
    )


def _split(source: str, name: str) -> dict[Any, Any]:
    """Return the edges of each graph in a table that lists them all."""
    table = read_input_table(source)
    if table.index.name is not None:
        table = table.reset_index()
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
