import networkx as nx
import numpy as np
import pytest
from support import graph_oracle as oracle

from slabwise.models.graphs.partition_prior import PartitionPrior, suitable_kind
from slabwise.models.inputs.networks import read_base_graph


def log_priors(graph, kind, labellings):
    prior = PartitionPrior(read_base_graph(graph)[0], kind, 2.5, 1.5)
    return [
        prior.log_probability(labels, *prior.graph.contracted(labels, prior.edge_weights))
        for labels in labellings
    ]


@pytest.mark.parametrize(
    ("graph", "kind", "expected"),
    [
        (nx.house_graph(), "resistance", oracle.log_resistance_prior),
        (nx.complete_graph(4), "spanning_tree", oracle.log_spanning_tree_prior),
    ],
)
def test_priors_match_their_definitions(graph, kind, expected):
    labellings = oracle.partitions(graph)
    wanted = [expected(graph, labels, 2.5, 1.5) for labels in labellings]
    np.testing.assert_allclose(log_priors(graph, kind, labellings), wanted, atol=1e-10)


@pytest.mark.parametrize(
    ("graph", "kind"),
    [(nx.balanced_tree(2, 2), "resistance"), (nx.complete_graph(5), "spanning_tree")],
)
def test_priors_sum_to_one_on_trees_and_complete_graphs(graph, kind):
    assert np.exp(log_priors(graph, kind, oracle.partitions(graph))).sum() == pytest.approx(1)


def test_the_kind_follows_the_density():
    graphs = (
        nx.path_graph(2),
        nx.grid_2d_graph(9, 9),
        nx.complete_graph(6),
        nx.gnm_random_graph(99, 999, 0),
    )
    kinds = [suitable_kind(read_base_graph(graph)[0]) for graph in graphs]
    assert kinds == ["resistance", "resistance", "spanning_tree", "spanning_tree"]
    assert suitable_kind(read_base_graph(nx.lollipop_graph(40, 2))[0]) == "resistance"
