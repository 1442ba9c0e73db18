"""Read a response for a likelihood with a link, with its trials, its exposure or its events."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from ..likelihoods import EVERY_LINK, WITH_LINK, Likelihood
from ..likelihoods.tails import LIKELIHOODS
from .labels import match_labels
from .messages import name_some, warn
from .options import check_choice
from .tables import Table, as_frame, is_dask, parse_numbers, read_numbers

# Fewer zeros and ones may well be small measurements.
_FEWEST_TO_TELL = 20


def has_link(likelihood: Any, links: Collection[str] = WITH_LINK) -> bool:
    """Check the keyword of a builder that takes these links, and tell if it names one."""
    return check_choice("likelihood", likelihood, (*LIKELIHOODS, *links)) in links


@dataclass(frozen=True, eq=False)
class Outcomes:
    """A response for a likelihood with a link.

    Attributes
    ----------
    table : Table
        The values and, if they were given, their sizes as a second column.
    names : list of str
        The texts that 0, 1, ... stand for, if there were any.
    """

    kind: type[Likelihood]
    table: Table
    names: list[str]

    def add_data(self, row: str) -> Likelihood:
        """Add ``y`` and its sizes to the current model, and refuse values that cannot occur."""
        likelihood = self.checked()
        likelihood.add_data(row)
        if self.names:
            pm.modelcontext(None).add_coord("outcome", self.names)
            pm.Data("outcome_code", np.arange(len(self.names)), dims="outcome")
        return likelihood

    def checked(self) -> Likelihood:
        """Return the likelihood with its data. A gap has the size 0, and so says nothing."""
        values, kind = self.table.values, self.kind
        has_sizes = values.shape[1] > 1
        sizes = np.where(np.isnan(values[:, 0]), 0.0, values[:, 1] if has_sizes else 1.0)
        likelihood = kind(y := np.nan_to_num(values[:, 0]), sizes)
        for is_wrong, rule in likelihood.faults():
            for row in np.flatnonzero(is_wrong)[:1]:
                size = f" and {kind.size_name} {sizes[row]:g}" * has_sizes
                raise ValueError(
                    f'With likelihood="{kind.name}", {rule}. Row '
                    f"{name_some([self.table.rows[row]])} has y {y[row]:g}{size}."
                )
        if not np.isfinite(likelihood.overall_level):
            raise ValueError("Every row of y has the same outcome, so there is nothing to explain.")
        return likelihood


def read_outcomes(
    y: Any, likelihood: str, trials: Any, exposure: Any, event: Any = None
) -> Outcomes:
    """Read the response beside its sizes, so that their rows are matched and dropped together."""
    kind, sizes = EVERY_LINK[likelihood], given_sizes(likelihood, trials, exposure, event)
    y, names = with_texts_coded(y, kind.name) if kind.takes_texts else (y, [])
    table = read_numbers(y, "y")
    if table.values.shape[1] != 1:
        raise ValueError(f"y has {len(table.columns)} columns, but this model takes a single one.")
    if sizes is None:
        return Outcomes(kind, table, names)
    values = np.column_stack([table.values, read_sizes(sizes, kind.size_name, table, "y")])
    both = replace(table, values=values, columns=pd.Index(["y", kind.size_name]), is_vector=False)
    return Outcomes(kind, both, names)


def given_sizes(likelihood: str, trials: Any, exposure: Any, event: Any = None) -> Any:
    """Return whichever of them the likelihood takes, and refuse the others."""
    given = {"trials": trials, "exposure": exposure, "event": event}
    sizes = given.pop(EVERY_LINK[likelihood].size_name, None) if likelihood in EVERY_LINK else None
    for name in (name for name, value in given.items() if value is not None):
        takers = (f'likelihood="{k}"' for k, each in EVERY_LINK.items() if each.size_name == name)
        raise ValueError(f"{name}= goes only with {' or '.join(takers)}.")
    return sizes


def read_sizes(sizes: Any, name: str, beside: Table, beside_name: str) -> np.ndarray:
    """Read one number for each row of a table, or one for all."""
    if np.isscalar(sizes):
        sizes = [sizes] * len(beside.rows)
    table = read_numbers(sizes, name, min_rows=1)
    if table.is_labelled and beside.is_labelled:
        table = table.take_rows(match_labels(beside.rows, beside_name, table.rows, name))
    if table.values.shape != (len(beside.rows), 1):
        raise ValueError(
            f"{name} has shape {table.as_given.shape}, but needs one number for each of the "
            f"{len(beside.rows)} rows of {beside_name}."
        )
    return table.values[:, 0]


def with_texts_coded(y: Any, likelihood: str) -> tuple[Any, list[str]]:
    """Code the texts in the order of their categories or, if they are two, of the alphabet."""
    frame, _, is_labelled = as_frame(y, "y")
    column = frame.iloc[:, 0]
    is_ranked = likelihood == "ordinal" and getattr(column.dtype, "ordered", False)
    is_text = column.dtype.kind == "O" and not np.isfinite(parse_numbers(column)).any()
    if frame.shape[1] > 1 or not (is_text or is_ranked):
        return y, []
    coded = pd.Categorical(column).remove_unused_categories()
    if len(coded.categories) != 2 and not is_ranked:
        if likelihood == "auto":
            return y, []
        raise ValueError(
            f"y holds the text {name_some(coded.categories)}. It must hold numbers or, for "
            'likelihood="bernoulli", two different texts or, for likelihood="ordinal", an ordered '
            "pandas.Categorical."
        )
    codes = pd.Series(np.where(coded.codes < 0, np.nan, coded.codes), column.index)
    return codes if is_labelled else codes.to_numpy(), list(map(str, coded.categories))


def as_measurements(y: Any, likelihood: str, trials: Any, exposure: Any, event: Any = None) -> Any:
    """Return a response for a likelihood without a link. "auto" takes two texts as 0 and 1."""
    given_sizes(likelihood, trials, exposure, event)
    return with_texts_coded(y, "auto")[0] if likelihood == "auto" and not is_dask(y) else y


def warn_of_outcomes(response: Table, likelihood: str) -> None:
    """Name the likelihood that suits zeros and ones, if the choice was left open."""
    y = response.values[~np.isnan(response.values)]
    is_open = likelihood == "auto" and response.values.shape[1] == 1 and len(y) >= _FEWEST_TO_TELL
    if is_open and y.min() == 0 and y.max() == 1 and not (y % 1).any():
        warn(
            "y has two outcomes, which are treated as measurements of 0 and 1. Pass "
            'likelihood="bernoulli" to model their probability.'
        )
