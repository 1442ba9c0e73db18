import networkx as nx
import numpy as np
import pymc as pm
import pytest
from support.graph_models import clear_cases, objective, problem_of

import slabwise as sw
from slabwise.inference.structures.graph.design import Design
from slabwise.inference.structures.graph.em import Relaxation, SoftCuts, em_step
from slabwise.models.graphs.graph import star


def harder_cases():
    rng = np.random.default_rng(4)
    gappy = np.where(rng.random((30, 2)) < 0.2, np.nan, rng.normal(size=(30, 2)) * [1, 9])
    X, y = rng.normal(size=(10, 25)), rng.normal(size=10)
    return {
        "gaps": lambda _: sw.models.change_points(gappy, likelihood="normal", noise="per_column"),
        "large image": lambda _: sw.models.image_segments(
            np.random.default_rng(5).normal(size=(40, 40))
        ),
        "dense": lambda _: sw.models.graph_sparsity(gappy, nx.complete_graph(30)),
        "wide star": lambda _: sw.models.sparse_regression(X, y),
        "wide ring": lambda _: sw.models.graph_sparsity(
            y, nx.cycle_graph(25), X, level_precision=2
        ),
    }


CASES = clear_cases() | harder_cases()


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("spike", [0.003, 0.3])
def test_em_never_lowers_its_objective(case, spike):
    problem, relaxation = problem_of(CASES[case](lambda y: y)), Relaxation(spike, 100.0)
    start = problem.data.rough_values()
    state = SoftCuts(start, np.full(problem.graph.n_edges, 0.5), np.ones(start.shape[1]))
    values = []
    for _ in range(25):
        values.append(objective(problem, state, relaxation))
        state = em_step(problem, state, relaxation)
    assert np.diff(values).min() > -1e-8
    assert values[-1] > values[0] + 1


def logp_less_objective(graph, X, labellings, rng):
    """At each labelling, with other values and another noise variance each time."""
    y = rng.normal(size=(len(graph) if X is None else len(X), 2))
    model = sw.models.graph_sparsity(
        y, graph, X, intercept=False, slab_variance=9.0, likelihood="normal"
    )
    problem = problem_of(model)
    pm.set_data({"spike_variance": 0.2}, model=model)
    logp, scale, gaps = model.compile_logp(jacobian=False), problem.scales[0], []
    for labels in map(np.array, labellings):
        nodes, variance = rng.normal(size=(len(graph), 2)), rng.uniform(0.5, 2)
        state = SoftCuts(
            nodes, 1.0 * (problem.graph.differences(labels) != 0), np.full(2, variance)
        )
        coefficients = problem.data.restore(nodes)[0] * scale
        point = {
            "labels": labels.astype("int16"),
            "deviation": (coefficients - coefficients.mean(axis=0)).T,
            "level": coefficients.mean(axis=0)[:, None],
            "noise_variance_log__": np.log(variance * scale**2),
        }
        gaps.append(logp(point) - objective(problem, state, Relaxation(0.2, 9.0)))
    return np.array(gaps)


@pytest.mark.parametrize("has_design", [False, True])
def test_on_a_tree_the_objective_is_the_models_logp(has_design, rng):
    X = rng.normal(size=(8, 5)) if has_design else None
    labellings = [[0, 0, 0, 0, 0], [0, 0, 1, 0, 2], [0, 1, 2, 3, 4], [0, 1, 0, 0, 0]]
    assert np.ptp(logp_less_objective(nx.star_graph(4), X, labellings, rng)) < 1e-9


def test_with_cycles_the_objective_bounds_logp_and_meets_it_at_both_ends(rng):
    labellings = [[0, 0, 0, 0, 0], [0, 1, 2, 3, 4], [0, 0, 1, 1, 1], [0, 0, 0, 0, 1]]
    uncut, all_cut, *between = logp_less_objective(nx.house_graph(), None, labellings, rng)
    assert uncut == pytest.approx(all_cut, abs=1e-9)
    assert min(between) > uncut + 0.01


@pytest.mark.parametrize("n_cut", [0, 20, 400])
def test_a_large_wide_design_is_smoothed_as_by_ridge_regression(n_cut, rng):
    X, y = rng.normal(size=(200, 500)), rng.normal(size=(200, 1))
    design = Design(np.pad(X, [(0, 0), (1, 0)]), y, star(500), np.eye(501)[0], np.inf, False)
    precisions = np.where(np.arange(500) < n_cut, rng.uniform(0.1, 50, 500), 100.0)
    expected = np.linalg.solve(X.T @ X + np.diag(precisions), X.T @ y)
    np.testing.assert_allclose(design.smooth(precisions)[1:], expected, atol=1e-9)
