import networkx as nx
import numpy as np
import pytest
from support import graph_oracle as oracle
from support.graph_models import problem_of

import slabwise as sw
from slabwise.inference.structures.graph import evidence, node_values

GRAPHS = {
    "house": nx.house_graph(),
    "complete": nx.complete_graph(4),
    "chain": nx.path_graph(5),
    "disconnected": nx.disjoint_union_all([nx.cycle_graph(3), nx.path_graph(2), nx.empty_graph(1)]),
}
FIXED = {"slab_variance": 7.0, "noise_prior": (3.0, 2.0)}


def assert_scores(model, graph, expected, tolerance=1e-8):
    problem, labellings = problem_of(model), oracle.partitions(graph)
    scores = [evidence.score(problem, labels).log_evidence for labels in labellings]
    np.testing.assert_allclose(scores, [expected(labels) for labels in labellings], atol=tolerance)


@pytest.mark.parametrize("graph", GRAPHS.values(), ids=GRAPHS)
@pytest.mark.parametrize("nu", [0.0, 0.6, np.inf])
@pytest.mark.parametrize("rows", [None, 4, 12], ids=["identity", "wide", "tall"])
def test_the_score_is_a_multivariate_t_density(graph, nu, rows, rng):
    X = None if rows is None else rng.normal(size=(rows, len(graph)))
    y = 3 + 5 * rng.normal(size=(rows or len(graph), 2))
    grounding = rng.uniform(0.2, 2, len(graph)) if nu or rows else None
    options = {"grounding": grounding, "intercept": rows == 12}
    model = sw.models.graph_sparsity(y, graph, X, level_precision=nu, **options, **FIXED)
    assert_scores(
        model,
        graph,
        lambda labels: oracle.log_evidence(y, graph, labels, 7, 3, 2, X, nu=nu, **options),
    )


@pytest.mark.parametrize("graph", [GRAPHS["house"], GRAPHS["chain"]], ids=["house", "chain"])
@pytest.mark.parametrize("spectral_limit", [0, 250], ids=["sparse", "spectral"])
def test_columns_with_their_own_noise_and_gaps_multiply(graph, spectral_limit, rng, monkeypatch):
    monkeypatch.setattr(node_values, "_SPECTRAL_UP_TO_PIECES", spectral_limit)
    y = rng.normal(size=(5, 2)) * [1, 40]
    y[1, 0] = y[[0, 3], 1] = np.nan

    def expected(labels):
        return sum(
            oracle.log_evidence(column[seen], graph, labels, 7, 3, 2, np.eye(5)[seen])
            for column, seen in zip(y.T, ~np.isnan(y.T), strict=True)
        )

    assert_scores(sw.models.graph_sparsity(y, graph, noise="per_column", **FIXED), graph, expected)


def test_the_slab_variance_is_integrated_out(rng):
    graph, y = nx.cycle_graph(4), np.array([0, 0, 6, 6]) + rng.normal(size=4)
    model = sw.models.graph_sparsity(y, graph, noise_prior=(3.0, 2.0))

    def expected(labels):
        return oracle.integrate_slab(
            lambda v1: oracle.log_evidence(y, graph, labels, v1, 3, 2), 1.0
        )

    assert_scores(model, graph, expected, tolerance=1e-4)


def test_laplaces_method_agrees_with_the_trapezoids_where_it_takes_over(rng, monkeypatch):
    y = rng.normal(size=251).repeat(4) * 5 + rng.normal(size=1004)
    problem = problem_of(sw.models.change_points(y, likelihood="normal"))
    labels = np.arange(251).repeat(4)
    by_laplace = evidence.score(problem, labels).log_evidence
    monkeypatch.setattr(evidence, "_LAPLACE_FROM_JUMPS", 10**6)
    assert by_laplace == pytest.approx(evidence.score(problem, labels).log_evidence, abs=2e-3)


def test_sparse_regression_scores_subsets_of_standardised_predictors(rng):
    X, y = rng.normal(size=(9, 3)) * [1, 50, 0.1] + 4, rng.normal(size=9)
    standard = (X - X.mean(axis=0)) / X.std(axis=0, ddof=1)
    fit = sw.fit(sw.models.sparse_regression(X, y, cut_prior=(1, 1), **FIXED))
    table = sw.diagnostics.model_probabilities(fit).set_index("structure")
    shape = np.eye(9) + 7 * standard[:, [0, 2]] @ standard[:, [0, 2]].T
    assert table.log_evidence["0, 2"] == pytest.approx(
        oracle.log_t_density(y, shape, np.ones((9, 1)), 3, 2)
    )
    assert table.log_prior["0, 2"] == pytest.approx(np.log(1 / 4 / 3))


@pytest.mark.parametrize("nu", [0.5, np.inf])
def test_the_coefficients_are_the_posterior_mean(nu, rng):
    graph, X, grounding = nx.house_graph(), rng.normal(size=(20, 5)), rng.uniform(0.5, 2, 5)
    y = X @ [1, 1, 4, 4, 4] + rng.normal(size=20)
    model = sw.models.graph_sparsity(y, graph, X, grounding=grounding, level_precision=nu, **FIXED)
    best = sw.diagnostics.best_structure(sw.fit(model))
    prior = 7 * oracle.deviation_covariance(graph, best.labels.values, grounding)
    prior += np.outer(grounding, grounding) / nu
    centred = X - X.mean(axis=0)
    expected = prior @ centred.T @ np.linalg.solve(centred @ prior @ centred.T + np.eye(20), y)
    np.testing.assert_allclose(best.coefficients, expected)
    np.testing.assert_allclose(best.fitted, best.intercept.item() + X @ expected)
