"""What a regression chooses among: its predictors, some of them always in or in groups."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from .backgrounds.linear import add_linear_effects
from .defaults import follow
from .inputs.messages import name_some
from .inputs.predictors import indicator_names, require_varying, scales_of, varying
from .inputs.reduction import ReducedTable
from .inputs.tables import Moments, Table

#: The names that a selection adds to a model, which the user's labels may not take.
SELECTION_NAMES = frozenset(
    """predictor_mean predictor_term term term_included forced forced_predictor forced_effects
    forced_effects_sigma category_level category_name_length""".split()  # noqa: SIM905
)


@dataclass(frozen=True, eq=False)
class Selection:
    """Which predictors are ``forced`` in, and the ``terms``: equal numbers enter together."""

    design: Table
    forced: np.ndarray
    terms: np.ndarray

    @classmethod
    def read(cls, design: Table, always: Any, whole_categories: bool) -> Self:
        """Check the builders' keywords against the predictors."""
        if not isinstance(whole_categories, bool | np.bool_):
            raise TypeError(f"whole_categories must be True or False, not {whole_categories!r}.")
        varies = require_varying(design, "X", "it is never selected")
        of_category = {
            name: design.columns.get_indexer(indicator_names(name, levels))
            for name, levels in design.levels.items()
        }
        forced, terms = np.zeros(len(varies), bool), np.arange(len(varies))
        is_list = isinstance(always, Iterable) and not isinstance(always, str)
        for name in always if is_list else [] if always is None else [always]:
            if isinstance(name, bool | np.bool_):
                raise TypeError("always takes the names of columns of X, and not True or False.")
            places = of_category.get(name, design.columns.get_indexer([name]))
            if places.min() < 0:
                raise ValueError(
                    f"always names {name!r}, which is no column of X. The columns are "
                    f"{name_some(design.columns, 20)}."
                )
            forced[places] = varies[places]
        if not (varies & ~forced).any():
            raise ValueError("always names every predictor that varies, so none is left to select.")
        for places in of_category.values() if whole_categories else ():
            terms[places] = places[0]
        return cls(design, forced, pd.factorize(terms)[0])

    @property
    def is_grouped(self) -> bool:
        """Whether some term has several predictors."""
        return bool(self.terms[-1] < len(self.terms) - 1)

    def add_data(self, row: str, predictor: str, is_centred: bool) -> None:
        """Add ``X`` to the current model, with what standardises it and what groups its columns."""
        pm.Data("X", self.design.values, dims=(row, predictor))
        rules = {"predictor_scale": scales_of, "eligible": _eligible}
        for name, rule in (rules | {"predictor_mean": _means} if is_centred else rules).items():
            value = rule(self.design.moments)
            if isinstance(self.design, ReducedTable):
                pm.Data(name, value, dims=predictor)
            else:
                follow(name, partial(_of_moments, rule), "X", dims=predictor, value=value)
        if self.forced.any():
            pm.modelcontext(None).add_coord("forced_predictor", np.flatnonzero(self.forced))
            pm.Data("forced", self.forced.astype(int), dims=predictor)
        if self.is_grouped:
            pm.modelcontext(None).add_coord("term", range(self.terms[-1] + 1))
            pm.Data("predictor_term", self.terms, dims=predictor)
        _add_categories(self.design)

    @property
    def selectable(self) -> Any:
        """In the current model, 1 for each predictor that may be in or out."""
        model = pm.modelcontext(None)
        return model["eligible"] * (1 - model["forced"]) if self.forced.any() else model["eligible"]

    def add_included(self, rate: Any, predictor: str) -> Any:
        """Add the indicators, and return those of the predictors that are not forced."""
        model, selectable = pm.modelcontext(None), self.selectable
        forced = model["forced"] if self.forced.any() else 0
        if not self.is_grouped:
            included = pm.Bernoulli("included", rate * selectable + forced, dims=predictor)
            return included - forced
        terms = model["predictor_term"]
        sizes = pt.inc_subtensor(pt.zeros(int(self.terms[-1]) + 1)[terms], selectable)
        chosen = pm.Bernoulli("term_included", rate * (sizes > 0), dims="term")[terms] * selectable
        pm.Deterministic("included", chosen + forced, dims=predictor)
        return chosen

    def with_forced(self, effects: Any, tasks: tuple[str, ...], has_link: bool) -> Any:
        """Add the standardised effects of the forced predictors, along the last axis."""
        if not self.forced.any():
            return effects
        forced = add_linear_effects("forced_effects", (*tasks, "forced_predictor"), has_link)
        return pt.inc_subtensor(effects[..., np.flatnonzero(self.forced)], forced)


def _of_moments(rule: Any, X: np.ndarray) -> np.ndarray:
    rows, columns = map(pd.RangeIndex, X.shape)
    return np.asarray(rule(Table(X.astype(float, copy=False), rows, columns, False, False).moments))


def _eligible(moments: Moments) -> np.ndarray:
    return varying(moments).astype(np.int32)


def _means(moments: Moments) -> np.ndarray:
    return moments.means


def _add_categories(design: Table) -> None:
    """Record every level as "column=level", with where the column's name ends, for new rows."""
    pairs = [(str(name), level) for name, levels in design.levels.items() for level in levels]
    if pairs:
        labels = [f"{name}={level}" for name, level in pairs]
        pm.modelcontext(None).add_coord("category_level", labels)
        lengths = np.array([len(name) for name, _ in pairs])
        pm.Data("category_name_length", lengths, dims="category_level")
