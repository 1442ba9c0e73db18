"""Reduced isotonic regression, beside the plain one that keeps every step."""

from functools import partial
from typing import Any

import numpy as np

import slabwise as sw
from slabwise.case_studies.graph_signals import Simulation
from slabwise.case_studies.monotone_signals import staircase

from .comparison import Comparison, Contender, Outcome


def _reduced(data: Simulation) -> np.ndarray:
    fit = sw.fit(sw.models.isotonic(data.y), progressbar=False)
    return sw.diagnostics.best_structure(fit)["fitted"].values


def _plain(data: Simulation) -> np.ndarray:
    from sklearn.isotonic import IsotonicRegression

    return IsotonicRegression().fit_transform(np.arange(len(data.y)), data.y)


def _error_and_size(data: Simulation, fitted: np.ndarray) -> Outcome:
    error = np.mean((fitted - data.truth) ** 2)
    return Outcome(f"MSE {error:.4f}, {len(np.unique(fitted))} pieces")


def _draws(data: Simulation) -> Any:
    return sw.sample(sw.models.isotonic(data.y), cores=1, random_seed=0, progressbar=False)


def _effective_draws(data: Simulation, draws: Any) -> Outcome:
    least = sw.diagnostics.check(draws).table.ess.min()
    return Outcome(f"least ESS {least:.0f}", least)


COMPARISONS = [
    Comparison(
        "Isotonic, n = 100,000, 21 pieces",
        partial(staircase, 100_000, 20, seed=0),
        Contender("slabwise", _reduced, _error_and_size),
        Contender("scikit-learn `IsotonicRegression`", _plain, _error_and_size),
    ),
    Comparison(
        "Isotonic draws, n = 1,000, 11 pieces",
        partial(staircase, 1_000, 10, seed=0),
        Contender("slabwise", _draws, _effective_draws),
        repeats=2,
    ),
]
