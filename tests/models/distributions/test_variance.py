import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

from slabwise.models.distributions.variance import Variance


def test_the_density_and_the_draws_are_the_inverse_gamma():
    shapes, values = np.array([0.5, 3.0]), np.array([0.3, 4.0])
    variance, reference = Variance.dist(shapes, 2.0), stats.invgamma(shapes, scale=2.0)
    assert pm.logp(variance, values).eval(mode="FAST_COMPILE") == pytest.approx(
        reference.logpdf(values)
    )
    draws = pm.draw(Variance.dist(shapes, 2.0, size=(5000, 2)), random_seed=1, mode="FAST_COMPILE")
    assert stats.kstest(reference.cdf(draws).ravel(), "uniform").pvalue > 0.01


@pytest.mark.parametrize("mode", [None, "FAST_COMPILE"])
def test_the_draws_of_a_vague_prior_are_finite_and_right_below_their_limit(mode):
    draws = pm.draw(Variance.dist(0.005, 1.0), 2000, random_seed=1, mode=mode)
    assert np.isfinite(draws).all()
    assert np.mean(draws > 1e150) == pytest.approx(special.gammainc(0.005, 1e-150), abs=0.03)
