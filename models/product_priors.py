"""The PyMC model of a matrix whose rows and columns each have a base graph (eqs. 47 to 53)."""

from dataclasses import astuple
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from .building import add_dimension, data_with_gaps, new_model
from .cluster_noise import COUNT_IN_MATRIX, noise_sum_in_matrix
from .cluster_priors import RESERVED, read_cluster_prior
from .defaults import follow
from .distributions.cluster_labels import ClusterLabels
from .distributions.flat_level import add_flat_level
from .distributions.graph_partition import GraphPartition
from .distributions.piece_levels import block_levels
from .distributions.variance import Variance
from .graphs.partition_prior import suitable_kind
from .graphs.products import PRODUCTS, SIDE_KINDS, Side
from .inputs.options import check_choice, check_positive, check_positive_pair
from .inputs.sides import (
    SideInput,
    constant_coefficients,
    design_scales,
    require_values_at_free_levels,
)
from .inputs.tables import Table, read_numbers
from .laplacian_priors import add_slab_variance
from .likelihoods.tails import add_observed

SIDE_NAMES = ("row", "column")
DEFAULT_MAX_CLUSTERS = 30
_DEFAULT_RATIOS = (0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0)
_SHIFT_VARIANCE = 4.0


class ProductOptions(NamedTuple):
    """The builders' keyword arguments. `product_graph` describes them."""

    likelihood: str
    product: str
    max_clusters: Any
    ratio: float | None
    slab_variance: float | None
    noise_prior: tuple[float, float] | None
    partition_prior: str
    cut_prior: tuple[float, float] | None = None


class _SideVariables(NamedTuple):
    labels: Any
    structure: list[Any]
    room: str
    slab_weight: float


def read_matrix(Y: Any) -> Table:
    """Read a matrix with gaps."""
    table = read_numbers(Y, "Y")
    if table.values.shape[1] < 2:
        raise ValueError(f"Y has shape {table.as_given.shape}, but needs at least 2 columns.")
    return table


def read_limits(max_clusters: Any) -> tuple[Any, ...]:
    """Return the most clusters of each side, as given."""
    limits = max_clusters if isinstance(max_clusters, tuple | list) else (max_clusters,) * 2
    if len(limits) != 2:
        raise ValueError(f"max_clusters must be a number or a pair, not {max_clusters!r}.")
    return tuple(limits)


def add_cells(values: np.ndarray, sides: tuple[SideInput, SideInput]) -> tuple[str, ...]:
    """Add ``y``, and return the dimensions of the rows and the columns."""
    pairs = zip(SIDE_NAMES, sides, strict=True)
    dims = tuple(add_dimension(each.lines, name, RESERVED) for name, each in pairs)
    data_with_gaps("y", values, dims)
    return dims


def add_noise_prior(given: Any) -> tuple[Any, Any]:
    """Add a and b of the noise's prior."""
    if given is None:
        count, total = COUNT_IN_MATRIX, follow("noise_prior_sum", noise_sum_in_matrix, "y")
    else:
        count, total = check_positive_pair("noise_prior", given)
        total = pm.Data("noise_prior_sum", float(total))
    return pm.Data("noise_prior_count", count), total


def add_sigma(count: Any, total: Any) -> Any:
    """Add the noise's variance, and return its root."""
    return pm.Deterministic("sigma", pt.sqrt(Variance("noise_variance", count / 2, total / 2)))


def product_model(
    builder: str, values: np.ndarray, rows: SideInput, columns: SideInput, options: ProductOptions
) -> pm.Model:
    """State the model."""
    sides, kinds = (rows, columns), (rows.side.kind, columns.side.kind)
    require_values_at_free_levels(values, rows, columns)
    product = check_choice("product", options.product, PRODUCTS)
    if "none" in kinds:
        # With a loop at every node, both products are then the same graph.
        product = "cartesian"
    limits = read_limits(options.max_clusters)

    with new_model(builder) as model:
        dims = add_cells(values, sides)
        data, sigma = model["y"], add_sigma(*add_noise_prior(options.noise_prior))
        nodes = [_add_nodes(*each) for each in zip(SIDE_NAMES, sides, dims, strict=True)]
        first, second = (
            add_side(name, each.side, node, limit, options)
            for name, each, node, limit in zip(SIDE_NAMES, sides, nodes, limits, strict=True)
        )
        slab = add_slab_variance(options.slab_variance, first.slab_weight * second.slab_weight)
        levels = block_levels(
            (first.labels, second.labels),
            sigma * pt.sqrt(slab),
            add_ratio(options.ratio, product, kinds),
            [pm.Data("product_kind", PRODUCTS.index(product)), *first.structure, *second.structure],
            (first.room, second.room),
        )
        if kinds == ("star", "star"):
            spread = sigma * pt.sqrt(pm.Data("shift_variance", _SHIFT_VARIANCE))
            levels = levels + pm.Normal("shift", 0, spread)
        mean = _spread_out("row", rows, first.labels, levels)
        mean = _spread_out("column", columns, second.labels, mean.T).T
        if any(constant_coefficients(each.side, _scaled(each)) is None for each in sides):
            mean += add_flat_level("intercept")
        add_observed(options.likelihood, mean, sigma, shape=data.shape)
    return model


