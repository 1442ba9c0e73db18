"""Turn a PyMC model of this family into a `GraphProblem`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np
from pytensor.tensor import TensorConstant

from ....models.backgrounds.linear import EFFECT_SIGMA
from ....models.distributions.graph_partition import conductances_of, kind_of
from ....models.distributions.spike_slab_laplacian import graph_of
from ....models.graphs.graph import Graph
from ....models.graphs.partition_prior import PartitionPrior
from ....models.inputs.messages import name_some, warn
from ....models.region_background import smooth_terms
from ...core.model_reader import ModelReader
from ...core.priors import NoisePrior, SlabPrior, free_slab, read_noise_prior, read_slab_prior
from .background import Background
from .design import Design
from .node_values import NodeValues
from .problem import GraphProblem

# Another grounding, or a proper prior on the level, needs the identity as a dense design.
MAX_NODES_WITH_CUSTOM_LEVEL = 3_000


def read_problem(reader: ModelReader) -> GraphProblem:
    """Read the present data and hyperparameters of a model on a graph."""
    require_as_built(reader)
    response, scales = read_response(reader)
    background = read_background(reader)
    observe = _read_observation(reader, len(response), background)
    if isinstance(data := observe(response), NodeValues) and len(data.unobserved):
        components = data.graph.components
        names = reader.labelled(components, reader.dims("labels")).to_series().index
        lost = name_some(names[np.isin(components, data.unobserved)])
        warn(f"No value is connected to the node {lost}: its fit is the median of y.")
    problem = GraphProblem(*read_parts(reader, data, scales), observe, background)
    return problem.under(0)


def read_background(reader: ModelReader) -> Background | None:
    """Return the covariates and then the smooth terms, if the model has either."""
    designs, precisions, sizes, log_priors = [], [], np.zeros(1, int), np.zeros(1)
    if reader.has("covariates"):
        values, centre = reader.data("covariates"), reader.data("covariate_centre")
        require_shape(reader, values, (len(reader.data("y", gaps=True)), len(centre)), "covariates")
        scales = reader.positive("covariate_scale") if reader.has("covariate_scale") else 0 * centre
        designs.append(values - centre)
        precisions.append((scales / EFFECT_SIGMA) ** 2)
    if reader.has("smooth_counts"):
        designs.append(smooth_terms(reader.model))
        precisions.append(np.full(designs[-1].shape[1], reader.positive("smooth_scale") ** -2))
        sizes, log_priors = reader.data("smooth_counts"), reader.log_chances("smooth_switch_prior")
    if not designs:
        return None
    design, precision = reduce(partial(np.append, axis=1), designs), np.concatenate(precisions)
    return Background(design, precision, sizes + len(precision) - sizes[-1], log_priors)


def of_background(reader: ModelReader) -> list[str]:
    """Name the free variables of a background."""
    return list(filter(reader.has, ("effects", "smooth_weights")))


def require_as_built(reader: ModelReader) -> None:
    """Refuse a model on a graph whose random variables were changed."""
    of_shading = ["shading_variance", "border_odds"] * reader.has("shading_root")
    optional = filter(reader.has, ("level", "intercept", "noise_prior_index"))
    require_exact_sparsity(reader, ["labels", *optional, *of_shading, *of_background(reader)])


def require_exact_sparsity(reader: ModelReader, free: list[str]) -> None:
    """Refuse a spike that has a variance, and other variables than Kim and Gao's and ``free``."""
    reader.require_unchanged(
        [
            "noise_root" if reader.has("noise_root") else "noise_variance",
            "deviation",
            *free_slab(reader),
            *free,
        ],
        ["sigma", *(["coefficients"] * reader.has("coefficients"))],
    )
    if reader.data("spike_variance") != 0:
        raise reader.refusal("'spike_variance' is not 0, and only exact sparsity is scored")


