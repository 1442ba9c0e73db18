"""The commands for clustering, biclustering and products of graphs."""

from argparse import ArgumentParser, Namespace
from typing import Any

from .command import (
    Command,
    add_column_argument,
    add_missing_argument,
    choose_columns,
    read_input,
    read_input_table,
)

_NAMED_GRAPHS = ("chain", "star", "clusters")


def _read_matrix(source: str, names: list[str] | None = None) -> Any:
    """Read a table, whose first column names the rows if it is text that never repeats."""
    import pandas as pd

    table = read_input_table(source)
    first = table.iloc[:, 0]
    is_text = first.dtype.kind == "O" and pd.to_numeric(first, errors="coerce").isna().all()
    if is_text and first.is_unique and table.shape[1] > 1:
        table = table.set_index(first.name)
    return choose_columns(table, names, "--column") if names else table


def _add_common(parser: ArgumentParser, limit: str, **limit_options: Any) -> None:
    add_column_argument(parser, "a column to use; repeat it (default: all)")
    parser.add_argument("--max-clusters", type=int, metavar="K", help=limit, **limit_options)


def _add_clustering(parser: ArgumentParser) -> None:
    _add_common(parser, "the most clusters (default: 20)")
    add_missing_argument(parser)
    parser.add_argument(
        "--noise",
        choices=["full", "diagonal", "spherical"],
        help="the clusters' shared covariance (default: full if rows are plentiful)",
    )


def _build_clustering(options: Namespace) -> Any:
    table = _read_matrix(options.input, options.column)
    from ..models import clustering

    return clustering(
        table, max_clusters=options.max_clusters, noise=options.noise, missing=options.missing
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
    return {"product": options.product, "max_clusters": limits if limits[1:] else limits[0]}


def _build_biclustering(options: Namespace) -> Any:
    table = _read_matrix(options.input, options.column)
    from ..models import biclustering

    return biclustering(table, **_matrix_options(options))


def _add_product(parser: ArgumentParser) -> None:
    _add_matrix(parser, "cartesian")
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


def _read_graph(source: str, nodes: Any) -> Any:
    if source in (*_NAMED_GRAPHS, "none"):
        return None if source == "none" else source
    graph = read_input(source)
    is_edge_table = hasattr(graph, "columns") and graph.shape[1] in (2, 3)
    if is_edge_table and all(isinstance(node, str) for node in nodes):
        # A header is always text, so the edges must name its nodes as text too.
        return graph.astype(dict.fromkeys(graph.columns[:2], str))
    return graph


def _build_product(options: Namespace) -> Any:
    import pandas as pd

    table, arguments = pd.DataFrame(_read_matrix(options.input, options.column)), {}
    for side, nodes in zip(("row", "column"), table.axes, strict=True):
        if source := getattr(options, f"{side}_design"):
            design = arguments[f"{side}_design"] = _read_matrix(source)
            nodes = design.columns
        arguments[f"{side}_graph"] = _read_graph(getattr(options, f"{side}_graph"), nodes)
    from ..models import product_graph

    return product_graph(table, **arguments, **_matrix_options(options))


COMMANDS = {
    "clustering": Command(
        "the clusters among the rows of a table",
        "example:penguins --missing drop --plot penguins.png",
        _add_clustering,
        _build_clustering,
    ),
    "biclustering": Command(
        "the clusters of a matrix's rows and of its columns",
        "expression.csv --plot blocks.png",
        _add_matrix,
        _build_biclustering,
    ),
    "product-graph": Command(
        "the blocks of a matrix whose rows and columns each follow a graph",
        "rates.csv --row-graph borders.csv --column-graph chain",
        _add_product,
        _build_product,
    ),
}
