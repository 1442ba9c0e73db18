"""The variables that all of Kim and Gao's models share (eqs. 1 to 6)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from .building import add_dimension
from .channel_covariance import CORRELATED, guess_root, mixed
from .channels import CHANNEL_NAMES, MeasuredNoise, add_noise_root, deviation_logp, draw_deviation
from .defaults import follow
from .distributions.by_kernel import add_by_kernel
from .distributions.flat_level import add_flat_level
from .distributions.graph_partition import GraphPartition
from .distributions.grounding import read_grounding
from .distributions.spike_slab_laplacian import SpikeSlabLaplacian
from .distributions.variance import Variance
from .graphs.graph import Graph
from .graphs.partition_prior import KINDS, has_short_borders, suitable_kind, total_count
from .inputs.limits import require_room_for_graph
from .inputs.options import (
    check_choice,
    check_positive,
    check_positive_pair,
    check_switch,
    refuse_beside,
)
from .inputs.tables import Table
from .likelihoods.tails import NOISE_NAMES
from .noise_scale import noise_sums_on_graph

NOISES = "auto", "shared", "per_column", "correlated"
# The user's labels may not give a dimension one of these names.
RESERVED_NAMES = (NOISE_NAMES | CHANNEL_NAMES).union(
    """y X obs labels included coefficients fitted level deviation intercept inclusion_rate sigma
    noise_variance noise_prior_count noise_prior_sum slab_variance slab_scale spike_variance
    kept_prior_count cut_prior_count level_precision predictor_scale eligible
    edges edge end source target pixel component star_node size""".split()  # noqa: SIM905
)


@dataclass(frozen=True)
class Priors:
    """The builders' keyword arguments for the priors. `graph_sparsity` describes them."""

    noise: str
    slab_variance: float | None
    noise_prior: tuple[float, float] | None
    cut_prior: tuple[float, float] | None

    def is_per_column(self, switch: Any = False) -> bool | None:
        """Tell whether each column has its own σ, or None if a switch leaves that to the data."""
        per_column = check_choice("noise", self.noise, NOISES) == "per_column"
        return per_column or check_switch("channel_scales", switch)

    def refuse_beside_link(self, likelihood: str, kind: str = "auto", **others: Any) -> None:
        """Refuse the keywords that describe noise, or another ``kind`` of prior on partitions."""
        refuse_beside(
            f'likelihood="{likelihood}"',
            **others,
            noise=self.noise not in ("auto", "shared"),
            noise_prior=self.noise_prior,
            partition_prior=kind not in ("auto", "resistance", "borders"),
        )

    def leave_open(self, likelihood: str, kind: str) -> bool:
        """Tell whether no keyword speaks of noise about a mean, so that the data may be counts."""
        is_default = replace(self, cut_prior=None) == Priors("auto", None, None, None)
        return is_default and likelihood == "auto" and kind in ("auto", "resistance", "borders")

    def for_columns(self, n_columns: int, has_one_scale: bool) -> Self:
        """Settle ``noise="auto"`` where there is nothing to weigh, or the user has said enough."""
        is_weighed = check_choice("noise", self.noise, NOISES) in ("auto", "correlated")
        is_settled = self.noise == "auto" and (has_one_scale or self.noise_prior is not None)
        return (
            replace(self, noise="shared") if is_settled or (is_weighed and n_columns == 1) else self
        )

    def add_noise(
        self,
        default_sums: Callable[[np.ndarray], np.ndarray],
        default_root: Callable[[np.ndarray], np.ndarray],
        column_dims: tuple[str, ...],
        measured: MeasuredNoise | None = None,
    ) -> Any:
        """Add the noise, and return σ or, if the columns may be correlated, ``noise_root``."""
        if self.noise in ("shared", "per_column"):
            return self.add_sigma(default_sums, column_dims, measured=measured)
        count, sums = self.noise_parameters(np.ones(1))
        guess = default_root if self.noise_prior is None else partial(_given_root, sums.item())
        choice = CORRELATED if self.noise == "correlated" else None
        pm.Data("noise_prior_rows", float(self.noise_prior is None))  # See `ChannelPrior.firmer`.
        return add_noise_root(choice, guess, column_dims, count, measured)

    def noise_parameters(self, default_sums: np.ndarray) -> tuple[float, np.ndarray]:
        """Return a, and each column's b."""
        if self.noise_prior is None:
            return 1.0, default_sums
        count, given_sum = check_positive_pair("noise_prior", self.noise_prior)
        return count, np.full_like(default_sums, given_sum)

    def slab_parameters(self, default_scale: float) -> tuple[float, bool]:
        """Return v1 or the scale of its prior, and whether it is fixed."""
        if self.slab_variance is None:
            return default_scale, False
        return check_positive("slab_variance", self.slab_variance), True

    def add_sigma(
        self,
        default_sums: Callable[..., np.ndarray],
        column_dims: tuple[str, ...],
        sources: tuple[str, ...] = ("y",),
        measured: MeasuredNoise | None = None,
    ) -> Any:
        """Add the noise variance (eq. 6), and return its root.

        ``default_sums`` takes the data variables ``sources`` and returns b for each column, so that
        b follows ``pm.set_data``.
        """
        dims = column_dims if self.is_per_column() and column_dims else None
        shape = [len(pm.modelcontext(None).coords[dim]) for dim in dims or ()]
        given_count, given_sums = self.noise_parameters(np.ones(shape))
        count = pm.Data("noise_prior_count", given_count)
        if self.noise_prior is None:
            rule = default_sums if dims else partial(_mean_of, default_sums)
            sums = follow("noise_prior_sum", rule, *sources, dims=dims)
        else:
            sums = pm.Data("noise_prior_sum", given_sums, dims=dims)
        if measured is not None:
            variances = measured.n_rows * (measured.root**2).sum(axis=1)
            sums = pt.switch(measured.is_on, variances if dims else variances.mean(), sums)
            count = pt.switch(measured.is_on, measured.n_rows, count)
        variance = Variance("noise_variance", alpha=count / 2, beta=sums / 2, dims=dims)
        return pm.Deterministic("sigma", pt.sqrt(variance), dims=dims)

    def cut_counts(self, total: int, is_forest: bool) -> tuple[float, float]:
        """Return the paper's A and B (eq. 5), for a count that is ``total`` when all is cut.

        By default the count is about geometric, with mean 4 on a forest. With cycles the mean is
        1: any weaker, and a further cut would raise the prior once most are made.
        """
        if self.cut_prior is not None:
            return check_positive_pair("cut_prior", self.cut_prior)
        return max(total / 4 if is_forest else float(total), 1.0), 1.0

    def kind_of_cuts(self, graph: Graph, kind: str, likelihood: str) -> str:
        """Settle ``partition_prior="auto"`` where the graph's density alone does not."""
        if kind != "auto":
            return kind
        is_open = likelihood != "normal" and self.cut_prior is None
        if is_open and has_short_borders(graph) and suitable_kind(graph) == "resistance":
            return "borders"
        return "auto" if graph.conductances is None else "resistance"

    def add_cuts(self, graph: Graph, kind: str, node_dim: str, has_outliers: bool = False) -> Any:
        """Add the partition, and return which edges it cuts.

        On a dense graph the prior expects a lone node, which nothing tells from an outlier. If the
        noise ``has_outliers``, a lone node is made as rare as on a lattice: one in so many nodes.
        """
        require_room_for(graph)
        if check_choice("partition_prior", kind, ("auto", *KINDS)) == "auto" or graph.is_forest:
            kind = suitable_kind(graph)
        kept, cut = self.cut_counts(total_count(graph, kind), graph.is_forest)
        if has_outliers and kind == "spanning_tree" and self.cut_prior is None:
            kept *= graph.n_nodes
        counts = pm.Data("kept_prior_count", kept), pm.Data("cut_prior_count", cut)
        labels = GraphPartition("labels", graph, kind, *counts, dims=node_dim)
        # As a NumPy array, PyTensor would inspect the index entry by entry.
        edges = labels.owner.inputs[-2]
        return pt.neq(labels[edges[:, 0]], labels[edges[:, 1]])

    def add_deviation(
        self,
        graph: Graph,
        cut: Any,
        sigma: Any,
        dims: tuple[str, ...],
        grounding: np.ndarray | None = None,
        design_square: float = 1.0,
        add: Callable[..., Any] | None = None,
    ) -> Any:
        """Add θ (eq. 3) with its slab variance. Its last axis is the nodes.

        ``design_square`` is the mean square of the design's entries. To give θ another density,
        pass what will ``add`` it from the parameters of `deviation_logp`.
        """
        # With this scale a lone node's jump is about Cauchy, one sigma wide, on any graph.
        scale = max(1.0, graph.n_edges / graph.n_nodes) / design_square
        field = cut, pm.Data("spike_variance", 0.0), add_slab_variance(self.slab_variance, scale)
        if sigma.ndim < 2 and add is None:
            return SpikeSlabLaplacian(
                "deviation", graph, *field, sigma, grounding, dims=dims, default_transform=None
            )
        width = len(pm.modelcontext(None).coords[dims[0]]) if dims[1:] else 1
        like = pt.zeros((width, graph.n_nodes)[-len(dims) :])
        root = sigma if sigma.ndim == 2 else pt.eye(width) * sigma
        structure = map(pt.constant, (graph.edges, read_grounding(grounding, graph)))
        add = add or partial(add_by_kernel, "deviation", deviation_logp, draw_deviation)
        return add(like, *field, root, *structure, dims=dims)


