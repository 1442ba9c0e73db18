"""Networks as they are recorded: logs, arrows, two kinds of node and unequal weights."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import slabwise as sw
from slabwise.models.inputs.populations import read_population

TRUTH = np.arange(80) // 20
SAME = TRUTH[:, None] == TRUTH


def communities(graph, **options):
    fit = sw.fit(sw.models.spiked_laplacian(graph, **options))
    return sw.diagnostics.best_structure(fit).labels[0].to_series()


def test_a_log_is_the_graph_of_its_counts(rng):
    counts = rng.poisson(np.where(SAME, 3, 0.4)) * np.triu(rng.random(SAME.shape) < 0.4, 1)
    rows = np.argwhere(counts).repeat(counts[counts > 0], axis=0)
    log = pd.DataFrame(rng.permuted(rows, axis=1), columns=["from", "to"])
    for graph in (log, nx.MultiGraph(rows.tolist())):
        read = read_population(graph, "error")
        found = read.adjacencies[0].toarray()[np.ix_(*[read.nodes.argsort()] * 2)]
        np.testing.assert_array_equal(found, counts + counts.T)
    assert adjusted_rand_score(TRUTH, communities(log)) > 0.9


def test_arrows_from_busy_nodes_to_popular_ones_keep_their_communities(rng):
    chances = np.outer(*rng.gamma(3, 1 / 3, (2, 80))) * np.where(SAME, 0.35, 0.02)
    graph = nx.from_numpy_array(rng.random(SAME.shape) < chances, create_using=nx.DiGraph)
    assert adjusted_rand_score(TRUTH, communities(graph)) > 0.9


@pytest.mark.parametrize(("inside", "between", "count"), [(0.4, 0.03, 4), (0.15, 0.15, 1)])
def test_two_kinds_of_node_are_kept_apart(inside, between, count, rng):
    ties = rng.random((80, 40)) < np.where(SAME[:, ::2], inside, between)
    table = pd.DataFrame(np.argwhere(ties), columns=["userId", "movieId"])
    with pytest.warns(UserWarning, match="bipartite=True"):
        sw.models.spiked_laplacian(table)
    labels = communities(table, bipartite=True)
    assert len(labels) == ties.any(axis=0).sum() + ties.any(axis=1).sum()
    assert labels.nunique() == count
    assert labels["userId 70"] == labels["movieId 35"]


@pytest.mark.parametrize(("inside", "count"), [(0.95, 4), (0.5, 1)])
def test_a_few_large_weights_neither_hide_communities_nor_make_them(inside, count, rng):
    ties = np.triu(rng.random(SAME.shape) < np.where(SAME, inside, 0.4 if count > 1 else inside))
    weights = ties * rng.lognormal(0, 2, SAME.shape)
    assert communities(weights + weights.T).nunique() == count


@pytest.mark.parametrize(
    ("graph", "options", "message"),
    [
        (np.ones((5, 5)), {}, "needs a table of edges"),
        (np.argwhere(SAME), {"likelihood": "normal"}, "needs the likelihood"),
        ([np.argwhere(SAME)] * 2, {}, "bipartite=True takes one graph"),
    ],
)
def test_what_cannot_be_bipartite_is_refused(graph, options, message):
    with pytest.raises(ValueError, match=message):
        sw.models.spiked_laplacian(graph, bipartite=True, **options)
