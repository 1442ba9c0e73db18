"""Tables as analysts have them: categories, gaps, groups, curves, skew and formulas."""

from functools import partial
from itertools import product

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import linalg, signal, special, stats

import slabwise as sw
from slabwise import diagnostics, models
from slabwise.cli import main

QUIET = {"chains": 1, "random_seed": 1, "quiet": True, "compute_convergence_checks": False}
BUILDERS = [models.sparse_regression, partial(models.disjunct_regression, delta=0.1)]
PAPERS = {"likelihood": "normal", "slab_variance": 0.3, "noise_prior": (3, 2), "cut_prior": (1, 1)}


def numbers(rng, n, names="abcd"):
    return pd.DataFrame(rng.normal(size=(n, len(names))), columns=list(names))


def selected(result, above=0.5):
    chances = diagnostics.inclusion_probabilities(result).to_series()
    return set(chances.index[chances > above])


def both(model, n_draws=200):
    return sw.fit(model), pm.sample(n_draws, tune=100, model=model, **QUIET)


def log_evidence(y, covariance):
    """Beside a flat intercept, under the noise's prior in `PAPERS`."""
    contrasts = np.linalg.svd(np.ones((len(y), 1)))[0][:, 1:]
    shape = 2 / 3 * contrasts.T @ (np.eye(len(y)) + covariance) @ contrasts
    return stats.multivariate_t(shape=shape, df=3).logpdf(contrasts.T @ y)


def log_chance(chosen, first, second):
    count = sum(chosen)
    return special.betaln(first + count, second + len(chosen) - count) - special.betaln(
        first, second
    )


def test_curves_and_interactions_agree_with_enumeration(rng):
    X = np.column_stack([np.repeat([0, 1, 2, 4], [14, 10, 2, 14]), rng.integers(3, size=40)])
    a, b = z = ((X - X.mean(axis=0)) / X.std(axis=0, ddof=1)).T
    knots = np.unique(a)[1:3]
    curves = [a**2, b**2, *(np.abs(a - k) - np.sign(a - k).mean() * a for k in knots)]
    columns, y = np.array([*z, *curves, a * b]), rng.normal(0.2 * a + 0.3 * a**2)
    subsets = np.array(list(product([0, 1], repeat=7)))
    logs = [
        log_evidence(y, 0.3 * (columns.T * each) @ columns)
        + log_chance(each[:2], 1, 1)
        + log_chance(each[2:6], 1, 2)
        + log_chance(each[6:], 1, 0.5)
        for each in subsets
    ]
    ways = [[0, 2, 4, 5, 6], [1, 3, 6], [2, 3, 4, 5], [6]]
    expected = [special.softmax(logs) @ subsets[:, each].any(axis=1) for each in ways]
    model = models.sparse_regression(X, y, curves=True, interactions=True, **PAPERS)
    for result in both(model, 3_000):
        found = (
            diagnostics.inclusion_probabilities(result),
            diagnostics.assumptions(result).probability,
        )
        np.testing.assert_allclose(np.concatenate(found), expected, atol=0.04)


def test_the_model_draws_its_features_from_the_prior_that_the_solver_has(rng):
    model = models.sparse_regression(
        numbers(rng, 40, "abc"), rng.normal(size=40), interactions=True
    )
    is_in = pm.draw(model["bends"], 2_000, random_seed=1)[..., 0].reshape(-1, 3, 32)[:, :2] >= 0
    none = np.exp([log_chance([0] * 24, 0.1, 12), log_chance([0] * 3, 1, 1.5)])
    np.testing.assert_allclose(1 - is_in.any(axis=2).mean(axis=0), none, atol=0.03)


