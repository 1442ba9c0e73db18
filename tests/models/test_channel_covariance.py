import numpy as np
import pytest
from scipy import stats

from slabwise.models.channel_covariance import (
    CORRELATED,
    OWN_SCALES,
    SHARED,
    ChannelPrior,
    filled,
    innovations,
)

ROOT = np.array([[2.0, 0, 0], [1.5, 0.5, 0], [-1, 0.3, 3]])
CHOICES = SHARED, OWN_SCALES, CORRELATED


def scipy_density(choice, count, sums, root):
    """The density of a covariance, whose prior has seen these sums of squares and products."""
    covariance = root @ root.T
    if choice == CORRELATED:
        return stats.invwishart.logpdf(covariance, count + 2, sums)
    free = slice(1 if choice == SHARED else None)
    return stats.invgamma.logpdf(np.diag(covariance), count / 2, scale=np.diag(sums) / 2)[
        free
    ].sum()


@pytest.mark.parametrize("choice", CHOICES)
def test_the_evidence_is_prior_times_likelihood_over_posterior(choice, rng):
    prior, rows = ChannelPrior.of(choice, 1.5, ROOT), rng.normal(size=(7, 3)) @ ROOT.T
    root, sums = prior.estimate(prior.scatter(rows), 7), prior.root @ prior.root.T
    seen = (3 * 7, np.eye(3) * (rows**2).sum()) if choice == SHARED else (7, rows.T @ rows)
    expected = stats.multivariate_normal.logpdf(rows, cov=root @ root.T).sum()
    expected += scipy_density(choice, 1.5, sums, root)
    expected -= scipy_density(choice, 1.5 + seen[0], sums + seen[1], root)
    np.testing.assert_allclose(prior.log_evidence(np.stack([prior.scatter(rows)] * 2), 7), expected)


@pytest.mark.parametrize("choice", CHOICES)
def test_the_density_of_a_root_is_that_of_its_covariance(choice, rng):
    prior = ChannelPrior.of(choice, 4.0, ROOT)
    root = prior.draw(np.zeros((3, 3)), 0, rng)
    powers = {SHARED: [1], OWN_SCALES: [1, 1, 1], CORRELATED: [3, 2, 1]}[choice]
    jacobian = sum(
        np.log(2 * each**power) for each, power in zip(np.diag(root), powers, strict=False)
    )
    expected = scipy_density(choice, 4.0, prior.root @ prior.root.T, root) + jacobian
    assert prior.log_density(root) == pytest.approx(expected)
    assert prior.log_density(root + np.eye(3, k=1)) == -np.inf


@pytest.mark.parametrize("choice", CHOICES)
def test_drawn_precisions_have_the_estimate_as_their_mean(choice, rng):
    prior = ChannelPrior.of(choice, 1.0, ROOT)
    scatter = prior.scatter(rng.normal(size=(5, 3)))
    whitening = np.linalg.inv(prior.estimate(scatter, 5))
    inverses = np.linalg.inv([whitening @ prior.draw(scatter, 5, rng) for _ in range(4000)])
    mean = np.einsum("kij,kil->jl", inverses, inverses) / len(inverses)
    np.testing.assert_allclose(mean, np.eye(3), atol=0.04)


def test_gaps_are_integrated_out_and_drawn_as_for_a_normal(rng):
    row, covariance = np.array([1.0, np.nan, -2.0]), ROOT @ ROOT.T
    errors, deviations = innovations(row[None], ROOT)[:, 0]
    expected = stats.multivariate_normal.logpdf(row[::2], cov=covariance[::2, ::2])
    assert np.nansum(stats.norm.logpdf(errors, 0, deviations)) == pytest.approx(expected)
    drawn = filled(np.tile(row, (20_000, 1)), ROOT, rng)
    slopes = np.linalg.solve(covariance[::2, ::2], covariance[1, ::2])
    np.testing.assert_allclose(drawn.mean(axis=0), [1, slopes @ row[::2], -2], atol=0.02)
    variance = covariance[1, 1] - slopes @ covariance[1, ::2]
    np.testing.assert_allclose(drawn.var(axis=0), [0, variance, 0], atol=0.01)
