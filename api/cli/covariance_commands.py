"""The command for variable clustering."""

from argparse import ArgumentParser, Namespace
from typing import Any

from .command import Command, add_column_argument


def _add_arguments(parser: ArgumentParser) -> None:
    add_column_argument(parser, "a variable to use; repeat it (default: every column)")
    parser.add_argument(
        "--covariance", action="store_true", help="INPUT is a covariance or correlation matrix"
    )
    parser.add_argument("--n", metavar="N", type=int, help="the number of rows behind that matrix")
    parser.add_argument(
        "--beta", type=float, help="the tolerance for dependence between groups; 0 tolerates none"
    )
    parser.add_argument(
        "--no-standardize", action="store_true", help="keep the variables in their own units"
    )
    parser.add_argument(
        "--likelihood",
        choices=["auto", "normal", "factors"],
        default="auto",
        help="the thesis's model, or a factor for each group (default: auto, which lets the data "
        "say, unless --beta or --no-standardize is given)",
    )
    parser.add_argument(
        "--missing",
        choices=["auto", "error", "drop"],
        default="auto",
        help="what to do with rows that have a missing value (default: use each pair of values)",
    )


def _read_covariance(options: Namespace) -> Any:
    from .names import find_columns
    from .tables import read_input_table, tell_of_table

    whole = table = read_input_table(options)
    if options.column:
        chosen = find_columns(table, options.column)
        if len(table) == table.shape[1]:
            names_rows = set(table.index.map(str)) == set(table.columns.map(str))
            rows = table.index.map(str) if names_rows else table.columns.map(str)
            table = table.iloc[rows.get_indexer([str(name) for name in chosen])].set_axis(chosen)
        table = table[chosen]
    tell_of_table(options.input, table, whole.columns)
    return table


def _build(options: Namespace) -> Any:
    from .tables import read_matrix

    if options.covariance != (options.n is not None):
        raise ValueError("--covariance and --n, the number of rows behind the matrix, go together.")
    table = _read_covariance(options) if options.covariance else read_matrix(options)
    from ..models import variable_clustering

    return variable_clustering(
        **{"covariance" if options.covariance else "data": table},
        n=options.n,
        beta=options.beta,
        standardize=not options.no_standardize,
        missing=options.missing,
        likelihood=options.likelihood,
    )


COMMANDS = {
    "variable-clustering": Command(
        "the groups of variables that are nearly independent",
        "example:bfi --missing drop --plot items.png",
        _add_arguments,
        _build,
    ),
}
