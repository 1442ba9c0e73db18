"""One network, as Gephi, SNAP, networkx, igraph and SciPy write it."""

import gzip

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.io import mmwrite
from support.written_files import handed_over, write

from slabwise.models.inputs.networks import read_network
from slabwise.models.inputs.populations import read_population
from slabwise.reading import read_edges

EDGES = [(0, 1, 3), (0, 2, 4), (1, 2, 5), (2, 3, 1), (3, 4, 2), (3, 5, 7), (4, 5, 6)]
GRAPH = nx.Graph((u, v, {"weight": weight}) for u, v, weight in EDGES)
MATRIX = nx.to_numpy_array(GRAPH)


def listed(heading, form):
    return heading + "".join(form.format(*edge, at) + "\n" for at, edge in enumerate(EDGES))


def matrix_of(path, flags="", content=None):
    graph = handed_over(f"spiked-laplacian {flags}", path, content).data
    network = read_network(graph, "graph")
    order = np.argsort(network.nodes.astype(str))
    return network.adjacency.toarray()[order][:, order]


@pytest.mark.parametrize(
    ("heading", "form"),
    [
        ("weight,source,target\n", "{2},{0},{1}"),
        ("To;Weight;From\n", "n{1};{2};n{0}"),
        ("count,node_1,node_2\n", "{2},{0},{1}"),
        ("weight,x,y\n", "{2},{0},{1}"),
        ("trips,here,there\n", "{2},n{0},n{1}"),
        ("id,source_id,target_id,value\n", "{3},{0},{1},{2}"),
        ('"","from","to","weight"\n', '"{3}","{0}","{1}",{2}'),
        ("Source,Target,Type,Id,Label,timeset,Weight\n", "{0},{1},Undirected,{3},,,{2}.0"),
        ("# Nodes: 6 Edges: 7\n# Weight\tFromNodeId\tToNodeId\n", "{2}\t{0}\t{1}"),
        ("% sym posweighted\n% 7 6 6\n", "{0} {1} {2}"),
        ("", "200{0} 200{1} {2}"),
        ("", "{0} {1} {{'weight': {2}}}"),
        ("#written by networkx\n", "n{0},n{1},{{'weight': {2}, 'colour': '#f00'}}"),
        ("", "n{0} n{1} {{'weight': np.float64({2}.0)}}"),
    ],
)
def test_the_columns_of_edges_go_by_name(heading, form, tmp_path):
    content = listed(heading, form)
    np.testing.assert_array_equal(matrix_of(tmp_path / "a.txt", content=content), MATRIX)


@pytest.mark.parametrize(
    ("heading", "form"),
    [
        ("source,target,timestamp\n", "{0},{1},{2}"),
        ("t,i,j\n", "{2},{0},{1}"),
        ("Source,Target,Type\n", "{0},{1},Undirected"),
        ("", "{0} {1} 108204096{2}"),
        ("", "{0} {1} {{}}"),
    ],
)
def test_a_time_or_a_type_is_no_weight(heading, form, tmp_path):
    content = listed(heading, form)
    np.testing.assert_array_equal(matrix_of(tmp_path / "a.txt", content=content), MATRIX > 0)


@pytest.mark.parametrize("names", [int, str, "é{}".format])
@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("a.gml", nx.write_gml),
        ("a.graphml", nx.write_graphml),
        ("a.xml", nx.write_graphml),
        ("a.graphml.gz", nx.write_graphml),
        ("a.edgelist.bz2", nx.write_edgelist),
        ("a.mtx", lambda graph, path: mmwrite(path, nx.to_scipy_sparse_array(graph))),
        ("a.mtx", lambda graph, path: mmwrite(path, nx.to_numpy_array(graph))),
    ],
)
def test_the_formats_of_graphs(name, save, names, tmp_path):
    save(nx.relabel_nodes(GRAPH, names), tmp_path / name)
    np.testing.assert_array_equal(matrix_of(tmp_path / name), MATRIX)


def test_gml_without_labels_and_with_values(tmp_path):
    nodes = "".join(f"node [ id {node} ]\n" for node in GRAPH)
    text = listed(f'Creator "x"\ngraph\n[\n{nodes}', "edge [ source {0} target {1} value {2} ]")
    content = gzip.compress(f"{text}]".encode())
    np.testing.assert_array_equal(matrix_of(tmp_path / "a.gz", content=content), MATRIX)