def read_response(reader: ModelReader) -> tuple[np.ndarray, np.ndarray]:
    """Return y as columns of moderate size, and what they were divided by."""
    response = reader.data("y", gaps=not reader.has("X")).astype(float)
    n_columns = response.shape[-1] if len(reader.dims("deviation")) == 2 else 1
    response = response.reshape(-1, n_columns)
    if np.isnan(response).all(axis=0).any():
        raise reader.refusal("a column of 'y' has no values")
    sums = np.atleast_1d(reader.positive("noise_prior_sum"))
    variances = np.nanvar(response, axis=0)
    # A power of two, so that dividing by it rounds nothing.
    scales = 2 ** np.rint(np.log2(sums + (variances if len(sums) > 1 else variances.mean())) / 2)
    return response / scales, scales


def read_parts(
    reader: ModelReader, data: Any, scales: np.ndarray
) -> tuple[Any, PartitionPrior, NoisePrior, SlabPrior, np.ndarray]:
    """Return the fields of a `GraphProblem`, given its data."""
    counts = (float(reader.positive(name)) for name in ("kept_prior_count", "cut_prior_count"))
    priors = read_noise_prior(reader, scales), read_slab_prior(reader)
    prior = PartitionPrior(data.graph, kind_of(reader.model["labels"]), *counts)
    return data, prior, *priors, np.broadcast_to(scales, len(data.n_terms))


def read_structure(reader: ModelReader) -> tuple[Any, Any]:
    """Return the edges and the grounding, which are the last constant inputs of θ."""
    inputs = reader.model["deviation"].owner.inputs
    edges, grounding = [each for each in inputs if isinstance(each, TensorConstant)][-2:]
    return edges, grounding


def _read_observation(
    reader: ModelReader, n_rows: int, background: Background | None
) -> Callable[[np.ndarray], NodeValues | Design]:
    """Return what makes the data from a response."""
    edges, grounding = read_structure(reader)
    graph, grounding = graph_of(edges, grounding), np.array(grounding.data, float)
    graph = replace(graph, conductances=conductances_of(reader.model["labels"]))
    if reader.has("edges") and not np.array_equal(reader.data("edges"), graph.edges):
        raise reader.refusal("'edges' was set to another graph")
    level: dict[str, Any] = {
        "grounding": grounding,
        "level_precision": _read_level_precision(reader),
    }
    if reader.has("X"):
        X = reader.data("X").astype(float)
        require_shape(reader, X, (n_rows, graph.n_nodes))
        level |= {"covariates": background and background.design}
        return partial(Design, X, graph=graph, **level, intercept=reader.has("intercept"))
    if n_rows != graph.n_nodes:
        raise reader.refusal(f"'y' has {n_rows} values for {graph.n_nodes} nodes")
    if level["level_precision"] != 0 or (grounding != 1).any():
        return partial(_identity_design, graph=graph, **level)
    return partial(NodeValues, graph=graph)


def require_shape(
    reader: ModelReader, X: np.ndarray, shape: tuple[int, int], name: str = "X"
) -> None:
    """Refuse a design that was set to another shape."""
    if X.shape != shape:
        raise reader.refusal(f"{name!r} has shape {X.shape}, where 'y' needs {shape}")


def _read_level_precision(reader: ModelReader) -> float:
    if not reader.has("level"):
        return np.inf
    return float(reader.positive("level_precision")) if reader.has("level_precision") else 0.0


def _identity_design(
    response: np.ndarray, graph: Graph, grounding: np.ndarray, level_precision: float
) -> Design:
    is_missing = np.isnan(response)
    if graph.n_nodes > MAX_NODES_WITH_CUSTOM_LEVEL or (is_missing != is_missing[:, :1]).any():
        raise ValueError(
            "With a grounding or a level_precision of your own, fit takes at most "
            f"{MAX_NODES_WITH_CUSTOM_LEVEL:,} nodes, and a node must be missing in all columns of "
            "y or in none. Leave both at their defaults."
        )
    rows = ~is_missing[:, 0]
    return Design(
        np.eye(graph.n_nodes)[rows], response[rows], graph, grounding, level_precision, False
    )
