"""A small problem with a clear structure for every builder, as a function of its table."""

from collections.abc import Callable
from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

import slabwise as sw
from slabwise import models

_rng = np.random.default_rng(11)
_STEPS = np.repeat([0.0, 4, 9], 8)[:, None] + _rng.normal(0, 0.3, (24, 1))
_BLOCKS = np.kron([[0.0, 5], [7, 1], [12, 9]], np.ones((8, 4))) + _rng.normal(0, 0.3, (24, 8))
_X = _rng.normal(size=(60, 5))
_REGRESSION = np.column_stack([3 * _X[:, 1] - 2 * _X[:, 3] + _rng.normal(0, 0.5, 60), _X])
_FACTORS = _rng.normal(size=(400, 2)).repeat(3, axis=1) + _rng.normal(0, 0.5, (400, 6))
_NOISE = np.triu(_rng.uniform(0, 0.1, (18, 18)), 1)
_NETWORK = np.kron(np.eye(3), np.ones((6, 6))) - np.eye(18) + _NOISE + _NOISE.T
_RING = nx.relabel_nodes(nx.circulant_graph(24, [1, 2]), "r{}".format)


class Case(NamedTuple):
    """``free_axes`` are those whose order means nothing, once they are labelled."""

    values: np.ndarray
    build: Callable
    free_axes: tuple[int, ...] = ()
    takes_gaps: bool = True
    takes_offsets: bool = True

    @property
    def table(self):
        rows = [f"r{i}" for i in range(len(self.values))]
        is_network = self.values is _NETWORK
        columns = rows if is_network else [f"c{j}" for j in range(self.values.shape[1])]
        return pd.DataFrame(self.values.copy(), rows, columns)


def _on_ring(y):
    return models.graph_sparsity(y, _RING)


def _regression(builder):
    def build(table):
        frame = table.to_pandas() if hasattr(table, "to_pandas") else pd.DataFrame(table)
        response = "c0" if "c0" in frame else 0
        options = {}
        if builder is models.disjunct_regression:
            options["delta"] = 0.1 * pd.to_numeric(frame[response], errors="coerce").std()
        return builder(frame.drop(columns=response), frame[response], **options)

    return build


def _isotonic(table):
    return models.isotonic(table.iloc[:, 0] if isinstance(table, pd.DataFrame) else np.ravel(table))


CASES = {
    "change_points": Case(_STEPS, models.change_points),
    "isotonic": Case(_STEPS, _isotonic),
    "graph_sparsity": Case(_STEPS, _on_ring, (0,)),
    "image_segments": Case(_BLOCKS, models.image_segments),
    "sparse_regression": Case(_REGRESSION, _regression(models.sparse_regression), (0, 1), False),
    "disjunct_regression": Case(
        _REGRESSION, _regression(models.disjunct_regression), (0, 1), False
    ),
    "clustering": Case(_BLOCKS[:, 3:5], models.clustering, (0, 1)),
    "biclustering": Case(_BLOCKS, models.biclustering, (0, 1)),
    "product_graph": Case(_BLOCKS, lambda Y: models.product_graph(Y, "chain", "clusters"), (1,)),
    "convex_biclustering": Case(_BLOCKS, models.convex_biclustering, (0, 1)),
    "variable_clustering": Case(_FACTORS, models.variable_clustering, (0, 1), False),
    "spiked_laplacian": Case(_NETWORK, models.spiked_laplacian, (0, 1), False, False),
}


def structure(result, like=None):
    """The discrete part of the best structure, in the order of the table ``like``."""
    best = sw.diagnostics.best_structure(result)
    if like is not None:
        order = [*like.index, *like.columns]
        named = [dim for dim in best.dims if set(best[dim].values) <= set(order)]
        best = best.sel({dim: sorted(best[dim].values, key=order.index) for dim in named})
    names = [name for name in best if name.endswith(("labels", "included"))]
    return {name: pd.factorize(best[name].values.ravel())[0].tolist() for name in names}
