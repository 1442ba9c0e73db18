"""The levels of clusters and of blocks at v0 = 0, with a flat prior on their common level.

Each variable has room for the most pieces that its labels allow. The room not in use holds 0.
"""

from functools import cache, partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import sparse

from ..graphs.cluster_prior import centre_laplacian
from ..graphs.graph import Graph
from ..graphs.products import (
    PRODUCTS,
    SIDE_KINDS,
    Side,
    block_laplacian,
    levels_log_density,
)
from .kernel_op import KernelOp

#: Of the parameters that `block_levels` passes on.
LEVELS_SIGNATURE = "(),(),(n),(m),(),(),(e,t),(),(f,t)"


def cluster_centres(labels: Any, noise_root: Any, slab_variance: Any, dims: tuple[str, str]) -> Any:
    """Add the centres (eq. 43). ``noise_root`` is a Cholesky factor, or a vector of deviations."""
    core = "(d)" if noise_root.ndim == 1 else "(d,d)"
    parameters = labels, noise_root * pt.sqrt(slab_variance)
    return add_levels("centres", _centres_logp, _draw_centres, parameters, f"(n),{core}", dims)


def block_levels(
    labels: tuple[Any, Any], spread: Any, ratio: Any, structure: list[Any], dims: tuple[str, str]
) -> Any:
    """Add the blocks' levels (eqs. 49 and 59), where ``spread`` is σ √v1.

    ``structure`` holds the product, and then the kind and the edges of each side.
    """
    parameters = spread, ratio, *labels, *structure
    return add_levels("levels", levels_logp, draw_levels, parameters, LEVELS_SIGNATURE, dims)


def length_of(model: pm.Model, dim: str) -> int:
    """Return the length of a dimension, which may have no coordinates."""
    length = model.dim_lengths[dim]
    return int(length.get_value() if hasattr(length, "get_value") else length.data)


def add_levels(
    name: str,
    logp: Any,
    draw: Any,
    parameters: tuple[Any, ...],
    signature: str,
    dims: tuple[str, str],
) -> Any:
    """Add a variable whose ``logp`` and ``draw`` take each side's room, then ``parameters``."""
    lengths = [length_of(pm.modelcontext(None), dim) for dim in dims]
    # The signature needs the output's lengths among the inputs'.
    room = [pt.constant(np.zeros(length, np.int8)) for length in lengths]
    return pm.CustomDist(
        name,
        *room,
        *parameters,
        logp=logp,
        dist=partial(_symbolic_draw, draw),
        support_point=_zeros,
        signature=f"(j),(k),{signature}->(j,k)",
        dims=dims,
    )


def _symbolic_draw(draw: Any, *parameters: Any) -> Any:
    drawn = KernelOp(_seeded(draw), ndim=2)(pm.Uniform.dist(), *parameters[:-1])
    return pt.specify_shape(drawn, [room.type.shape[0] for room in parameters[:2]])


@cache
def _seeded(draw: Any) -> Any:
    def seeded(uniform: Any, *parameters: Any) -> Any:
        return draw(*parameters, rng=np.random.default_rng(int(uniform * 2**53)), size=None)

    return seeded


def _zeros(rv: Any, size: Any, row_room: Any, column_room: Any, *parameters: Any) -> Any:
    return pt.zeros((row_room.shape[0], column_room.shape[0]))


def _centres_logp(value: Any, row_room: Any, column_room: Any, labels: Any, root: Any) -> Any:
    if root.ndim == 1:
        standard, log_root = value / root, pt.log(root).sum()
    else:
        standard = pt.linalg.solve_triangular(root, value.T, lower=True).T
        log_root = pt.log(pt.diagonal(root)).sum()
    return KernelOp(_centres_log_density)(standard, labels) - labels.max() * log_root


def _centres_log_density(centres: np.ndarray, labels: np.ndarray) -> float:
    sizes = np.bincount(labels)
    if len(sizes) > len(centres) or centres[len(sizes) :].any():
        return -np.inf
    grounded, jumps = centre_laplacian(sizes)[1:, 1:], centres[1 : len(sizes)] - centres[0]
    log_determinant = np.linalg.slogdet(grounded / (2 * np.pi))[1]
    return (centres.shape[1] * log_determinant - np.sum(jumps * (grounded @ jumps))) / 2


def levels_logp(value: Any, row_room: Any, column_room: Any, spread: Any, *parameters: Any) -> Any:
    """Return the log prior of `block_levels`."""
    density_and_rank = KernelOp(_levels_log_density, ndim=1)(value / spread, *parameters)
    return density_and_rank[0] - density_and_rank[1] * pt.log(spread)


def _levels_log_density(
    levels: np.ndarray, ratio: Any, row_labels: Any, column_labels: Any, product: Any, *sides: Any
) -> tuple[float, int]:
    """Return the log density of standardised levels, and how many of them are not free."""
    rows, columns = _pieces(row_labels, column_labels, sides)
    used = levels[: len(rows.sizes), : len(columns.sizes)].ravel()
    if np.count_nonzero(used) != np.count_nonzero(levels):
        return -np.inf, 0
    return levels_log_density(used, rows, columns, PRODUCTS[int(product)], float(ratio))


def _pieces(row_labels: Any, column_labels: Any, sides: Any) -> Any:
    return (
        Side(SIDE_KINDS[int(kind)], Graph(len(labels), np.array(edges, np.int64))).pieces(
            np.array(labels, np.int64)
        )
        for labels, kind, edges in zip(
            (row_labels, column_labels), sides[::2], sides[1::2], strict=True
        )
    )


def _draw_centres(*parameters: Any, rng: Any, size: Any) -> np.ndarray:
    row_room, column_room, labels, root = parameters
    centres, sizes = np.zeros((len(row_room), len(column_room))), np.bincount(labels)
    standard = draw_field(centre_laplacian(sizes), centres.shape[1], rng)
    centres[: len(sizes)] = standard * root if root.ndim == 1 else standard @ root.T
    return centres


def draw_levels(*parameters: Any, rng: Any, size: Any) -> np.ndarray:
    """Draw `block_levels`."""
    row_room, column_room, spread, ratio, row_labels, column_labels, product, *sides = parameters
    rows, columns = _pieces(row_labels, column_labels, sides)
    laplacian = block_laplacian(rows, columns, PRODUCTS[int(product)], float(ratio))
    levels, shape = (
        np.zeros((len(row_room), len(column_room))),
        (len(rows.sizes), len(columns.sizes)),
    )
    dense = laplacian.toarray() if sparse.issparse(laplacian) else laplacian
    levels[: shape[0], : shape[1]] = spread * draw_field(dense, 1, rng).reshape(shape)
    return levels


def draw_field(precision: np.ndarray, count: int, rng: Any) -> np.ndarray:
    """Draw normal columns. Where the prior is flat, as in their mean, they are 0."""
    values, vectors = np.linalg.eigh(precision)
    is_proper = values > 1e-10 * values.max(initial=0)
    roots = vectors[:, is_proper] / np.sqrt(values[is_proper])
    return roots @ rng.standard_normal((is_proper.sum(), count))
