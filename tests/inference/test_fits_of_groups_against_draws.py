"""A fit's probabilities of parts and sizes, where there is real doubt."""

from itertools import product

import numpy as np
import pytest
from scipy.special import softmax

import slabwise as sw
from slabwise.inference.core.model_reader import ModelReader
from slabwise.inference.covariance.form_reading import read_forms
from slabwise.inference.structures.product.block_evidence import score_blocks
from slabwise.inference.structures.product.reading import read_product
from slabwise.models.graphs.cluster_prior import all_clusterings

d = sw.diagnostics


def together(labels, chances):
    return np.tensordot(chances, labels[:, None] == labels[:, :, None], 1)


def assert_sizes(fit, sizes, chances):
    found, exact = d.size_probabilities(fit), np.bincount(sizes, chances)
    assert exact.max() < 0.9
    np.testing.assert_allclose(found, exact[found["size"]], atol=0.05)


@pytest.mark.parametrize(
    "graphs", [("clusters", "clusters"), ("star", "star"), ("clusters", "chain")]
)
def test_products_agree_with_enumeration(graphs, rng):
    Y = 1.8 * np.outer([0, 0, 0, 1, 1, 1], [0, 0, 1, 1]) + rng.normal(size=(6, 4))
    model = sw.models.product_graph(Y, *graphs, product="kronecker", likelihood="normal")
    problem, fit = read_product(ModelReader(model)), sw.fit(model)
    sides = {
        "clusters": lambda n: all_clusterings(n, n),
        "star": lambda n: product((0, 1), repeat=n),
        "chain": lambda n: (np.cumsum([0, *cuts]) for cuts in product((0, 1), repeat=n - 1)),
    }
    labels = np.array([np.append(*x) for x in product(sides[graphs[0]](6), sides[graphs[1]](4))])
    scores = [score_blocks(problem, each) for each in labels]
    chances = softmax([each.log_evidence + each.log_prior for each in scores])
    assert_sizes(fit, [each.size for each in scores], chances)
    exact = together(labels[:, :6], chances)
    if graphs[0] == "star":
        np.testing.assert_allclose(d.inclusion_probabilities(fit), chances @ labels, atol=0.05)
    else:
        np.testing.assert_allclose(d.coclustering(fit, "rows"), exact, atol=0.05)


def test_groups_of_variables_agree_with_enumeration(rng):
    X = 0.7 * rng.normal(size=(25, 2))[:, np.arange(8) // 4] + rng.normal(size=(25, 8))
    model, labels = sw.models.variable_clustering(X, beta=0), np.array(all_clusterings(8, 8))
    scores = list(map(read_forms(ModelReader(model))[0], labels))
    fit, chances = sw.fit(model), softmax([x.log_evidence + x.log_prior for x in scores])
    assert fit["ensemble"].attrs["coverage"] < 0.9
    assert_sizes(fit, labels.max(axis=1) + 1, chances)
    np.testing.assert_allclose(d.coclustering(fit), together(labels, chances), atol=0.05)


def planted(count, size, within, between, seed):
    """Draw the ties here, since networkx's draws change with its version."""
    labels = np.arange(count * size) // size
    chances = np.where(labels[:, None] == labels, within, between)
    ties = np.triu(np.random.default_rng(seed).random(chances.shape) < chances, 1)
    return 1.0 * (ties + ties.T)


# One small dense graph is no case here: its chains mix too slowly to be a reference.
@pytest.mark.filterwarnings("ignore:There are few effective draws of the number of communities")
@pytest.mark.parametrize(("shape", "count"), [((2, 12, 0.75, 0.44), 4), ((3, 20, 0.35, 0.07), 1)])
def test_networks_agree_with_their_draws(shape, count):
    graphs = [planted(*shape, seed=1 + each) for each in range(count)]
    model = sw.models.spiked_laplacian(graphs)
    draws = sw.sample(model, 4_000, tune=100, chains=2, cores=1, random_seed=1, progressbar=False)
    fit, drawn = sw.fit(model), d.memberships(draws).values.max(axis=-1)
    assert drawn.min() < 0.8
    np.testing.assert_allclose(d.memberships(fit).values.max(axis=-1), drawn, atol=0.05)
    sizes = [d.size_probabilities(each).to_series() for each in (fit, draws)]
    assert sizes[0].sub(sizes[1], fill_value=0).abs().max() < 0.05
