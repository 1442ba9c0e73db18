"""Regions of a graph under a link."""

import networkx as nx
import numpy as np
import pymc as pm
import pytest
from scipy import special, stats
from support import graph_oracle, linked_oracle

import slabwise as sw
from slabwise import diagnostics
from slabwise.models.likelihoods import WITH_LINK


def test_a_fit_agrees_with_enumeration(rng):
    graph, y, exposure = nx.cycle_graph(4), np.array([3, 9, 30, 14]), np.array([1, 2, 3, 2])

    def log_evidence(labels):
        def log_density(points):
            spread = 0.5 * np.exp(points[:, :1].clip(-9, 9))
            linear = np.log(7) + points[:, 1:2] + spread * points[:, 2:][:, labels]
            prior = stats.norm.logpdf(points, 0, [1, 5, *[1] * (labels.max() + 1)]).sum(axis=1)
            return prior + linked_oracle.distribution("poisson", linear, 0, exposure).logpmf(y).sum(
                1
            )

        return linked_oracle.log_integral(log_density, labels.max() + 3, rng, 100_000)

    labellings, (first, second) = graph_oracle.partitions(graph), np.transpose(graph.edges)
    evidences = np.array([log_evidence(each) for each in labellings])
    priors = [graph_oracle.log_resistance_prior(graph, each, 3, 1) for each in labellings]
    exact = special.softmax(evidences + priors) @ [z[first] != z[second] for z in labellings]
    fit = sw.fit(sw.models.graph_sparsity(y, graph, likelihood="poisson", exposure=exposure))
    np.testing.assert_allclose(diagnostics.inclusion_probabilities(fit), exact, atol=0.03)
    best = diagnostics.best_structure(fit).labels.values
    (at,) = [rank for rank, each in enumerate(labellings) if np.array_equal(each, best)]
    assert fit["candidates"]["log_evidence"][0] == pytest.approx(evidences[at], abs=0.3)


@pytest.mark.parametrize("likelihood", WITH_LINK)
def test_a_border_on_a_map_is_found_across_a_gap(likelihood, rng):
    graph, side = nx.convert_node_labels_to_integers(nx.grid_2d_graph(6, 6)), np.arange(36) // 18
    sizes = rng.integers(100, 300, 36)
    given = linked_oracle.distribution(likelihood, 1.5 * side - 2.5, 0.03, sizes)
    y = given.rvs(random_state=rng).astype(float)
    y[0] = np.nan
    keyword = {"trials" if likelihood == "bernoulli" else "exposure": sizes}
    model = sw.models.graph_sparsity(y, graph, likelihood=likelihood, **keyword)
    options = {"chains": 1, "random_seed": 1, "quiet": True, "compute_convergence_checks": False}
    solve = (
        sw.fit if likelihood == "poisson" else lambda m: pm.sample(800, tune=80, model=m, **options)
    )
    result = solve(model)
    best = diagnostics.best_structure(result)
    assert best.labels.values.tolist() == side.tolist()
    np.testing.assert_allclose(best.coefficients, 1.5 * side - 2.5, atol=0.2)
    rates = given.mean() / sizes
    np.testing.assert_allclose(diagnostics.posterior_mean(result)[1:], rates[1:], rtol=0.3)
    assert not diagnostics.check(result).misfits
    assert diagnostics.plot_structure(result).has_data()


def test_a_design_is_refused():
    with pytest.raises(ValueError, match="X= does not apply"):
        sw.models.graph_sparsity([1, 2], nx.path_graph(2), np.eye(2), likelihood="poisson")
