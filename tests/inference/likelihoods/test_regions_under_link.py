"""Regions of a graph under a link."""

import networkx as nx
import numpy as np
import pymc as pm
import pytest
from scipy import linalg, special, stats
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
    priors = [graph_oracle.log_borders_prior(graph, each, 3, 1) for each in labellings]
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


def assert_agrees(model, graph, counts, log_evidences):
    labellings, (first, second) = graph_oracle.partitions(graph), np.transpose(graph.edges)
    priors = [graph_oracle.log_resistance_prior(graph, each, *counts) for each in labellings]
    chances = special.softmax(np.add(log_evidences, priors))
    exact, fit = chances @ [z[first] != z[second] for z in labellings], sw.fit(model)
    assert 0.15 < np.median(exact) < 0.85
    np.testing.assert_allclose(diagnostics.inclusion_probabilities(fit), exact, atol=0.04)


def test_rising_levels_agree_with_draws_from_the_prior(rng):
    graph, y = nx.path_graph(4), np.array([2, 6, 4, 11])

    def log_evidence(labels):
        spread, centre = 0.5 * np.exp(rng.normal(size=(200_000, 1))), rng.normal(size=(200_000, 1))
        levels = np.sort(rng.normal(centre, spread, (200_000, labels.max() + 1))).clip(-50, 50)
        weights = stats.norm.logpdf(centre[:, 0], 0, 5) - stats.norm.logpdf(centre[:, 0])
        means = y.mean() * np.exp(levels[:, labels])
        return special.logsumexp(weights + (y * np.log(means) - means).sum(axis=1))

    model = sw.models.isotonic(y, likelihood="poisson")
    assert_agrees(model, graph, (1, 1), list(map(log_evidence, graph_oracle.partitions(graph))))


def test_a_design_agrees_with_integration(rng):
    graph, X = nx.path_graph(3), 30 * (rng.normal(size=(20, 3)) + rng.normal(3, 1, (20, 1)))
    standard = (X - X.mean(axis=0)) / np.sqrt(X.var(axis=0).mean())
    y = rng.poisson(2 * np.exp(standard @ [0, 0.1, 0.5]))

    def log_evidence(labels):
        def log_density(points):
            levels, spread = points[:, 2:], 0.5 * np.exp(points[:, :1].clip(-9, 9))
            linear = np.log(y.mean()) + points[:, 1:2] + levels[:, labels] @ standard.T
            rotated, count = levels @ linalg.helmert(levels.shape[1], full=True).T, levels.shape[1]
            scales = np.sqrt(spread**2 + 25 * count * np.eye(1, count))
            prior = stats.norm.logpdf(points[:, :2], 0, [1, 5]).sum(axis=1)
            prior += stats.norm.logpdf(rotated, 0, scales).sum(axis=1)
            return prior + stats.poisson.logpmf(y, np.exp(linear.clip(-50, 50))).sum(axis=1)

        return linked_oracle.log_integral(log_density, labels.max() + 3, rng, 50_000)

    model = sw.models.graph_sparsity(y, graph, X, likelihood="poisson")
    assert_agrees(model, graph, (1, 1), list(map(log_evidence, graph_oracle.partitions(graph))))
