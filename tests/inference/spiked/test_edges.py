"""Communities of sparse networks, and of graphs that share their noise."""

import networkx as nx
import numpy as np
import pymc as pm
import pytest
from sklearn.metrics import adjusted_mutual_info_score

import slabwise as sw
from slabwise import diagnostics
from slabwise.case_studies.sparse_graphs import planted
from slabwise.inference.core.model_reader import ModelReader
from slabwise.inference.spiked.edges import beliefs
from slabwise.inference.spiked.edges.reading import read_edges

THREE = nx.planted_partition_graph(3, 30, 0.6, 0.05, seed=0)


def labels_of(graphs, **options):
    fit = sw.fit(sw.models.spiked_laplacian(graphs, **options))
    return diagnostics.best_structure(fit).labels.values


@pytest.mark.parametrize("degree", [3, 6, 30])
def test_a_random_graph_with_uneven_degrees_is_one_community(degree):
    assert labels_of(planted(400, 1, degree, 1, seed=degree).adjacency).max() == 0


def test_no_limit_on_the_sweeps_makes_communities_of_a_random_graph(monkeypatch):
    model = sw.models.spiked_laplacian(planted(200, 1, 12, 1, seed=0).adjacency)
    problem = read_edges(ModelReader(model))
    start, plain = np.arange(200)[None] % 10, beliefs.one_block(problem).log_posterior
    counts = set()
    for limit in range(1, 28):
        monkeypatch.setattr(beliefs, "_MOST_ROUNDS", limit)
        found = beliefs.propagate(problem, start)
        assert found.log_posterior <= plain
        counts.add(found.count)
    assert min(counts) < max(counts) == 10, "the limits must fall on both sides of a drop"


@pytest.mark.parametrize(("degree", "seed", "uneven"), [(12, 8, False), (12, 10, True)])
def test_a_random_graph_that_loses_a_block_at_the_last_sweep(degree, seed, uneven):
    assert labels_of(planted(500, 1, degree, 1, seed, uneven=uneven).adjacency).max() == 0


def test_the_number_of_communities_grows_and_a_cap_is_reported():
    network = planted(1_400, 14, 12, 0.15, seed=0)
    (found,) = labels_of(network.adjacency)
    assert found.max() == 13
    assert adjusted_mutual_info_score(network.labels, found) > 0.95
    with pytest.warns(UserWarning, match="max_communities=5"):
        fit = sw.fit(sw.models.spiked_laplacian(network.adjacency, max_communities=5))
    assert [each.name for each in diagnostics.check(fit).misfits] == ["cap"]
    assert diagnostics.plot_structure(fit).get_title() == "5 communities"


def test_a_dense_graph_gets_room_for_its_spikes_or_a_warning(rng):
    noise = np.triu(rng.uniform(0, 0.1, (130, 130)), 1)
    weights = np.kron(np.eye(13), np.ones((10, 10))) + noise + noise.T
    assert labels_of(weights).max() == labels_of(weights, likelihood="normal").max() == 12
    with pytest.warns(UserWarning, match="Raise max_communities"):
        labels_of(weights, max_communities=6, likelihood="normal")


@pytest.mark.parametrize("n_copies", [1, 2, 5])
@pytest.mark.parametrize("n_swaps", [0, 15])
def test_copies_of_a_graph_have_its_communities(n_copies, n_swaps):
    copies = [nx.double_edge_swap(THREE.copy(), n_swaps, seed=seed) for seed in range(n_copies)]
    assert labels_of(copies).tolist() == [np.repeat([0, 1, 2], 30).tolist()] * n_copies


