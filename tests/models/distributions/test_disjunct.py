import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.logprob.utils import ParameterValueError
from scipy import special, stats
from support import disjunct_oracle as oracle

from slabwise.models.distributions import DisjunctSlab, DisjunctSpike, DisjunctSpikeSlab

X = np.array([-3.0, -0.6, -0.2, 0.0, 0.4, 0.51, 2.0])


@pytest.fixture
def uncompiled():
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""), np.errstate(all="ignore"):
        yield


@pytest.mark.parametrize(
    ("delta", "variance"),
    [(0.8, 0.087019), (0.5, 0.029446), (0.05, 1.8312e-4), (0.01, 5.8464e-6), (0.001, 4.5535e-8)],
)
def test_the_spike_solves_equation_3_1(delta, variance):
    assert DisjunctSpike.matching_sigma(delta) ** 2 == pytest.approx(variance, rel=5e-5)


def test_the_spike_matches_other_slabs_too():
    expected = oracle.spike_sigma(0.7, 4, 4 * 1.5**2)
    assert DisjunctSpike.matching_sigma(0.7, 1.5, 4) == pytest.approx(expected, rel=1e-6)
    fixed = DisjunctSpike.matching_sigma(0.7, 2, np.inf)
    assert oracle.log_spike(0.7, 0.7, fixed) == pytest.approx(oracle.log_slab(0.7, 0.7, 2))
    assert 0 < DisjunctSpike.matching_sigma(1e-12) < 1e-12
    with pytest.raises(ValueError, match=r"below 8\.08"):
        DisjunctSpike.matching_sigma(8.1)


@pytest.mark.usefixtures("uncompiled")
def test_densities_agree_with_scipy():
    spike, slab = oracle.log_spike(X, 0.5, 0.3), oracle.log_slab(X, 0.5, 2)
    point_mass = np.where(X == 0, np.log(0.8), np.log(0.2) + stats.norm.logpdf(X, scale=2))
    for distribution, expected in [
        (DisjunctSpike.dist(0.5, 0.3), spike),
        (DisjunctSpike.dist(0, 0), np.where(X == 0, 0, -np.inf)),
        (DisjunctSlab.dist(0.5, 2), slab),
        (DisjunctSlab.dist(0.5, 0.01), oracle.log_slab(X, 0.5, 0.01)),
        (DisjunctSpikeSlab.dist(1, 0.5, 2, 0.3), slab),
        (DisjunctSpikeSlab.dist(0.2, 0, 2), point_mass),
        (
            DisjunctSpikeSlab.dist(0.2, 0.5, 2, 0.3),
            np.logaddexp(np.log(0.8) + spike, np.log(0.2) + slab),
        ),
    ]:
        np.testing.assert_allclose(pm.logp(distribution, X).eval(), expected)


@pytest.mark.usefixtures("uncompiled")
def test_draws_follow_the_densities():
    distributions = [
        DisjunctSpike.dist(0.5, 0.3, size=2000),
        DisjunctSlab.dist(0.5, [2, 0.01], size=(2000, 2)),
        DisjunctSpikeSlab.dist(np.full(2000, 0.3), 0.5, 2, 0.3),
        DisjunctSpikeSlab.dist(0.3, 0, 2, size=2000),
    ]
    spike, slabs, mixed, sparse = pm.draw(distributions, random_seed=1)
    inner, outer = stats.truncnorm(0, 0.5 / 0.3, scale=0.3), stats.truncnorm(0.25, np.inf, scale=2)
    for draws, cdf in [
        (spike, inner.cdf),
        (slabs[:, 0], outer.cdf),
        (slabs[:, 1], stats.truncnorm(50, np.inf, scale=0.01).cdf),
        (mixed, lambda x: 0.7 * inner.cdf(x) + 0.3 * outer.cdf(x)),
    ]:
        assert stats.kstest(np.abs(draws), cdf).pvalue > 1e-3
        assert np.mean(draws > 0) == pytest.approx(0.5, abs=0.04)
    assert np.mean(sparse == 0) == pytest.approx(0.7, abs=0.04)


@pytest.mark.usefixtures("uncompiled")
def test_transforms_cover_the_support_and_keep_the_mass():
    u = np.linspace(-16, 16, 4000)
    with pm.Model() as model:
        DisjunctSpike("spike", 0.5, 0.3, shape=len(u))
        DisjunctSlab("slab", 0.5, 2, shape=len(u))
    assert np.isfinite(list(model.point_logps().values())).all()
    point = dict.fromkeys(["spike_interval__", "slab_gap__"], u)
    for density in model.compile_logp(sum=False)(point):
        assert np.trapezoid(np.exp(density), u) == pytest.approx(1, abs=1e-4)


@pytest.mark.usefixtures("uncompiled")
def test_bad_parameters_are_refused():
    with pytest.raises(TypeError, match="spike_sigma has a default only"):
        DisjunctSpikeSlab.dist(0.5, 0.5, pt.scalar())
    with pytest.raises(ValueError, match="delta must be at least 0"):
        DisjunctSpikeSlab.dist(0.5, -1, 2)
    for bad in DisjunctSpike.dist(-1, 1), DisjunctSlab.dist(1, 0), DisjunctSpikeSlab.dist(2, 1, 3):
        with pytest.raises(ParameterValueError):
            pm.logp(bad, 0.1).eval()


def test_nuts_samples_a_logistic_regression(rng):
    design = rng.normal(size=(150, 2))
    outcome = rng.random(150) < special.expit(design @ [1.5, 0.5])
    with pm.Model():
        effects = DisjunctSpikeSlab("effects", 0.5, delta=0.4, slab_sigma=2, shape=2)
        pm.Bernoulli("outcome", logit_p=design @ effects, observed=outcome)
        result = pm.sample(
            2000,
            tune=500,
            chains=1,
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
        )
    axis, spike = np.arange(-1, 4, 0.02) + 0.01, DisjunctSpike.matching_sigma(0.4, 2, np.inf)
    prior = np.logaddexp(oracle.log_spike(axis, 0.4, spike), oracle.log_slab(axis, 0.4, 2))
    grid = np.stack(np.meshgrid(axis, axis, indexing="ij"), -1).reshape(-1, 2)
    likelihood = special.log_expit(grid @ design.T * (2 * outcome - 1)).sum(axis=1)
    exact = special.softmax(likelihood + np.add.outer(prior, prior).ravel()) @ (np.abs(grid) > 0.4)
    assert 0.1 < exact[1] < 0.9
    sampled = (abs(result.posterior["effects"]) > 0.4).mean(("chain", "draw")).values
    assert sampled == pytest.approx(exact, abs=0.06)
    assert not result.sample_stats["diverging"].any()
