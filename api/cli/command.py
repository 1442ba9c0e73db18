"""What a command is, and the flags that commands share."""

import re
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple


class Command(NamedTuple):
    """One model on the command line. ``build`` imports what it needs only when it is called.

    It returns a model or, under ``--by``, a dict with a model for each group.
    ``fit_options`` names the flags that go to `slabwise.fit`.
    """

    summary: str
    example: str
    add_arguments: Callable[[ArgumentParser], None]
    build: Callable[[Namespace], Any]
    fit_options: tuple[str, ...] = ()


def add_column_argument(parser: ArgumentParser, meaning: str) -> None:
    """Add ``--column``, which may be repeated."""
    parser.add_argument("--column", metavar="NAME", action="append", help=meaning)


def add_response_argument(parser: ArgumentParser, meaning: str) -> None:
    """Add ``--response``, which may be repeated."""
    parser.add_argument("--response", metavar="NAME", action="append", help=meaning)


def add_missing_argument(parser: ArgumentParser, *, keeps_gaps: bool = False) -> None:
    """Add ``--missing``."""
    choices = ["auto"] * keeps_gaps + ["error", "drop"]
    parser.add_argument(
        "--missing",
        choices=choices,
        default=choices[0],
        help="what to do with rows that have a missing value "
        f"(default: {'auto, which keeps them' if keeps_gaps else 'error'})",
    )


def add_series_arguments(parser: ArgumentParser) -> None:
    """Add the flags that say how the rows of a table form one series, or several."""
    parser.add_argument(
        "--by",
        metavar="NAME",
        action="append",
        help="analyse apart the rows of each value of this column; repeat it for combinations",
    )
    parser.add_argument(
        "--keep-order", action="store_true", help="take the rows as they come, whatever their dates"
    )


def add_network_arguments(parser: ArgumentParser, *, weighted: bool = True) -> None:
    """Add the flags that say how to read a file of edges."""
    parser.add_argument(
        "--undirected", action="store_true", help="ignore the direction of the edges"
    )
    if not weighted:
        parser.set_defaults(weight=None, sum_repeats=False)
        return
    parser.add_argument("--weight", metavar="NAME", help="the column that holds the edges' weights")
    parser.add_argument(
        "--sum-repeats", action="store_true", help="add up the weights of an edge that is repeated"
    )


def add_likelihood_argument(
    parser: ArgumentParser, *, takes_counts: bool = False, takes_ranks: bool = False
) -> None:
    """Add ``--likelihood``."""
    links = [*_likelihoods_with_link() * takes_counts, *["ordinal", "survival"] * takes_ranks]
    parser.add_argument(
        "--likelihood",
        choices=["auto", "normal", "student", *links],
        default="auto",
        help="the noise: the paper's normal, Student's t for outliers"
        f"{', or one with a link' * takes_counts} (default: auto, which lets the data say)",
    )


def add_noise_argument(parser: ArgumentParser) -> None:
    """Add ``--noise``."""
    parser.add_argument(
        "--noise",
        choices=["auto", "shared", "per_column", "correlated"],
        default="auto",
        help="one noise variance, one for each column or channel, or a covariance (default: auto, "
        "which lets the data say)",
    )


def _likelihoods_with_link() -> list[str]:
    """Read the registry's lines as text, since to import it would have ``--help`` wait for PyMC."""
    origin = getattr(find_spec("slabwise.models"), "origin", "")
    registry = Path(origin).with_name("likelihoods") / "__init__.py"
    return re.findall(r"^from \.(\w+) import \w+ as ", registry.read_text(encoding="utf-8"), re.M)


def add_link_arguments(parser: ArgumentParser, *, selects: bool = True) -> None:
    """Add the flags for the sizes of counts and, in a regression, for what it selects among."""
    parser.add_argument("--trials", metavar="NAME", help="the column of trials, for bernoulli")
    parser.add_argument("--exposure", metavar="NAME", help="the column that the mean grows with")
    if selects:
        meaning = "the column with 1 for an event and 0 for a censored time; makes y survival times"
        parser.add_argument("--event", metavar="NAME", help=meaning)
        parser.add_argument(
            "--always", metavar="NAME", action="append", help="a predictor that is in every model"
        )
        parser.add_argument(
            "--whole-categories",
            action=BooleanOptionalAction,
            default=True,
            help="select a category's levels together",
        )
        for name in ("curves", "interactions"):
            meaning = f"expect {name}, or rule them out (default: the data decide)"
            parser.add_argument(f"--{name}", action=BooleanOptionalAction, help=meaning)
        parser.add_argument(
            "--memory",
            action=BooleanOptionalAction,
            help="autocorrelated noise (default: the data decide, if dates label the rows)",
        )
        parser.add_argument(
            "--skew",
            action=BooleanOptionalAction,
            help="skewed noise, which may grow with the mean (default: the data decide)",
        )
        parser.add_argument(
            "--formula", help='in place of --response, such as "y ~ a * b + log(c) + (1 | site)"'
        )
