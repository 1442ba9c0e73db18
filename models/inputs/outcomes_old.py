"""Read a response of yes-or-no outcomes or of counts, with its trials or its exposure."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .labels import match_labels
from .messages import name_some, warn
from .tables import Table, as_frame, is_dask, parse_numbers, read_numbers

#: The likelihoods with a link, and what each calls the size of an observation.
SIZE_NAMES = {"bernoulli": "trials", "poisson": "exposure", "negative_binomial": "exposure"}
# Floats hold every whole number up to this one.
_LARGEST_COUNT = 2.0**53
_FEWEST_TO_TELL = 20


@dataclass(frozen=True, eq=False)
class Outcomes:
    """A response for a likelihood with a link, or a normal one that is to be modelled alike.

    Attributes
    ----------
    table : Table
        The counts and, if they were given, their sizes as a second column.
    names : list of str
        The two texts that 0 and 1 stand for, if there were any.
    """

    likelihood: str
    table: Table
    names: list[str]

    @property
    def counts(self) -> np.ndarray:
        """The counts, with 0 for a gap."""
        return np.nan_to_num(self.table.values[:, 0])

    @property
    def sizes(self) -> np.ndarray:
        """The trials or the exposure. A gap has none, and so says nothing."""
        values = self.table.values
        return np.where(np.isnan(values[:, 0]), 0.0, 1.0 if values.shape[1] == 1 else values[:, 1])

    def on_rows(self, table: Table) -> Self:
        """Keep the rows that will be used, and refuse counts that the likelihood cannot give."""
        self = replace(self, table=table)
        if self.likelihood not in SIZE_NAMES:
            if not np.ptp(self.counts):
                raise ValueError("y is constant, so there is nothing to explain.")
            return self
        y, sizes, name = self.counts, self.sizes, SIZE_NAMES[self.likelihood]
        is_binomial = self.likelihood == "bernoulli"
        faults = [
            ((y < 0) | (y % 1 != 0) | (y > _LARGEST_COUNT), "y must hold whole numbers from 0"),
            (~(sizes >= 0), f"{name} must not be missing or negative"),
            (is_binomial & (sizes % 1 != 0), "trials must be whole numbers"),
            (is_binomial & (y > sizes), "y must be 0 or 1, or at most its trials= if given"),
            ((sizes == 0) & (y > 0), "y must be 0 where there is no exposure"),
        ]
        for is_wrong, rule in faults:
            for row in np.flatnonzero(is_wrong)[:1]:
                size = f" and {name} {sizes[row]:g}" if table.values.shape[1] > 1 else ""
                raise ValueError(
                    f'With likelihood="{self.likelihood}", {rule}. Row '
                    f"{name_some([table.rows[row]])} has y {y[row]:g}{size}."
                )
        if not y.any() or (is_binomial and (y == sizes).all()):
            raise ValueError("Every row of y has the same outcome, so there is nothing to explain.")
        return self


def read_outcomes(y: Any, likelihood: str, trials: Any, exposure: Any) -> Outcomes:
    """Read the response beside its sizes, so that their rows are matched and dropped together."""
    sizes = given_sizes(likelihood, trials, exposure)
    y, names = with_texts_coded(y) if likelihood == "bernoulli" else (y, [])
    table = read_numbers(y, "y")
    if table.values.shape[1] != 1:
        raise ValueError(f"y has {len(table.columns)} columns, but this model takes a single one.")
    if sizes is None:
        return Outcomes(likelihood, table, names)
    name = SIZE_NAMES[likelihood]
    values = np.column_stack([table.values, read_sizes(sizes, name, table, "y")])
    both = replace(table, values=values, columns=pd.Index(["y", name]), is_vector=False)
    return Outcomes(likelihood, both, names)


def given_sizes(likelihood: str, trials: Any, exposure: Any) -> Any:
    """Return whichever of the two the likelihood takes, and refuse the other."""
    given = {"trials": trials, "exposure": exposure}
    sizes = given.pop(SIZE_NAMES.get(likelihood, ""), None)
    for name in (name for name, value in given.items() if value is not None):
        takers = " or ".join(f'likelihood="{k}"' for k, each in SIZE_NAMES.items() if each == name)
        raise ValueError(f"{name}= goes only with {takers}.")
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


def with_texts_coded(y: Any, strict: bool = True) -> tuple[Any, list[str]]:
    """Code two texts as 0 and 1, in alphabetical order or in that of their categories."""
    frame, _, is_labelled = as_frame(y, "y")
    column = frame.iloc[:, 0]
    if frame.shape[1] > 1 or column.dtype.kind != "O" or np.isfinite(parse_numbers(column)).any():
        return y, []
    coded = pd.Categorical(column).remove_unused_categories()
    if len(coded.categories) != 2:
        if not strict:
            return y, []
        raise ValueError(
            f"y holds the text {name_some(coded.categories)}. It must hold numbers or, for "
            'likelihood="bernoulli", two different texts.'
        )
    codes = pd.Series(np.where(coded.codes < 0, np.nan, coded.codes), column.index)
    return codes if is_labelled else codes.to_numpy(), list(map(str, coded.categories))


def as_measurements(y: Any, likelihood: str, trials: Any, exposure: Any) -> Any:
    """Return a response for a likelihood without a link. "auto" takes two texts as 0 and 1."""
    given_sizes(likelihood, trials, exposure)
    return with_texts_coded(y, strict=False)[0] if likelihood == "auto" and not is_dask(y) else y


def warn_of_outcomes(response: Table, likelihood: str) -> None:
    """Name the likelihood that suits zeros and ones, if the choice was left open."""
    y = response.values[~np.isnan(response.values)]
    is_open = likelihood == "auto" and response.values.shape[1] == 1 and len(y) >= _FEWEST_TO_TELL
    if is_open and y.min() == 0 and y.max() == 1 and not (y % 1).any():
        warn(
            "y has two outcomes, which are treated as measurements of 0 and 1. Pass "
            'likelihood="bernoulli" to model their probability.'
        )
