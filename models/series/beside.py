"""The columns that stand beside a series: its covariates, and its exposure or its trials."""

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


class Beside(NamedTuple):
    """Their rows are the series' own. ``sizes`` has the exposure or the trials, by that name."""

    design: Table | None
    sizes: dict[str, np.ndarray]

    def take_rows(self, positions: np.ndarray) -> "Beside":
        """Reorder the rows."""
        sizes = {name: each[positions] for name, each in self.sizes.items()}
        return Beside(self.design and self.design.take_rows(positions), sizes)

    def add_data(self, time: str, reserved: frozenset[str]) -> None:
        """Add them to the current model, the covariates as ``X``."""
        for name, sizes in self.sizes.items():
            pm.Data(name, sizes, dims=time)
        if self.design:
            covariate = add_dimension(self.design.columns.rename(None), "covariate", reserved)
            pm.Data("X", self.design.values, dims=(time, covariate))
            follow("covariate_mean", _means, "X", dims=covariate)
            follow("covariate_scale", _scales, "X", dims=covariate)
            known = [f"{name}={each}" for name, own in self.design.levels.items() for each in own]
            if known:
                pm.modelcontext(None).add_coord("category_level", known)
                pm.Data("category_code", np.arange(len(known)), dims="category_level")


def read_beside(series: Table, likelihood: str, covariates: Any, **sizes: Any) -> Beside:
    """Match rows by label or by position. Sizes suggest their likelihood to ``"auto"``."""
    if likelihood == "auto":
        likelihood = "poisson" if sizes["trials"] is None else "bernoulli"
    given_sizes(likelihood, **sizes)
    given = {n: read_sizes(each, n, series, "y") for n, each in sizes.items() if each is not None}
    return Beside(None if covariates is None else _read(covariates, "covariates", series), given)


def _read(columns: Any, name: str, series: Table) -> Table:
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
