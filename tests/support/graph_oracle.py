"""Kim and Gao's posterior by dense algebra and enumeration. It shares no code with the package."""

from itertools import product

import networkx as nx
import numpy as np
from scipy import linalg, special, stats


def partitions(graph):
    """Every partition of the nodes 0, 1, ... into connected pieces."""
    found = set()
    for kept in product([0, 1], repeat=graph.number_of_edges()):
        forest = nx.empty_graph(len(graph))
        forest.add_edges_from(edge for edge, keep in zip(graph.edges, kept, strict=True) if keep)
        labels = np.empty(len(graph), int)
        for label, piece in enumerate(sorted(nx.connected_components(forest), key=min)):
            labels[list(piece)] = label
        found.add(tuple(labels))
    return [np.array(labels) for labels in sorted(found)]


def groundings(graph, grounding=None):
    """One column for each component: the grounding vector there, and 0 elsewhere."""
    grounding = np.ones(len(graph)) if grounding is None else grounding
    components = sorted(nx.connected_components(graph), key=min)
    return np.column_stack([np.isin(range(len(graph)), list(c)) * grounding for c in components])


def deviation_covariance(graph, labels, grounding=None):
    """The covariance of θ over σ² v1, from the paper's eq. 73."""
    membership = np.eye(labels.max() + 1)[labels]
    basis = membership @ linalg.null_space(groundings(graph, grounding).T @ membership)
    laplacian = nx.laplacian_matrix(graph, range(len(graph)), weight=None).toarray()
    return basis @ np.linalg.inv(basis.T @ laplacian @ basis) @ basis.T


def log_t_density(y, shape, flat, a, b):
    """The density of y's columns when they share σ², with the ``flat`` directions integrated."""
    y = y.reshape(len(y), -1)
    contrasts = linalg.null_space(flat.T) if flat.size else np.eye(len(y))
    scale = np.kron(np.eye(y.shape[1]), contrasts.T @ shape @ contrasts) * b / a
    volume = np.linalg.slogdet(flat.T @ flat)[1] / 2 if flat.size else 0.0
    density = stats.multivariate_t(shape=scale, df=a).logpdf((contrasts.T @ y).T.ravel())
    return density - y.shape[1] * volume


def log_evidence(y, graph, labels, v1, a, b, X=None, grounding=None, nu=0.0, intercept=False):
    X = np.eye(len(graph)) if X is None else X
    level = X @ groundings(graph, grounding)
    shape = np.eye(len(X)) + v1 * X @ deviation_covariance(graph, labels, grounding) @ X.T
    if 0 < nu < np.inf:
        shape += level @ level.T / nu
    flat = np.hstack([np.ones((len(X), int(intercept))), level[:, : None if nu == 0 else 0]])
    return log_t_density(y, shape, flat, a, b)


def integrate_slab(log_evidence_at, scale):
    """Integrate over v1 ~ InvGamma(1/2, scale/2) by Gauss-Legendre in log v1."""
    points, weights = np.polynomial.legendre.leggauss(70)
    variances = scale * np.exp(7.0 + 11.5 * points)
    prior = stats.invgamma(0.5, scale=scale / 2)
    values = [log_evidence_at(v1) + prior.logpdf(v1) + np.log(v1) for v1 in variances]
    # What is left of the prior lies where only "no structure" keeps any evidence.
    tail = log_evidence_at(scale * np.exp(18.5)) + prior.logsf(scale * np.exp(18.5))
    return np.logaddexp(special.logsumexp(values, b=11.5 * weights), tail)


def resistance_cut(graph, labels):
    inverse = np.linalg.pinv(nx.laplacian_matrix(graph, range(len(graph))).toarray())
    resistance = {
        (i, j): weight * (inverse[i, i] + inverse[j, j] - 2 * inverse[i, j])
        for i, j, weight in graph.edges(data="weight", default=1)
    }
    return sum(r for (i, j), r in resistance.items() if labels[i] != labels[j])


def log_resistance_prior(graph, labels, kept_count, cut_count):
    return log_beta_term(graph, resistance_cut(graph, labels), kept_count, cut_count)


def log_borders_prior(graph, labels, kept_count, cut_count):
    degrees, count = np.array(graph.degree)[:, 1], labels.max() + 1
    count -= nx.number_connected_components(graph)
    odds = np.exp(-np.arange(5, 11) / 10) / max(np.average(degrees, weights=degrees), 4)
    chances = (1 + odds) ** (nx.number_connected_components(graph) - len(graph))
    of_length = np.average(odds ** (resistance_cut(graph, labels) - count), weights=chances)
    return log_beta_term(graph, count, kept_count, cut_count) + np.log(of_length)


def log_beta_term(graph, cut, kept_count, cut_count):
    kept = len(graph) - nx.number_connected_components(graph) - cut
    return special.betaln(kept_count + kept, cut_count + cut) - special.betaln(
        kept_count, cut_count
    )


def log_spanning_tree_prior(graph, labels, kept_count, cut_count):
    """Count the spanning trees that, cut in some places, leave exactly these pieces."""
    size = labels.max() + 1
    trees = list(nx.SpanningTreeIterator(graph))
    fitting = sum(sum(labels[i] != labels[j] for i, j in tree.edges) == size - 1 for tree in trees)
    beta = special.betaln(kept_count + len(graph) - size, cut_count + size - 1)
    return np.log(fitting / len(trees)) + beta - special.betaln(kept_count, cut_count)
