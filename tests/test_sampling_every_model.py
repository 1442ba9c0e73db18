"""The manual's table of what ArviZ and PyMC can do with each model's draws."""

import warnings

import arviz as az
import numpy as np
import pymc as pm
import pytest
from support.every_model import CASES, structure

import slabwise as sw

# Partitions of a graph with cycles have no direct draws, and the fusion prior is improper.
WITHOUT_PRIOR_DRAWS = ("graph_sparsity", "image_segments", "convex_biclustering")
OPTIONS = {"tune": 30, "chains": 2, "random_seed": 1, "quiet": True}


def scale_of(model):
    return "sigma" if "sigma" in model else "block_covariance"


@pytest.fixture(scope="module", params=CASES)
def name(request):
    return request.param


@pytest.fixture(scope="module")
def model(name):
    if name == "convex_biclustering":
        return sw.models.convex_biclustering(CASES[name].table, gamma=50)
    return CASES[name].build(CASES[name].table)


@pytest.fixture(scope="module")
def draws(model):
    return pm.sample(60, model=model, cores=1, compute_convergence_checks=False, **OPTIONS)


def test_plain_sampling_finds_the_fits_structure(name, model, draws):
    if name == "convex_biclustering":
        np.testing.assert_allclose(
            sw.diagnostics.posterior_mean(draws), CASES[name].values, atol=1.5
        )
    else:
        assert structure(draws) == structure(sw.fit(model))
        assert sw.diagnostics.model_probabilities(draws).mcse.notna().all()


def test_a_seed_holds_across_processes_and_an_interrupt_keeps_the_draws(model, draws):
    def interrupt(trace, draw):
        if min(lengths.setdefault(chain, 0) for chain in (0, 1)) > 35:
            raise KeyboardInterrupt
        lengths[draw.chain] = len(trace)

    lengths = {}
    options = {"cores": 2, "compute_convergence_checks": False, "callback": interrupt, **OPTIONS}
    again = pm.sample(10_000, model=model, **options)["posterior"]
    assert 5 <= again.sizes["draw"] < 10_000
    # PyMC may drop the shorter chain, and number the other afresh.
    ours, expected = (each[scale_of(model)].values[:, :5] for each in (again, draws["posterior"]))
    assert all(any(np.array_equal(chain, other) for other in expected) for chain in ours)


def test_summaries_and_traces(model, draws):
    scale = scale_of(model)
    first = {
        dim: values[:1].values
        for dim, values in draws["posterior"][scale].coords.items()
        if dim not in ("chain", "draw")
    }
    assert (az.summary(draws, var_names=[scale], coords=first)["mean"].astype(float) > 0).all()
    assert az.plot_trace(draws, var_names=[scale], coords=first) is not None


def test_predictions_resemble_the_data_and_loo_is_finite(name, model, draws):
    options = {"model": model, "progressbar": False}
    predicted = pm.sample_posterior_predictive(draws, var_names=["obs"], random_seed=1, **options)
    observed = draws["observed_data"]["obs"].values
    # Heavy tails may have no mean.
    middle = predicted["posterior_predictive"]["obs"].median(("chain", "draw")).values
    assert np.corrcoef(middle.ravel(), observed.ravel())[0, 1] > 0.95
    if name == "variable_clustering":
        with pytest.raises(ValueError, match=r"az\.loo"):
            pm.compute_log_likelihood(draws, **options)
        return
    pm.compute_log_likelihood(draws, **options)
    assert np.isfinite(draws["log_likelihood"]["obs"]).all()
    if name != "spiked_laplacian":
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            loo = az.loo(draws, pointwise=True)
        assert np.isfinite(loo.pareto_k).any()
        assert loo.n_data_points >= len(observed)


@pytest.mark.filterwarnings("ignore:Numba will use object mode")
def test_prior_draws_exist_where_the_prior_is_proper(name, model):
    if name not in WITHOUT_PRIOR_DRAWS:
        prior = pm.sample_prior_predictive(5, model=model, random_seed=1)
        assert np.isfinite(prior["prior_predictive"]["obs"]).all()
    else:
        quickly = {"mode": "FAST_COMPILE"}
        with pytest.raises(
            (NotImplementedError, ValueError), match=r"(?i)flat|random|draws|cycles"
        ):
            pm.sample_prior_predictive(1, model=model, random_seed=1, compile_kwargs=quickly)
