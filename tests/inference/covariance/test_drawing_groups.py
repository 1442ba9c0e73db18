import numpy as np
import pymc as pm
import pytest
from scipy.special import softmax
from support import covariance_oracle as oracle

import slabwise as sw
from slabwise.case_studies.variable_groups import noisy_blocks
from slabwise.diagnostics.monte_carlo import effective_size, standard_error
from slabwise.inference.covariance.hamiltonian import CovarianceChain
from slabwise.inference.covariance.newton import newton_mode
from slabwise.inference.covariance.problem import Blocks, ScatterProblem

COVARIANCE = np.array([[0.5, 0.1, 0.3], [0.1, 0.4, 0], [0.3, 0, 0.6]])


def drawn_precisions(problem, labels, size, rng):
    blocks = Blocks(labels)
    chain = CovarianceChain(problem, blocks, newton_mode(problem, blocks), rng)
    draws = []
    for _ in range(size):
        chain.advance(rng)
        draws.append(chain.covariances())
    return np.linalg.inv(draws)


def largest_z_score(rng, rows_given_to_the_chain):
    labels, scatter = np.array([0, 1, 0]), 12 * COVARIANCE
    *prior, log_weights = oracle.prior_draws(scatter, 12, 0.2, labels, 400_000, rng)
    expected = np.tensordot(softmax(log_weights), np.stack(prior, 1), 1).ravel()
    draws = drawn_precisions(
        ScatterProblem(scatter, rows_given_to_the_chain, 0.2), labels, 2500, rng
    )
    return max(
        abs(each.mean() - mean) / standard_error(each[None])
        for each, mean in zip(draws.reshape(2500, -1).T, expected, strict=True)
        if each.any()
    )


def test_the_covariances_have_the_posterior_means_of_importance_sampling(rng):
    assert largest_z_score(rng, 12) < 4


def test_that_comparison_fails_for_a_chain_with_one_row_too_many(rng):
    assert largest_z_score(rng, 13) > 4


def test_the_chain_moves_along_the_ridge_at_large_n(rng):
    covariance, n, labels = noisy_blocks((3, 3), 1_000_000, 0.02, seed=0)
    draws = drawn_precisions(ScatterProblem(n * covariance, n, 0.02), labels, 500, rng)
    assert effective_size(np.trace(draws[:, 1], axis1=1, axis2=2)[None]) > 25
    total = draws[:, 0] + 0.02 * draws[:, 1]
    np.testing.assert_allclose(total.mean(axis=0) @ covariance, np.eye(6), atol=0.01)


@pytest.fixture(scope="module")
def model():
    return sw.models.variable_clustering(covariance=COVARIANCE, n=19, likelihood="normal")


@pytest.fixture(scope="module")
def draws(model):
    return pm.sample(
        500,
        tune=0,
        chains=2,
        cores=1,
        model=model,
        random_seed=1,
        progressbar=False,
        compute_convergence_checks=False,
    )


def test_plain_sampling_draws_partitions_as_the_fit_weighs_them(model, draws):
    drawn, fitted = (
        sw.diagnostics.model_probabilities(result).set_index("structure")
        for result in (draws, sw.fit(model))
    )
    assert len(drawn) == 5
    assert ((drawn.probability - fitted.probability[drawn.index]).abs() < 4 * drawn.mcse).all()
    assert "frequencies of draws, by approximate evidences" in drawn.attrs["probabilities"]
    labels, blocks = (draws["posterior"][name].values for name in ("labels", "block_covariance"))
    np.testing.assert_array_equal(blocks != 0, labels[..., None] == labels[..., None, :])


def test_the_diagnostics_read_saved_draws(draws, tmp_path):
    sw.save(draws, tmp_path / "draws.nc")
    again = sw.load(tmp_path / "draws.nc")
    assert sw.diagnostics.check(again).ok
    assert sw.diagnostics.best_structure(again).labels.values.tolist() == [0, 1, 0]
    assert sw.diagnostics.bayes_factor(again, [[0, 2], [1]], "all apart").log_value > 0
    assert len(sw.diagnostics.plot_structure(again).patches) == 2


def test_a_seed_reproduces_the_basic_models_conjugate_draws():
    model = sw.models.variable_clustering(
        covariance=COVARIANCE, n=40, beta=0, standardize=False, partitions=[[0, 1, 0]]
    )
    first, second = (
        sw.sample(model, 400, tune=0, chains=2, cores=1, random_seed=2, progressbar=False)[
            "posterior"
        ]["block_covariance"].values
        for _ in range(2)
    )
    np.testing.assert_array_equal(first, second)
    expected = (np.eye(3) + 40 * COVARIANCE * [[1, 0, 1], [0, 1, 0], [1, 0, 1]]) / 40
    np.testing.assert_allclose(first.mean(axis=(0, 1)), expected, atol=0.03)
