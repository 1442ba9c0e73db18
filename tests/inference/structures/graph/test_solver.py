from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest
import xarray as xr
from scipy.special import softmax
from support import graph_oracle as oracle
from support.graph_models import best_of, clear_cases, problem_of, structure_of

import slabwise as sw
from slabwise.case_studies.graph_signals import ring_image
from slabwise.inference.core import search
from slabwise.inference.structures.graph import em, evidence, moves, solver, subsets
from slabwise.inference.structures.graph.boundary_cut import _source_side
from slabwise.models.graphs.graph import grid

SMALL_GRAPHS = {
    "chain": nx.path_graph(9),
    "tree": nx.balanced_tree(2, 2),
    "ladder": nx.ladder_graph(4),
    "star": nx.star_graph(7),
    "complete": nx.complete_graph(5),
}


@pytest.mark.parametrize("name", SMALL_GRAPHS)
@pytest.mark.parametrize("has_design", [False, True])
def test_the_search_alone_finds_the_best_of_all_structures(name, has_design, rng, monkeypatch):
    monkeypatch.setattr(solver, "ENUMERATE_UP_TO_EDGES", 0)
    graph = SMALL_GRAPHS[name]
    labellings = oracle.partitions(graph)
    for _ in range(3):
        truth = labellings[rng.integers(len(labellings))]
        X = rng.normal(size=(12, len(graph))) if has_design else None
        values = rng.normal(0, 3, (len(graph), 2))[truth]
        y = values if X is None else X @ values / 3
        model = sw.models.graph_sparsity(
            y + rng.normal(0, 0.7, y.shape), graph, X, likelihood="normal"
        )
        problem = problem_of(model)
        best = max(labellings, key=lambda labels: sum(evidence.score(problem, labels)[:2]))
        assert structure_of(model) == best.tolist()


def test_a_small_problem_gets_exact_probabilities(rng):
    graph, y = nx.house_graph(), np.array([0, 0, 3, 3, 3]) + rng.normal(size=5)
    model = sw.models.graph_sparsity(
        y, graph, slab_variance=9, noise_prior=(2, 1), cut_prior=(2, 1)
    )
    scores = [
        oracle.log_evidence(y, graph, labels, 9, 2, 1)
        + oracle.log_resistance_prior(graph, labels, 2, 1)
        for labels in oracle.partitions(graph)
    ]
    table = sw.diagnostics.model_probabilities(sw.fit(model))
    assert table.attrs["probabilities"].startswith("exact")
    np.testing.assert_allclose(table.probability, np.sort(softmax(scores))[::-1])


@pytest.mark.parametrize("case", clear_cases())
def test_units_and_offsets_change_no_structure(case):
    build = clear_cases()[case]
    expected = structure_of(build(lambda y: y))
    assert len(set(expected)) > 1
    for change in (lambda y: y * 1e-9, lambda y: y * 1e9, lambda y: y + 1e9):
        assert structure_of(build(change)) == expected


def test_the_order_of_the_nodes_changes_no_structure(rng):
    graph = nx.random_geometric_graph(80, 0.2, seed=1)
    y = np.array([4.0 * (place[0] > 0.5) for _, place in graph.nodes(data="pos")]) + rng.normal(
        size=80
    )
    adjacency, order = nx.to_numpy_array(graph), rng.permutation(80)
    fitted = best_of(sw.models.graph_sparsity(y, adjacency)).fitted.values
    shuffled = best_of(sw.models.graph_sparsity(y[order], adjacency[np.ix_(order, order)]))
    np.testing.assert_allclose(shuffled.fitted, fitted[order])


def test_the_same_input_gives_the_same_output_with_or_without_an_executor(nile, nile_fit):
    with ThreadPoolExecutor(2) as executor:
        again = sw.fit(sw.models.change_points(nile), executor=executor)
    xr.testing.assert_identical(again["candidates"], nile_fit["candidates"])


def test_the_unrefined_path_is_available_and_refining_improves_on_it():
    model = sw.models.image_segments(ring_image(3, seed=0).y)
    plain = sw.fit(model, refine=False, spike_variances=[0.3, 0.1, 0.2])
    assert plain["path"]["spike_variance"].values.tolist() == [0.1, 0.2, 0.3]
    tables = [sw.diagnostics.model_probabilities(fit) for fit in (plain, sw.fit(model))]
    assert set(tables[0].origin) == {"path", "no structure"}
    on_path, refined = (table.log_evidence[0] + table.log_prior[0] for table in tables)
    assert refined > on_path


