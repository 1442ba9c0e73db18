"""The command for reduced isotonic regression."""

from argparse import ArgumentParser, Namespace
from typing import Any

from .command import (
    Command,
    add_column_argument,
    add_missing_argument,
    add_response_argument,
    choose_columns,
    read_input_table,
)


def _add_arguments(parser: ArgumentParser) -> None:
    add_column_argument(parser, "the series that rises or falls")
    add_response_argument(parser, "the same as --column")
    parser.add_argument(
        "--x", metavar="NAME", help="the column that orders it (default: the order of the rows)"
    )
    parser.add_argument("--decreasing", action="store_true", help="fit steps down, not up")
    add_missing_argument(parser)


def _build(options: Namespace) -> Any:
    table, x = read_input_table(options), None
    if options.x:
        # A column of years or dates has become the index, and may be named too.
        has_index = table.index.name not in (None, *table.columns)
        whole = table.assign(**{str(table.index.name): table.index}) if has_index else table
        x = choose_columns(whole, [options.x], "--x")
        table = table.drop(columns=x.name, errors="ignore")
    names = (options.column or []) + (options.response or [])
    y = choose_columns(table, names, "--column")
    from ..models import isotonic

    return isotonic(y, x=x, increasing=not options.decreasing, missing=options.missing)


COMMANDS = {
    "isotonic": Command(
        "the steps of a response that only rises, or only falls",
        "example:nile --decreasing --plot nile.png",
        _add_arguments,
        _build,
    ),
}
