"""The compiled chain of flat blocks, against dense algebra and enumeration."""

from collections import Counter
from itertools import product

import networkx as nx
import numpy as np
import pytest
from scipy import stats
from support import cluster_oracle as oracle

import slabwise as sw
from slabwise.inference.core.candidates import Candidates
from slabwise.inference.core.model_reader import ModelReader
from slabwise.inference.structures.product import chain as chains
from slabwise.inference.structures.product.reading import read_product
from slabwise.inference.structures.product.solver import Products
from slabwise.inference.structures.product.sweeps import log_posterior

KINDS = ["clusters", "star", "chain", None]


def chain_of(model, weights=None):
    problem = read_product(ModelReader(model)).reweighted(weights)
    best = Candidates(Products(problem).score).visit(problem.uncut, "no structure")
    return chains.ProductChain(problem, [best])


@pytest.mark.parametrize("kind", ["cartesian", "kronecker"])
@pytest.mark.parametrize("graphs", list(product(KINDS, KINDS))[:-1], ids=str)
def test_the_network_has_the_odds_of_the_spectrum(graphs, kind, rng):
    Y, rows = rng.normal(size=(6, 5)), nx.wheel_graph(6) if graphs[0] == "chain" else graphs[0]
    Y[0, 1] = np.nan
    model = sw.models.product_graph(Y, rows, graphs[1], product=kind)
    chain, gaps = chain_of(model, rng.gamma(3, size=30)), []
    for _ in range(6):
        parts = [
            x.side.canonical(rng.integers(3, size=x.side.n_nodes)) if x.prior else x.side.uncut
            for x in chain.problem.factors
        ]
        state = *parts, 3 * rng.normal(), int(rng.integers(len(chain.problem.ratios)))
        gaps.append(log_posterior(chain._cells, chain._sides, state) - chain._log_posterior(*state))
    assert np.ptp(gaps) < 1e-7


def test_the_chain_is_the_same_whichever_scores_it(rng, monkeypatch):
    chain = chain_of(sw.models.product_graph(rng.normal(size=(6, 5)), "clusters", "star"))
    start = chain.start(chain.problem.uncut, rng)
    compiled = chain.sweep(start, np.random.default_rng(1))
    monkeypatch.setattr(chains, "is_compiled", lambda *_: False)
    np.testing.assert_equal(chain.sweep(start, np.random.default_rng(1)), compiled)
    assert compiled.log_slab != start.log_slab


@pytest.mark.parametrize("graph", [nx.house_graph(), nx.star_graph(3)], ids=["cycles", "tree"])
def test_the_moves_on_a_graph_leave_the_uniform_distribution_alone(graph, rng, monkeypatch):
    partitions = [
        labels
        for labels in oracle.partition_priors(len(graph), len(graph))
        if all(nx.is_connected(graph.subgraph(np.flatnonzero(np.equal(labels, k)))) for k in labels)
    ]
    monkeypatch.setattr(chains, "is_compiled", lambda *_: False)
    chain = chain_of(sw.models.product_graph(rng.normal(size=(len(graph), 2)), graph, None))
    monkeypatch.setattr(chain, "_log_posterior", lambda *_: 0.0)
    starts = (np.append(partitions[at], [0, 1]) for at in rng.integers(len(partitions), size=2_000))
    ends = Counter(tuple(chain.sweep(chains.ProductState(x, 0.0, 0), rng)[0][:-2]) for x in starts)
    assert set(ends) == set(partitions)
    assert stats.chisquare(list(ends.values())).pvalue > 0.01