def _scaled(given: SideInput) -> np.ndarray | None:
    return None if given.design is None or given.scales is None else given.design / given.scales


def _add_nodes(name: str, given: SideInput, line_dim: str) -> str:
    """Add the design, if there is one, and return the dimension of the nodes."""
    if given.design is None:
        return line_dim
    node = add_dimension(given.nodes, f"{name}_predictor", RESERVED)
    pm.Data(f"{name}_design", given.design, dims=(line_dim, node))
    follow(f"{name}_scale", partial(design_scales, given.side.kind), f"{name}_design", dims=node)
    return node


def add_side(
    name: str, side: Side, node: str, limit: Any, options: ProductOptions, cost: Any = 0.0
) -> _SideVariables:
    """Add one side's labels. Each further cluster is less probable by ``cost`` nats."""
    graph, room, slab_weight = side.graph, side.n_nodes, 1.0
    if side.kind == "clusters":
        prior = read_cluster_prior(room, limit, DEFAULT_MAX_CLUSTERS, options.partition_prior)
        labels = ClusterLabels(f"{name}_labels", *astuple(prior)[:3], cost, dims=node)
        room, slab_weight = prior.max_clusters, side.n_nodes
    elif side.kind == "star":
        counts = _add_cut_prior(name, side.n_nodes / 4, options.cut_prior)
        rate = pm.Beta(f"{name}_rate", counts[1], counts[0])
        labels = pm.Bernoulli(f"{name}_labels", rate, dims=node)
    elif side.kind == "graph":
        counts = _add_cut_prior(name, graph.rank / (4 if graph.is_forest else 1), options.cut_prior)
        kind = suitable_kind(graph)
        labels = GraphPartition(f"{name}_labels", graph, kind, counts[0], counts[1], dims=node)
        slab_weight = max(1.0, graph.n_edges / graph.n_nodes)
    else:
        labels = pt.constant(side.uncut)
    pm.modelcontext(None).add_coord(f"{name}_piece", range(room))
    # Results carry the base graph through these copies of it.
    structure = [pm.Data(f"{name}_kind", SIDE_KINDS.index(side.kind)), pt.constant(graph.edges)]
    if graph.n_edges:
        pm.Data(f"{name}_edges", graph.edges, dims=(f"{name}_edge", "end"))
    return _SideVariables(labels, structure, f"{name}_piece", slab_weight)


def _add_cut_prior(name: str, default_kept: float, given: Any) -> Any:
    counts = (
        (max(default_kept, 1.0), 1.0) if given is None else check_positive_pair("cut_prior", given)
    )
    return pm.Data(f"{name}_cut_prior", np.array(counts), dims="kept_and_cut")


def add_ratio(given: float | None, product: str, kinds: tuple[str, str]) -> Any:
    """Add the paper's c, which is uniform on a few values unless it is given."""
    matters = product == "cartesian" and "none" not in kinds
    if not matters and given is not None:
        raise ValueError("ratio needs a Cartesian product of two sides that both have edges.")
    # Between two stars it would only rescale v1.
    choices = _DEFAULT_RATIOS if matters and kinds != ("star", "star") else (1.0,)
    if given is not None:
        choices = (check_positive("ratio", given),)
    ratios = pm.Data("ratios", np.array(choices), dims="ratio_choice")
    if len(choices) == 1:
        return ratios[0]
    index = pm.Categorical("ratio_index", np.full(len(choices), 1 / len(choices)))
    return pm.Deterministic("ratio", ratios[index])


def _spread_out(name: str, given: SideInput, labels: Any, levels: Any) -> Any:
    """Go from a row for each piece to a row for each of Y's lines on this side."""
    if given.side.kind == "star":
        on_nodes = levels[labels.cumsum() - 1] * labels[:, None]
    else:
        on_nodes = levels[labels]
    if given.design is None:
        return on_nodes
    model = pm.modelcontext(None)
    return (model[f"{name}_design"] / model[f"{name}_scale"]) @ on_nodes
