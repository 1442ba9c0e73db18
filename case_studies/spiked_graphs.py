"""Networks with known communities, after section 5 of Duan, Michailidis and Ding."""

from typing import NamedTuple

import numpy as np


class Networks(NamedTuple):
    """Adjacency matrices of shape (graphs, nodes, nodes), their communities and their groups."""

    adjacency: np.ndarray
    labels: np.ndarray
    group: np.ndarray


def three_communities(noise: float, seed: int, sizes: tuple[int, ...] = (10, 20, 30)) -> Networks:
    """Join half the pairs within each community, add normal noise and clip at 0 (section 5.1)."""
    rng, labels = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    edges = (labels[:, None] == labels) & (rng.random((len(labels),) * 2) < 0.5)
    return Networks(_with_noise(edges, noise, rng)[None], labels[None], np.zeros(1, int))


def random_graph(seed: int, n_nodes: int = 100, density: float = 0.1) -> Networks:
    """Draw an Erdős-Rényi graph, which has one community."""
    rng = np.random.default_rng(seed)
    adjacency = _with_noise(rng.random((n_nodes, n_nodes)) < density, 0.0, rng)
    return Networks(adjacency[None], np.zeros((1, n_nodes), int), np.zeros(1, int))


def population(
    seed: int,
    n_graphs: int = 50,
    n_nodes: int = 300,
    n_patterns: int = 5,
    n_communities: int = 6,
    noise: float = 1.0,
) -> Networks:
    """Give each graph one of a few random partitions, and weights of its own (section 5.3).

    Each community of each graph has a weight between 0.3 and 0.7. Normal noise is added, and the
    result clipped at 0.
    """
    rng = np.random.default_rng(seed)
    patterns = rng.integers(n_communities, size=(n_patterns, n_nodes))
    group = rng.integers(n_patterns, size=n_graphs)
    adjacency = np.empty((n_graphs, n_nodes, n_nodes))
    for graph, labels in enumerate(patterns[group]):
        weights = rng.uniform(0.3, 0.7, n_communities)[labels]
        adjacency[graph] = _with_noise(weights * (labels[:, None] == labels), noise, rng)
    return Networks(adjacency, patterns[group], group)


def _with_noise(mean: np.ndarray, noise: float, rng: np.random.Generator) -> np.ndarray:
    upper = np.triu(mean + noise * rng.standard_normal(mean.shape), 1).clip(0)
    return upper + upper.T