@pytest.mark.parametrize("kind", ["noise", "counts", "two tasks"])
def test_a_predictor_that_only_bends_acts_and_its_proxy_does_not(kind, rng, tmp_path):
    X = numbers(rng, 300, "abcde").clip(-2.5, 2.5)
    X["proxy"], link = rng.normal(X.a.abs(), 0.5), X.a.abs() + 0.5 * X.b + 0.4 * X.b * X.c
    if kind == "counts":
        model, mean = (
            models.sparse_regression(X, rng.poisson(np.exp(link)), likelihood="poisson"),
            np.exp(link),
        )
    else:
        mean = np.outer(link, [1, -20]) if kind == "two tasks" else link
        model = models.sparse_regression(X, rng.normal(mean, 0.5 * np.std(mean, axis=0)))
    fit, draws = both(model)
    sw.save(fit, tmp_path / "fit.nc")
    for result in (sw.load(tmp_path / "fit.nc"), draws):
        assert selected(result) == {"a", "b", "c"}
        assert diagnostics.assumptions(result).probability[["curves", "interactions"]].min() > 0.95
        predicted = sw.predict(result, X)["mean"].values
        assert (np.std(predicted - mean, axis=0) < 0.25 * np.std(mean, axis=0)).all()
        np.testing.assert_allclose(
            diagnostics.posterior_mean(result), predicted, rtol=0.05, atol=0.05 * np.std(mean)
        )
    by_pymc = pm.sample_posterior_predictive(draws, model, random_seed=1, progressbar=False)
    centre = np.mean if kind == "counts" else np.median
    errors = centre(by_pymc["posterior_predictive"]["obs"].values[0], axis=0) - predicted
    assert (np.std(errors, axis=0) < 0.07 * np.std(mean, axis=0)).all()


def test_a_coefficient_stays_the_average_slope(rng):
    X = pd.DataFrame({"a": rng.exponential(size=600), "b": rng.normal(3, 1, 600)})
    fit = sw.fit(models.sparse_regression(X, rng.normal(X.a**2 + X.a * X.b, 0.5)))
    slopes = [(2 * X.a + X.b).mean(), X.a.mean()]
    np.testing.assert_allclose(diagnostics.coefficients(fit)["mean"], slopes, atol=0.1)


def test_group_intercepts_agree_with_integration(rng):
    site = np.repeat(range(6), 5)
    table = pd.DataFrame({"x": rng.normal(size=30), "trait": rng.normal(size=6)[site]})
    z, y = ((table - table.mean()) / table.std()).values, rng.normal(rng.normal(size=6)[site])
    same, subsets = (
        (site[:, None] == site) / (5 / 6 * 30 / 29),
        np.array(list(product([0, 1], repeat=2))),
    )
    grid = np.exp(np.linspace(-9, 6, 60))
    prior = stats.invgamma.logpdf(grid, 0.5, scale=0.005) + np.log(grid)
    logs = [
        special.logsumexp(prior + [log_evidence(y, 0.3 * z * each @ z.T + v * same) for v in grid])
        + log_chance(each, 1, 1)
        for each in subsets
    ]
    model = models.sparse_regression("y ~ . + (1 | site)", table.assign(y=y, site=site), **PAPERS)
    for result in both(model, 4_000):
        found = diagnostics.inclusion_probabilities(result)
        np.testing.assert_allclose(found, [*special.softmax(logs) @ subsets, 1], atol=0.04)


@pytest.mark.parametrize("likelihood", ["auto", "poisson"])
@pytest.mark.parametrize("build", BUILDERS)
def test_the_traits_of_groups_do_not_pass_for_predictors(build, likelihood, rng):
    site = np.repeat(range(25), 12)
    table = (
        numbers(rng, 25, "pqrstu")
        .loc[site]
        .reset_index(names="site")
        .assign(x=rng.normal(size=300))
    )
    link = 1 + 0.5 * table.x + rng.normal(0, 0.8, 25)[site]
    table["y"] = rng.normal(link, 0.5) if likelihood == "auto" else rng.poisson(np.exp(link))
    for result in both(build("y ~ . + (1 | site)", table, likelihood=likelihood)):
        assert selected(result, 0.9) == {"x", "site"}
        with pytest.warns(UserWarning, match="'site' has the value '99'"):
            new = sw.predict(result, table.assign(site=99))
        widths = [float((e["upper"] - e["lower"]).mean()) for e in (new, sw.predict(result, table))]
        assert widths[0] > 1.3 * widths[1]


