"""The switch ``shading``, and the prior that it gives to an image's values.

With it off the values are flat in each region, as in Kim and Gao's model. With it on they are a
Markov random field, their relaxed model, and the regions are read from them.
"""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm

from ..channel_covariance import whitened
from ..channels import MeasuredNoise, deviation_logp, draw_deviation
from ..defaults import follow
from ..distributions.by_kernel import add_by_kernel
from ..distributions.graph_partition import GraphPartition
from ..distributions.spike_slab_laplacian import ROUNDING
from ..graphs.graph import Graph
from ..switches import add_switch
from .prior import USUAL, WIDTH, Shading
from .regions import regions_of
from .scales import default_tolerance, measured_root, unit_of

SHADING_NAMES = frozenset(["tolerance", "shading_root", "shading_variance", "border_odds"])
#: Fewer rows or columns show too little of the noise.
SHORTEST_SIDE = 8


def add_shading(wish: bool | None, graph: Graph, noise: str, tolerance: Any) -> MeasuredNoise:
    """Add the switch with its hyperparameters, and return what it makes of the noise's prior."""
    is_on, dims = add_switch("shading", wish), ("noise_row", "noise_column")
    root = follow("shading_root", partial(measured_root, graph, noise), "y", dims=dims)
    if tolerance is None:
        follow("tolerance", default_tolerance, "y", "shading_root")
    else:
        pm.Data("tolerance", tolerance)
    pm.LogNormal("shading_variance", np.log(USUAL.spike), WIDTH)
    pm.LogNormal("border_odds", -USUAL.cost, WIDTH)
    # Left free, the noise would trade against the shading. So its measure counts as the data do.
    return MeasuredNoise(is_on, graph.n_nodes, root)


def add_shaded_deviation(noise: MeasuredNoise, *flat: Any, dims: tuple[str, ...]) -> Any:
    """Add the values less their mean. ``flat`` are the parameters of `deviation_logp`."""
    model = pm.modelcontext(None)
    labels, n_rows = model["labels"], len(model["y"].get_value(borrow=True))
    shading = (model[name] for name in ("shading_variance", "slab_variance", "border_odds"))
    regions = labels, GraphPartition.logp(labels, *labels.owner.inputs[2:]), model["tolerance"]
    shaded = noise.is_on, n_rows, noise.root, *regions, *shading
    return add_by_kernel("deviation", _logp, _draw, flat[0], *shaded, *flat[1:], dims=dims)


def regions_at(field: np.ndarray, root: np.ndarray, tolerance: Any) -> np.ndarray:
    """Return the regions of values that were whitened by ``root``."""
    return regions_of(field * (unit_of(root) / tolerance), 1.0)


def _logp(value: np.ndarray, like: Any, is_on: Any, n_rows: Any, *rest: Any) -> np.ndarray:
    root, labels, flat_log_prior, tolerance, spike, slab, odds, *flat = rest
    if not is_on:
        return deviation_logp(value, like, *flat)
    field = whitened(np.atleast_2d(value).T, root).reshape(
        int(n_rows), len(labels) // int(n_rows), -1
    )
    is_centred = np.abs(field.mean(axis=(0, 1))).max() <= ROUNDING * (1 + np.abs(field).max())
    if not (is_centred and np.array_equal(labels, regions_at(field, root, tolerance))):
        return np.full(value.shape, -np.inf)
    # The values settle the regions, so the prior that flat ones have is divided out.
    total = Shading(spike, slab, -np.log(odds)).log_density(field) - flat_log_prior
    return np.full(value.shape, total / value.size)


def _draw(rng: np.random.Generator, like: Any, is_on: Any, *rest: Any) -> np.ndarray:
    if is_on:
        raise ValueError("A shaded image cannot be drawn from its prior.")
    return draw_deviation(rng, like, *rest[-6:])
