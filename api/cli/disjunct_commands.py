"""The command for disjunct-support regression."""

import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import Any

from .command import (
    Command,
    add_likelihood_argument,
    add_link_arguments,
    add_missing_argument,
    add_response_argument,
)
from .terminal import printable


def _read_delta(text: str) -> float | None:
    try:
        return None if text == "auto" else float(text)
    except ValueError:
        raise ArgumentTypeError(f"must be a number or 'auto', not {text!r}") from None


def _add_arguments(parser: ArgumentParser) -> None:
    add_response_argument(parser, "y, with the other columns as X")
    parser.add_argument(
        "--delta",
        type=_read_delta,
        default="auto",
        help="the largest effect that does not matter, in units of y per standard deviation of a "
        "predictor (default: auto, which chooses by prediction error and shows its table)",
    )
    add_likelihood_argument(parser, takes_counts=True)
    add_link_arguments(parser)
    add_missing_argument(parser, keeps_gaps=True)


def _build(options: Namespace) -> Any:
    from .tables import read_selection

    X, y, keywords = read_selection(options)
    from .. import select_delta
    from ..models import disjunct_regression

    if (delta := options.delta) is None:
        is_noise = options.likelihood in ("auto", "student")
        plain: dict[str, Any] = {"likelihood": "normal"} if is_noise else {}
        plain["memory"] = False
        choice = select_delta(X, y, **keywords | plain)
        print(printable(str(choice)), end="\n\n", file=sys.stderr)
        delta = choice.delta
    return disjunct_regression(X, y, delta=delta, **keywords)


COMMANDS = {
    "disjunct-regression": Command(
        "the predictors whose effect is large enough to matter",
        "example:crime --response y --delta 35",
        _add_arguments,
        _build,
    ),
}
