"""Turn a PyMC model of this family into a `GraphProblem`."""

from dataclasses import replace
from typing import Any

import numpy as np

from ....models.distributions.graph_partition import conductances_of, kind_of
from ....models.distributions.spike_slab_laplacian import graph_of
from ....models.graphs.graph import Graph
from ....models.graphs.partition_prior import PartitionPrior
from ....models.inputs.messages import name_some, warn
from ...core.centred_rows import is_reduced, read_centred
from ...core.model_reader import ModelReader
from ...core.priors import NoisePrior, SlabPrior, free_slab, read_noise_prior, read_slab_prior
from .design import Design
from .node_values import NodeValues
from .problem import GraphProblem

# Another grounding, or a proper prior on the level, needs the identity as a dense design.
MAX_NODES_WITH_CUSTOM_LEVEL = 3_000


def read_problem(reader: ModelReader) -> GraphProblem:
    """Read the present data and hyperparameters of a model on a graph."""
    free = ["labels", *(name for name in ("level", "intercept") if reader.has(name))]
    require_exact_sparsity(reader, free)
    response, scales = read_response(reader)
    return GraphProblem(*read_parts(reader, *_read_graph(reader, response), scales))


def require_exact_sparsity(reader: ModelReader, free: list[str]) -> None:
    """Refuse a spike that has a variance, and other variables than Kim and Gao's and ``free``."""
    reader.require_unchanged(
        ["noise_variance", "deviation", *free_slab(reader), *free],
        ["sigma", *(["coefficients"] * reader.has("coefficients"))],
    )
    if reader.data("spike_variance") != 0:
        raise reader.refusal("'spike_variance' is not 0, and only exact sparsity is scored")


def read_response(reader: ModelReader) -> tuple[np.ndarray, np.ndarray]:
    """Return y as columns of moderate size, and what they were divided by."""
    if is_reduced(reader):
        _, response, n_rows = read_centred(reader, "y")
    else:
        response, n_rows = reader.data("y", gaps=not reader.has("X")).astype(float), 0
    n_columns = response.shape[-1] if len(reader.dims("deviation")) == 2 else 1
    response = response.reshape(-1, n_columns)
    if np.isnan(response).all(axis=0).any():
        raise reader.refusal("a column of 'y' has no values")
    sums = np.atleast_1d(reader.positive("noise_prior_sum"))
    variances = (response**2).sum(axis=0) / n_rows if n_rows else np.nanvar(response, axis=0)
    # A power of two, so that dividing by it rounds nothing.
    scales = 2 ** np.rint(np.log2(sums + (variances if len(sums) > 1 else variances.mean())) / 2)
    return response / scales, scales


def read_parts(
    reader: ModelReader, data: Any, kind: str, scales: np.ndarray
) -> tuple[Any, PartitionPrior, NoisePrior, SlabPrior, np.ndarray]:
    """Return the fields of a `GraphProblem`, given its data and its kind of prior on partitions."""
    counts = (float(reader.positive(name)) for name in ("kept_prior_count", "cut_prior_count"))
    priors = read_noise_prior(reader, scales), read_slab_prior(reader)
    prior = PartitionPrior(data.graph, kind, *counts)
    return data, prior, *priors, np.broadcast_to(scales, len(data.n_terms))


def _read_graph(reader: ModelReader, response: np.ndarray) -> tuple[NodeValues | Design, str]:
    edges, grounding = reader.model["deviation"].owner.inputs[-2:]
    graph, grounding = graph_of(edges, grounding), np.array(grounding.data, float)
    graph = replace(graph, conductances=conductances_of(reader.model["labels"]))
    if reader.has("edges") and not np.array_equal(reader.data("edges"), graph.edges):
        raise reader.refusal("'edges' was set to another graph")
    kind, precision = kind_of(reader.model["labels"]), _read_level_precision(reader)
    if reader.has("X"):
        X = reader.data("X").astype(float)
        require_shape(reader, X, (len(response), graph.n_nodes))
        return Design(X, response, graph, grounding, precision, reader.has("intercept")), kind
    if len(response) != graph.n_nodes:
        raise reader.refusal(f"'y' has {len(response)} values for {graph.n_nodes} nodes")
    if precision != 0 or (grounding != 1).any():
        return _identity_design(response, graph, grounding, precision), kind
    values = NodeValues(response, graph)
    if len(values.unobserved):
        nodes = np.flatnonzero(np.isin(graph.components, values.unobserved))
        names = reader.labelled(graph.components, reader.dims("labels")).to_series().index[nodes]
        warn(f"No value is connected to the node {name_some(names)}: its fit is the median of y.")
    return values, kind


def require_shape(reader: ModelReader, X: np.ndarray, shape: tuple[int, int]) -> None:
    """Refuse a design that was set to another shape."""
    if X.shape != shape:
        raise reader.refusal(f"'X' has shape {X.shape}, where 'y' needs {shape}")


def _read_level_precision(reader: ModelReader) -> float:
    if not reader.has("level"):
        return np.inf
    return float(reader.positive("level_precision")) if reader.has("level_precision") else 0.0


def _identity_design(
    response: np.ndarray, graph: Graph, grounding: np.ndarray, precision: float
) -> Design:
    is_missing = np.isnan(response)
    if graph.n_nodes > MAX_NODES_WITH_CUSTOM_LEVEL or (is_missing != is_missing[:, :1]).any():
        raise ValueError(
            "With a grounding or a level_precision of your own, fit takes at most "
            f"{MAX_NODES_WITH_CUSTOM_LEVEL:,} nodes, and a node must be missing in all columns of "
            "y or in none. Leave both at their defaults."
        )
    rows = ~is_missing[:, 0]
    return Design(np.eye(graph.n_nodes)[rows], response[rows], graph, grounding, precision, False)
