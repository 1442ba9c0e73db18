"""Forced predictors, whole categories, several responses and tails, alone and together."""

from itertools import product

import dask.array as da
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import slabwise as sw
from slabwise import diagnostics, models

QUIET = {"chains": 1, "random_seed": 1, "quiet": True, "compute_convergence_checks": False}
PARTS = {"always": "age"}
TERMS = {"dose": [1], "site": [2, 3, 4], "pulse": [5]}
SUBSETS = np.array(list(product([0, 1], repeat=3)))


def clinic(rng, n):
    """A table, its standardised indicators, and a mean in which two terms are in doubt."""
    X = pd.DataFrame({"age": rng.normal(size=n), "dose": rng.normal(size=n)})
    X["site"], X["pulse"] = np.resize(list("abc"), n), X.dose + X.age + rng.normal(size=n)
    columns = np.column_stack([X.age, X.dose, X.site == "b", X.site == "c", X.pulse])
    standard = (columns - columns.mean(axis=0)) / columns.std(axis=0, ddof=1)
    levels = pd.get_dummies(X.site).astype(float)
    levels = (levels - levels.mean()) / levels.var().sum() ** 0.5
    exchangeable = np.column_stack([standard[:, :2], levels, standard[:, 4]])
    return X, exchangeable, standard @ [5, 1.6, 1.8, 0, 0] / n**0.5


def chosen_columns(subset):
    return [
        at for places, is_in in zip(TERMS.values(), subset, strict=True) if is_in for at in places
    ]


def beside_flat_effects(standard, Y, subset, slab):
    """Return log |I + v1 ZZ′| and the scatter, on the contrasts that are free of the background."""
    background = np.column_stack([np.ones(len(Y)), standard[:, 0]])
    contrasts = np.linalg.svd(background)[0][:, 2:]
    Z, Y = contrasts.T @ standard[:, chosen_columns(subset)], contrasts.T @ Y
    covariance = np.eye(len(Z)) + slab * Z @ Z.T
    return np.linalg.slogdet(covariance)[1], Y.T @ np.linalg.solve(covariance, Y)


def inclusion_of(log_evidences, kept=1):
    sizes = SUBSETS.sum(axis=1)
    chances = special.softmax(log_evidences + special.betaln(kept + 3 - sizes, 1 + sizes))
    return np.append(1, chances @ SUBSETS)


def agree(model, expected, of_fit=1e-6, n_draws=2500):
    assert ((expected > 0.15) & (expected < 0.85)).any()
    results = sw.fit(model), pm.sample(n_draws, tune=100, model=model, **QUIET)
    for result, tolerance in zip(results, (of_fit, 0.04), strict=True):
        found = diagnostics.inclusion_probabilities(result)
        np.testing.assert_allclose(found, expected, atol=tolerance)
    return results


@pytest.mark.parametrize("noise", ["shared", "per_column"])
def test_the_parts_agree_with_enumeration_beside_several_responses(noise, rng):
    X, standard, mean = clinic(rng, 30)
    Y, evidences = rng.normal(mean[:, None], [1, 1.5], (30, 2)), []
    for subset in SUBSETS:
        log_determinant, scatter = beside_flat_effects(standard, Y, subset, 0.3)
        sums, n = (scatter.diagonal(), 28) if noise == "per_column" else (scatter.trace(), 56)
        evidences.append(-log_determinant - (n + 3) / 2 * np.log(2 + sums).sum())
    options = {"noise": noise, "noise_prior": (3, 2), "slab_variance": 0.3, "likelihood": "normal"}
    model = models.sparse_regression(X, Y, **PARTS, **options)
    fit, draws = agree(model, inclusion_of(np.array(evidences)))
    means = draws["posterior"]["coefficients"].mean(("chain", "draw"))
    np.testing.assert_allclose(fit["average"]["coefficients"], means, atol=0.04)
    few = draws.isel(draw=slice(2))
    pm.compute_log_likelihood(few, model=model, progressbar=False)
    assert few["log_likelihood"]["obs"].shape == (1, 2, 30)


