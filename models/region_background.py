"""The background of regions: the effects of covariates, and a smooth surface with its switch."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

from .backgrounds.linear import EFFECT_SIGMA
from .building import add_dimension
from .defaults import follow
from .distributions.flat_level import FlatLevel
from .distributions.kernel_op import KernelOp
from .graphs.graph import Graph
from .graphs.partition_prior import PartitionPrior
from .graphs.smooth import n_quadratic, n_wavy, terms_of_graph, terms_of_grid
from .inputs.maps import Layout
from .inputs.tables import Table
from .switches import OFF_AND_ON, add_switch

BACKGROUND_NAMES = frozenset(
    """background covariates covariate_centre covariate_scale effects positions axis smooth_term
    smooth_weights smooth_counts smooth_scale""".split()  # noqa: SIM905
)
_BASES = terms_of_graph, terms_of_grid
# A surface with more terms than one for so many nodes could follow the noise, or any border.
_NODES_PER_TERM = 5
# Under a link, a surface's first terms are as large as a typical jump: a factor of 1.6.
_SCALE_UNDER_LINK = 0.5
# A smaller probability would round to 0, and rule its choice out.
_MOST_NATS = 700.0


class Surface(NamedTuple):
    """``terms`` of the ``inputs`` is a basis, of which each choice has one of the ``counts``.

    The prior on regions charges a border by its length, so a surface that bent for a few nats would
    outbid true regions. The second choice therefore pays as a border of ``n_cut`` edges would.
    The ``wish`` is a switch's.
    """

    wish: bool | None
    graph: Graph
    terms: Callable[..., np.ndarray]
    inputs: tuple[Any, ...]
    counts: tuple[int, int]
    n_cut: float

    def odds(self) -> np.ndarray:
        """Return those of the two choices."""
        length = self.n_cut * self.graph.rank / max(self.graph.n_edges, 1)
        log_odds = PartitionPrior(self.graph, "borders", 1, 1).log_length_term(length)
        return np.exp([0, max(log_odds, -_MOST_NATS)])


def add_layout(layout: Layout, sigma: Any, node: str, dims: tuple[str, ...]) -> Any:
    """Add a graph's edges and positions, which results carry, and return the background of y."""
    graph, positions = layout.graph, layout.positions
    pm.Data("edges", graph.edges, dims=("edge", "end"))
    inputs: tuple[Any, ...] = graph.edges, graph.n_nodes
    if positions is not None:
        inputs += (pm.Data("positions", positions, dims=(node, "axis")),)
    n_axes = 2 if positions is None else positions.shape[1]
    counts, across = (n_quadratic(n_axes), n_wavy(graph.n_nodes)), graph.n_nodes ** (1 - 1 / n_axes)
    surface = Surface(layout.smooth, graph, terms_of_graph, inputs, counts, across)
    beside = dims[0], dims[1:], sigma is None, layout.has_constant
    linear = layout.covariates and add_covariates(layout.covariates, *beside)
    return add_background([linear, add_smooth(surface, sigma, dims[1:])], dims)


def add_surface(
    graph: Graph, shape: tuple[int, ...], sigma: Any, columns: tuple[str, ...], only_if: Any = None
) -> Any:
    """Return an image's background, a plane or a quadratic. Draws hold it in single precision."""
    # A bowl takes two borders across the image to outline.
    counts, across = (len(shape), n_quadratic(len(shape))), graph.n_nodes / max(shape)
    surface = Surface(None, graph, terms_of_grid, (np.array(shape),), counts, 2 * across)
    smooth = add_smooth(surface, sigma, columns, only_if)
    return add_background([smooth], ("pixel", *columns), "float32")


def add_smooth(surface: Surface, sigma: Any, columns: tuple[str, ...], only_if: Any = None) -> Any:
    """Add the switch ``smooth`` and return the surface, or None if it is off for certain.

    ``sigma`` is σ, the root of the noise's covariance, or None under a link.
    """
    counts, (off, on) = np.array(surface.counts), OFF_AND_ON
    fits = _NODES_PER_TERM * counts <= surface.graph.n_nodes
    if surface.wish and not fits.any():
        raise ValueError(f"smooth=True needs at least {_NODES_PER_TERM * counts[0]} nodes.")
    if surface.wish is False or not fits.any():
        return None
    odds = fits * surface.odds()
    chances = np.append(0 if surface.wish else off, on * odds / odds.sum())
    choice = add_switch("smooth", None, chances / chances.sum(), only_if=only_if)
    count = pm.Data("smooth_counts", np.append(0, counts), dims="smooth_switch_choice")[choice]
    pm.modelcontext(None).add_coord("smooth_term", range(counts[-1]))
    weights = pm.Normal("smooth_weights", dims=(*columns, "smooth_term"))
    if sigma is None:
        weights = weights * pm.Data("smooth_scale", _SCALE_UNDER_LINK)
    else:
        weights = sigma @ weights if sigma.ndim == 2 else sigma[..., None] * weights
        weights = weights * follow("smooth_scale", _spread, "y", "noise_prior_sum")
    terms = KernelOp(surface.terms, 2)(*surface.inputs)
    return terms @ (weights * (pt.arange(counts[-1]) < count)).T


def smooth_terms(model: pm.Model) -> np.ndarray:
    """Compute the terms that `add_smooth` declared, from the model's present data."""
    nodes = (each.owner for each in ancestors([model["background"]]) if each.owner)
    node = next(n for n in nodes if getattr(n.op, "kernel", None) in _BASES)
    return node.op.kernel(
        *(e.get_value() if hasattr(e, "get_value") else e.data for e in node.inputs)
    )


def add_covariates(
    table: Table, row: str, columns: tuple[str, ...], has_link: bool, is_centred: bool = True
) -> Any:
    """Add effects in the user's units, and return their sum, about the covariates' means or 0."""
    dim = add_dimension(table.columns, "covariate", BACKGROUND_NAMES)
    values = pm.Data("covariates", table.values, dims=(row, dim))
    centre = follow("covariate_centre", partial(_means, is_centred), "covariates", dims=dim)
    if has_link:
        scale = follow("covariate_scale", _deviations, "covariates", dims=dim)
        effects = pm.Normal("effects", 0, EFFECT_SIGMA / scale, dims=dim)
    else:
        effects = FlatLevel("effects", 0.0, dims=(dim, *columns))
    return (values - centre) @ effects


def add_background(parts: list[Any], dims: tuple[str, ...], dtype: str = "float64") -> Any:
    """Record the sum of the parts that are not None, and return it."""
    if not (parts := [part for part in parts if part is not None]):
        return 0.0
    total = sum(parts[1:], parts[0])
    pm.Deterministic("background", total.astype(dtype), dims=dims)
    return total


def _spread(y: np.ndarray, noise_sums: np.ndarray) -> float:
    """Return the deviation of the data in units of the noise, which bounds any surface's."""
    if y.size % noise_sums.size or np.isnan(values := y.reshape(-1, noise_sums.size)).all(0).any():
        return 1.0  # A solver refuses such data by name.
    # From absolute deviations, so that outliers count for little.
    centred = np.abs(values - np.nanmean(values, axis=0))
    spreads = np.nanmean(centred, axis=0) * np.sqrt(np.pi / 2 / noise_sums)
    return float(max(np.median(spreads), 1.0))


def _means(is_centred: bool, values: np.ndarray) -> np.ndarray:
    return values.mean(axis=0) * is_centred


def _deviations(values: np.ndarray) -> np.ndarray:
    return values.std(axis=0)
