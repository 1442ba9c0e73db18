"""The command for convex biclustering."""

from argparse import ArgumentParser, Namespace
from typing import Any

from .command import Command, add_column_argument, add_network_arguments


def _add_arguments(parser: ArgumentParser) -> None:
    add_column_argument(parser, "a column to use; repeat it (default: all)")
    parser.add_argument(
        "--gamma", type=float, help="the strength of fusion (default: chosen by evidence)"
    )
    parser.add_argument(
        "--neighbors", type=int, metavar="K", help="how many nearest are joined (default: up to 10)"
    )
    parser.add_argument(
        "--select",
        choices=["evidence", "validation"],
        help="how to choose gamma (default: evidence)",
    )
    parser.add_argument(
        "--refinement", choices=["adaptive", "thresholded"], help="refine the first solution"
    )
    for side in ("row", "column"):
        parser.add_argument(
            f"--{side}-weights",
            metavar="FILE",
            help=f"a symmetric matrix, or a list of pairs of {side}s, by label, with their weights",
        )
    add_network_arguments(parser)


def _build(options: Namespace) -> Any:
    from .networks import read_graph
    from .tables import read_matrix

    if options.sample:
        raise ValueError(
            "Draws of this model never fuse exactly, so --sample has no structure to print. Leave "
            "it out, or call slabwise.sample from Python."
        )
    table = read_matrix(options)
    from ..models import convex_biclustering

    return convex_biclustering(
        table,
        gamma=options.gamma,
        row_weights=read_graph(options, options.row_weights, table.index)
        if options.row_weights
        else None,
        column_weights=read_graph(options, options.column_weights, table.columns)
        if options.column_weights
        else None,
        neighbors=options.neighbors,
    )


COMMANDS = {
    "convex-biclustering": Command(
        "the rows and columns of a matrix that fuse into a checkerboard",
        "expression.csv --plot blocks.png",
        _add_arguments,
        _build,
        ("select", "refinement"),
    ),
}
