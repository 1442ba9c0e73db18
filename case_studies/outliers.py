"""A clear structure for each kind of model, under any noise."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pymc as pm
import xarray as xr

from .. import models

Noise = Callable[[tuple[int, ...]], np.ndarray]

_EFFECTS = np.array([1, -1, 0.8, -0.8, 0.6])
_SQUARE = np.pad(np.full((16, 16), 3.0), 8)
_BLOCKS = np.kron([[0, 3.0, 0], [3, 0, -3]], np.ones((15, 8)))


class Design(NamedTuple):
    """``build(rng, noise, **options)`` simulates and returns a model, whose answer is judged."""

    build: Callable[..., pm.Model]
    score: Callable[[xr.Dataset], float]

    def is_right(self, best: xr.Dataset) -> bool:
        """Tell whether the count is the true one, or the support's F1 at least 0.9."""
        return self.score(best) >= 0.9


def noise_with_outliers(
    rng: np.random.Generator, shape: tuple[int, ...], share: float, are_equal: bool
) -> np.ndarray:
    """Return unit normal noise, with a share that is ±15 if they ``are_equal``, or N(0, 15²)."""
    noise = rng.normal(size=shape)
    places = rng.choice(noise.size, round(share * noise.size), replace=False)
    noise.flat[places] = 15 * (np.sign(noise.flat[places]) if are_equal else noise.flat[places])
    return noise


def _around(
    truth: np.ndarray, builder: Callable[..., pm.Model], *given: Any, **counts: int
) -> Design:
    def build(rng: np.random.Generator, noise: Noise, **options: Any) -> pm.Model:
        return builder(truth + noise(truth.shape), *given, **options)

    return Design(build, lambda best: all(best[name].max() + 1 == n for name, n in counts.items()))


def _regression(builder: Callable[..., pm.Model]) -> Design:
    def build(rng: np.random.Generator, noise: Noise, **options: Any) -> pm.Model:
        X = rng.normal(size=(100, 50))
        return builder(X, X[:, : len(_EFFECTS)] @ _EFFECTS + noise((len(X),)), **options)

    def f1(best: xr.Dataset) -> float:
        included = best["included"].values
        return 2 * included[: len(_EFFECTS)].sum() / (included.sum() + len(_EFFECTS))

    return Design(build, f1)


DESIGNS = {
    "series": _around(np.repeat([0, 3.0, 1], 100), models.change_points, labels=3),
    "isotonic": _around(np.repeat([0, 2.0, 4], 100), models.isotonic, labels=3),
    "image": _around(_SQUARE, models.image_segments, labels=2),
    "ring": _around(
        np.repeat([0, 4.0, 8, 4], 50),
        models.graph_sparsity,
        nx.circulant_graph(200, [1, 2, 3]),
        labels=4,
    ),
    "sparse regression": _regression(models.sparse_regression),
    "disjunct regression": _regression(partial(models.disjunct_regression, delta=0.1)),
    "clustering": _around(
        np.repeat([[0, 0.0], [6, 0], [0, 6]], 60, axis=0), models.clustering, labels=3
    ),
    "biclustering": _around(_BLOCKS, models.biclustering, row_labels=2, column_labels=3),
    "product of chains": _around(
        _BLOCKS, models.product_graph, "chain", "chain", row_labels=2, column_labels=3
    ),
}