def _given_root(variance: float, y: np.ndarray) -> np.ndarray:
    return np.sqrt(variance) * np.eye(y.shape[-1])


def _mean_of(rule: Callable[..., np.ndarray], *data: np.ndarray) -> np.ndarray:
    return np.asarray(rule(*data).mean())


def noise_of_nodes(
    graph: Graph, y: np.ndarray, n_axes: int = 1, is_dense: bool = False
) -> np.ndarray:
    """Guess each column's noise variance. The first ``n_axes`` of y run over the graph's nodes."""
    values = y.reshape(-1, *y.shape[n_axes:][:1] or (1,))
    if len(values) != graph.n_nodes or np.isnan(values).all(axis=0).any():
        return np.ones(values.shape[1])  # A solver refuses such data by name.
    return noise_sums_on_graph(values, graph, is_dense)


def root_of_nodes(graph: Graph, y: np.ndarray, centred: bool = True) -> np.ndarray:
    """Guess the root of the noise's covariance. The last axis of y runs over the columns."""
    if len(values := y.reshape(-1, y.shape[-1])) != graph.n_nodes:
        return np.eye(y.shape[-1])  # A solver refuses such data by name.
    contrasts = graph.differences(values)
    rounding = _rounding(graph, values, contrasts)

    def variances_along(matrix: np.ndarray) -> np.ndarray:
        return np.maximum(noise_of_nodes(graph, mixed(values, matrix)), matrix**2 @ rounding)

    return guess_root(values, contrasts, variances_along, centred)


