"""Selection of predictors for outcomes or counts, or with some always in or in groups."""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from .building import add_dimension, new_model
from .distributions.terms import Effects
from .inputs.options import check_positive
from .inputs.outcomes_old import as_measurements, read_outcomes, warn_of_outcomes
from .inputs.predictors import match_rows, read_predictors
from .inputs.tables import is_dask
from .laplacian_priors import RESERVED_NAMES, Priors
from .links import (
    LINK_NAMES,
    VAGUE_SIGMA,
    add_outcomes,
    add_overall_level,
    add_spread,
    has_link,
    unit_of,
)
from .selection import Selection, add_categories


class Extras(NamedTuple):
    """The regressions' keywords that go beyond the papers."""

    likelihood: str
    trials: Any
    exposure: Any
    always: Any
    whole_categories: bool

    @property
    def reason(self) -> str | None:
        """The keyword that calls for this model in place of the paper's, if one does."""
        if has_link(self.likelihood):
            return f'likelihood="{self.likelihood}"'
        if self.always is not None:
            return "always="
        return None if self.whole_categories is False else "whole_categories="

    def measurements(self, y: Any) -> Any:
        """Return the response for a likelihood without a link."""
        return as_measurements(y, self.likelihood, self.trials, self.exposure)


def linked_regression(
    builder: str, X: Any, y: Any, extras: Extras, priors: Priors, missing: str, delta: Any = None
) -> pm.Model:
    """State the model. Without δ, an excluded effect is exactly zero."""
    if is_dask(X):
        raise ValueError(
            f"{extras.reason} needs every row, and Dask data are reduced to their sums of "
            "squares. Compute the data first."
        )
    if extras.likelihood == "student":
        raise ValueError(f'{extras.reason} does not go with likelihood="student".')
    if delta and extras.whole_categories:
        raise ValueError("whole_categories needs delta=0, since delta is for a single effect.")
    likelihood = extras.likelihood if has_link(extras.likelihood) else "normal"
    y = extras.measurements(y) if likelihood == "normal" else y
    outcomes = read_outcomes(y, likelihood, extras.trials, extras.exposure)
    design, table = match_rows(read_predictors(X, "X"), outcomes.table, missing)
    outcomes, reserved = outcomes.on_rows(table), RESERVED_NAMES | LINK_NAMES
    warn_of_outcomes(table, extras.likelihood)
    scales, varies, forced, terms = Selection.read(design, extras.always, extras.whole_categories)
    unit, is_free = unit_of(outcomes), varies & ~forced

    with new_model(f"{builder}/linked") as model:
        row = add_dimension(table.rows, "observation", reserved)
        predictor = add_dimension(design.columns, "predictor", reserved)
        predictors = pm.Data("X", design.values, dims=(row, predictor))
        # Data of their own, so that new X leaves the prior as it was.
        centre = pm.Data("predictor_mean", design.moments.means, dims=predictor)
        scale = pm.Data("predictor_scale", scales, dims=predictor)
        eligible = pm.Data("eligible", varies.astype(int), dims=predictor)
        always = pm.Data("forced", forced.astype(int), dims=predictor)
        add_categories(design)

        edge = np.float64(0)
        if delta is not None:
            edge = pm.Data("delta", np.float64(check_positive("delta", delta, zero=True)))
        model.add_coord("selectable", np.flatnonzero(is_free))
        counts = pt.stack(priors.add_cut_counts(int(terms.max()) + 1, is_forest=True))
        spread = add_spread(outcomes, priors.slab_variance)
        free = Effects("effects", spread, edge, counts, terms, dims="selectable")
        effects = pt.set_subtensor(pt.zeros(len(scales))[np.flatnonzero(is_free)], free)
        if forced.any():
            model.add_coord("forced_predictor", np.flatnonzero(forced))
            sigma = pm.Data("forced_sigma", VAGUE_SIGMA * unit / 2)
            fixed = pm.Normal("forced_effects", 0, sigma, dims="forced_predictor")
            effects = pt.set_subtensor(effects[np.flatnonzero(forced)], fixed)
        included = pt.maximum(always, pt.abs(effects) > edge).astype("int64")
        pm.Deterministic("included", included, dims=predictor)
        coefficients = pm.Deterministic("coefficients", eligible * effects / scale, dims=predictor)
        vague = pm.Data("level_sigma", VAGUE_SIGMA * unit)
        level = pm.Normal("level", add_overall_level(outcomes), vague)
        intercept = pm.Deterministic("intercept", level - centre @ coefficients)
        add_outcomes(outcomes, intercept + predictors @ coefficients, row)
    return model
