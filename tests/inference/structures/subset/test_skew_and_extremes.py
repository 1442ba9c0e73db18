"""Skewed noise, extreme rows, and bends beside a tolerance."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import signal, special, stats

import slabwise as sw
from slabwise import diagnostics, models
from slabwise.models.likelihoods.skewed import Skewed

QUIET = {"chains": 1, "random_seed": 1, "quiet": True, "compute_convergence_checks": False}
DISJUNCT = partial(models.disjunct_regression, delta=0.1)
STRAIGHT = {"curves": False, "interactions": False}


def selected(result):
    return np.flatnonzero(diagnostics.inclusion_probabilities(result) > 0.5).tolist()


def meixner(noise, rises, choice, shape):
    """The log density as textbooks give it, without blunders."""
    scale, count, tilts, _ = Skewed.at(rises, choice, shape)
    x, angles = noise / scale + count * tilts, np.arctan(tilts)
    gammas = 2 * special.loggamma((count + 1j * x) / 2).real - special.gammaln(count)
    return gammas + angles * x + count * np.log(2 * np.cos(angles)) - np.log(4 * np.pi * scale)


@pytest.mark.parametrize(("choice", "shape"), [(1, (2.5, 9, 3)), (2, (0.5, 0.2, 0.3))])
def test_the_noise_has_the_mean_0_and_the_deviation_and_skewness_that_it_states(choice, shape, rng):
    grid = np.linspace(-30, 30, 60_001)
    at_centre, above = (Skewed.at(0 * grid + rise, choice, shape) for rise in (0, 0.4))
    chances = np.exp(at_centre.log_densities(grid)) / 1e3
    moments = [chances @ grid**power for power in range(4)]
    np.testing.assert_allclose(moments, [1, 0, 1, (3 - 2 * choice) * shape[0]], atol=2e-3)
    logs, middle = above.log_densities(grid), slice(29_500, 32_000)
    np.testing.assert_allclose(logs[middle], meixner(grid, 0.4, choice, shape)[middle], atol=1e-3)
    below = np.exp(logs).cumsum() / 1e3
    assert stats.kstest(above.draw(rng), lambda x: np.interp(x, grid, below)).statistic < 0.01


def test_the_switch_on_skew_agrees_with_integration(rng):
    x = np.linspace(-1, 1, 20)
    y, count = 0.4 * x + stats.gamma.ppf(rng.permutation(20) / 20 + 0.025, 3) / 2, 40_000
    priors = {"slab_variance": 0.5, "noise_prior": (8, 6), "cut_prior": (1, 1)}
    model = models.sparse_regression(x[:, None], y, **priors, **STRAIGHT)
    normal = np.eye(len(model.coords["tail_choice"]))[0]
    pm.set_data({"skew_switch_prior": [0.6, 0.2, 0.2], "tail_prior": normal}, model)

    sigma, is_in = np.sqrt(6 / rng.chisquare(8, (count, 1))), np.arange(count) % 2
    effects = is_in[:, None] * rng.normal(0, sigma * 0.5**0.5)
    means = y.mean() + rng.uniform(-0.8, 0.8, (count, 1)) + effects * x / x.std(ddof=1)
    shapes = rng.lognormal(0, [1, 1.5, 3], (count, 3)).T[..., None]
    noise, rises = (y - means) / sigma, (means - y.mean()) / sigma
    logs = np.array([stats.norm.logpdf(noise), *(meixner(noise, rises, c, shapes) for c in (1, 2))])
    joint = special.softmax((logs - np.log(sigma)).sum(axis=2) + np.log([[0.6], [0.2], [0.2]]))
    expected = (joint @ is_in).sum(), joint[1:].sum()
    np.testing.assert_array_less(np.abs(np.subtract(expected, 0.5)), 0.35)

    draws = pm.sample(2_500, tune=150, model=model, **QUIET)
    for result in (sw.fit(model), draws):
        skew = diagnostics.assumptions(result).probability["skew"]
        found = diagnostics.inclusion_probabilities(result).item(), skew
        np.testing.assert_allclose(found, expected, atol=0.05)
    few = draws.isel(draw=[draws["posterior"]["skew_switch"].values.argmax()])
    pm.compute_log_likelihood(few, model=model, progressbar=False)
    drawn = {name: each.values[0, 0] for name, each in few["posterior"].data_vars.items()}
    means, sigma = drawn["intercept"] + drawn["coefficients"] * x, drawn["sigma"]
    standard = (y - means) / sigma, (means - y.mean()) / sigma
    logs = meixner(*standard, drawn["skew_switch"], drawn["skew_shape"]) - np.log(sigma)
    np.testing.assert_allclose(few["log_likelihood"]["obs"].values.ravel(), logs, atol=1e-3)


@pytest.mark.parametrize("has_memory", [False, True])
def test_pymc_predicts_skewed_noise_that_grows_also_beside_memory(has_memory, rng):
    slow = signal.lfilter([0.6], [1, -0.8], rng.normal(size=(4, 300))).T
    X = pd.DataFrame(slow, pd.date_range("2020", periods=300) if has_memory else None)
    mean = 4 + X[0].clip(-3, 3)
    noise = signal.lfilter([1], [1, -0.7 * has_memory], mean * (rng.gamma(2, size=300) - 2) / 6)
    draws = pm.sample(120, tune=20, model=(model := DISJUNCT(X, mean + noise)), **QUIET)
    assert selected(draws) == [0]
    assumed = diagnostics.assumptions(draws)
    assert assumed.loc["skew", "size"] == pytest.approx(2**0.5, abs=0.4)
    assert not has_memory or assumed.loc["memory", "size"] == pytest.approx(0.7, abs=0.1)
    again = pm.sample_posterior_predictive(draws, model, random_seed=1, progressbar=False)
    low, middle, high = np.quantile(again["posterior_predictive"]["obs"][0], [0.1, 0.5, 0.9], 0)
    assert (high - middle).mean() > 1.15 * (middle - low).mean()
    assert (high - low)[mean > 5].mean() > 1.3 * (high - low)[mean < 3].mean()


@pytest.mark.parametrize(
    ("build", "likelihood"),
    [(models.sparse_regression, "auto"), (DISJUNCT, "auto"), (models.sparse_regression, "poisson")],
)
def test_one_extreme_row_neither_adds_a_predictor_nor_hides_one(build, likelihood, rng):
    X = rng.normal(size=(150, 6))
    link = 1 + 0.6 * X[:, 0] + 0.5 * X[:, 1]
    y = rng.poisson(np.exp(link)) if likelihood == "poisson" else rng.normal(link, 0.5)
    X[7, [0, 3, 4]] = 400, 250, -90
    model = build(X, y, likelihood=likelihood)
    for result in (sw.fit(model), pm.sample(150, tune=100, model=model, **QUIET)):
        assert selected(result) == [0, 1]
        assert diagnostics.assumptions(result).loc["extreme rows", "where"] == [7]
        means = diagnostics.coefficients(result)["mean"][:2]
        np.testing.assert_allclose(means, [0.6, 0.5], atol=0.15)


def test_disjunct_curves_agree_with_integration(rng):
    x = np.repeat([0.0, 1, 2], [14, 10, 6])
    z, grid = (x - x.mean()) / x.std(ddof=1), np.exp(np.linspace(-4, 4, 25))
    y, columns = 0.3 * z + 0.35 * z**2 + rng.normal(size=30), np.array([z, z**2 - np.mean(z**2)])
    subsets, logs = np.array(list(product([0, 1], repeat=2))), []
    for subset, noise, slab in product(subsets, grid, grid):
        covariance = noise * (np.eye(30) + 1) + slab * (columns.T * subset) @ columns
        height = stats.multivariate_normal.logpdf(y - y.mean(), cov=covariance)
        logs.append(
            height + subset[1] * np.log(2) - 2 * np.log(noise * slab) - 2 / noise - 0.5 / slab
        )
    chances = special.softmax(np.reshape(logs, (4, -1))).sum(axis=1)
    priors = {"noise_prior": (4, 4), "slab_prior": (4, 1), "likelihood": "normal"}
    model = models.disjunct_regression(x[:, None], y, delta=0, curves=True, **priors)
    for result in (sw.fit(model), pm.sample(2_000, tune=100, model=model, **QUIET)):
        curves = diagnostics.assumptions(result).probability["curves"]
        found = diagnostics.inclusion_probabilities(result).item(), curves
        np.testing.assert_allclose(found, [1 - chances[0], chances @ subsets[:, 1]], atol=0.04)


def test_a_curve_counts_only_beyond_the_tolerance(rng):
    X = rng.normal(size=(3_000, 3))
    y = rng.normal(0.8 * X[:, 0] ** 2 + 0.1 * X[:, 1] ** 2, 0.5)
    model = models.disjunct_regression(X, y, delta=0.4)
    for result in (sw.fit(model), pm.sample(100, tune=50, model=model, **QUIET)):
        assert selected(result) == [0]


def test_values_at_a_floor_are_no_outliers(rng):
    X = rng.normal(size=(300, 2))
    y = np.maximum(rng.normal(X[:, 0], 0.05), -0.8)
    new = sw.predict(sw.fit(models.sparse_regression(X, y)), X)
    assert np.std(new["mean"] - y) < 0.07


def test_skew_is_refused_by_name_where_it_cannot_be(rng):
    X, y = rng.normal(size=(30, 2)), rng.poisson(3, 30)
    for response, likelihood in ((y, "poisson"), (y, "student"), (X, "auto")):
        with pytest.raises(ValueError, match="skew="):
            models.sparse_regression(X, response, likelihood=likelihood, skew=True)
