"""The grounding constraint: in each component, the values are orthogonal to a given vector."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from ..graphs.graph import Graph
from ..inputs.tables import read_numbers


def read_grounding(grounding: Any, graph: Graph) -> np.ndarray:
    """Check the paper's w against the conditions of Proposition 1. The default is all ones."""
    if grounding is None:
        return np.ones(graph.n_nodes)
    vector = read_numbers(grounding, "grounding", min_rows=1).as_given
    if vector.shape != (graph.n_nodes,) or np.isnan(vector).any():
        raise ValueError(
            f"grounding needs one number for each of the {graph.n_nodes} nodes, none missing. "
            f"It has shape {vector.shape}."
        )
    sums, sizes = (np.bincount(graph.components, part) for part in (vector, np.abs(vector)))
    for component in np.flatnonzero(np.abs(sums) <= 1e-10 * sizes)[:1]:
        raise ValueError(
            "grounding must not sum to zero over a connected component, but does over the one "
            f"that holds node {np.argmax(graph.components == component)}."
        )
    return vector


def component_sums(values: Any, components: np.ndarray) -> Any:
    """Add up a tensor's last axis within each component."""
    n_components = int(components.max()) + 1
    if n_components == 1:
        return values.sum(axis=-1, keepdims=True)
    return pt.zeros((*values.shape[:-1], n_components))[..., components].inc(values)


class GroundingTransform(Transform):
    """Coordinates in an orthonormal basis of the grounded subspace.

    A Householder reflection in each component takes the grounding vector to one axis, which is
    dropped. That costs linear time, and preserves volume.
    """

    name = "grounded"
    ndim_supp = 1

    def __init__(self, grounding: np.ndarray, components: np.ndarray) -> None:
        by_size = np.argsort(-np.abs(grounding), kind="stable")
        dropped = by_size[np.unique(components[by_size], return_index=True)[1]]
        mirror = _unit_in_each(grounding, components)
        mirror[dropped] += np.sign(mirror[dropped])
        self.mirror = _unit_in_each(mirror, components)
        self.components = components
        self.kept = np.delete(np.arange(len(grounding)), dropped)

    def forward(self, value: Any, *inputs: Any) -> Any:
        """Map values on the nodes to free coordinates."""
        return self._reflect(value)[..., self.kept]

    def backward(self, value: Any, *inputs: Any) -> Any:
        """Map free coordinates to values on the nodes."""
        padded = pt.zeros((*value.shape[:-1], len(self.mirror)))
        return self._reflect(padded[..., self.kept].set(value))

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        """Return zero, since a reflection preserves volume."""
        return pt.zeros(value.shape[:-1])

    def _reflect(self, value: Any) -> Any:
        along = component_sums(value * self.mirror, self.components)
        return value - 2 * self.mirror * along[..., self.components]


def _unit_in_each(vector: np.ndarray, components: np.ndarray) -> np.ndarray:
    return vector / np.sqrt(np.bincount(components, vector**2))[components]
