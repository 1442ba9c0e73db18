import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from support.graph_models import best_of

import slabwise as sw
from slabwise.models.inputs.networks import read_base_graph

EDGES = [[0, 1], [0, 3], [1, 2], [2, 3], [3, 4]]
MATRIX = nx.to_numpy_array(nx.Graph(EDGES), nodelist=range(5))
NAMES = list("abcde")


@pytest.mark.parametrize(
    "graph",
    [
        EDGES,
        np.array(EDGES, float),
        [*EDGES, [1, 0], [2, 2], [0, 1]],
        nx.Graph(EDGES[::-1]),
        nx.MultiGraph([*EDGES, *EDGES[:2]]),
        MATRIX + np.eye(5),
        MATRIX > 0,
        MATRIX + 1e-12 * np.triu(MATRIX),
        sparse.coo_matrix(MATRIX),
        pd.DataFrame(EDGES, columns=["from", "to"]).assign(weight=2.0),
        pd.DataFrame(MATRIX).iloc[::-1],
    ],
)
def test_every_form_of_a_graph_reads_the_same(graph):
    assert read_base_graph(graph, pd.RangeIndex(5))[0].edges.tolist() == EDGES


@pytest.mark.parametrize(
    "graph",
    [
        nx.relabel_nodes(nx.Graph(EDGES[::-1]), dict(enumerate(NAMES))),
        pd.DataFrame(MATRIX, NAMES, NAMES).iloc[::-1, [2, 0, 1, 4, 3]],
        [(NAMES[j], NAMES[i]) for i, j in EDGES],
    ],
)
def test_nodes_are_aligned_by_label(graph):
    assert read_base_graph(graph, pd.Index(NAMES))[0].edges.tolist() == EDGES
    with pytest.raises(ValueError, match="'e'"):
        read_base_graph(graph, pd.Index(list("abcdz")))


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (nx.DiGraph(EDGES), "to_undirected"),
        (np.triu(MATRIX), r"not symmetric.*\(A \+ A.T\) / 2"),
        (-MATRIX, "negative="),
        (np.where(MATRIX, np.nan, 0), "weight nan between the nodes 0 and 1"),
        (np.ones((4, 4)), "4 nodes, but y has 5"),
        (np.ones((5, 4)), r"shape \(5, 4\)"),
        ([[1, 2], [2, 5], [3, 4]], "node 5"),
        ([[1, 2], [None, 3], [3, 4]], "lacks a node in row 1"),
    ],
)
def test_bad_graphs_are_refused(graph, message):
    with pytest.raises(ValueError, match=message):
        sw.models.graph_sparsity(np.arange(5), graph)


def test_weights_are_never_dropped_in_silence():
    signed = MATRIX * np.outer([1, 1, 1, 1, -1], [1, 1, 1, 1, -1])
    assert read_base_graph(signed, negative="clip")[0].edges.tolist() == EDGES[:-1]
    assert read_base_graph(signed, negative="abs")[0].edges.tolist() == EDGES
    with pytest.warns(UserWarning, match="Only their presence"):
        read_base_graph(signed, negative="keep")


def test_components_never_fuse_and_isolated_nodes_keep_their_value(rng):
    graph = nx.disjoint_union_all([nx.cycle_graph(10), nx.cycle_graph(10), nx.empty_graph(2)])
    y = np.append(rng.normal(size=20), [50, np.nan])
    with pytest.warns(UserWarning, match="No value is connected to the node 21"):
        best = best_of(sw.models.graph_sparsity(y, graph))
    assert np.bincount(best.labels).tolist() == [10, 10, 1, 1]
    np.testing.assert_allclose(best.fitted[20:], [50, np.nanmedian(y)])
    np.testing.assert_allclose(best_of(sw.models.graph_sparsity([1, 2, 3], [])).fitted, [1, 2, 3])
