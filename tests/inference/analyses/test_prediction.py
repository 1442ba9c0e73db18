"""Predictions of the regressions, for new rows."""

from functools import partial

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import slabwise as sw

BUILDERS = [sw.models.sparse_regression, partial(sw.models.disjunct_regression, delta=0.1)]


def table(rng, n, noise=None):
    X = pd.DataFrame({"a": rng.normal(50, 5, n), "b": rng.normal(size=n)})
    X["kind"] = rng.choice(list("pqr"), n)
    mean = 0.4 * X.a + 3 * (X.kind == "r")
    return X, mean + (noise or rng.standard_normal)(n), mean


@pytest.mark.parametrize("is_heavy", [False, True])
@pytest.mark.parametrize("build", BUILDERS)
def test_intervals_cover_from_a_saved_fit_and_from_draws(build, is_heavy, rng, tmp_path):
    noise = partial(rng.standard_t, 2) if is_heavy else None
    model, (X, y, mean) = build(*table(rng, 600, noise)[:2]), table(rng, 3_000, noise)
    sw.save(sw.fit(model), tmp_path / "fit.nc")
    options = {"chains": 1, "random_seed": 1, "quiet": True, "compute_convergence_checks": False}
    for result in (sw.load(tmp_path / "fit.nc"), pm.sample(200, tune=50, model=model, **options)):
        new = sw.predict(result, X[["kind", "b", "a"]]).to_dataframe()
        assert np.abs(new["mean"] - mean).mean() < 0.2
        assert y.between(new["lower"], new["upper"]).mean() == pytest.approx(0.9, abs=0.03)


def test_an_interval_widens_far_from_the_data_for_each_task(rng):
    X = rng.normal(size=(30, 2))
    fit = sw.fit(sw.models.sparse_regression(X, rng.normal(X[:, :1] * [5, -5])))
    new = sw.predict(fit, [[0, 0], [30, 0]])
    widths = (new["upper"] - new["lower"]).values
    assert (widths[1] > 3 * widths[0]).all()
    np.testing.assert_allclose(new["mean"][1], [150, -150], rtol=0.15)


def test_what_is_wrong_with_new_rows_is_named(rng):
    X, y, _ = table(rng, 80)
    fit = sw.fit(sw.models.sparse_regression(X, y))
    one = sw.predict(fit, X[X.kind == "r"].iloc[:1])["mean"]
    assert one.item() == pytest.approx(sw.predict(fit, X)["mean"].sel(observation=one.observation))
    for new, cause in [
        (X.drop(columns="b"), "lacks the column 'b'"),
        (X.drop(columns="kind"), "lacks the column 'kind'"),
    ]:
        with pytest.raises(ValueError, match=cause):
            sw.predict(fit, new)


@pytest.mark.parametrize("build", BUILDERS)
def test_a_model_of_dask_data_predicts_alike_and_refuses_to_simulate(build, rng):
    X, y, _ = table(rng, 300)
    model = build(dd.from_pandas(X, 3), dd.from_pandas(y, 3))
    lazy, eager = (sw.predict(sw.fit(m), X) for m in (model, build(X, y, likelihood="normal")))
    np.testing.assert_allclose(lazy["mean"], eager["mean"], atol=0.05)
    assert float((lazy["upper"] - eager["upper"]).mean()) == pytest.approx(0, abs=0.05)
    draws = pm.sample(
        5, tune=5, chains=1, model=model, quiet=True, compute_convergence_checks=False
    )
    with pytest.raises(ValueError, match=r"slabwise\.predict"):
        pm.sample_posterior_predictive(draws, model=model, progressbar=False)
