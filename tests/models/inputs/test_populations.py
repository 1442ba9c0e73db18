import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse

from slabwise.models.inputs.populations import read_population

NAMES = list("abcd")
W = np.array([[0, 1, 2, 0], [1, 0, 3, 0], [2, 3, 0, 4], [0, 0, 4, 0]])
FRAME = pd.DataFrame(W, NAMES, NAMES)
EDGES = [("a", "b", 1), ("a", "c", 2), ("b", "c", 3), ("c", "d", 4)]


def dense(graphs):
    return np.array([each.toarray() for each in read_population(graphs, "error").adjacencies])


@pytest.mark.parametrize(
    "graph",
    [W, W.tolist(), list(W), W.astype("float32"), sparse.dok_array(W), FRAME, EDGES, W + np.eye(4)],
)
def test_one_graph_in_any_form(graph):
    np.testing.assert_array_equal(dense(graph), [W])


@pytest.mark.parametrize(
    "graphs",
    [
        np.array([W, W]),
        [W.tolist(), W.tolist()],
        (sparse.csr_array(W), W),
        {"x": FRAME, "y": FRAME.iloc[::-1, [2, 0, 1, 3]]},
        [FRAME, nx.from_pandas_adjacency(FRAME.iloc[::-1, ::-1])],
        [EDGES, EDGES[::-1]],
        xr.DataArray([W, W], {"mouse": ["x", "y"], "i": NAMES, "j": NAMES}),
    ],
)
def test_many_graphs_are_aligned_by_name(graphs):
    np.testing.assert_array_equal(dense(graphs), [W, W])


@pytest.mark.parametrize("n_edges", [1, 2, 3])
def test_a_table_of_edges_may_leave_out_isolated_nodes(n_edges):
    tables = [pd.DataFrame(edges, columns=["u", "v", "w"]) for edges in (EDGES[:n_edges], EDGES)]
    first, second = dense(tables)
    assert (np.count_nonzero(first), first[3].sum()) == (2 * n_edges, 0)
    np.testing.assert_array_equal(second, W)


@pytest.mark.parametrize(
    ("graphs", "message"),
    [
        ([], "graphs is empty"),
        (np.ones((4, 4, 2)), "numpy.moveaxis"),
        (np.ones((2, 2)), "at least 3"),
        ([W, np.ones((5, 5))], r"graphs\[1\] has 5 nodes, but graphs\[0\] has 4"),
        ([W, FRAME], "Name the nodes alike"),
        (
            {"x": FRAME, "y": FRAME.rename(index={"d": "e"}, columns={"d": "e"})},
            "only graphs.'y'. has 'e'",
        ),
        ([W, 0 * W], r"graphs\[1\] has no edges"),
        ([W, -W], r"graphs\[1\] has negative weights"),
        ([W, np.triu(W)], "not symmetric"),
        ([W, W * np.nan], "weight nan"),
        ([sparse.diags_array([1.0, 1], offsets=[-1, 1], shape=(100_000,) * 2)] * 2, "5,000 nodes"),
    ],
)
def test_bad_populations_are_refused(graphs, message):
    with pytest.raises(ValueError, match=message):
        read_population(graphs, "error")
