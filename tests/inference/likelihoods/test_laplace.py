"""Laplace's method on working data with a linear background, against importance sampling."""

import numpy as np
import pytest
from scipy import stats
from support import linked_oracle as oracle

from slabwise.inference.backgrounds.linear import LinearBackground
from slabwise.inference.likelihoods.laplace import Solved, laplace
from slabwise.models.likelihoods import WITH_LINK


def solver(background):
    def solve(targets, weights):
        weighted = background.reweighted(weights)
        left = weighted.remove(targets[:, None])
        linear = background.design @ weighted.effects(targets[:, None])[:, 0]
        return Solved(linear, weighted.log_constant - (left**2).sum() / 2, 2)

    return solve


@pytest.mark.parametrize("name", WITH_LINK)
def test_the_evidence_is_the_integral(name, rng):
    design = np.column_stack([np.ones(150), rng.normal(size=150)])
    y = oracle.distribution(name, design @ [1, 0.7], 0.5).rvs(random_state=rng)
    likelihood = WITH_LINK[name](1.0 * y, np.ones(150))
    mean, sigma = likelihood.dispersion_prior or (0, 1)

    def log_density(points):
        prior = stats.norm.logpdf(points, [0, 0, mean], [2, 2, sigma]).sum(axis=1)
        dispersion = np.exp(points[:, 2:].clip(-12, 12))
        return prior + oracle.log_density(y, name, points[:, :2] @ design.T, dispersion).sum(axis=1)

    found = laplace(likelihood, solver(LinearBackground(design, np.full(2, 0.25))))
    assert found.converged
    exact = oracle.log_integral(log_density, 3, rng, 5_000)
    assert found.log_evidence == pytest.approx(exact, abs=0.1)


@pytest.mark.parametrize("name", WITH_LINK)
def test_the_mode_is_found_from_afar(name, rng):
    design = np.column_stack([np.ones(80), rng.normal(size=80)])
    y = oracle.distribution(name, design @ [0, 30 if name == "bernoulli" else 4], 0.5)
    likelihood = WITH_LINK[name](1.0 * y.rvs(random_state=rng), np.ones(80))
    background = LinearBackground(design, np.full(2, 0.01))
    for start in (None, design @ [-6, -3]):
        found = laplace(likelihood, solver(background), start)
        effects = np.linalg.lstsq(design, found.linear, rcond=None)[0]
        slopes = likelihood.slopes(found.linear, found.dispersion)
        assert found.converged
        np.testing.assert_allclose(design.T @ slopes, 0.01 * effects, atol=0.05)


def test_a_flat_prior_is_the_limit_of_a_wide_one(rng):
    design, y, weights = rng.normal(size=(9, 2)), rng.normal(size=(9, 1)), rng.uniform(1, 3, 9)
    background = LinearBackground(design, np.array([0, 0.5]), weights)
    covariance = np.diag(1 / weights) + design * [1e7, 2] @ design.T
    expected = stats.multivariate_normal(cov=covariance).logpdf(y[:, 0])
    expected += (np.log(1e7) + 9 * np.log(2 * np.pi) - np.log(weights).sum()) / 2
    found = background.log_constant - (background.remove(y) ** 2).sum() / 2
    assert found == pytest.approx(expected, abs=1e-5)
