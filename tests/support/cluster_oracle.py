"""Priors and evidences of clusters and blocks, from their definitions, by dense algebra."""

from collections import Counter
from functools import cache
from itertools import product
from math import factorial

import networkx as nx
import numpy as np
from scipy import linalg, stats
from scipy.special import betaln, gammaln


def first_appearance(labels):
    seen = {}
    return tuple(seen.setdefault(label, len(seen)) for label in labels)


@cache
def partition_priors(n_items, most, kind="mixture"):
    """Add up the chance of every assignment to centres."""
    chances = Counter()
    odds = {k: 2 if (k, kind) == (1, "wary") else 0.5**k for k in range(1, most + 1)}
    for k in [most] if kind == "uniform" else odds:
        for labels in product(range(k), repeat=n_items):
            chance = k**-n_items
            if kind != "uniform":
                polya = np.prod([factorial(size) for size in Counter(labels).values()])
                chance = polya * factorial(k - 1) / factorial(n_items + k - 1)
                chance *= odds[k] / sum(odds.values())
            chances[first_appearance(labels)] += chance
    return chances


def side_priors(graph, n_nodes, most=3, cut_prior=(1.0, 1.0)):
    """Every structure of a side that is no graph with cycles, with its prior."""
    if graph is None:
        return {tuple(range(n_nodes)): 1.0}
    if graph == "clusters":
        return partition_priors(n_nodes, most)
    chances = {}
    for cut in product((0, 1), repeat=n_nodes - (graph == "chain")):
        labels = cut if graph == "star" else tuple(np.cumsum((0, *cut)).tolist())
        after = betaln(cut_prior[0] + len(cut) - sum(cut), cut_prior[1] + sum(cut))
        chances[labels] = np.exp(after - betaln(*cut_prior))
    return chances


def centre_covariance(labels):
    """The covariance of the items' centres over v1, about one choice of the flat level."""
    sizes, membership = np.bincount(labels), np.eye(max(labels) + 1)[list(labels)]
    ties = nx.Graph()
    ties.add_nodes_from(range(len(sizes)))
    ties.add_weighted_edges_from(
        (j, h, sizes[j] + sizes[h]) for j in range(len(sizes)) for h in range(j)
    )
    return membership @ np.linalg.pinv(nx.laplacian_matrix(ties).toarray(), 1e-10) @ membership.T


def draw_partition(n_items, most, rng):
    chances = partition_priors(n_items, most)
    return np.array(rng.choice(list(chances), p=list(chances.values())))


def clustering_evidence(Y, labels, slab, count, sums, noise):
    """The density of the rows' differences from the first, which no flat level moves."""
    n, d = Y.shape
    minus_first = np.eye(n)[1:] - np.eye(n)[0]
    shape = minus_first @ (np.eye(n) + slab * centre_covariance(labels)) @ minus_first.T
    Z, sums = minus_first @ Y, np.broadcast_to(sums, d)
    if noise == "spherical":
        return _log_t(Z.T.ravel(), np.kron(np.eye(d), shape), count, sums[0])
    if noise == "diagonal":
        return sum(_log_t(z, shape, count, b) for z, b in zip(Z.T, sums, strict=True))
    # A matrix t is a product of each white row's predictive density.
    root, scatter = np.linalg.cholesky(shape), np.diag(sums)
    total = -d * np.log(np.diag(root)).sum()
    for seen, row in enumerate(np.linalg.solve(root, Z)):
        total += _log_t(row, scatter, count + seen, 1.0)
        scatter = scatter + np.outer(row, row)
    return total


def _log_t(values, shape, count, total):
    return stats.multivariate_t(shape=shape * total / count, df=count).logpdf(values)


def _side(graph, labels):
    """Return each node's piece, and each edge as the pieces at its ends. None is held at 0."""
    if graph == "star":
        pieces = [node if label else None for node, label in enumerate(labels)]
        return pieces, [(piece, None) for piece in pieces], [*pieces, None]
    if graph == "clusters":
        return labels, [(own, centre) for own in labels for centre in set(labels)], None
    graph = nx.path_graph(len(labels)) if graph == "chain" else graph
    return labels, [(labels[u], labels[v]) for u, v in (graph.edges if graph else [])], labels


def _block_edges(first, second, kind, ratio):
    if kind == "cartesian":
        yield from (((u, h), (v, h), 1.0) for u, v in first[1] for h in second[0])
        yield from (((j, u), (j, v), 1 / ratio) for u, v in second[1] for j in first[0])
        return
    arcs = [
        edges if loops is None else edges + [e[::-1] for e in edges] + [(p, p) for p in loops]
        for _, edges, loops in (first, second)
    ]
    weight = 1.0 if None in (first[2], second[2]) else 0.5
    yield from (((j, h), (u, v), weight) for j, u in arcs[0] for h, v in arcs[1])


def product_evidence(Y, graphs, labels, kind, slab, ratio, count, total, designs=(None, None)):
    """Integrate the levels out of the cells' covariance, and then the flat directions and σ²."""
    first, second = (_side(graph, list(own)) for graph, own in zip(graphs, labels, strict=True))
    cells = list(product(first[0], second[0]))
    blocks = list(dict.fromkeys(cell for cell in cells if None not in cell))

    def indicator(block):
        return np.array([block == each for each in blocks], float)

    laplacian = np.zeros((len(blocks),) * 2)
    for one, other, weight in _block_edges(first, second, kind, ratio):
        jump = indicator(one) - indicator(other)
        laplacian += weight * np.outer(jump, jump)
    sides = (np.eye(n) if X is None else X for n, X in zip(Y.shape, designs, strict=True))
    seen = ~np.isnan(Y.ravel())
    X, y = (np.kron(*sides) @ np.array([indicator(cell) for cell in cells]))[seen], Y.ravel()[seen]
    covariance, flat = np.eye(len(y)), np.zeros((len(y), 0))
    if blocks:
        covariance += slab * X @ linalg.pinv(laplacian, atol=1e-9) @ X.T
    if graphs == ("star", "star"):
        covariance += 4 * np.outer(X.sum(axis=1), X.sum(axis=1))
    if "star" not in graphs:
        parts = nx.connected_components(nx.from_numpy_array(laplacian))
        flat = np.column_stack([X[:, list(part)].sum(axis=1) for part in parts])
    if "star" in graphs or any(each is not None for each in designs):
        flat = np.column_stack([flat, np.ones(len(y))])
    precision = np.linalg.inv(covariance)
    information, pull = flat.T @ precision @ flat, flat.T @ precision @ y
    squares = y @ precision @ y - pull @ np.linalg.solve(information, pull)
    left = len(y) - flat.shape[1]
    return (
        gammaln((left + count) / 2)
        - gammaln(count / 2)
        + (count * np.log(total) - left * np.log(np.pi) - (left + count) * np.log(total + squares))
        / 2
        - (np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(information)[1]) / 2
    )


def over_slab(log_likelihood, scale, n_nodes=50):
    """Integrate over v1 ~ InvGamma(1/2, scale/2), by Gauss-Legendre in log v1."""
    nodes, weights = np.polynomial.legendre.leggauss(n_nodes)
    slabs = scale * np.exp(6 + 10 * nodes)
    heights = [log_likelihood(slab) for slab in slabs]
    densities = stats.invgamma(0.5, scale=scale / 2).pdf(slabs) * slabs
    return max(heights) + np.log(10 * (weights * densities) @ np.exp(heights - np.max(heights)))
