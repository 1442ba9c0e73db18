"""The sizes of effects, against least squares, maximum likelihood and draws."""

from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import slabwise as sw
from slabwise import diagnostics, models

QUIET = {"chains": 1, "random_seed": 1, "quiet": True, "compute_convergence_checks": False}


def test_a_clear_effect_has_the_interval_of_least_squares(rng):
    x = rng.normal(50, 10, 200)
    y = rng.normal(0.3 * x)
    fit = sw.fit(models.sparse_regression(np.column_stack([x, rng.normal(size=200)]), y))
    table, line = diagnostics.coefficients(fit, level=0.8), stats.linregress(x, y)
    expected = stats.t(198, line.slope, line.stderr).ppf([0.5, 0.1, 0.9])
    np.testing.assert_allclose(table.iloc[0], [1, *expected], atol=0.15 * line.stderr)
    assert table.lower[1] <= 0 <= table.upper[1]


def test_under_a_link_the_ratio_is_that_of_the_odds(rng):
    X = rng.integers(2, size=(2_000, 2))
    y = rng.random(2_000) < special.expit(X[:, 0] - 1)
    row = diagnostics.coefficients(
        sw.fit(models.sparse_regression(X, y, likelihood="bernoulli"))
    ).loc[0]
    odds = stats.contingency.odds_ratio(stats.contingency.crosstab(X[:, 0], y).count)
    expected = odds.statistic, *odds.confidence_interval(0.9)
    np.testing.assert_allclose(row[["ratio", "ratio_lower", "ratio_upper"]], expected, rtol=0.04)


@pytest.mark.parametrize("noise", ["normal", "student", "two tasks"])
@pytest.mark.parametrize(
    "build", [models.sparse_regression, partial(models.disjunct_regression, delta=0.2)]
)
def test_a_fit_and_draws_agree_where_effects_are_in_doubt(build, noise, rng):
    X = rng.normal(rng.normal(size=(80, 1)), size=(80, 4))
    y = X @ [1, 0.25, 0.15, 0] + rng.standard_t(3 if noise == "student" else 1e3, 80)
    if noise == "two tasks" and build is models.sparse_regression:
        y = np.column_stack([y, rng.normal(X[:, 0])])
    model = build(X, y, likelihood=noise.replace("two tasks", "normal"))
    results = sw.fit(model), pm.sample(6_000, tune=100, model=model, **QUIET)
    np.testing.assert_allclose(*map(diagnostics.coefficients, results), atol=0.05)


def test_a_term_has_coefficients(rng):
    X = rng.normal(size=(200, 3))
    with pm.Model():
        pm.Normal("y", X @ sw.terms.effects("beta", 3), observed=rng.normal(X[:, 1]))
        table = diagnostics.coefficients(pm.sample(300, tune=150, **QUIET))
    assert (table.probability > 0.5).tolist() == [False, True, False]
    assert table.upper[1] - table.lower[1] == pytest.approx(2 * 1.645 / 200**0.5, rel=0.25)


def test_the_picture_has_each_curve_and_each_level(rng):
    X = pd.DataFrame({"dose": rng.uniform(-2, 2, 300), "soil": rng.choice(list("pqr"), 300)})
    y = rng.normal(X.dose**2 + 2 * (X.soil == "q"), 0.3)
    curve, levels = diagnostics.plot_effects(sw.fit(models.sparse_regression(X, y))).axes
    dose, effect = curve.lines[0].get_xydata().T
    np.testing.assert_allclose(effect, dose**2 + 2 * (X.soil == "q").mean(), atol=0.15)
    assert [each.get_text() for each in levels.get_xticklabels()] == list("pqr")
    np.testing.assert_allclose(np.diff(levels.lines[0].get_ydata()), [2, -2], atol=0.15)
