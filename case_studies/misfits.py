"""Data that contradict a model, and data from the model itself."""

from collections.abc import Callable
from typing import Any

import networkx as nx
import numpy as np
from scipy.signal import lfilter

import slabwise as sw

Design = Callable[[np.random.Generator, int], Any]
_NORMAL: dict[str, Any] = {"likelihood": "normal"}


def _series(values: Callable[[np.random.Generator, np.ndarray], Any]) -> Design:
    return lambda rng, n: sw.models.change_points(values(rng, np.arange(n) / n), **_NORMAL)


def _regression(response: Callable[..., Any], builder: Any = None, **options: Any) -> Design:
    def build(rng: np.random.Generator, n: int) -> Any:
        X = rng.normal(size=(n, 8))
        return (builder or sw.models.sparse_regression)(X, response(rng, X), **_NORMAL, **options)

    return build


def _image(shading: float) -> Design:
    def build(rng: np.random.Generator, n: int) -> Any:
        rows, columns = np.indices((side := int(1.5 * n**0.5), side)) / side
        square = 4 * (np.maximum(abs(rows - 0.5), abs(columns - 0.5)) < 0.25)
        return sw.models.image_segments(rng.normal(square + shading * rows), **_NORMAL)

    return build


def _blocks(rng: np.random.Generator, n: int) -> np.ndarray:
    rows, columns = np.arange(n // 5) % 3, np.arange(12) // 6
    return rng.normal(rng.normal(0, 3, (3, 2))[rows][:, columns])


def _factors(rng: np.random.Generator, n: int) -> np.ndarray:
    return rng.normal(rng.normal(size=(n, 2)).repeat(3, axis=1), 0.7)


def _communities(rng: np.random.Generator, n: int) -> np.ndarray:
    labels = np.arange(3 * int(n**0.5 / 2)) % 3
    weights = np.triu(rng.uniform(0, 0.2, (len(labels),) * 2) + (labels[:, None] == labels), 1)
    return weights + weights.T


#: Each builds the paper's model on n observations, or so, of which it is wrong.
WRONG: dict[str, Design] = {
    "a smooth curve": _series(lambda rng, t: rng.normal(np.exp(t), 1e-4)),
    "a trend": _series(lambda rng, t: rng.normal(15 * t)),
    "memory": _series(lambda rng, t: lfilter([1], [1, -0.7], rng.normal(size=len(t)))),
    "a random walk": _series(lambda rng, t: rng.normal(size=len(t)).cumsum()),
    "heavy tails": _series(lambda rng, t: rng.standard_t(3, len(t))),
    "skew": _series(lambda rng, t: rng.lognormal(size=len(t))),
    "uneven spread": _series(lambda rng, t: rng.normal(0, 1 + 2 * (t > 0.5))),
    "a curved response": _regression(lambda rng, X: rng.normal(X[:, 0] + X[:, 0] ** 2)),
    "zeros and ones": _regression(lambda rng, X: 1 * (rng.logistic(X[:, 0]) > 0)),
    "small counts": _regression(lambda rng, X: rng.poisson(np.exp(X[:, 0]))),
    "a skewed blob": lambda rng, n: sw.models.clustering(rng.lognormal(size=(n, 2)), **_NORMAL),
    "a shaded image": _image(12),
}
_LINEAR = lambda rng, X: rng.normal(X[:, 0] - X[:, 1])  # noqa: E731
#: Each builds a model on data that meet its assumptions.
RIGHT: dict[str, Design] = {
    "change_points": _series(lambda rng, t: rng.normal(rng.normal(0, 2, 4)[(4 * t).astype(int)])),
    "isotonic": lambda rng, n: sw.models.isotonic(rng.normal(3 * np.arange(n) // n * 2), **_NORMAL),
    "image_segments": _image(0),
    "graph_sparsity": lambda rng, n: sw.models.graph_sparsity(
        rng.normal(3 * np.arange(n) // n * 3), nx.circulant_graph(n, [1, 2]), **_NORMAL
    ),
    "sparse_regression": _regression(_LINEAR),
    "disjunct_regression": _regression(_LINEAR, sw.models.disjunct_regression, delta=0.2),
    "clustering": lambda rng, n: sw.models.clustering(
        rng.normal(rng.normal(0, 4, (3, 2))[rng.integers(3, size=n)]), **_NORMAL
    ),
    "biclustering": lambda rng, n: sw.models.biclustering(_blocks(rng, n), **_NORMAL),
    "product_graph": lambda rng, n: sw.models.product_graph(
        _blocks(rng, n), "clusters", "chain", **_NORMAL
    ),
    "convex_biclustering": lambda rng, n: sw.models.convex_biclustering(_blocks(rng, n)),
    "variable_clustering": lambda rng, n: sw.models.variable_clustering(_factors(rng, n)),
    "spiked_laplacian": lambda rng, n: sw.models.spiked_laplacian(_communities(rng, n)),
}


def _ring(rng: np.random.Generator, n: int) -> np.ndarray:
    angles = rng.uniform(0, 2 * np.pi, n)
    return rng.normal(np.column_stack([np.cos(angles), np.sin(angles)]), 0.08)


def _towns(rng: np.random.Generator, n: int) -> nx.Graph:
    """Join the points of a square that are near each other: ten to each, on average."""
    return nx.random_geometric_graph(n, np.sqrt(10 / np.pi / n), seed=int(rng.integers(2**31)))


def _hill(rng: np.random.Generator, n: int) -> Any:
    graph = _towns(rng, n)
    places = np.array(list(nx.get_node_attributes(graph, "pos").values()))
    heights = 8 * np.exp(-8 * ((places - 0.5) ** 2).sum(axis=1))
    return sw.models.graph_sparsity(rng.normal(heights), graph)


def _threefold(rng: np.random.Generator, n: int) -> Any:
    X = rng.normal(size=(n, 8))
    return sw.models.sparse_regression(X, rng.normal(X[:, :3].prod(axis=1), 0.3))


#: Each builds a default model on data with a trouble that no part of it allows for.
UNFORESEEN: dict[str, Design] = {
    "a wave that quickens": lambda rng, n: sw.models.change_points(
        rng.normal(3 * np.sin(60 * (np.arange(n) / n) ** 2))
    ),
    "a dose with a peak": lambda rng, n: sw.models.isotonic(
        rng.normal(4 * np.sin(2.6 * np.arange(n) / n))
    ),
    "a woven image": lambda rng, n: sw.models.image_segments(
        rng.normal(4 * (np.indices((48, 48))[1] % 6 < 3))
    ),
    "a hill on a map": _hill,
    "a response to three predictors at once": _threefold,
    "rows on a ring": lambda rng, n: sw.models.clustering(_ring(rng, n)),
    "rows that fill a square": lambda rng, n: sw.models.clustering(rng.random((2 * n, 2))),
    "rows times columns": lambda rng, n: sw.models.biclustering(
        rng.normal(np.outer(rng.normal(size=n // 3), rng.normal(size=30)))
    ),
    "variables in a chain": lambda rng, n: sw.models.variable_clustering(
        lfilter([1], [1, -0.8], rng.normal(size=(n, 16)))
    ),
    "a network of neighbours": lambda rng, n: sw.models.spiked_laplacian(_towns(rng, n)),
}
