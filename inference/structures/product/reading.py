"""Turn a PyMC model of a product of graphs into plain arrays."""

import numpy as np

from ....models.distributions.cluster_labels import cluster_prior_of
from ....models.distributions.graph_partition import kind_of
from ....models.distributions.piece_levels import length_of
from ....models.graphs.graph import Graph, star
from ....models.graphs.partition_prior import PartitionPrior
from ....models.graphs.products import PRODUCTS, SIDE_KINDS, Side
from ....models.product_priors import SIDE_NAMES
from ...core.model_reader import ModelReader
from ...core.priors import free_slab, read_noise_prior, read_slab_prior
from .matrix import MOST_COUPLED, Factor, ProductMatrix

_OF_ROUGH_BLOCKS = ["block_freedom", "block_variances"] + [
    f"{side}_{name}"
    for side in SIDE_NAMES
    for name in ("offsets", "offset_variance", "shifts", "shift_variance")
]


def read_product(reader: ModelReader) -> ProductMatrix:
    """Read the present data and hyperparameters of a biclustering or a product of graphs."""
    kinds = [SIDE_KINDS[int(reader.data(f"{name}_kind"))] for name in SIDE_NAMES]
    ratios = reader.positive("ratios")
    free = ["noise_variance", "levels", *free_slab(reader), *["ratio_index"] * (len(ratios) > 1)]
    for name, kind in zip(SIDE_NAMES, kinds, strict=True):
        free += [f"{name}_labels"] * (kind != "none") + [f"{name}_rate"] * (kind == "star")
    free += _OF_ROUGH_BLOCKS * reader.has("cluster_cost")
    is_shifted = kinds == ["star", "star"]
    reader.require_unchanged(
        free + ["shift"] * is_shifted + ["intercept"] * reader.has("intercept"), ["sigma"]
    )
    values = reader.data("y", gaps=True).astype(float)
    present = values[~np.isnan(values)]
    if len(present) < 2:
        raise reader.refusal("'y' has fewer than two values")
    mean, total = np.mean(present - present[0]), float(reader.positive("noise_prior_sum"))
    scale = np.sqrt(total / len(present) + np.var(present - present[0]))
    problem = ProductMatrix(
        (values - present[0] - mean) / scale,
        present[0] + mean,
        scale,
        (_read_factor(reader, 0, values.shape[0]), _read_factor(reader, 1, values.shape[1])),
        PRODUCTS[int(reader.data("product_kind"))],
        ratios,
        read_noise_prior(reader, scale),
        read_slab_prior(reader),
        reader.has("intercept"),
        float(reader.positive("shift_variance")) if reader.has("shift_variance") else None,
    )
    if not problem.allows(problem.uncut):
        counts = problem.shape_of(problem.uncut)
        raise ValueError(
            f"With nothing cut this model has {counts[0]:,} × {counts[1]:,} blocks, and the limit "
            f"is {MOST_COUPLED:,}. Fill the gaps in Y, or give each side a connected graph."
        )
    return problem


def _read_factor(reader: ModelReader, position: int, n_lines: int) -> Factor:
    name, design = SIDE_NAMES[position], None
    kind, node_dim = SIDE_KINDS[int(reader.data(f"{name}_kind"))], reader.dims("y")[position]
    if reader.has(f"{name}_design"):
        design = reader.data(f"{name}_design") / reader.positive(f"{name}_scale")
        node_dim = reader.dims(f"{name}_scale")[0]
    n_nodes = length_of(reader.model, node_dim)
    if n_lines != (n_nodes if design is None else len(design)):
        raise reader.refusal(f"'y' has {n_lines} {name}s, which is not the number it was built for")
    side = Side(kind, Graph(n_nodes, np.empty((0, 2), np.int64)))
    if kind == "none":
        return Factor(side, None, design)
    labels = reader.model[f"{name}_labels"]
    built_for = labels.owner.inputs[-1].type.shape[0] if kind != "star" else n_nodes
    if n_nodes != built_for:
        raise reader.refusal(f"it has {n_nodes} {name}s, and its prior is for {built_for}")
    if kind == "clusters":
        return Factor(side, cluster_prior_of(labels), design)
    counts = reader.positive(f"{name}_cut_prior")
    if kind == "star":
        return Factor(side, PartitionPrior(star(n_nodes), "resistance", *counts), design)
    graph = Graph(n_nodes, np.array(labels.owner.inputs[-2].data))
    if not np.array_equal(reader.data(f"{name}_edges"), graph.edges):
        raise reader.refusal(f"'{name}_edges' was set to another graph")
    return Factor(Side(kind, graph), PartitionPrior(graph, kind_of(labels), *counts), design)
