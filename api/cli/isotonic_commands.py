"""The command for reduced isotonic regression."""

from argparse import ArgumentParser, Namespace
from typing import Any

from .command import (
    Command,
    add_column_argument,
    add_likelihood_argument,
    add_link_arguments,
    add_missing_argument,
    add_response_argument,
    add_series_arguments,
)


def _add_arguments(parser: ArgumentParser) -> None:
    add_column_argument(parser, "the series that rises or falls")
    add_response_argument(parser, "the same as --column")
    parser.add_argument(
        "--x", metavar="NAME", help="the column that orders it (default: the order of the rows)"
    )
    parser.add_argument("--decreasing", action="store_true", help="fit steps down, not up")
    add_likelihood_argument(parser, takes_counts=True)
    add_link_arguments(parser, selects=False)
    meaning = "a column with a linear effect; repeat it for several"
    parser.add_argument("--covariate", metavar="NAME", action="append", help=meaning)
    add_missing_argument(parser)
    add_series_arguments(parser)


def _build(options: Namespace) -> Any:
    from .series import build_beside

    def build(y: Any, x: Any = None, **beside: Any) -> Any:
        from ..models import isotonic

        return isotonic(
            y,
            likelihood=options.likelihood,
            x=x,
            increasing=not options.decreasing,
            missing=options.missing,
            **beside,
        )

    return build_beside(options, build, ordered_by=options.x)


COMMANDS = {
    "isotonic": Command(
        "the steps of a response that only rises, or only falls",
        "example:nile --decreasing --plot nile.png",
        _add_arguments,
        _build,
    ),
}