def _rounding(graph: Graph, values: np.ndarray, contrasts: np.ndarray) -> np.ndarray:
    """Return each column's part of the sums of squares that rounding leaves in any direction.

    Rounded columns all but tie along some, which a fit would otherwise cut up and call noiseless.
    """
    if not (n_ties := np.count_nonzero(contrasts == 0, axis=0)).any():
        return np.zeros(values.shape[1])
    steps = np.abs(contrasts).min(axis=0, where=np.abs(contrasts) > 0, initial=np.inf)
    sums = n_ties / len(contrasts) * len(values) * np.nan_to_num(steps, posinf=0.0) ** 2 / 12
    return np.minimum(sums, noise_of_nodes(graph, values)) / values.shape[1]


def require_room_for(graph: Graph) -> None:
    """Refuse a graph that would not fit in memory."""
    job = f"A graph of {graph.n_nodes:,} nodes and {graph.n_edges:,} edges"
    require_room_for_graph(graph.n_nodes, graph.n_edges, job, "Coarsen it, or take a part.")


def add_columns(response: Table, default: str) -> tuple[str, ...]:
    """Add the dimension of a response's columns. A vector has none."""
    return () if response.is_vector else (add_dimension(response.columns, default, RESERVED_NAMES),)


def add_level(precision: float, sigma: Any, graph: Graph, column_dims: tuple[str, ...]) -> Any:
    """Add α (eq. 2), one for each connected component, and return its value at each node."""
    if precision == np.inf:
        return 0.0
    pm.modelcontext(None).add_coord("component", range(graph.n_components))
    dims = (*column_dims, "component")
    if precision == 0:
        level = add_flat_level("level", dims)
    else:
        spread = sigma[..., None] / pt.sqrt(pm.Data("level_precision", precision))
        level = pm.Normal("level", 0, spread, dims=dims)
    return level[..., pt.constant(graph.components)]


def add_slab_variance(given: float | None, default_scale: float) -> Any:
    """Add v1: fixed, or with a prior under which a jump is Cauchy."""
    if given is not None:
        return pm.Data("slab_variance", check_positive("slab_variance", given))
    return pm.InverseGamma("slab_variance", 0.5, pm.Data("slab_scale", float(default_scale)) / 2)
