import numpy as np
import pymc as pm
import pytest
from scipy import stats

from slabwise.models.distributions import SpikedLaplacian

Q = stats.ortho_group.rvs(5, random_state=0)
EIGENVALUES, THETA = np.array([[0, 0.3], [0, 0.6]]), np.array([1.1, 0.9])
MEANS = np.array(
    [Q * [*values, *[theta] * 3] @ Q.T for values, theta in zip(EIGENVALUES, THETA, strict=True)]
)
UPPER = (..., *np.triu_indices(5, 1))


def test_draws_and_density_follow_the_full_eigendecomposition():
    prior = SpikedLaplacian.dist(Q[:, :2], EIGENVALUES, THETA, 0.1, size=(2000, 2))
    draws = pm.draw(prior, random_seed=0, mode="FAST_COMPILE")
    np.testing.assert_array_equal(draws, draws.swapaxes(2, 3))
    np.testing.assert_array_equal(draws[..., 0, 0], 1)
    np.testing.assert_allclose(draws.mean(axis=0)[UPPER], MEANS[UPPER], atol=0.01)
    np.testing.assert_allclose(draws.std(axis=0)[UPPER], 0.1, atol=0.007)
    expected = stats.norm.logpdf(draws, MEANS, 0.1)[UPPER].sum(axis=-1)
    np.testing.assert_allclose(pm.logp(prior, draws).eval(mode="FAST_COMPILE"), expected)


def test_mismatched_shapes_are_refused():
    with pytest.raises(ValueError, match="one column for each of the eigenvalues"):
        SpikedLaplacian.dist(Q[:, :3], [0, 0.3], 1, 0.1)
