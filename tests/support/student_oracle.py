"""Tiny problems for every structure, whose posterior under heavy tails is found by brute force.

Parameters are drawn from their prior and weighed by SciPy's densities. No weights appear.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import networkx as nx
import numpy as np
import pymc as pm
from scipy import special, stats

from slabwise import models

from . import cluster_oracle, disjunct_oracle, graph_oracle

NOISE, SLAB, CUTS = (8.0, 6.0), 6.0, (2.0, 2.0)
PRIORS = {"noise_prior": NOISE, "slab_variance": SLAB}
# The prior of three of the model's choices, by their share, degrees of freedom and width.
TAILS = {(0.0, np.inf, 1.0): 0.4, (1.0, 2.0, 1.0): 0.3, (0.1, 1.0, 10.0): 0.3}
X = np.array([[0.1, 1.2], [1.4, 0.3], [-0.9, 0.8], [0.6, -1.5], [-1.3, -0.4], [0.3, 0.1]])
STANDARD_X = (X - X.mean(axis=0)) / X.std(axis=0, ddof=1)
DELTA, DISJUNCT_SLAB = 0.3, (6.0, 9.0)


class Case(NamedTuple):
    """``draw(labels, sigma, rng)`` returns a mean for each σ, with any flat level at 0."""

    y: np.ndarray
    build: Callable
    priors: dict
    draw: Callable
    variables: tuple[str, ...] = ("labels",)
    in_rows: bool = False
    has_flat_level: bool = True

    def model(self, y=None):
        model = self.build(self.y if y is None else y)
        prior = np.zeros(len(model["tail_prior"].get_value()))
        prior[choices(model)] = list(TAILS.values())
        pm.set_data({"tail_prior": prior}, model=model)
        return model

    def structure(self, values):
        return tuple(int(label) for name in self.variables for label in values[name])


def choices(model):
    columns = (model[f"tail_{name}"].get_value() for name in ("shares", "weights", "widths"))
    table = np.column_stack(list(columns))
    return [np.abs(table - [share, 1 / nu, width]).sum(1).argmin() for share, nu, width in TAILS]


def _normal_levels(covariance_of, shape):
    def draw(labels, sigma, rng):
        covariance = SLAB * covariance_of(np.array(labels))
        size = len(sigma), np.prod(shape) // len(covariance)
        values = rng.multivariate_normal(np.zeros(len(covariance)), covariance, size, method="eigh")
        return (sigma[:, None, None] * values).transpose(0, 2, 1).reshape(-1, *shape)

    return draw


def _graph_priors(graph):
    labellings = graph_oracle.partitions(graph)
    chances = special.softmax(
        [graph_oracle.log_resistance_prior(graph, z, *CUTS) for z in labellings]
    )
    return dict(zip((tuple(z.tolist()) for z in labellings), chances, strict=True))


def _on_graph(y, graph, build, design=None):
    design = np.eye(len(graph)) if design is None else design
    levels = _normal_levels(
        lambda z: design @ graph_oracle.deviation_covariance(graph, z) @ design.T, y.shape
    )
    return Case(y, build, _graph_priors(graph), levels, in_rows=y.ndim > 1)


def _staircase(labels, sigma, rng):
    jumps = np.diff(labels) * np.abs(rng.normal(0, SLAB**0.5, (len(sigma), len(labels) - 1)))
    return sigma[:, None] * np.pad(jumps.cumsum(axis=1), [(0, 0), (1, 0)])


def _disjunct_model(y):
    model = models.disjunct_regression(
        X, y, delta=DELTA, noise_prior=NOISE, slab_prior=DISJUNCT_SLAB
    )
    pm.set_data({"response_mean": 0.0}, model=model)
    return model


_SPIKE = disjunct_oracle.spike_sigma(DELTA, *DISJUNCT_SLAB)


def _disjunct_effects(included, sigma, rng):
    size = len(sigma), 2
    root = np.sqrt(DISJUNCT_SLAB[1] / rng.chisquare(DISJUNCT_SLAB[0], (len(sigma), 1)))
    large = -root * special.ndtri(rng.random(size) * special.ndtr(-DELTA / root))
    small = _SPIKE * special.ndtri(rng.uniform(0.5, special.ndtr(DELTA / _SPIKE), size))
    effects = rng.choice([-1, 1], size) * np.where(included, large, small)
    return effects @ STANDARD_X.T + rng.normal(0, sigma)[:, None]


def _both_sides(rows, columns):
    return {a + b: rows[a] * columns[b] for a, b in product(rows, columns)}


def _cells(labels):
    return np.add.outer(labels[:3] * (labels[3:].max() + 1), labels[3:]).ravel()


_SERIES = np.array([0.2, 4.0, -0.3, 1.9])
_RESPONSE = np.array([0.4, 1.5, -0.8, 4.5, -1.2, 0.1])
_ROWS = np.array([[0.0, 0.3], [0.7, -0.5], [2.2, 1.0], [4.0, -1.5]])
_MATRIX = np.array([[0.0, 1.8], [0.4, 1.1], [4.2, 0.9]])
_GRID = nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 2))
_SIDES = "row_labels", "column_labels"

CASES = {
    "series": _on_graph(
        _SERIES,
        nx.path_graph(4),
        lambda y: models.graph_sparsity(y, nx.path_graph(4), cut_prior=CUTS, **PRIORS),
    ),
    "isotonic": Case(
        _SERIES,
        lambda y: models.isotonic(y, cut_prior=CUTS, **PRIORS),
        _graph_priors(nx.path_graph(4)),
        _staircase,
    ),
    "ring with two columns": _on_graph(
        _ROWS,
        nx.cycle_graph(4),
        lambda y: models.graph_sparsity(
            y, nx.cycle_graph(4), cut_prior=CUTS, partition_prior="resistance", **PRIORS
        ),
    ),
    "chain with a design": _on_graph(
        _RESPONSE,
        nx.path_graph(3),
        lambda y: models.graph_sparsity(
            y,
            nx.path_graph(3),
            np.column_stack([X, 1 - X.sum(axis=1)]),
            intercept=False,
            cut_prior=CUTS,
            **PRIORS,
        ),
        np.column_stack([X, 1 - X.sum(axis=1)]),
    ),
    "sparse regression": Case(
        _RESPONSE,
        lambda y: models.sparse_regression(X, y, cut_prior=CUTS, **PRIORS),
        cluster_oracle.side_priors("star", 2, cut_prior=CUTS),
        _normal_levels(lambda z: (z * STANDARD_X) @ STANDARD_X.T, _RESPONSE.shape),
        ("included",),
    ),
    "disjunct regression": Case(
        _RESPONSE,
        _disjunct_model,
        cluster_oracle.side_priors("star", 2),
        _disjunct_effects,
        ("included",),
        has_flat_level=False,
    ),
    "clustering": Case(
        _ROWS,
        lambda y: models.clustering(y, noise="spherical", max_clusters=2, **PRIORS),
        cluster_oracle.partition_priors(4, 2),
        _normal_levels(cluster_oracle.centre_covariance, _ROWS.shape),
        in_rows=True,
    ),
    "biclustering": Case(
        _MATRIX,
        lambda y: models.biclustering(y, max_clusters=2, **PRIORS),
        _both_sides(cluster_oracle.partition_priors(3, 2), cluster_oracle.partition_priors(2, 2)),
        _normal_levels(lambda z: cluster_oracle.centre_covariance(_cells(z)), _MATRIX.shape),
        _SIDES,
    ),
    "product of chains": Case(
        _MATRIX,
        lambda y: models.product_graph(y, "chain", "chain", ratio=1.0, cut_prior=CUTS, **PRIORS),
        _both_sides(*(cluster_oracle.side_priors("chain", n, cut_prior=CUTS) for n in (3, 2))),
        _normal_levels(
            lambda z: graph_oracle.deviation_covariance(_GRID, _cells(z)), _MATRIX.shape
        ),
        _SIDES,
    ),
}


def log_density(residuals, share, nu, width):
    """Of standardised rows, which are the last axis."""
    zeros = np.zeros(residuals.shape[-1])
    normal = stats.norm.logpdf(residuals).sum(axis=-1)
    if not share:
        return normal
    heavy = stats.multivariate_t(zeros, width**2, nu).logpdf(residuals.reshape(-1, len(zeros)))
    heavy = heavy.reshape(normal.shape)
    return heavy if share == 1 else np.logaddexp(np.log1p(-share) + normal, np.log(share) + heavy)


def posterior(case, rng, n_draws=40_000):
    """The probability of each structure together with each of the ``TAILS``, by its position."""
    width, scores = case.y.shape[1] if case.in_rows else 1, {}
    y = case.y.reshape(-1, width)
    for labels, prior in case.priors.items():
        sigma = np.sqrt(NOISE[1] / rng.chisquare(NOISE[0], n_draws))
        residuals, log_weights = y - case.draw(labels, sigma, rng).reshape(-1, *y.shape), 0.0
        if case.has_flat_level:
            offsets = stats.t(3).rvs((n_draws, width), random_state=rng)
            residuals -= residuals.mean(axis=1, keepdims=True) + offsets[:, None]
            log_weights = -stats.t(3).logpdf(offsets).sum(axis=1)
        for place, (tails, chance) in enumerate(TAILS.items()):
            heights = log_density(residuals / sigma[:, None, None], *tails).sum(axis=1)
            total = special.logsumexp(heights + log_weights - y.size * np.log(sigma))
            scores[labels, place] = total + np.log(prior * chance)
    return dict(zip(scores, special.softmax(list(scores.values())), strict=True))


def simulate(case, rng):
    """Data from the prior, and their structure, σ² and position among the ``TAILS``."""
    labels = list(case.priors)[rng.choice(len(case.priors), p=list(case.priors.values()))]
    place = rng.choice(len(TAILS), p=list(TAILS.values()))
    (share, nu, width), variance = list(TAILS)[place], NOISE[1] / rng.chisquare(NOISE[0])
    each = (len(case.y), 1) if case.in_rows else case.y.shape
    noise = rng.normal(size=case.y.shape)
    if share:
        noise *= np.where(
            rng.random(each) < share, width * np.sqrt(nu / rng.chisquare(nu, each)), 1
        )
    mean = case.draw(labels, np.sqrt([variance]), rng)[0]
    return mean + np.sqrt(variance) * noise, labels, variance, place
