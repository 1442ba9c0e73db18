"""The sampler and the sums of a series with departures, against enumeration and the model."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from support import series_oracle as oracle

import slabwise as sw
from slabwise.inference.structures.series.step import SeriesStep

TIMES = np.array([0.0, 1, 2, 4, 5, 6, 9])
VALUES = np.array([0.2, -0.5, 0.9, 3.8, 2.9, 4.6, 1.0])


def drawn_changes(model, count=2_500):
    step = SeriesStep(model=model, rng=1, dispersed=True)
    step.start({})
    return np.mean([np.diff(step.draw()[0]["labels"]) for _ in range(count)], axis=0)


@pytest.mark.parametrize(("slope", "memory"), [(True, False), (True, True)])
def test_slopes_and_memory_at_uneven_times_agree_with_enumeration(slope, memory):
    priors = {"noise_prior": oracle.NOISE_PRIOR, **oracle.PRIORS}
    y = pd.Series(VALUES, TIMES)
    model = sw.models.change_points(y, likelihood="normal", slope=slope, memory=memory, **priors)
    exact = oracle.change_probabilities(
        len(y), lambda bounds: oracle.normal_evidence(VALUES, TIMES, bounds, slope, memory)
    )
    np.testing.assert_allclose(drawn_changes(model), exact, atol=0.035)
    fitted = sw.diagnostics.inclusion_probabilities(sw.fit(model))
    np.testing.assert_allclose(fitted, exact, atol=0.12)


@pytest.mark.parametrize(
    ("likelihood", "y"), [("poisson", [0, 1, 0, 5, 3, 7]), ("bernoulli", [0, 0, 0, 1, 1, 0])]
)
def test_rates_agree_with_enumeration(likelihood, y):
    model = sw.models.change_points(y, likelihood=likelihood, **oracle.PRIORS)
    exact = oracle.change_probabilities(
        len(y), lambda bounds: oracle.rate_evidence(np.array(y), bounds, likelihood)
    )
    np.testing.assert_allclose(drawn_changes(model), exact, atol=0.035)


@pytest.mark.parametrize(
    "options",
    [
        {"slope": True, "memory": True, "season": 6, "variances": True, "skew": True},
        {"likelihood": "negative_binomial"},
    ],
    ids=["every departure", "counts"],
)
def test_pymcs_own_verbs_work(options, rng, tmp_path):
    y = rng.poisson(np.repeat([4, 40], 30)).astype(float)
    y[7] = np.nan
    model = sw.models.change_points(y, tolerance=5, **options)
    quiet = {"model": model, "progressbar": False}
    draws = pm.sample(
        60, tune=20, chains=1, random_seed=1, compute_convergence_checks=False, **quiet
    )
    assert sw.diagnostics.inclusion_probabilities(draws).idxmax() == 30
    pm.compute_log_likelihood(draws, **quiet)
    assert np.isfinite(draws["log_likelihood"]["obs"]).all()
    again = pm.sample_posterior_predictive(draws, random_seed=1, **quiet)
    middle = again["posterior_predictive"]["obs"].median(("chain", "draw"))
    assert middle[:30].mean() < 10 < 30 < middle[30:].mean()
    sw.save(draws, tmp_path / "draws.nc")
    saved = sw.load(tmp_path / "draws.nc")
    assert sw.diagnostics.changes(saved).index[0] == 30
    assert 25 < sw.predict(saved, 3)["mean"][-1] < 60
    assert sw.diagnostics.plot_residuals(saved).child_axes
    assert sw.diagnostics.plot_structure(saved).has_data()