def test_the_switch_on_the_responses_noise_agrees_with_enumeration(rng):
    X, standard, mean = clinic(rng, 30)
    Y = rng.multivariate_normal([0, 0], [[1, 0.45], [0.45, 2]], 30) + mean[:, None]
    model = models.sparse_regression(
        X, Y, **PARTS, slab_variance=0.3, curves=False, interactions=False
    )
    pm.set_data({"tail_prior": np.eye(len(model.coords["tail_choice"]))[0]}, model)
    guess, table = np.cov(Y.T, bias=True), []
    forms = np.eye(2) * guess.trace() / 2, np.diag(guess.diagonal()), guess
    for subset, choice, multiple in product(
        SUBSETS, range(3), model["noise_prior_multiples"].get_value()
    ):
        log_determinant, scatter = beside_flat_effects(standard, Y, subset, 0.3)
        sums = multiple * forms[choice]
        # At the identity, the evidence is the prior times the likelihood over the posterior.
        if choice == 2:
            ratio = stats.invwishart.logpdf(np.eye(2), 2, sums)
            ratio -= stats.invwishart.logpdf(np.eye(2), 30, sums + scatter)
        else:
            own, seen, n = (
                (sums.diagonal(), scatter.diagonal(), 28)
                if choice
                else (sums[0, 0], scatter.trace(), 56)
            )
            ratio = stats.invgamma.logpdf(1, 0.5, scale=own / 2)
            ratio = np.sum(ratio - stats.invgamma.logpdf(1, (1 + n) / 2, scale=(own + seen) / 2))
        table.append(ratio - log_determinant - scatter.trace() / 2)
    priors = np.log(model["channels_switch_prior"].get_value())
    joint = special.logsumexp(np.reshape(table, (8, 3, -1)), axis=2) + priors
    results = agree(model, inclusion_of(special.logsumexp(joint, axis=1)), of_fit=0.005)
    sizes = SUBSETS.sum(axis=1)[:, None]
    choices = special.softmax(joint + special.betaln(4 - sizes, 1 + sizes)).sum(axis=0)
    assert choices.max() < 0.9
    for result in results:
        found = diagnostics.assumptions(result).probability.values[:2]
        np.testing.assert_allclose(found, [1 - choices[0], choices[2]], atol=0.04)


def test_disjunct_terms_agree_with_integration(rng):
    X, standard, mean = clinic(rng, 30)
    y, grid = rng.normal(mean), np.exp(np.linspace(-4, 4, 41))
    evidences = []
    for subset in SUBSETS:
        Z, heights = standard[:, chosen_columns(subset)], []
        for noise, slab in product(grid, grid):
            covariance = (
                noise * (np.eye(30) + 1) + slab * Z @ Z.T + 1e6 * np.outer(*2 * [standard[:, 0]])
            )
            height = np.linalg.slogdet(covariance)[1] + (y - y.mean()) @ np.linalg.solve(
                covariance, y - y.mean()
            )
            heights.append(-(height + 4 * np.log(noise * slab) + 4 / noise + 1 / slab) / 2)
        evidences.append(special.logsumexp(heights))
    priors = {"noise_prior": (4, 4), "slab_prior": (4, 1), "likelihood": "normal"}
    model = models.disjunct_regression(X, y, delta=0, **PARTS, **priors)
    agree(model, inclusion_of(np.array(evidences)), of_fit=0.03)


@pytest.mark.parametrize("delta", [None, 0, 0.1])
@pytest.mark.parametrize("likelihood", ["auto", "student"])
def test_the_parts_work_beside_outliers(delta, likelihood, rng):
    (X, standard, _), truth = clinic(rng, 150), [1e4, 0.9, -1.2, 0.6, 0.6, 0]
    y = rng.normal(standard @ truth) + 80 * (np.arange(150) < 3)
    options = {"always": "age", "likelihood": likelihood}
    if delta is None:
        model = models.sparse_regression(X, y, **options)
    else:
        priors = {"noise_prior": (1, 1), "slab_prior": (1, 1)}
        model = models.disjunct_regression(X, y, delta=delta, **options, **priors)
    for result in (sw.fit(model), pm.sample(200, tune=100, model=model, **QUIET)):
        best = diagnostics.best_structure(result)
        assert best.included[:5].all()
        effects = (best.coefficients * result["constant_data"]["predictor_scale"]).values
        effects[2:5] -= effects[2:5].mean()
        np.testing.assert_allclose(effects, truth, atol=0.45)
        assert diagnostics.assumptions(result)["where"].iloc[0] == [0, 1, 2]
        new = sw.predict(result, X)
        assert 0.8 < ((new["lower"] < y) & (y < new["upper"])).mean() < 0.99


