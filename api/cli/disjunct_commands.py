"""The commands for the two regressions."""

import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import Any

from .command import (
    Command,
    add_likelihood_argument,
    add_link_arguments,
    add_missing_argument,
    add_noise_argument,
    add_response_argument,
)
from .terminal import printable


def _read_delta(text: str) -> float | None:
    try:
        return None if text == "auto" else float(text)
    except ValueError:
        raise ArgumentTypeError(f"must be a number or 'auto', not {text!r}") from None


def _add_shared(parser: ArgumentParser) -> None:
    add_likelihood_argument(parser, takes_counts=True, takes_ranks=True)
    add_link_arguments(parser)
    add_missing_argument(parser, keeps_gaps=True)


def _add_sparse(parser: ArgumentParser) -> None:
    add_response_argument(parser, "y, with the other columns as X; repeat it for several tasks")
    add_noise_argument(parser)
    _add_shared(parser)


def _build_sparse(options: Namespace) -> Any:
    from .tables import read_selection

    X, y, keywords = read_selection(options)
    from ..models import sparse_regression

    return sparse_regression(X, y, noise=options.noise, **keywords)


def _add_disjunct(parser: ArgumentParser) -> None:
    add_response_argument(parser, "y, with the other columns as X")
    parser.add_argument(
        "--delta",
        type=_read_delta,
        default="auto",
        help="the largest effect that does not matter, in units of y per standard deviation of a "
        "predictor (default: auto, which chooses by prediction error and shows its table)",
    )
    _add_shared(parser)


def _build_disjunct(options: Namespace) -> Any:
    from .tables import read_selection

    X, y, keywords = read_selection(options)
    from .. import select_delta
    from ..models import disjunct_regression

    if (delta := options.delta) is None:
        plain: dict[str, Any] = dict.fromkeys(("curves", "interactions", "memory", "skew"), False)
        if options.likelihood in ("auto", "student"):
            plain["likelihood"] = "survival" if options.event else "normal"
        choice = select_delta(X, y, **keywords | plain)
        print(printable(str(choice)), end="\n\n", file=sys.stderr)
        delta = choice.delta
    return disjunct_regression(X, y, delta=delta, **keywords)


COMMANDS = {
    "sparse-regression": Command(
        "the predictors that have an effect",
        "example:crime --response y",
        _add_sparse,
        _build_sparse,
    ),
    "disjunct-regression": Command(
        "the predictors whose effect is large enough to matter",
        "example:crime --response y --delta 35",
        _add_disjunct,
        _build_disjunct,
    ),
}
