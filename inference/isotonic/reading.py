"""Turn a PyMC model from ``isotonic`` into plain arrays."""

import numpy as np

from ...models.distributions.graph_partition import kind_of
from ...models.graphs.partition_prior import PartitionPrior
from ..laplacian.problem import NoisePrior, SlabPrior
from ..model_reader import ModelReader
from .ordered_values import OrderedValues
from .problem import OrderedProblem


def read_problem(reader: ModelReader) -> OrderedProblem:
    """Read the model's present data and hyperparameters."""
    is_fixed = reader.is_data("slab_variance")
    free = ["noise_variance", "labels", "deviation", "level"]
    reader.require_unchanged(free if is_fixed else [*free, "slab_variance"], ["sigma"])
    if reader.data("spike_variance") != 0:
        raise reader.refusal("'spike_variance' is not 0, and only exact sparsity is scored")
    response, noise_sum = reader.data("y", gaps=True), reader.positive("noise_prior_sum")
    if np.isnan(response).all():
        raise reader.refusal("'y' has no values")
    # A power of two, so that dividing by it rounds nothing.
    scale = 2 ** np.rint(np.log2(noise_sum + np.nanvar(response - np.nanmedian(response))) / 2)
    data = _read_values(reader, response / scale)
    counts = (float(reader.positive(name)) for name in ("kept_prior_count", "cut_prior_count"))
    return OrderedProblem(
        data,
        PartitionPrior(data.graph, kind_of(reader.model["labels"]), *counts),
        NoisePrior(float(reader.positive("noise_prior_count")), np.array([noise_sum / scale**2])),
        SlabPrior(float(reader.positive("slab_variance" if is_fixed else "slab_scale")), is_fixed),
        np.array([scale]),
    )


def _read_values(reader: ModelReader, response: np.ndarray) -> OrderedValues:
    positions, direction = reader.data("position"), float(reader.data("direction"))
    n_nodes = reader.model["labels"].type.shape[0]
    if positions.shape != response.shape:
        raise reader.refusal(f"'y' has {len(response)} values, and 'position' {len(positions)}")
    if positions.min() < 0 or positions.max() >= n_nodes:
        raise reader.refusal(f"'position' has been set outside 0 to {n_nodes - 1}")
    if abs(direction) != 1:
        raise reader.refusal("'direction' is neither 1 nor -1")
    return OrderedValues(response, positions.astype(np.int64), n_nodes, direction)