@pytest.mark.parametrize("trouble", ["units", "correlation", "a copy", "a huge effect", "outliers"])
def test_several_responses_lose_no_predictor_and_add_none(trouble, rng):
    X, width = rng.normal(size=(120, 25)), 12 if trouble == "correlation" else 3
    effects = np.zeros((25, width))
    effects[:3] = rng.choice([-0.8, 0.8], (3, width))
    effects[0] *= 3000 if trouble == "a huge effect" else 1
    Y = rng.normal(X @ effects + (trouble == "correlation") * 2 * rng.normal(size=(120, 1)))
    if trouble == "a copy":
        Y = np.column_stack([Y, 32 + 1.8 * Y[:, 0]])
    if trouble in ("units", "outliers"):
        Y = np.column_stack([Y, 1e4 * rng.normal(size=120)])
    if trouble == "outliers":
        Y[:4] += 1e4 * Y.std(axis=0) * [[1], [-1], [1], [-1]]
    model = models.sparse_regression(X, Y)
    for result in (sw.fit(model), pm.sample(100, tune=50, model=model, **QUIET)):
        chances = diagnostics.inclusion_probabilities(result).values
        assert chances[:3].min() > 0.95
        assert chances[3:].max() < 0.5


def test_reduced_rows_take_forced_predictors_and_a_covariance(rng):
    X = rng.normal(size=(200, 6))
    Y = rng.normal(X[:, :1] + 0.15 * X[:, 1:2] + rng.normal(size=(200, 1)), size=(200, 2)) * [1, 50]
    whole, reduced = (
        sw.fit(models.sparse_regression(*data, always=[4], noise="correlated", likelihood="normal"))
        for data in ((X, Y), map(da.from_array, (X, Y)))
    )
    for group, name in (
        ("candidates", "log_evidence"),
        ("best", "coefficients"),
        ("best", "intercept"),
    ):
        np.testing.assert_allclose(reduced[group][name], whole[group][name], atol=1e-8)


@pytest.mark.parametrize(
    ("width", "options"),
    [(1, {}), (2, {}), (1, {"delta": 0.1}), (1, {"likelihood": "poisson"})],
)
def test_data_that_are_set_get_the_answer_of_a_model_built_on_them(width, options, rng):
    builder = models.disjunct_regression if "delta" in options else models.sparse_regression
    X, Z = rng.normal(size=(60, 4)), rng.normal(7, [1, 30, 0.1, 5], (60, 4))
    y = np.squeeze(1.0 * rng.poisson(2, (60, width)))
    z = np.squeeze(1.0 * rng.poisson(500 * np.exp(Z[:, 1:2] / 900), (60, width)))
    model = builder(X, y, always=[3], **options)
    scales = model["predictor_scale"].get_value()
    pm.set_data({"X": Z, "y": z}, model)
    assert np.array_equal(model["predictor_scale"].get_value(), scales)
    ours, expected = sw.fit(model), sw.fit(builder(Z, z, always=[3], **options))
    np.testing.assert_allclose(*(e["candidates"]["log_evidence"] for e in (ours, expected)))


def test_forced_predictors_that_determine_one_another_are_named(rng):
    X = pd.DataFrame(rng.normal(size=(30, 3)), columns=list("abc")).eval("total = a + b")
    with pytest.raises(ValueError, match="always names 'total', which the intercept"):
        sw.fit(models.sparse_regression(X, rng.normal(size=30), always=["a", "b", "total"]))


@pytest.mark.parametrize("builder", ["sparse_regression", "disjunct_regression"])
def test_a_copy_of_a_forced_predictor_adds_nothing(builder, rng):
    X = rng.normal(size=(60, 3))[:, [0, 1, 2, 0]]
    options = {"delta": 0.05} if builder == "disjunct_regression" else {}
    model = getattr(models, builder)(X, rng.normal(X[:, 0] + X[:, 1]), always=[0], **options)
    for result in (sw.fit(model), pm.sample(100, tune=50, model=model, **QUIET)):
        coefficients = diagnostics.best_structure(result).coefficients.values
        assert [coefficients[[0, 3]].sum(), coefficients[1]] == pytest.approx([1, 1], abs=0.4)


def test_many_effects_that_show_only_together_are_found():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, 10_000))
    fit = sw.fit(models.sparse_regression(X, rng.normal(X[:, :40].sum(axis=1) / 2)))
    assert diagnostics.best_structure(fit).included[:40].all()


@pytest.mark.parametrize("width", [6, 16])
def test_with_the_tails_in_doubt_a_fit_is_near_a_long_run(width, rng):
    X = rng.normal(0.7 * rng.normal(size=(60, 1)), size=(60, width))
    model = models.sparse_regression(X, X[:, :4] @ [1, 0.4, 0.3, 0.3] + rng.standard_t(4, 60))
    results = sw.fit(model), pm.sample(6_000, tune=100, model=model, **QUIET)
    tails = [diagnostics.assumptions(each).probability["heavy tails"] for each in results]
    assert 0.05 < tails[1] < 0.99
    assert tails[0] == pytest.approx(tails[1], abs=0.05)
    np.testing.assert_allclose(*map(diagnostics.inclusion_probabilities, results), atol=0.05)
