import numpy as np
import pymc as pm
import pytest
from support.convex_oracle import PAIR_WEIGHTS, blocks, fusion_prior_draws

import slabwise as sw
from slabwise.inference.convex import scale_mixture
from slabwise.inference.convex.problem import FusionProblem
from slabwise.inference.convex.scale_mixture import FusionDraw, ScalePrior, update
from slabwise.inference.convex.step import FusionStep


def shifts_after_updates(gamma, has_gap, rng, n_draws=1500):
    """Draw parameters and data from the model, and update. Return each change's z-score."""
    prior, changes = ScalePrior(1.0, 2.0, gamma), []

    def summary(state):
        rows, columns = problem.norms(state.mean)
        misfit = problem.loss(state.mean) / state.sigma**2
        return np.log([state.sigma, state.rate, *(state.rate * np.r_[rows, columns]), misfit])

    for unit in fusion_prior_draws(n_draws, rng):
        sigma = abs(rng.normal())
        rate = 2 * abs(rng.standard_cauchy()) if gamma is None else gamma / sigma**2
        first = state = FusionDraw(unit / rate, sigma, rate)
        Y = rng.normal(state.mean, sigma)
        Y[0, 0] = np.nan if has_gap else Y[0, 0]
        problem = FusionProblem.of(Y, *PAIR_WEIGHTS)
        for _ in range(2):
            state = update(problem, prior, state, rng)
        changes.append(summary(state) - summary(first))
    assert np.std(changes, axis=0).min() > 0.2
    return np.mean(changes, axis=0) / np.std(changes, axis=0) * np.sqrt(n_draws)


@pytest.mark.parametrize(("gamma", "has_gap"), [(None, True), (1.5, False)])
def test_an_update_keeps_the_joint_distribution(rng, gamma, has_gap):
    assert np.abs(shifts_after_updates(gamma, has_gap, rng)).max() < 3.5


def test_that_test_catches_a_broken_kernel(rng, monkeypatch):
    draw = scale_mixture._draw_spectra
    monkeypatch.setattr(
        scale_mixture, "_draw_spectra", lambda *given: [(2 * v, q) for v, q in draw(*given)]
    )
    assert np.abs(shifts_after_updates(1.5, False, rng, 500)).max() > 3.5


@pytest.fixture(scope="module")
def draws():
    Y = 100 + blocks(np.random.default_rng(1))[0]
    Y[0, 0] = np.nan
    model = sw.models.convex_biclustering(Y, gamma=300)
    options = {"chains": 2, "cores": 1, "progressbar": False, "compute_convergence_checks": False}
    return pm.sample(200, tune=50, model=model, random_seed=1, **options)


def test_plain_sampling_picks_the_step_and_smooths_the_data(draws, rng):
    assert "penalty" in draws["sample_stats"]
    assert sw.diagnostics.check(draws).ok
    errors = sw.diagnostics.posterior_mean(draws) - 100 - blocks(rng, sigma=0)[0]
    assert np.sqrt((errors**2).mean()) < 0.35


@pytest.mark.parametrize(
    "name", ["best_structure", "model_probabilities", "size_probabilities", "plot_structure"]
)
def test_draws_hold_no_structure(draws, name):
    with pytest.raises(ValueError, match="never fuse exactly"):
        getattr(sw.diagnostics, name)(draws)


@pytest.mark.parametrize(
    ("Y", "gamma", "message"),
    [
        (np.eye(3), 0, "improper"),
        (np.ones((3, 3)), None, "improper"),
        (np.eye(2001, 2), 1, "2,000"),
    ],
)
def test_what_cannot_be_sampled_is_refused(Y, gamma, message):
    with pytest.raises(ValueError, match=message):
        FusionStep(model=sw.models.convex_biclustering(Y, gamma=gamma))
