"""The columns that stand beside a series: its predictors, and its exposure or its trials."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pymc as pm

from ..building import add_dimension
from ..defaults import follow
from ..inputs.labels import match_labels
from ..inputs.messages import name_some
from ..inputs.outcomes import given_sizes, read_sizes
from ..inputs.predictors import read_predictors
from ..inputs.tables import Table

#: The data variable of each kind of predictor, by the name of its dimension.
PREDICTORS = {"covariate": "X", "varying": "X_varying"}


class Beside(NamedTuple):
    """Their rows are the series' own. ``sizes`` has the exposure or the trials, by that name."""

    predictors: dict[str, Table]
    sizes: dict[str, np.ndarray]

    def take_rows(self, positions: np.ndarray) -> "Beside":
        """Reorder the rows."""
        sizes = {name: each[positions] for name, each in self.sizes.items()}
        return Beside({n: each.take_rows(positions) for n, each in self.predictors.items()}, sizes)

    def add_data(self, time: str, reserved: frozenset[str]) -> None:
        """Add them to the current model."""
        known: list[str] = []
        for name, sizes in self.sizes.items():
            pm.Data(name, sizes, dims=time)
        for kind, table in self.predictors.items():
            dim = add_dimension(table.columns.rename(None), kind, reserved)
            pm.Data(PREDICTORS[kind], table.values, dims=(time, dim))
            follow(f"{kind}_mean", _means, PREDICTORS[kind], dims=dim)
            follow(f"{kind}_scale", _scales, PREDICTORS[kind], dims=dim)
            known += [f"{name}={each}" for name, own in table.levels.items() for each in own]
        if known:
            pm.modelcontext(None).add_coord("category_level", known)
            pm.Data("category_code", np.arange(len(known)), dims="category_level")


def read_beside(
    series: Table, likelihood: str, covariates: Any, varying: Any, **sizes: Any
) -> Beside:
    """Match rows by label or by position. Sizes suggest their likelihood to ``"auto"``."""
    if likelihood == "auto":
        likelihood = "poisson" if sizes["trials"] is None else "bernoulli"
    given_sizes(likelihood, **sizes)
    given = {n: read_sizes(each, n, series, "y") for n, each in sizes.items() if each is not None}
    kinds = ("covariate", "covariates", covariates), ("varying", "varying", varying)
    tables = {kind: read_columns(e, name, series) for kind, name, e in kinds if e is not None}
    if len(tables) == 2 and all(each.is_labelled for each in tables.values()):
        for name in tables["covariate"].columns.intersection(tables["varying"].columns)[:1]:
            raise ValueError(f"covariates and varying both have a column {name!r}. Keep one.")
    return Beside(tables, given)


def read_columns(columns: Any, name: str, series: Table) -> Table:
    """Read predictors that have a row for each of a series', and no gaps."""
    table = read_predictors(columns, name)
    if table.is_labelled and series.is_labelled:
        table = table.take_rows(match_labels(series.rows, "y", table.rows, name))
    if len(table.rows) != len(series.rows):
        raise ValueError(f"{name} has {len(table.rows)} rows, and y has {len(series.rows)}.")
    if (gaps := np.isnan(table.values).any(axis=0)).any():
        raise ValueError(
            f"Values are missing in {name} column {name_some(table.columns[gaps])}. Fill them in, "
            "or leave those rows out of y too."
        )
    return replace(table, rows=series.rows)


def _means(X: np.ndarray) -> np.ndarray:
    return np.asarray(X.mean(axis=0))


def _scales(X: np.ndarray) -> np.ndarray:
    return np.where(np.ptp(X, axis=0) > 0, X.std(axis=0), 1.0)