def test_order_and_units_change_nothing_and_a_lone_node_stays_alone(rng):
    adjacency, order = nx.to_numpy_array(THREE), rng.permutation(90)
    (found,) = labels_of(np.pad(1e6 * adjacency[order][:, order], (0, 1)))
    assert adjusted_mutual_info_score(np.append(order // 30, 3), found) == pytest.approx(1)


def test_a_fit_and_draws_agree_on_memberships_and_are_read_from_disk(tmp_path):
    network = planted(300, 2, 7, 0.3, seed=1)
    model = sw.models.spiked_laplacian(network.adjacency)
    options = {"chains": 1, "random_seed": 1, "quiet": True, "compute_convergence_checks": False}
    draws, chances = pm.sample(300, tune=20, model=model, **options), []
    for result in (sw.fit(model), draws):
        sw.save(result, tmp_path / "result.nc")
        saved = sw.load(tmp_path / "result.nc")
        chances.append(diagnostics.coclustering(saved).values)
        own = diagnostics.memberships(saved)
        np.testing.assert_allclose(own.sum("community"), 1)
        assert 0.85 < own.max("community").mean() < 0.995
        assert not diagnostics.check(saved).misfits
        assert diagnostics.posterior_mean(saved).shape == (1, *network.adjacency.shape)
        for plot in (diagnostics.plot_spectrum, diagnostics.plot_adjacency):
            assert plot(saved).has_data()
    assert np.abs(chances[0] - chances[1]).mean() < 0.04
    again = pm.sample_posterior_predictive(draws, model, random_seed=1, progressbar=False)
    replicas = again["posterior_predictive"]["obs"].values[0].astype(int)
    seen = draws["observed_data"]["obs"].values.astype(int)
    # Each draw's communities hold as many of its simulated edges as of the real ones.
    excess = [
        np.equal(*blocks[replica.T]).mean() - np.equal(*blocks[seen.T]).mean()
        for blocks, replica in zip(draws["posterior"]["blocks"].values[0], replicas, strict=True)
    ]
    assert abs(np.mean(excess)) < 0.01 < np.std(excess)


def test_what_the_model_of_edges_cannot_honour_is_refused():
    with pytest.raises(ValueError, match="one graph"):
        sw.models.spiked_laplacian([THREE, THREE], likelihood="edges")
    ends = sw.models.spiked_laplacian(THREE)["edges"].get_value()
    changes = {"edges": ends + 1, "edge_weight": -np.ones(len(ends)), "n_nodes": 91, "least_gap": 1}
    for name, value in changes.items():
        model = sw.models.spiked_laplacian(THREE)
        pm.set_data({name: value}, model)
        with pytest.raises(ValueError, match=f"'{name}'"):
            sw.fit(model)


def test_edges_that_are_set_give_the_answer_of_a_model_built_on_them():
    club = sw.models.spiked_laplacian(nx.karate_club_graph())
    model = sw.models.spiked_laplacian(nx.gnm_random_graph(34, 78, seed=0))
    assert diagnostics.best_structure(sw.fit(model)).labels.max() == 0
    pm.set_data({name: club[name].get_value() for name in ("edges", "edge_weight")}, model)
    ours, its = sw.fit(model.copy()), sw.fit(club)
    for name in ("edge_count", "least_gap"):
        np.testing.assert_array_equal(ours["constant_data"][name], its["constant_data"][name])
    assert diagnostics.model_probabilities(ours).equals(diagnostics.model_probabilities(its))


def test_the_solver_discounts_triangles_unless_the_counts_were_set():
    ring = nx.connected_watts_strogatz_graph(200, 10, 0.05, seed=0)
    model = sw.models.spiked_laplacian(ring)
    rough = model["edge_count"].get_value()
    options = {"chains": 1, "random_seed": 1, "quiet": True, "compute_convergence_checks": False}
    draws = pm.sample(5, tune=0, model=model, **options)
    assert (draws["constant_data"]["edge_count"] < 0.9 * rough).all()
    assert (draws["posterior"]["gap"] >= draws["constant_data"]["least_gap"]).all()
    pm.set_data({"edge_count": np.full(len(rough), 2.0)}, model)
    assert (sw.fit(model)["constant_data"]["edge_count"] == 2).all()
