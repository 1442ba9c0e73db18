import networkx as nx
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import linalg, optimize, stats
from support import graph_oracle as oracle

from slabwise.models.distributions import SpikeSlabLaplacian

GRAPH = nx.disjoint_union(nx.house_graph(), nx.path_graph(2))
GROUNDING = np.array([1.0, 2, -0.5, 1, 0, -3, 1])
CUT = np.array([0, 1, 1, 0, 0, 0, 1])
BASIS = linalg.null_space(oracle.groundings(GRAPH, GROUNDING).T)


def covariance_in_basis(spike, slab):
    weighted = nx.empty_graph(len(GRAPH))
    for edge, cut in zip(SpikeSlabLaplacian.edges(GRAPH), CUT, strict=True):
        weighted.add_edge(*edge, weight=1 / (slab if cut else spike))
    return np.linalg.inv(BASIS.T @ nx.laplacian_matrix(weighted).toarray() @ BASIS)


def test_logp_is_the_normal_density_on_the_grounded_subspace(rng):
    coordinates, sigma = rng.normal(size=(2, 5)), np.array([0.7, 2.0])
    prior = SpikeSlabLaplacian.dist(GRAPH, CUT, 0.3, 5.0, sigma, GROUNDING)
    values = np.stack([coordinates @ BASIS.T, coordinates @ BASIS.T + 1])
    inside, outside = pm.logp(prior, values).eval()
    expected = [
        stats.multivariate_normal(cov=scale**2 * covariance_in_basis(0.3, 5.0)).logpdf(point)
        for scale, point in zip(sigma, coordinates, strict=True)
    ]
    np.testing.assert_allclose(inside, expected)
    assert np.isneginf(outside).all()


def test_at_zero_spike_variance_logp_is_the_density_of_the_levels():
    levels = np.array([1.0, -3.0]) / np.sqrt(10)
    prior = SpikeSlabLaplacian.dist(nx.cycle_graph(4), [0, 1, 0, 1], 0.0, 5.0)
    fused, apart = pm.logp(prior, np.array([levels[[0, 0, 0, 1]], [1.0, -1, 0, 0]])).eval()
    # Two edges of precision 1/5 span the jump, which is 4/√10 for each unit along the subspace.
    assert fused == pytest.approx(stats.norm(scale=np.sqrt(5 / 2 * 10 / 16)).logpdf(1))
    assert apart == -np.inf


@pytest.mark.parametrize("spike", [0.3, 0.0])
def test_draws_have_the_right_covariance(spike):
    prior = SpikeSlabLaplacian.dist(GRAPH, CUT, spike, 2.0, 1.5, GROUNDING, shape=(40_000, 7))
    draws = pm.draw(prior, random_seed=1)
    expected = 1.5**2 * BASIS @ covariance_in_basis(spike or 1e-9, 2.0) @ BASIS.T
    np.testing.assert_allclose(np.cov(draws.T), expected, atol=0.03 * expected.max())
    np.testing.assert_allclose(draws @ oracle.groundings(GRAPH, GROUNDING), 0, atol=1e-9)


def test_the_gradient_in_the_parameters_matches_differences(rng):
    parameters = pt.vector(shape=(10,))
    prior = SpikeSlabLaplacian.dist(GRAPH, parameters[3:], *parameters[:3], GROUNDING)
    logp = pm.logp(prior, BASIS @ rng.normal(size=5))
    function = pytensor.function([parameters], [logp, pt.grad(logp, parameters)])
    point = np.array([0.4, 3.0, 1.2, *rng.uniform(0.1, 0.9, 7)])
    numerical = optimize.approx_fprime(point, lambda x: function(x)[0], 1e-7)
    np.testing.assert_allclose(function(point)[1], numerical, rtol=1e-4, atol=1e-5)


def test_the_transform_is_an_isometry_onto_the_subspace():
    with pm.Model() as model:
        theta = SpikeSlabLaplacian("theta", GRAPH, CUT, 0.3, 5.0, grounding=GROUNDING)
    transform = model.rvs_to_transforms[theta]
    images = transform.backward(pt.as_tensor(np.eye(5)))
    images, back = pytensor.function([], [images, transform.forward(images)])()
    np.testing.assert_allclose(images.T @ images, BASIS @ BASIS.T, atol=1e-12)
    np.testing.assert_allclose(back, np.eye(5), atol=1e-12)


def test_nuts_recovers_the_prior_of_the_slab_variance():
    # Any error in the normalising constant would tilt the slab variance away from its prior.
    with pm.Model():
        slab = pm.LogNormal("slab", 0.0, 0.5)
        SpikeSlabLaplacian("theta", GRAPH, CUT, 0.5, slab, grounding=GROUNDING, shape=(2, 7))
        draws = pm.sample(
            600,
            tune=250,
            chains=1,
            random_seed=3,
            progressbar=False,
            compute_convergence_checks=False,
        )
    log_slab = np.log(draws["posterior"]["slab"].values)
    assert log_slab.mean() == pytest.approx(0, abs=0.12)
    assert log_slab.std() == pytest.approx(0.5, abs=0.08)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cut": [0, 1]}, "each of the 7 edges"),
        ({"grounding": [1, 1, 1, 1, 1, 1, -1]}, "holds node 5"),
        ({"grounding": [1, 1]}, "each of the 7 nodes"),
        ({"slab_variance": [1.0, 2.0]}, "single numbers"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    good = {"cut": CUT, "spike_variance": 0.1, "slab_variance": 1.0}
    with pytest.raises(ValueError, match=message):
        SpikeSlabLaplacian.dist(GRAPH, **good | arguments)
