import networkx as nx
import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.linalg import block_diag

import slabwise as sw
from slabwise.case_studies.spiked_graphs import population, random_graph, three_communities
from slabwise.diagnostics.views.base import canonical
from slabwise.inference.spiked import em
from slabwise.inference.spiked.polishing import climb_block_model

SINGLE = three_communities(0.3, seed=0)


def best(graphs, **options):
    return sw.diagnostics.best_structure(sw.fit(sw.models.spiked_laplacian(graphs, **options)))


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_units_and_the_order_of_nodes_change_nothing(scale, rng):
    order = rng.permutation(60)
    labels = best(scale * SINGLE.adjacency[0][order][:, order]).labels.values[0]
    np.testing.assert_array_equal(labels, canonical(SINGLE.labels[0][order]))


def test_a_population_gives_its_groups_and_communities():
    truth = population(3, n_graphs=15, n_nodes=60, n_patterns=3, n_communities=3, noise=0.5)
    found = best(truth.adjacency)
    np.testing.assert_array_equal(found.group, canonical(truth.group))
    np.testing.assert_array_equal(found.labels, [canonical(row) for row in truth.labels])


@pytest.mark.parametrize("n_graphs", [2, 4, 12])
def test_orthogonal_patterns_are_not_stacked_in_one_group(n_graphs, rng):
    patterns = np.array([np.arange(40) // 20, np.arange(40) % 2])[np.arange(n_graphs) % 2]
    weights = (patterns[:, :, None] == patterns[:, None]) + rng.random((n_graphs, 40, 40))
    found = best(weights + weights.swapaxes(1, 2))
    np.testing.assert_array_equal(found.group, np.arange(n_graphs) % 2)


@pytest.mark.parametrize("n_graphs", [1, 6])
def test_noise_has_no_structure(n_graphs):
    fit = sw.fit(
        sw.models.spiked_laplacian([random_graph(s).adjacency[0] for s in range(n_graphs)])
    )
    table = sw.diagnostics.model_probabilities(fit)
    assert sw.diagnostics.size_probabilities(fit).sel(size=1).min() > 0.9
    assert table["size"][0] == 1
    assert table.probability[0] > 0.9 * table.probability.sum()
    assert not sw.diagnostics.best_structure(fit).group.any()


@pytest.mark.parametrize("sizes", [(9,), (3, 3), (4, 7, 12), (6, 1, 6, 1), (3,) * 14])
def test_separate_cliques_and_isolated_nodes_are_the_communities(sizes):
    labels = best(block_diag(*(np.ones((size, size)) for size in sizes))).labels.values[0]
    np.testing.assert_array_equal(labels, np.repeat(np.arange(len(sizes)), sizes))


@pytest.mark.parametrize("negative", ["clip", "keep"])
def test_correlation_networks(negative, rng):
    truth = np.repeat([0, 1, 2], [8, 12, 16])
    factors = rng.normal(size=(200, 3))
    series = (factors - factors.mean(axis=1, keepdims=True))[:, truth] + rng.normal(size=(200, 36))
    np.testing.assert_array_equal(best(np.corrcoef(series.T), negative=negative).labels[0], truth)


def test_the_papers_settings_find_clear_communities():
    truth = three_communities(0.05, seed=0, sizes=(25, 35))
    paper = {"spikes": "paper", "partition": "sign", "degree_concentration": 0}
    found = best(truth.adjacency, noise_prior=(0.01, 0.01), **paper)
    np.testing.assert_array_equal(found.labels, truth.labels)


def test_names_carry_through():
    ring = nx.relabel_nodes(nx.ring_of_cliques(3, 6), lambda node: f"n{node}")
    found = best({"left": ring, "right": ring})
    assert found.labels.sel(graph="right", node=["n0", "n5", "n6"]).values.tolist() == [0, 0, 1]


def test_laplacians_that_are_set_bring_the_defaults_of_a_model_built_on_them():
    apart = np.kron(np.eye(2), np.ones((30, 30)))
    graphs = [SINGLE.adjacency[0], apart * (random_graph(1, 60, 0.5).adjacency[0] > 0)]
    model = sw.models.spiked_laplacian([random_graph(s, 60, 0.5).adjacency[0] for s in (2, 3)])
    built = sw.models.spiked_laplacian(graphs)
    pm.set_data({"laplacian": built["laplacian"].get_value()}, model)
    ours, its = sw.fit(model), sw.fit(built)
    for name in ("root_degree", "degree_concentration", "noise_scale"):
        np.testing.assert_allclose(ours["constant_data"][name], its["constant_data"][name])
    np.testing.assert_array_equal(ours["best"]["labels"], its["best"]["labels"])


def test_set_data_is_honoured_and_other_changes_are_refused():
    model = sw.models.spiked_laplacian(random_graph(0, 60, 0.5).adjacency, likelihood="normal")
    other = sw.models.spiked_laplacian(SINGLE.adjacency)
    names = ["laplacian", "root_degree"]
    pm.set_data({name: other[name].get_value() for name in names}, model=model)
    np.testing.assert_array_equal(
        sw.diagnostics.best_structure(sw.fit(model)).labels, SINGLE.labels
    )
    with model:
        pm.Potential("extra", model["theta"].sum())
    with pytest.raises(ValueError, match="'extra' was added"):
        sw.fit(model)


def test_limits_that_bind_are_reported(monkeypatch):
    truth = population(3, n_graphs=15, n_nodes=60, n_patterns=3, n_communities=3, noise=0.5)
    with pytest.warns(UserWarning, match="Raise max_(groups|communities)") as caught:
        best(truth.adjacency, max_groups=2, max_communities=3)
    assert "Raise max_groups" in str(caught[0].message)
    monkeypatch.setattr(em, "_MOST_ITERATIONS", 1)
    with pytest.warns(UserWarning, match="limit of iterations"):
        assert not sw.diagnostics.check(sw.fit(sw.models.spiked_laplacian(SINGLE.adjacency)))


@pytest.mark.parametrize(
    "option",
    [{"max_communities": 1}, {"max_groups": 2.5}, {"spikes": "all"}, {"noise_prior": (1, -1)}],
)
def test_bad_options_are_named(option):
    with pytest.raises((TypeError, ValueError), match=next(iter(option))):
        sw.models.spiked_laplacian(SINGLE.adjacency, **option)


def test_polishing_ends_where_no_move_raises_the_block_models_likelihood(rng):
    weights = three_communities(0.6, seed=1).adjacency[0]
    weights /= weights.sum()

    def information(labels):
        members = np.eye(3)[labels]
        flows = members.T @ weights @ members
        return stats.entropy(flows.ravel(), np.outer(flows.sum(0), flows.sum(0)).ravel())

    start = rng.integers(3, size=60)
    labels = climb_block_model(weights, start.copy())
    moves = (np.where(np.arange(60) == node, part, labels) for node, part in np.ndindex(60, 3))
    assert information(start) < max(map(information, moves)) < information(labels) + 1e-8
