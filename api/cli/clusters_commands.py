"""The commands for clustering, biclustering and products of graphs."""

from argparse import ArgumentParser, Namespace
from typing import Any

from .command import (
    Command,
    add_column_argument,
    add_likelihood_argument,
    add_network_arguments,
)

_NAMED_GRAPHS = ("chain", "star", "clusters")


def _add_common(parser: ArgumentParser, limit: str, **limit_options: Any) -> None:
    add_column_argument(parser, "a column to use; repeat it (default: all)")
    add_likelihood_argument(parser)
    parser.add_argument("--max-clusters", type=int, metavar="K", help=limit, **limit_options)


def _add_clustering(parser: ArgumentParser) -> None:
    _add_common(parser, "the most clusters (default: as many as the data ask for)")
    parser.add_argument(
        "--missing",
        choices=["auto", "error", "drop"],
        default="auto",
        help="what to do with rows that have a missing value (default: keep them if possible)",
    )
    parser.add_argument(
        "--noise",
        choices=["auto", "full", "diagonal", "spherical"],
        help="the paper's model, with this shared covariance",
    )
    parser.add_argument(
        "--shapes",
        choices=["auto", "shared", "own"],
        default="auto",
        help="one shape for all clusters, or their own, with skew (default: the data say)",
    )


def _build_clustering(options: Namespace) -> Any:
    from .tables import read_matrix

    table = read_matrix(options)
    from ..models import clustering

    return clustering(
        table,
        likelihood=options.likelihood,
        shapes=options.shapes,
        max_clusters=options.max_clusters,
        noise=options.noise,
        missing=options.missing,
    )


def _add_matrix(parser: ArgumentParser, product: str = "kronecker") -> None:
    limit = "the most clusters of each side; give it twice for rows and columns (default: 30)"
    _add_common(parser, limit, action="append")
    parser.add_argument(
        "--product",
        choices=["kronecker", "cartesian"],
        default=product,
        help=f"the product of the two graphs (default: {product})",
    )


def _matrix_options(options: Namespace) -> dict[str, Any]:
    limits = options.max_clusters or [None]
    return {
        "likelihood": options.likelihood,
        "product": options.product,
        "max_clusters": limits if limits[1:] else limits[0],
    }


def _add_biclustering(parser: ArgumentParser) -> None:
    _add_matrix(parser)
    parser.add_argument(
        "--blocks",
        choices=["auto", "flat", "rough", "counts"],
        default="auto",
        help="rough blocks have offsets, and counts their totals (default: the data decide)",
    )
    parser.add_argument(
        "--cluster-cost",
        metavar="NATS",
        type=float,
        help="the evidence that each further cluster of rough blocks must bring",
    )


def _build_biclustering(options: Namespace) -> Any:
    from .tables import read_matrix

    table = read_matrix(options)
    from ..models import biclustering

    return biclustering(
        table, blocks=options.blocks, cluster_cost=options.cluster_cost, **_matrix_options(options)
    )


def _add_product(parser: ArgumentParser) -> None:
    _add_matrix(parser, "cartesian")
    add_network_arguments(parser, weighted=False)
    for side in ("row", "column"):
        parser.add_argument(
            f"--{side}-graph",
            metavar="GRAPH",
            required=True,
            help="chain, star, clusters, none, or a file of edges or an adjacency matrix",
        )
        parser.add_argument(
            f"--{side}-design", metavar="FILE", help=f"a design with a row for each {side} of INPUT"
        )


def _read_side(options: Namespace, source: str, nodes: Any) -> Any:
    from .networks import read_graph

    if source in (*_NAMED_GRAPHS, "none"):
        return None if source == "none" else source
    return read_graph(options, source, nodes)


def _build_product(options: Namespace) -> Any:
    import pandas as pd

    from .tables import read_design, read_matrix

    table, arguments = pd.DataFrame(read_matrix(options)), {}
    for side, nodes in zip(("row", "column"), table.axes, strict=True):
        if source := getattr(options, f"{side}_design"):
            design = arguments[f"{side}_design"] = read_design(options, source)
            nodes = design.columns
        arguments[f"{side}_graph"] = _read_side(options, getattr(options, f"{side}_graph"), nodes)
    from ..models import product_graph

    return product_graph(table, **arguments, **_matrix_options(options))


COMMANDS = {
    "clustering": Command(
        "the clusters among the rows of a table",
        "example:penguins --plot penguins.png",
        _add_clustering,
        _build_clustering,
    ),
    "biclustering": Command(
        "the clusters of a matrix's rows and of its columns",
        "expression.csv --plot blocks.png",
        _add_biclustering,
        _build_biclustering,
    ),
    "product-graph": Command(
        "the blocks of a matrix whose rows and columns each follow a graph",
        "rates.csv --row-graph borders.csv --column-graph chain",
        _add_product,
        _build_product,
    ),
}
