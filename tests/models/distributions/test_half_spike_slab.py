import networkx as nx
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.logprob.utils import ParameterValueError
from scipy import linalg, stats

from slabwise.models.distributions import HalfSpikeSlabLaplacian, SpikeSlabLaplacian

CUT = np.array([0, 1, 0, 1])


def test_the_density_is_the_laplacians_folded_onto_the_cone():
    value, spike = pt.vector(), pt.scalar()
    half = pm.logp(HalfSpikeSlabLaplacian.dist(CUT, spike, 4.0, 1.5), value)
    whole = pm.logp(SpikeSlabLaplacian.dist(nx.path_graph(5), CUT, spike, 4.0, 1.5), value)
    both = pytensor.function([value, spike], [half, whole], mode="FAST_COMPILE")
    smooth, stepped = np.array([-2, -1.5, 0, 0.5, 3]), np.array([-2, -2, 0.5, 0.5, 3])
    assert np.subtract(*both(smooth, 0.3)) == pytest.approx(4 * np.log(2))
    assert np.subtract(*both(stepped, 0.0)) == pytest.approx(2 * np.log(2))
    for outside in [(smooth[::-1], 0.3), (smooth + 1, 0.3), (smooth, 0.0)]:
        assert both(*outside)[0] == -np.inf
    with pytest.raises(ParameterValueError):
        both(smooth, -1.0)


def test_the_density_integrates_to_one():
    axis = np.arange(-8, 8, 0.02) + 0.007
    plane = np.stack(np.meshgrid(axis, axis), -1) @ linalg.null_space(np.ones((1, 3))).T
    density = pm.logp(HalfSpikeSlabLaplacian.dist([0.5, 1], 0.5, 2.0), plane)
    assert np.exp(density.eval(mode="FAST_COMPILE")).sum() * 0.02**2 == pytest.approx(1, abs=0.01)


def test_draws_have_half_normal_jumps_for_each_curve():
    prior = HalfSpikeSlabLaplacian.dist(CUT, 0.25, 4.0, [1.0, 10.0], shape=(2000, 2, 5))
    draws = pm.draw(prior, random_seed=1, mode="FAST_COMPILE")
    np.testing.assert_allclose(draws.sum(axis=-1), 0, atol=1e-10)
    standard = np.diff(draws) / np.outer([1, 10], np.where(CUT, 2, 0.5))
    assert stats.kstest(standard.ravel(), stats.halfnorm.cdf).pvalue > 0.01


def test_the_transform_keeps_the_density_normalised(rng):
    with pm.Model() as model:
        HalfSpikeSlabLaplacian("theta", CUT, 0.25, 4.0)
    logs, scales = rng.normal(size=4), np.where(CUT, 2, 0.5)
    expected = np.sum(stats.halfnorm.logpdf(np.exp(logs), scale=scales) + logs)
    logp = model.compile_logp(mode="FAST_COMPILE")
    assert logp({"theta_log_jumps__": logs}) == pytest.approx(expected)


def test_nuts_samples_a_monotone_dose_response():
    doses, deaths = np.arange(5), np.array([20, 22, 100, 98, 180])
    with pm.Model(coords={"dose": doses}):
        rise = HalfSpikeSlabLaplacian("rise", CUT, 0.01, pm.HalfNormal("slab", 5), dims="dose")
        pm.Binomial("deaths", 200, logit_p=pm.Normal("level") + rise, observed=deaths)
        draws = pm.sample(
            300,
            tune=300,
            chains=1,
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
        )
    curves = draws["posterior"]["rise"].values[0]
    assert np.diff(curves).min() > 0
    chances = stats.logistic.cdf(curves + draws["posterior"]["level"].values[0, :, None])
    np.testing.assert_allclose(chances.mean(axis=0), deaths / 200, atol=0.03)


@pytest.mark.parametrize(
    ("arguments", "cause"), [((1, 0.1, 1), "cut needs"), ((CUT, [0.1, 0.2], 1), "single numbers")]
)
def test_wrong_shapes_are_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        HalfSpikeSlabLaplacian.dist(*arguments)