@pytest.mark.parametrize(
    ("module", "limit", "refine"), [(em, "MAX_ITERATIONS", False), (search, "_MAX_ROUNDS", True)]
)
def test_a_fit_that_runs_out_of_iterations_says_so(module, limit, refine, monkeypatch):
    monkeypatch.setattr(module, limit, int(not refine))
    with pytest.warns(UserWarning, match="limit of iterations"):
        best = best_of(sw.models.image_segments(ring_image(5, seed=0).y), refine=refine)
    assert best.attrs["converged"] == 0


def test_the_minimum_cut_is_the_minimum(rng):
    ends, lean = np.array(nx.petersen_graph().edges).T, rng.normal(size=10).round(2)
    coupling = rng.uniform(0, 0.6, 15).round(2)
    sides = np.array(list(np.ndindex(*[2] * 10)), bool)

    def energy(on_sink_side):
        return (
            on_sink_side @ lean
            + (on_sink_side[..., ends[0]] != on_sink_side[..., ends[1]]) @ coupling
        )

    assert energy(~_source_side(lean, ends, coupling)) == pytest.approx(energy(sides).min())


def test_subsets_know_their_boundaries(rng):
    graph = grid(7, 9)
    labels = graph.connected_pieces(rng.integers(3, size=63))
    regions = graph.connected_pieces(2 * labels + rng.integers(2, size=63))
    weights = rng.random((graph.n_edges, 2))
    for family in (
        subsets.single_nodes(labels, rng.random(63) < 0.5, graph, weights),
        subsets.regions_of(labels, regions, *graph.contracted(regions, weights)),
    ):
        for at, (start, stop) in enumerate(zip(family.start, family.stop, strict=True)):
            is_in = np.isin(graph.edges, family.members[start:stop])
            leaving = is_in.sum(axis=1) == 1
            expected = np.zeros((labels.max() + 1, 2))
            np.add.at(expected, labels[graph.edges[leaving][~is_in[leaving]]], weights[leaving])
            found, is_own = np.zeros_like(expected), family.mover == at
            found[family.target[is_own]] = family.target_boundary[is_own]
            found[family.piece[at]] = family.inner_boundary[at]
            np.testing.assert_allclose(found, expected)


def test_the_quick_moves_of_a_wide_graph_find_a_patch_and_a_lone_node(rng):
    truth = np.zeros((45, 45))
    truth[20:], truth[5:8, 5:8], truth[30, 30] = 8, -8, 30
    model = sw.models.image_segments(rng.normal(truth), likelihood="normal")
    assert moves.is_wide_graph(problem_of(model))
    np.testing.assert_allclose(best_of(model).fitted, truth, atol=3)


def test_channels_pool_their_evidence(rng):
    y = np.repeat([0, 0.45], 40)[:, None] * rng.choice([-1, 1], 30) + rng.normal(size=(80, 30))
    scaled = y * np.geomspace(1e-3, 1e3, 30)
    labels = best_of(sw.models.change_points(scaled, noise="per_column")).labels.values
    assert labels.max() == 1
    assert abs(labels.sum() - 40) <= 1


def test_tasks_share_their_predictors(rng):
    X = rng.normal(size=(50, 60))
    effects = np.zeros((60, 3))
    effects[[5, 9]] = [[2, -1, 0], [0, 1, 2]]
    best = best_of(sw.models.sparse_regression(X, X @ effects + rng.normal(0, 0.5, (50, 3))))
    assert np.flatnonzero(best.included).tolist() == [5, 9]
    np.testing.assert_allclose(best.coefficients, effects, atol=0.25)


def test_a_colour_image_has_one_set_of_regions(rng):
    image = rng.normal(size=(14, 12, 3))
    image[:7, :, 0] += 6
    image[:, :4, 2] += 6
    best = best_of(sw.models.image_segments(image))
    assert np.bincount(best.labels.values.ravel()).tolist() == [28, 56, 28, 56]
    assert best.fitted.shape == image.shape


def test_many_groups_on_a_dense_graph_do_not_pass_for_noise(rng):
    groups = np.arange(72) // 12
    model = sw.models.graph_sparsity(rng.normal(9 * groups), nx.complete_graph(72))
    assert structure_of(model) == groups.tolist()


def test_heavy_tails_leave_no_outlier_a_region_of_a_dense_graph(rng):
    y = rng.normal(np.repeat([0, 9], 25))
    y[[4, 31, 40]] += [-20, 35, 60]
    model = sw.models.graph_sparsity(y, nx.complete_graph(50), likelihood="student")
    labels = best_of(model).labels.values
    assert labels.max() == 1
    np.testing.assert_array_equal(np.delete(labels, [4, 31, 40]), [0] * 24 + [1] * 23)
