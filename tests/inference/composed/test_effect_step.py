from itertools import product

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.special import beta, log_expit

import slabwise as sw
from slabwise.diagnostics.monte_carlo import standard_error
from slabwise.inference.composed import subset_moves
from slabwise.models.distributions import DisjunctSpikeSlab

_rng = np.random.default_rng(3)
X = _rng.normal(size=(30, 1)) + 0.4 * _rng.normal(size=(30, 2))
OUTCOME = _rng.logistic(X[:, 0]) > 0
SLAB, SPIKE = np.array([1.0, 2.0]), 0.2


def log_likelihood(effects):
    return log_expit(np.where(OUTCOME, 1, -1) * (effects @ X.T)).sum(axis=-1)


def subset_evidences(deltas):
    """Average the likelihood over a grid of the prior's quantiles."""
    shares = (np.arange(100) + 0.5) / 100

    def grid(is_in, delta, slab):
        if is_in:
            sizes = stats.truncnorm(delta / slab, np.inf, scale=slab).ppf(shares)
            return np.r_[sizes, -sizes]
        return (
            stats.truncnorm(-delta / SPIKE, delta / SPIKE, scale=SPIKE).ppf(shares)
            if delta
            else [0]
        )

    return {
        subset: np.exp(
            log_likelihood(np.array(list(product(*map(grid, subset, deltas, SLAB)))))
        ).mean()
        for subset in product([0, 1], repeat=2)
    }


def largest_z(included, weights):
    hits = {subset: (included == subset).all(axis=-1) for subset in weights}
    total, floor = sum(weights.values()), 2 / included[..., 0].size
    return max(
        abs(hit.mean() - weights[subset] / total) / max(standard_error(hit), floor)
        for subset, hit in hits.items()
    )


def error_of_sweeps(deltas, rng):
    rates, deltas = np.array([0.2, 0.6]), np.array(deltas)
    with pm.Model():
        effects = DisjunctSpikeSlab("effects", rates, deltas, SLAB, SPIKE)
        pm.Bernoulli("outcome", logit_p=X @ effects, observed=OUTCOME)
        step, point, included = sw.EffectStep(effects, rng=rng), {"effects": np.zeros(2)}, []
    for count in range(-100, 5000):
        step.tune, point = count < 0, step.step(point)[0]
        included += [np.abs(point["effects"]) > deltas] * (count >= 0)
    weights = {
        subset: evidence * np.where(subset, rates, 1 - rates).prod()
        for subset, evidence in subset_evidences(deltas).items()
    }
    return largest_z(np.array(included)[None], weights)


@pytest.mark.parametrize("deltas", [(0.0, 0.0), (0.5, 0.3), (0.0, 0.3)])
def test_subsets_are_as_frequent_as_integration_says(deltas, rng):
    assert error_of_sweeps(deltas, rng) < 4


def test_a_slab_that_forgets_its_truncation_is_caught(rng, monkeypatch):
    monkeypatch.setattr(subset_moves, "log_ndtr", lambda edge: np.log(0.5) - edge**2 / 2)
    assert error_of_sweeps((0.5, 0.3), rng) > 5


def test_nuts_samples_the_inclusion_rate_beside_the_step():
    with pm.Model():
        effects = DisjunctSpikeSlab("effects", pm.Beta("rate", 1, 3), 0, SLAB, SPIKE)
        pm.Bernoulli("outcome", logit_p=X @ effects, observed=OUTCOME)
        options = {"chains": 2, "random_seed": 1, "quiet": True, "step": sw.EffectStep(effects)}
        draws = pm.sample(1000, tune=100, cores=1, compute_convergence_checks=False, **options)
        with pytest.raises(TypeError, match="unobserved DisjunctSpikeSlab variable"):
            sw.EffectStep(2 * effects)
    weights = {
        subset: evidence * beta(1 + sum(subset), 5 - sum(subset))
        for subset, evidence in subset_evidences((0, 0)).items()
    }
    assert largest_z(draws["posterior"]["effects"].values != 0, weights) < 4
