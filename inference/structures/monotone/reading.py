"""Turn a PyMC model from ``isotonic`` into plain arrays."""

import numpy as np

from ....models.distributions.graph_partition import kind_of
from ...core.model_reader import ModelReader
from ..graph.reading import read_parts, read_response, require_exact_sparsity
from .ordered_values import OrderedValues
from .problem import OrderedProblem


def read_problem(reader: ModelReader) -> OrderedProblem:
    """Read the model's present data and hyperparameters."""
    require_exact_sparsity(reader, ["labels", "level"])
    response, scales = read_response(reader)
    data = _read_values(reader, response[:, 0])
    return OrderedProblem(*read_parts(reader, data, kind_of(reader.model["labels"]), scales))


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
