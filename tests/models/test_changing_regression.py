"""Effects and correlations that change with the pieces of a series."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.signal import lfilter

import slabwise as sw
from slabwise.case_studies.nuisances import troubled_series

T = np.arange(260)
QUIETLY = {"chains": 1, "random_seed": 1, "progressbar": False, "compute_convergence_checks": False}


def results(model):
    return sw.fit(model), pm.sample(200, tune=30, model=model, **QUIETLY)


@pytest.mark.parametrize("noise", ["white", "memory", "counts"])
def test_one_of_two_effects_changes(noise, rng, tmp_path):
    X = pd.DataFrame({"price": rng.normal(50, 10, 260), "rain": rng.normal(size=260)})
    linear = 4 + np.where(T < 140, -0.05, 0.02) * (X.price - 50) + 0.3 * X.rain
    errors = lfilter([0.15], [1, -0.7 * (noise == "memory")], rng.normal(size=260))
    y = rng.poisson(np.exp(linear)) if noise == "counts" else linear + errors
    sizes = {"exposure": 1} if noise == "counts" else {}
    for result in results(sw.models.change_points(y[:250], varying=X[:250], **sizes)):
        sw.save(result, tmp_path / "result.nc")
        result = sw.load(tmp_path / "result.nc")
        table = sw.diagnostics.changes(result, level=0.99)
        (row,) = table[table.what == "effect of price"].itertuples()
        assert abs(row.Index - 140) <= 3
        assert row.lower < 0.07 < row.upper < 0.08
        effects = sw.diagnostics.coefficients(result)["mean"]
        assert effects.index[[0, 3]].tolist() == ["price from 0", f"rain from {row.Index}"]
        np.testing.assert_allclose(effects * [10, 1, 10, 1], [-0.5, 0.3, 0.2, 0.3], atol=0.05)
        assert "effect of price rises" in str(sw.summary(result))
        future = sw.predict(result, X[250:])["mean"]
        np.testing.assert_allclose(np.log(future) if sizes else future, linear[250:], atol=0.3)


def test_an_effect_that_stays_makes_no_change(rng):
    x = rng.normal(3 * (T >= 100))
    fit = sw.fit(sw.models.change_points(rng.normal(40 * x), varying=x))
    assert sw.diagnostics.changes(fit).empty
    assert fit["candidates"]["sigma"][0] == pytest.approx(1, abs=0.15)


def test_a_correlation_that_sets_in_is_a_change(rng):
    y = rng.normal(size=(260, 3))
    y[150:, 2] = 0.95 * y[150:, 0] + 0.31 * y[150:, 2]
    for result in results(sw.models.change_points(pd.DataFrame(y * [1, 5, 100], columns=[*"abc"]))):
        table = sw.diagnostics.changes(result, level=0.99)
        (row,) = table[table.what == "effect of channel a"].itertuples()
        assert abs(row.Index - 150) <= 6
        assert row.channel == "c"
        assert row.lower < 95 < row.upper
        assert sw.diagnostics.assumptions(result).probability["changing correlation"] > 0.9
        assert not sw.diagnostics.check(result).misfits
        widths = sw.predict(result, 1).pipe(lambda each: each.upper - each.lower).values[0]
        np.testing.assert_allclose(widths / [1, 5, 100], 3.3, rtol=0.25)


def test_the_models_density_is_that_of_a_covariance_and_a_regression_for_each_piece(rng):
    y, x, labels = rng.normal(size=(6, 2)), rng.normal(size=6), np.int16([0, 0, 0, 0, 1, 1])
    options = {"likelihood": "normal", "piece_correlation": True, "slab_variance": 2.0}
    model = sw.models.change_points(y, varying=x, **options)
    effects, couplings = rng.normal(size=(2, 2, 1)), np.tril(rng.normal(size=(2, 2, 2)), -1)
    point = model.initial_point() | {"labels": labels, "varying_effects": effects[labels]}
    point["piece_coupling"] = couplings[labels]
    names = "obs", "varying_effects", "piece_coupling"
    found = model.compile_logp([model[n] for n in names], sum=False, mode="FAST_COMPILE")(point)
    sigma, mixing = np.exp(point["noise_variance_log__"] / 2), np.eye(2) + couplings[labels]
    means = y.mean(axis=0) + (mixing @ effects[labels])[..., 0] * (x - x.mean())[:, None]
    first = model["noise_prior_sum"].get_value()[0]
    expected = [
        sum(map(stats.multivariate_normal.logpdf, y, means, mixing * sigma**2 @ mixing.mT)),
        stats.norm.logpdf(effects[..., 0], 0, 2**0.5 * sigma / x.std()).sum(),
        stats.norm.logpdf(couplings[:, 1, 0], 0, sigma[1] * np.sqrt(2 / first)).sum(),
    ]
    np.testing.assert_allclose([each.sum() for each in found], expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"varying": np.ones(9)}, "varying has 9 rows"),
        ({"varying": pd.Series(T, name="t"), "covariates": pd.Series(T, name="t")}, "both have"),
        ({"piece_correlation": True}, "several channels"),
    ],
)
def test_what_cannot_vary_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        sw.models.change_points(T % 5, **options)


def test_outliers_beside_memory_and_a_drift_beside_gaps_are_seldom_changes(rng):
    kinds = [("memory", "outliers", "gaps"), ("trend", "drift", "gaps")] * 5
    fits = (sw.fit(sw.models.change_points(troubled_series(e, 200, rng))) for e in kinds)
    assert sum(not sw.diagnostics.changes(each).empty for each in fits) <= 1


def test_a_forecast_is_as_wide_as_the_changes_so_far_suggest(rng):
    levels = rng.normal(0, 10, 20).cumsum().repeat(20)
    ahead = sw.predict(sw.fit(sw.models.change_points(rng.normal(levels), memory=False)), 100)
    # Five more changes are expected.
    spread = np.sqrt(5 * np.mean(np.diff(levels[::20]) ** 2))
    assert float(ahead.upper[-1] - ahead.lower[-1]) == pytest.approx(2 * 1.645 * spread, rel=0.25)
    np.testing.assert_allclose(ahead["mean"], levels[-1], atol=1)


def test_a_last_value_that_jumps_sets_no_steep_course(rng):
    y = rng.poisson(np.exp(3 + T[:100] / 100 + 1.5 * (T[:100] == 99)))
    fit = sw.fit(sw.models.change_points(y, likelihood="poisson", slope=True))
    assert sw.diagnostics.changes(fit).index[-1] == 99
    means = sw.predict(fit, 20)["mean"].values
    # The jump may be the start of a steep line, but one that is over as soon as it began.
    assert y[-1] < means[1] < 2.5 * y[-1]
    assert means[-1] / means[1] == pytest.approx(np.exp(0.18), rel=0.1)
