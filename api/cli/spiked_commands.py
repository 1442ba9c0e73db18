"""The command for communities in networks."""

from argparse import ArgumentParser, Namespace
from typing import Any

from .command import Command, add_network_arguments


def _add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--by", metavar="NAME", help="in a list of edges, the column that names each edge's graph"
    )
    add_network_arguments(parser)
    parser.set_defaults(takes_arrows=True)
    parser.add_argument(
        "--bipartite", action="store_true", help="the two columns of edges name two kinds of node"
    )
    parser.add_argument(
        "--negative",
        choices=["error", "clip", "abs", "keep"],
        default="error",
        help="what to do with negative weights (default: error)",
    )
    parser.add_argument(
        "--max-communities", metavar="N", type=int, help="in a graph (default: as the data ask)"
    )
    parser.add_argument(
        "--likelihood",
        choices=["auto", "normal", "edges"],
        default="auto",
        help="the paper's normal noise, or counts of edges (default: edges for one graph of ties)",
    )
    parser.add_argument(
        "--max-groups", metavar="N", type=int, default=20, help="of graphs (default: 20)"
    )


def _build(options: Namespace) -> Any:
    from .networks import read_graph

    graphs = read_graph(options, options.input, by=options.by)
    from ..models import spiked_laplacian

    return spiked_laplacian(
        graphs,
        likelihood=options.likelihood,
        bipartite=options.bipartite,
        max_communities=options.max_communities,
        max_groups=options.max_groups,
        negative=options.negative,
    )


COMMANDS = {
    "spiked-laplacian": Command(
        "the communities of a network, or of a population of networks",
        "edges.csv --by subject --plot groups.png",
        _add_arguments,
        _build,
    ),
}
