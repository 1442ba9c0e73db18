"""Take the problem from the PyMC model."""

from typing import NamedTuple

import numpy as np

from ...models.distributions.fusion import FusionRV
from ...models.graphs.graph import Graph
from ...models.graphs.neighbors import KernelRule
from ..core.model_reader import ModelReader
from .problem import FusionProblem


class Reading(NamedTuple):
    """The problem for the data less their ``centre``. ``gamma`` is None if it was left free."""

    problem: FusionProblem
    centre: float
    gamma: float | None


def read_problem(reader: ModelReader) -> Reading:
    """Read the data, the weights and gamma, and refuse a model that was changed."""
    is_free = not reader.is_data("gamma")
    reader.require_unchanged(["mean", "sigma", *["rate"] * is_free], ["gamma"] * is_free)
    fusion = reader.model["mean"].owner
    if not isinstance(fusion.op, FusionRV):
        raise reader.refusal("'mean' does not have the fusion prior")
    _, row_edges, _, rows, column_edges, _, columns = fusion.op.dist_params(fusion)
    matrix, shape = reader.data("y", gaps=True), (len(rows.data), len(columns.data))
    if matrix.shape != shape:
        raise reader.refusal(f"'y' has shape {matrix.shape}, but the weights are for {shape}")
    if np.isnan(matrix).all():
        raise reader.refusal("'y' has no values")
    gamma = None if is_free else float(reader.data("gamma"))
    if gamma is not None and gamma < 0:
        raise ValueError(f"The model's 'gamma' must be zero or positive, but is {gamma}.")
    centre = float(np.nanmedian(matrix))
    problem = FusionProblem.of(
        matrix - centre,
        _read_side(reader, "row_weights", row_edges.data, shape[0]),
        _read_side(reader, "column_weights", column_edges.data, shape[1]),
    )
    return Reading(problem, centre, gamma)


def read_rule(reader: ModelReader) -> KernelRule:
    """Read how the builder makes weights."""
    neighbors, phi, denoise = (reader.data(name) for name in KernelRule._fields)
    return KernelRule(int(neighbors), float(phi), bool(denoise))


def _read_side(
    reader: ModelReader, name: str, edges: np.ndarray, n_items: int
) -> tuple[Graph, np.ndarray]:
    weights = reader.data(name)
    if weights.shape != (len(edges),) or (weights <= 0).any():
        raise reader.refusal(f"{name!r} is not a positive number for each of {len(edges)} edges")
    return Graph(n_items, np.array(edges, np.int64, order="C")), weights