def test_memory_agrees_with_enumeration_in_any_order_of_the_rows(rng):
    X = numbers(rng, 30, "ab").cumsum().set_axis(pd.date_range("2020", periods=30))
    y = pd.Series(signal.lfilter([1], [1, -0.5], rng.normal(size=30)), X.index) + 0.2 * X.a
    model = models.sparse_regression(X, y.sample(frac=1, random_state=0), **PAPERS, memory=True)
    values, z = model["memory_values"].get_value(), ((X - X.mean()) / X.std()).values
    pm.set_data({"memory_prior": (prior := np.append(0.5, np.full(16, 1 / 32)))}, model)
    noises = [linalg.toeplitz(each ** np.arange(30)) / (1 - each**2) for each in values]
    subsets = np.array(list(product([0, 1], repeat=2)))
    logs = [
        [
            log_evidence(y, 0.3 * z * e @ z.T + each - np.eye(30)) + log_chance(e, 1, 1)
            for each in noises
        ]
        for e in subsets
    ]
    joint = special.softmax(logs + np.log(prior))
    expected = *joint.sum(axis=1) @ subsets, joint[:, 1:].sum()
    for result in (results := both(model, 3_000)):
        found = (
            diagnostics.inclusion_probabilities(result),
            diagnostics.assumptions(result).probability,
        )
        np.testing.assert_allclose(np.concatenate(found), expected, atol=0.04)
    few = results[1].isel(draw=slice(1))
    pm.compute_log_likelihood(few, model=model, progressbar=False)
    drawn = few["posterior"].isel(chain=0, draw=0)
    mean = drawn["intercept"].item() + X @ drawn["coefficients"].values
    noise = stats.multivariate_normal(
        mean, drawn["sigma"].item() ** 2 * noises[drawn["memory_index"].item()]
    )
    assert few["log_likelihood"]["obs"].sum().item() == pytest.approx(noise.logpdf(y))


@pytest.mark.parametrize("build", BUILDERS)
def test_slow_predictors_do_not_pass_for_causes_of_slow_noise(build, rng):
    slow = signal.lfilter([1], [1, -0.92], rng.normal(size=(11, 250)))
    X = pd.DataFrame(slow[1:].T, pd.period_range("1990", periods=250, freq="M"))
    fit, draws = both(model := build(X, X[0] + slow[0]))
    for result in (fit, draws):
        assert selected(result) == {0}
        assert diagnostics.assumptions(result).loc["memory", "size"] == pytest.approx(
            0.92, abs=0.07
        )
        new = sw.predict(result, X)
        assert (new["upper"] - new["lower"]).mean() > 2.5 * slow[0].std()
        assert not diagnostics.check(result).misfits
    pm.set_data({"X": X[:200]}, model, coords={"observation": range(200)})
    again = pm.sample_posterior_predictive(
        draws, model, predictions=True, random_seed=1, progressbar=False
    )
    noise = again["predictions"]["obs"].values[0] - X[0].values[:200]
    assert stats.spearmanr(noise[:, 1:].ravel(), noise[:, :-1].ravel())[0] > 0.8


@pytest.mark.parametrize("is_lazy", [False, True])
def test_a_category_is_one_predictor_whatever_its_levels_are_called(is_lazy, rng):
    X, level, found = numbers(rng, 80, "ab"), rng.integers(4, size=80), []
    y = pd.Series(rng.normal(X.a + 0.7 * (level == 0)))
    for names in ("pqrs", "zqrs"):
        table = X.assign(soil=np.array(list(names))[level])
        data = [dd.from_pandas(each, 2) if is_lazy else each for each in (table, y)]
        fit = sw.fit(models.sparse_regression(*data, likelihood="normal"))
        found.append(
            np.append(diagnostics.inclusion_probabilities(fit), sw.predict(fit, table)["mean"])
        )
    np.testing.assert_allclose(*found, atol=1e-8)
    assert list(diagnostics.inclusion_probabilities(fit).to_series().index) == ["a", "b", "soil"]
    assert list(diagnostics.coefficients(fit).index[2:]) == [f"soil={each}" for each in "qrsz"]


@pytest.mark.parametrize("build", BUILDERS)
def test_a_gap_is_filled_from_its_row_and_may_have_an_effect(build, rng):
    X, is_unknown = numbers(rng, 600), rng.random(600) < 0.3
    X["proxy"], X["kind"] = rng.normal(X.a, 0.5), rng.choice(list("pqr"), 600)
    y = rng.normal(2 * X.a + 1.5 * is_unknown)
    gappy = X.assign(a=X.a.mask(rng.random(600) < 0.3), b=X.b.mask(is_unknown), kind=X.kind[20:])
    for result in both(build(gappy, y)):
        assert selected(result) == {"a", "b"}
        means = diagnostics.coefficients(result)["mean"]
        np.testing.assert_allclose(means[["a", "b", "b is missing"]], [2, 0, 1.5], atol=0.25)
        new = sw.predict(result, gappy).to_dataframe()
        assert ((new.lower < y) & (y < new.upper)).mean() == pytest.approx(0.91, abs=0.04)
        widths = (new.upper - new.lower).groupby(gappy.a.isna().values).mean()
        assert widths[True] > 1.15 * widths[False]


