import arviz as az
import cloudpickle
import numpy as np
import pymc as pm
import pytest
from scipy import stats
from support import disjunct_oracle as oracle

import slabwise as sw
from slabwise import diagnostics
from slabwise.case_studies.small_effects import high_dimensional
from slabwise.inference.structures.subset.step import DisjunctStep

X, Y, PRIORS = oracle.three_predictors()
WITH_CONSTANT = np.column_stack([X, np.full(len(X), 4.0)])


def build():
    with pytest.warns(UserWarning, match="constant"):
        return sw.models.disjunct_regression(
            WITH_CONSTANT, Y, delta=0.5, likelihood="normal", **PRIORS
        )


@pytest.fixture(scope="module")
def draws():
    options = {"chains": 2, "cores": 1, "progressbar": False, "compute_convergence_checks": False}
    return pm.sample(1500, tune=100, model=build(), random_seed=1, **options)


def test_plain_sampling_gives_the_exact_posterior(draws, tmp_path):
    sw.save(draws, tmp_path / "draws.nc")
    result = sw.load(tmp_path / "draws.nc")
    evidences = oracle.log_evidences(X, Y, 0.5, **PRIORS)
    exact = oracle.subset_probabilities(evidences)
    expected = np.append(sum(p * np.array(subset) for subset, p in exact.items()), 0)
    inclusion = diagnostics.inclusion_probabilities(result)
    assert (np.abs(inclusion - expected) <= 4 * inclusion.mcse).all()
    indicators = result.posterior["included"].std(("chain", "draw")) / np.sqrt(3000)
    assert (inclusion.mcse[:3] < indicators[:3]).all()
    assert diagnostics.best_structure(result).median_model.values.tolist() == list(expected > 0.5)
    factor = diagnostics.bayes_factor(result, [0, 2], [0, 1, 2])
    gap = factor.log_value - evidences[1, 0, 1] + evidences[1, 1, 1]
    assert abs(gap) < 4 * factor.log_error < 1
    assert diagnostics.check(result).ok


def test_draws_are_in_the_users_units(draws):
    posterior = draws.posterior
    effects = posterior["coefficients"].values * WITH_CONSTANT.std(axis=0)
    effects *= np.sqrt(len(Y) / (len(Y) - 1))
    assert np.array_equal(np.abs(effects) > 0.5, posterior["included"].values)
    assert not posterior["coefficients"].values[..., 3].any()
    level = posterior["intercept"] + posterior["coefficients"].values @ WITH_CONSTANT.mean(axis=0)
    scores = (level - Y.mean()) / posterior["sigma"] * np.sqrt(len(Y) + 1)
    assert stats.kstest(scores.values.ravel(), "norm").pvalue > 1e-3
    sizes = posterior["included"].values.sum(axis=2)
    quantiles = stats.beta.cdf(posterior["inclusion_rate"].values, 1 + sizes, 4 - sizes)
    assert stats.kstest(quantiles.ravel(), "uniform").pvalue > 1e-3


def test_every_diagnostic_works_or_refuses(draws):
    assert diagnostics.size_probabilities(draws).sum() == pytest.approx(1)
    assert diagnostics.posterior_mean(draws).mean() == pytest.approx(Y.mean(), abs=0.03)
    later = draws.sel(draw=slice(1000, None))
    assert diagnostics.inclusion_probabilities(later).mcse.max() < 0.03
    for plot in "structure", "inclusion", "model_probabilities":
        assert getattr(diagnostics, f"plot_{plot}")(draws).patches
    for refusing in diagnostics.coclustering, diagnostics.plot_path:
        with pytest.raises(ValueError, match=r"no partition|holds draws"):
            refusing(draws)


def test_prediction_and_leave_one_out(draws):
    model, new, some = build(), WITH_CONSTANT[:3] * 1.5, draws.sel(draw=slice(0, 499))
    pm.compute_log_likelihood(some, model=model, progressbar=False)
    assert az.loo(some, pointwise=True).pareto_k.size == len(Y)
    pm.set_data({"X": new}, model, coords={"observation": range(3)})
    predicted = pm.sample_posterior_predictive(
        some, model, predictions=True, random_seed=1, progressbar=False
    ).predictions["obs"]
    posterior = some.posterior
    means = posterior["coefficients"].values @ new.T + posterior["intercept"].values[..., None]
    scores = (predicted.values - means) / posterior["sigma"].values[..., None]
    assert stats.kstest(scores.ravel(), "norm").pvalue > 1e-3


def first_draws(step, point, count=3):
    step.reset_tuning()
    return [step.step(point)[0]["coefficients"] for _ in range(count)]


def test_starts_and_seeds():
    model = sw.models.disjunct_regression(*high_dimensional(30, 200, seed=0)[:2], delta=0)
    point = model.initial_point()
    assert point["included"].all()
    step = DisjunctStep(model=model, rng=1)
    twin = cloudpickle.loads(cloudpickle.dumps(step))
    run = first_draws(step, point)
    assert np.count_nonzero(run[0]) < 10
    assert np.array_equal(run, first_draws(twin, point))
    assert not np.array_equal(run, first_draws(step, point))

    given = np.arange(200) == 7
    step.start(
        {"included": given, "coefficients": 2.0 * given, "noise_variance": 1, "slab_variance": 9}
    )
    assert np.array_equal(step._chain.state.included, given)