@pytest.mark.parametrize(
    ("form", "scale"), [("e-05", 1e-5), ("E+3", 1e3), ("e2", 100), (".0e-1", 0.1)]
)
def test_gml_weights_with_an_exponent_and_no_point(form, scale, tmp_path):
    nodes = "".join(f'node [ id {node} label "{node}e5 #" ]\n' for node in GRAPH)
    text = listed(f"graph [\n{nodes}", f"edge [ source {{0}} target {{1}} weight {{2}}{form} ]")
    np.testing.assert_allclose(matrix_of(tmp_path / "a.gml", content=f"{text}]"), scale * MATRIX)
    assert "0e5 #" in read_edges(tmp_path / "a.gml")


def test_gml_may_repeat_an_edge_without_saying_so(tmp_path):
    edge = "edge [ source 0 target 1 ]"
    path = write(tmp_path / "a.gml", f"graph [ node [ id 0 ] node [ id 1 ] {edge} {edge} ]")
    assert read_edges(path).size() == 2


def test_long_numbers_of_nodes_stay_apart(tmp_path):
    edges = read_edges(write(tmp_path / "a.txt", listed("", "123456789012345678{0} {1}")))
    assert list(edges[0] - 1234567890123456780) == [edge[0] for edge in EDGES]


def test_arrows_add_up_or_lose_their_direction(tmp_path):
    nx.write_gml(nx.DiGraph(list(GRAPH.edges(data=True))), tmp_path / "a.gml")
    write(tmp_path / "a.csv", listed("Source,Target,Type,Weight\n", "{0},{1},Directed,{2}"))
    for name in ("a.gml", "a.csv"):
        arrows = handed_over("spiked-laplacian", tmp_path / name, None).data
        assert read_population(arrows, "error").adjacencies[0].sum() == MATRIX.sum()
        np.testing.assert_array_equal(matrix_of(tmp_path / name, "--undirected"), MATRIX)
    mmwrite(tmp_path / "a.mtx", np.triu(MATRIX))
    np.testing.assert_array_equal(matrix_of(tmp_path / "a.mtx", "--undirected"), MATRIX / 2)


def test_repeats_and_weights_under_another_name_are_told_of_or_used(tmp_path):
    log = "".join(f"{u},{v}\n" * weight for u, v, weight in EDGES)
    with pytest.warns(UserWarning, match="Edges are repeated"):
        matrix_of(tmp_path / "log.csv", content=log)
    np.testing.assert_array_equal(matrix_of(tmp_path / "log.csv", "--sum-repeats"), MATRIX)
    graph = nx.Graph((u, v, {"trips": weight}) for u, v, weight in EDGES)
    graph.add_node(6)
    nx.write_graphml(graph, tmp_path / "a.graphml")
    with pytest.warns(UserWarning, match="attribute 'trips' was left out"):
        matrix_of(tmp_path / "a.graphml")
    used = matrix_of(tmp_path / "a.graphml", "--weight trips")
    np.testing.assert_array_equal(used, np.pad(MATRIX, (0, 1)))


def test_graphs_that_are_merged_for_want_of_by_are_told_of(tmp_path):
    content = listed("subject,from,to,weight\n", "1,{0},{1},{2}") + listed("", "2,{0},{1},1")
    assert "pass --by 'subject'" in handed_over("spiked-laplacian", tmp_path / "a", content).warned


def test_frames_in_python_go_by_name_too():
    frame = pd.DataFrame(EDGES, columns=["Source", "Target", "Weight"]).iloc[:, ::-1]
    population = read_population([frame.assign(Type="Undirected"), frame[:-2]], "error")
    np.testing.assert_array_equal(population.adjacencies[0].toarray(), MATRIX)
    with pytest.warns(UserWarning, match="column 'km' was left out"):
        read_network(frame.assign(km=range(7)), "graph")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.gml", "graph [ node [ id 0 ] edge [ source 0", "not a whole network"),
        ("a.graphml", "<graphml><graph>", "not a whole network"),
        ("a.graphml", '<!DOCTYPE a [<!ENTITY b "c">]><graphml/>', "entities"),
        ("a.mtx", "%%MatrixMarket matrix coordinate real general\n3 3 2\n1 2 1\n", "a.mtx"),
        ("a.txt", "a b {'weight': 1}\nc\n", "names no edge"),
        ("a.txt", "a b {'weight': print(1)}\n", "not a whole network"),
    ],
)
def test_damaged_networks_are_refused(name, content, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        matrix_of(tmp_path / name, content=content)