@pytest.mark.parametrize("build", BUILDERS)
def test_the_mean_of_skewed_noise_is_predicted_and_a_blunder_is_not(build, rng):
    X = numbers(rng, 1_500, "ab")
    mean = 3 + X.a.clip(-2, 2)
    y = mean * rng.exponential(size=1_500)
    new = sw.predict(sw.fit(build(X, y + 1e5 * (np.arange(1_500) < 3))), X).to_dataframe()
    assert new["mean"].mean() == pytest.approx(y.mean(), rel=0.02)
    assert np.polyfit(mean, new["mean"], 1)[0] == pytest.approx(1, abs=0.2)
    assert y.between(new.lower, new.upper).mean() == pytest.approx(0.9, abs=0.03)


def test_a_huge_effect_hides_no_other(rng):
    X = numbers(rng, 150)
    model = models.disjunct_regression(X, rng.normal(5e3 * X.a + 0.8 * X.c), delta=0.1)
    assert selected(sw.fit(model)) == {"a", "c"}


def test_a_formula_makes_the_columns_that_it_names_also_from_disk(rng, tmp_path):
    table = numbers(rng, 200, "ab").assign(kind=rng.choice(["p", "q"], 200))
    table["net cost"] = rng.lognormal(size=200)
    by_hand = pd.DataFrame(
        {"a": table.a, "log(net cost)": np.log(table["net cost"]), "I(b ** 2)": table.b**2}
        | {f"kind={each}:b": table.b * (table.kind == each) for each in "pq"}
    )
    table["y"] = np.exp(rng.normal(by_hand @ [1, 1, 0, 0, 2]))
    formula = "log(y) ~ a + log(`net cost`) + I(b**2) + kind:b"
    sw.save(sw.fit(models.sparse_regression(formula, table)), tmp_path / "fit.nc")
    fit, expected = (
        sw.load(tmp_path / "fit.nc"),
        sw.fit(models.sparse_regression(by_hand, np.log(table.y))),
    )
    pd.testing.assert_frame_equal(
        *map(diagnostics.coefficients, (fit, expected)), check_index_type=False
    )
    rows = table.kind == "q"
    np.testing.assert_allclose(
        sw.predict(fit, table[rows])["mean"], sw.predict(expected, by_hand[rows])["mean"]
    )


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("a ~ b + z", "lacks the column 'z'"),
        ("a ~ log(b)", "not defined for every row"),
        ("a ~ poly(b, 2)", "cannot compute 'poly"),
        ("a ~ b + I(print(c))", "cannot compute"),
        ("a ~ b - 1", "keep the intercept"),
        ("b + c", "is no formula"),
        ("a ~ b + (b | c)", "only such intercepts"),
    ],
)
def test_what_a_formula_cannot_do_is_named(formula, cause, rng):
    with pytest.raises(ValueError, match=cause):
        models.sparse_regression(formula, numbers(rng, 30))


def test_dask_data_refuse_gaps_and_bends_by_name(rng):
    X = numbers(rng, 30)
    y = dd.from_pandas(X.pop("d"), 2)
    with pytest.raises(ValueError, match="Curves and interactions need every row"):
        models.sparse_regression(dd.from_pandas(X, 2), y, curves=True)
    with pytest.raises(ValueError, match="Values are missing in X column"):
        models.sparse_regression(dd.from_pandas(X.mask(X > 1), 2), y)


def test_the_command_takes_a_formula(rng, tmp_path, capsys):
    table = numbers(rng, 120, "ab").assign(site=np.repeat(list("pqrstu"), 20))
    table.assign(y=rng.normal(table.a**2)).to_csv(path := tmp_path / "table.csv", index=False)
    main(["sparse-regression", str(path), "--formula", "y ~ . + (1 | site)", "--no-interactions"])
    told = capsys.readouterr().out
    assert "Curves: a." in told
    assert "Each level of site has its own intercept." in told
    assert "interactions" not in told
