import networkx as nx
import numpy as np
import pytest

from slabwise.models.graphs import graph as graphs
from slabwise.models.graphs.resistance import effective_resistances, sketched_resistances
from slabwise.models.inputs.networks import read_base_graph


def by_pseudoinverse(graph):
    inverse = np.linalg.pinv(
        graph.dense_laplacian(np.ones(graph.n_edges)), hermitian=True, rtol=1e-9
    )
    i, j = graph.edges.T
    return inverse[i, i] + inverse[j, j] - 2 * inverse[i, j]


@pytest.mark.parametrize(
    "graph",
    [
        graphs.chain(6),
        graphs.star(5),
        graphs.grid(4, 7),
        graphs.grid(2, 2),
        read_base_graph(nx.complete_graph(7))[0],
        read_base_graph(nx.lollipop_graph(5, 4))[0],
        read_base_graph(nx.gnm_random_graph(300, 400, seed=1))[0],
        read_base_graph(nx.wheel_graph(900))[0],  # The factor's entries underflow.
    ],
)
def test_resistances_match_the_pseudoinverse(graph):
    np.testing.assert_allclose(effective_resistances(graph), by_pseudoinverse(graph), atol=1e-9)


def test_the_sketch_is_close_and_keeps_bridges_near_one():
    graph = read_base_graph(nx.random_geometric_graph(400, 0.08, seed=2))[0]
    exact, sketch = by_pseudoinverse(graph), sketched_resistances(graph)
    assert np.abs(sketch / exact - 1).mean() < 0.15
    assert sketch[exact > 1 - 1e-9].min() > 0.97


def test_weighted_edges_count_as_their_chance_of_being_in_a_tree(rng):
    house = nx.house_graph()
    nx.set_edge_attributes(house, {edge: rng.lognormal() for edge in house.edges}, "weight")
    graph, trees = read_base_graph(house, weighted=True)[0], list(nx.SpanningTreeIterator(house))
    odds = [np.prod([weight for *_, weight in tree.edges(data="weight")]) for tree in trees]
    holds = [[tree.has_edge(*edge) for edge in graph.edges] for tree in trees]
    np.testing.assert_allclose(effective_resistances(graph), np.average(holds, 0, odds))
    assert np.abs(sketched_resistances(graph) / np.average(holds, 0, odds) - 1).mean() < 0.15


def test_the_sketch_is_the_same_on_any_number_of_threads(monkeypatch):
    graph, sketches = graphs.grid(9, 12), []
    for count in ("1", "3"):
        monkeypatch.setenv("OMP_NUM_THREADS", count)
        sketches.append(sketched_resistances(graph))
    np.testing.assert_array_equal(*sketches)
