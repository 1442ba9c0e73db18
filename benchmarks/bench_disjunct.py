"""Disjunct-support regression, beside the same model under PyMC's own samplers."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm

import slabwise as sw
from slabwise.case_studies.small_effects import Regression, high_dimensional, logged_crime
from slabwise.diagnostics.monte_carlo import effective_size

from .comparison import Comparison, Contender, Outcome

_QUIET = {"cores": 1, "random_seed": 0, "progressbar": False, "compute_convergence_checks": False}


def _ours(data: Any, draws: int, chains: int, delta: float = 0.0, tune: int = 500) -> Any:
    model = sw.models.disjunct_regression(data[0], data[1], delta=delta)
    return sw.sample(model, draws, tune=tune, chains=chains, **_QUIET)


def _stock(data: Any) -> Any:
    """Sample δ = 0 with NUTS and binary Gibbs. Above 0, no such step can change an indicator."""
    X, y = (((each - each.mean()) / each.std()).to_numpy() for each in data)
    with pm.Model():
        noise_variance = pm.InverseGamma("noise_variance", 0.5, 0.5)
        slab_variance = pm.InverseGamma("slab_variance", 0.5, 50)
        included = pm.Bernoulli("included", pm.Beta("inclusion_rate", 1, 1), shape=X.shape[1])
        slab = pm.Normal("slab", 0, slab_variance**0.5, shape=X.shape[1])
        pm.Normal("obs", X @ (included * slab), noise_variance**0.5, observed=np.sqrt(30) * y)
        return pm.sample(2000, tune=500, chains=2, **_QUIET)


def _worst_indicator(data: Any, result: Any) -> Outcome:
    included = result.posterior["included"].values
    worst = min(effective_size(each) for each in np.moveaxis(included, -1, 0))
    return Outcome(f"worst indicator's ESS {worst:.0f}", worst)


def _f1(data: Regression, result: Any) -> Outcome:
    return Outcome(f"F1 {data.f1(sw.diagnostics.best_structure(result).included.values):.2f}")


COMPARISONS = [
    Comparison(
        "Disjunct regression, crime data, per effective draw",
        lambda: logged_crime(sw.load_example("crime")),
        Contender("slabwise", partial(_ours, draws=10_000, chains=2), _worst_indicator),
        Contender("PyMC's default samplers", _stock, _worst_indicator),
        target=1 / 300,
        repeats=1,
    ),
    Comparison(
        "Disjunct regression, 1,000 sweeps, n = 100, d = 1,000",
        partial(high_dimensional, 100, seed=0),
        Contender("slabwise", partial(_ours, draws=900, tune=100, chains=1, delta=0.05), _f1),
        repeats=2,
    ),
]
