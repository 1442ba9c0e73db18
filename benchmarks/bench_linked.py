"""Logistic regression, beside the lasso and beside PyMC's own samplers."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
from sklearn.linear_model import LogisticRegressionCV

import slabwise as sw
from slabwise.diagnostics.monte_carlo import effective_size

from .comparison import Comparison, Contender, Outcome

_N_EFFECTS = 10
_QUIET = {"chains": 2, "cores": 1, "random_seed": 0, "compute_convergence_checks": False}


def _data(size: int) -> Any:
    rng = np.random.default_rng(0)
    X = rng.normal(size=(size, size))
    return X, rng.logistic(X[:, :_N_EFFECTS] @ np.linspace(0.3, 1, _N_EFFECTS)) > 0


def _model(data: Any) -> Any:
    return sw.models.sparse_regression(*data, likelihood="bernoulli")


def _lasso(data: Any) -> Any:
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        return LogisticRegressionCV(l1_ratios=[1], solver="liblinear").fit(*data).coef_[0] != 0


def _stock(data: Any) -> Any:
    X, y = data
    with pm.Model():
        included = pm.Bernoulli("included", pm.Beta("rate", 1, len(X.T) / 4), shape=len(X.T))
        slab = pm.LogNormal("spread", np.log(0.5), 1) * pm.Normal("slab", shape=len(X.T))
        pm.Bernoulli("obs", logit_p=pm.Normal("level", 0, 5) + X @ (included * slab), observed=y)
        return pm.sample(150, tune=100, quiet=True, **_QUIET)


def _f1(data: Any, found: np.ndarray) -> Outcome:
    return Outcome(f"F1 {2 * found[:_N_EFFECTS].sum() / (_N_EFFECTS + found.sum()):.2f}")


def _worst_indicator(data: Any, result: Any) -> Outcome:
    included = np.moveaxis(result.posterior["included"].values, -1, 0)
    worst = min(effective_size(each) for each in included if 0.02 < each.mean() < 0.98)
    return Outcome(f"worst indicator's ESS {worst:.0f}", worst)


COMPARISONS = [
    Comparison(
        "Logistic regression, n = p = 1,000",
        partial(_data, 1_000),
        Contender(
            "slabwise",
            lambda data: sw.diagnostics.best_structure(sw.fit(_model(data))).included.values,
            _f1,
        ),
        Contender("scikit-learn `LogisticRegressionCV`", _lasso, _f1),
        target=1,
        repeats=1,
    ),
    Comparison(
        "Logistic draws, n = p = 1,000, per effective draw",
        partial(_data, 1_000),
        Contender(
            "slabwise", lambda data: sw.sample(_model(data), quiet=True, **_QUIET), _worst_indicator
        ),
        Contender("PyMC's default samplers", _stock, _worst_indicator),
        target=1 / 100,
        repeats=0,
    ),
]
