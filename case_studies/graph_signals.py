"""The simulations of Kim and Gao, section 7.1."""

from typing import Any, NamedTuple

import networkx as nx
import numpy as np

SERIES_KINDS = ("even", "uneven", "very uneven")
REGRESSION_GRAPHS = ("star", "chain", "complete")


class Simulation(NamedTuple):
    """The data, and the values on the nodes that made them."""

    y: np.ndarray
    truth: np.ndarray
    graph: Any = None
    X: np.ndarray | None = None


def table_1_series(kind: str, sigma: float, seed: int) -> Simulation:
    """Simulate 1,000 points in 20 pieces, of one of the `SERIES_KINDS`.

    Examples
    --------
    >>> table_1_series("even", 0.5, seed=0).truth[[0, 50, 100]]
    array([-1.,  0., -2.])
    """
    heights, window = {
        "even": (-np.array([1, 2, 3, 4, 5, 4, 3, 4, 2, 3]), slice(0, 50)),
        "uneven": (np.array([1, 2, 3, 4, 5, 4, 3, 4, 3, 4]), slice(40, 50)),
        "very uneven": (np.array([1, 2, 3, 4, 5, 4, 3, 4, 3, 4]), slice(48, 50)),
    }[kind]
    hundreds = np.zeros((10, 100))
    hundreds[:, window] = heights[:, None]
    return with_noise(hundreds.ravel(), sigma, seed)


def long_series(n_points: int, n_changes: int, seed: int) -> Simulation:
    """Simulate changes at random places, each of one to three noise deviations.

    Examples
    --------
    >>> int(np.count_nonzero(np.diff(long_series(500, 4, seed=0).truth)))
    4
    """
    rng = np.random.default_rng([seed, 1])
    jumps = np.zeros(n_points)
    places = 1 + rng.choice(n_points - 1, n_changes, replace=False)
    jumps[places] = rng.choice([-1, 1], n_changes) * rng.uniform(1, 3, n_changes)
    return with_noise(jumps.cumsum(), 1.0, seed)


def table_3_regression(graph: str, seed: int, strength: float = 1.0) -> Simulation:
    """Simulate 500 rows whose coefficients follow one of the `REGRESSION_GRAPHS`.

    The star's design has no column for its centre, and is for `sparse_regression`.

    Examples
    --------
    >>> table_3_regression("complete", seed=0).X.shape
    (500, 200)
    """
    size = {"star": 1000, "chain": 1000, "complete": 200}[graph]
    if graph == "star":
        base, truth = None, np.where(np.arange(size) < 40, 0.5 * strength, 0.0)
    else:
        base = nx.path_graph(size) if graph == "chain" else nx.complete_graph(size)
        truth = strength * np.repeat([1.0, 2.0, 3.0, 4.0], np.array([4, 3, 2, 1]) * size // 10)
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(500, size))
    return Simulation(X @ truth + rng.normal(size=500), truth, base, X)


def ring_image(strength: float, seed: int, side: int = 21) -> Simulation:
    """Simulate the paper's 21×21 rings, or the same picture with more pixels.

    Examples
    --------
    >>> np.unique(ring_image(1, seed=0).truth)
    array([-2., -1.,  0.,  1.,  2.,  3.])
    """
    axis = np.linspace(1, 21, side)
    rings = np.ceil(2.8 * np.cos(np.hypot(axis[:, None], axis) / (2 * np.pi)) - 0.2)
    return with_noise(strength * rings + 0.0, 1.0, seed)


def anchored_signal(graph: nx.Graph, strength: float, seed: int) -> Simulation:
    """Give each node 0, 1, ... of a connected graph the number of the nearest of four anchors.

    Examples
    --------
    >>> np.unique(anchored_signal(nx.path_graph(50), 2, seed=0).truth)
    array([2., 4., 6., 8.])
    """
    anchors = np.random.default_rng([seed, 1]).choice(len(graph), 4, replace=False)
    lengths = [nx.single_source_shortest_path_length(graph, anchor) for anchor in anchors]
    nearest = np.argmin(
        [[length[node] for node in range(len(graph))] for length in lengths], axis=0
    )
    return with_noise(strength * (nearest + 1.0), 1.0, seed)._replace(graph=graph)


def with_noise(truth: np.ndarray, sigma: float, seed: int) -> Simulation:
    """Add independent normal noise."""
    return Simulation(truth + sigma * np.random.default_rng(seed).normal(size=truth.shape), truth)
