import numpy as np
import pymc as pm
import pytest
from scipy.special import logit
from support.isotonic_models import POSITIONS, problem_of, small_model, small_posterior
from support.isotonic_oracle import enumerate_posterior

import slabwise as sw
from slabwise.case_studies.monotone_signals import ramp, staircase
from slabwise.diagnostics.monte_carlo import standard_error
from slabwise.inference.core.variances import Variances
from slabwise.inference.structures.chain import sampler
from slabwise.inference.structures.monotone import chain
from slabwise.inference.structures.monotone.chain import Staircase, advance, dispersed_state
from slabwise.inference.structures.monotone.step import IsotonicStep


def run(problem, n_draws, n_sweeps, rng):
    state, states = advance(problem, dispersed_state(problem, rng), 30, rng), []
    for _ in range(n_draws):
        states.append(state := advance(problem, state, n_sweeps, rng))
    return states


def assert_frequencies(labels, labellings, exact):
    for wanted, probability in zip(labellings, exact, strict=True):
        error = np.sqrt(probability * (1 - probability) / len(labels))
        is_it = (labels == wanted).all(axis=1)
        assert abs(is_it.mean() - probability) < 4 * max(error, standard_error(is_it[None]))


@pytest.mark.parametrize("slab_variance", [None, 3.0])
def test_frequencies_match_the_enumeration(slab_variance, rng):
    labellings, exact, means = small_posterior(slab_variance)
    problem = problem_of(small_model(slab_variance=slab_variance))
    states = run(problem, 20_000, 4, rng)
    assert_frequencies(np.array([state.labels for state in states]), labellings, exact)
    average = problem.data.restore(np.mean([state.levels for state in states], axis=0))
    np.testing.assert_allclose(average * problem.scales, means, atol=0.015)


@pytest.mark.parametrize("move", ["redraw_jumps", "add_and_remove"])
def test_each_move_that_changes_the_size_is_right_alone(move, rng):
    """A prior that holds σ at 0.5 lets the move run without the rest of the kernel."""
    y = np.array([np.nan, 0.2, 0.0, 1.0, 0.7])
    priors = {"noise_prior": (4e6, 1e6), "cut_prior": (2.0, 2.0), "slab_variance": 2.0}
    labellings, exact, _ = enumerate_posterior(y, np.arange(5), **priors)
    odds = np.diff(problem_of(sw.models.isotonic(y, **priors)).log_priors)
    counts, means = 1.0 * ~np.isnan(y), np.nan_to_num(y) / 0.5
    levels, cut, cuts = np.zeros(5), np.zeros(4, bool), []
    series = sampler.Series.of(means[:, None], counts[:, None], must_rise=True)
    for _ in range(20_000):
        if move == "redraw_jumps":
            chain.redraw_jumps(counts, means, levels, cut, 2.0, odds, rng)
        else:
            kept = rng.beta(2 + np.sum(~cut), 2 + cut.sum())
            variances, after = Variances(np.ones(1), 2.0, logit(kept)), sampler.linked(cut)
            sampler.add_and_remove(rng, series, after, levels[:, None], variances)
            cut = np.isin(np.arange(1, 5), sampler.bounds_of(after))
        cuts.append(cut.copy())
    assert_frequencies(np.array(cuts), np.diff(labellings), exact)


def test_a_chain_leaves_a_hopeless_start(rng):
    problem = problem_of(sw.models.isotonic(ramp(300, -100, seed=0).y))
    start = Staircase(np.arange(300.0), np.ones(299, bool), 1e-6, 1.0)
    assert advance(problem, start, 300, rng).cut.sum() < 5


def test_plain_sampling_picks_the_step_and_stays_in_the_models_support():
    model = small_model(-1)
    options = {"tune": 50, "chains": 2, "model": model, "random_seed": 3, "progressbar": False}
    draws = pm.sample(1500, cores=1, compute_convergence_checks=False, **options)
    labellings, exact, means = small_posterior()
    posterior = draws["posterior"]
    assert_frequencies(posterior["labels"].values.reshape(-1, 6), labellings, exact)
    np.testing.assert_allclose(sw.diagnostics.posterior_mean(draws), -means, atol=0.04)
    densities = pm.stats.compute_log_prior(
        draws, model=model, extend_inferencedata=False, progressbar=False
    )
    assert np.isfinite(densities["deviation"]).all()
    np.testing.assert_allclose(densities["labels"], draws["sample_stats"]["log_prior"])

    again = pm.sample(20, cores=2, compute_convergence_checks=False, **options)
    np.testing.assert_array_equal(again["posterior"]["sigma"], posterior["sigma"][:, :20])
    predicted = pm.sample_posterior_predictive(draws, model=model, random_seed=1, progressbar=False)
    observations = predicted["posterior_predictive"]["obs"]
    assert observations.shape[-1] == len(POSITIONS)
    np.testing.assert_allclose(observations.mean(("chain", "draw")), -means, atol=0.08)


def test_a_chain_starts_far_from_data_in_other_units():
    data = staircase(200, 3, seed=2)
    model = sw.models.isotonic(1e9 + 1e3 * data.y)
    step, point = IsotonicStep(model=model, rng=1), model.initial_point()
    for _ in range(30):
        point, _ = step.step(point)
    curve = (point["level"] + point["deviation"] - 1e9) / 1e3
    assert np.mean((curve - data.truth) ** 2) < 0.3
