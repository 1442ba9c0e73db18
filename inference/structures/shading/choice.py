"""Whether an image is shaded. It is given in units of its noise."""

from itertools import chain

import numpy as np
from scipy import ndimage

from ....models.graphs.contraction import totals_by_label
from ....models.graphs.graph import grid
from ....models.graphs.ladder import Rung, climb_ladder, ladders_of_cells
from ....models.graphs.partition_prior import PartitionPrior
from ...core.priors import NoisePrior, SlabPrior
from ...core.solver import solve
from ...core.work import Work
from ..graph.adjusted import AdjustedValues
from ..graph.background import Background
from ..graph.node_values import NodeValues
from ..graph.problem import GraphProblem
from ..graph.solver import Partitions
from .first_look import has_outliers, rough_fit, tiles_of, without_outliers

# These many pixels give a surface to under a percent of the noise's variance. More regions than
# these in them are a texture.
_SIDE_OF_A_THUMBNAIL, _MOST_REGIONS = 64, 30
_SIDE_TESTED, _TILES_TESTED = 96, 4
# A greedy fit misplaces borders by a pixel or two, so they are cheap and their surroundings unread.
_COST_OF_A_BORDER, _LEAST_SHARE_INSIDE = 0.5, 0.05
_NOISELESS = 1e-3
_OFFSETS = (0, 1), (1, 0), (1, 1), (0, 2), (2, 0)
# Shading must stand out by this many standard errors, and hold this share of the variance.
_BEYOND_CHANCE, _LEAST_SHARE = 6.0, 0.02


def is_shaded(image: np.ndarray) -> bool:
    """Tell whether flat regions leave residuals that slope, blur or resemble their neighbours."""
    tiles = sorted(tiles_of(image, _SIDE_TESTED), key=np.nanvar)[-_TILES_TESTED:]
    if np.isnan(np.concatenate(tiles)).all(axis=(0, 1)).any():
        return False
    if has_outliers(np.concatenate(tiles)):
        tiles = list(map(without_outliers, tiles))
    products, slopes, leans = np.zeros((2, 2)), np.zeros(3), [np.zeros(1)]
    for tile in tiles:
        labels, residuals = _flat_fit(tile)
        freedom = max(np.isfinite(residuals).sum() - labels.max() - 1, 1)
        if (deviation := np.sqrt(np.nansum(residuals**2) / freedom)) > _NOISELESS:
            products += _products(labels, residuals / deviation)
            slopes += _slopes(labels, residuals / deviation)
            leans += _leans(labels, tile.mean(axis=2) - residuals, residuals / deviation)
    (explained, n_slopes, n_values), blur = slopes, np.concatenate(leans)
    explained += max(blur.sum(), 0) ** 2 / (2 * len(blur))
    least = max(_BEYOND_CHANCE * np.sqrt(2 * n_slopes + 8), _LEAST_SHARE * n_values)
    return _are_alike(products) or bool(explained - n_slopes > least)


def is_shaded_beside(image: np.ndarray, background: Background) -> bool:
    """Tell the same, given the smooth surface that goes with a thumbnail's few best regions."""
    strides = -(-np.array(image.shape[:2]) // _SIDE_OF_A_THUMBNAIL)
    kept = np.s_[:: strides[0], :: strides[1]]
    terms, small = background.design.reshape(*image.shape[:2], -1), image[kept]
    if has_outliers(image):
        small = without_outliers(image)[kept]
    graph, values = grid(*small.shape[:2]), small.reshape(-1, image.shape[2])
    if np.isnan(values).all(axis=0).any():
        return True
    design = terms[kept].reshape(graph.n_nodes, -1)
    data = AdjustedValues(NodeValues(values, graph), design, background.precisions)
    data.max_pieces = _MOST_REGIONS
    priors = PartitionPrior(graph, "borders", graph.rank, 1.0), NoisePrior(1.0, np.ones(1))
    problem = GraphProblem(data, *priors, SlabPrior(2.0, False), np.ones(image.shape[2]))
    best = solve(Partitions(problem), Work()).candidates.best
    nodes, labels = best.score.estimates.levels[best.labels], best.labels.reshape(small.shape[:2])
    residuals = (values - data.restore(nodes)[1]).mean(axis=1).reshape(labels.shape)
    size = np.sqrt(np.nansum(residuals**2) / max(np.isfinite(residuals).sum(), 1))
    if size > _NOISELESS and _are_alike(_products(labels, residuals / size)):
        return True
    return is_shaded(image - terms @ data.offset(nodes + data.centre))


def _are_alike(products: np.ndarray) -> bool:
    everywhere, inside = products
    total, count = inside if inside[1] > _LEAST_SHARE_INSIDE * everywhere[1] else everywhere
    return bool(total > max(_BEYOND_CHANCE * np.sqrt(count), _LEAST_SHARE * count))


def _is_inside(labels: np.ndarray, width: int) -> np.ndarray:
    return ndimage.maximum_filter(labels, width) == ndimage.minimum_filter(labels, width)


def _products(labels: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Add up and count the products of near residuals: all, and those far from a border."""
    sizes, sums, is_inside = np.bincount(labels.ravel()), np.zeros((2, 2)), _is_inside(labels, 5)
    for down, across in _OFFSETS:
        one, other = np.s_[: -down or None, : -across or None], np.s_[down:, across:]
        # Taking away a region's mean leaves its residuals a correlation of -1 / size.
        products = residuals[one] * residuals[other] + 1 / sizes[labels[one]]
        is_pair = (labels[one] == labels[other]) & np.isfinite(products)
        for row, kept in enumerate((is_pair, is_pair & is_inside[one] & is_inside[other])):
            sums[row] += products[kept].sum(), kept.sum()
    return sums


def _leans(labels: np.ndarray, fitted: np.ndarray, residuals: np.ndarray) -> list[np.ndarray]:
    """Return how far the two pixels at each cut edge lean to each other, as in a blurred border."""
    leans = (-np.diff(residuals, axis=at) * np.sign(np.diff(fitted, axis=at)) for at in range(2))
    return [e[(np.diff(labels, axis=at) != 0) & np.isfinite(e)] for at, e in enumerate(leans)]


def _slopes(labels: np.ndarray, residuals: np.ndarray) -> tuple[float, int, int]:
    """Return the squares that a plane in each region explains, its slopes and its values."""
    is_read = _is_inside(labels, 3) & np.isfinite(residuals)
    regions, places = labels[is_read], np.argwhere(is_read).astype(float)
    count = labels.max() + 1
    places -= totals_by_label(regions, places, count)[regions] / np.bincount(regions)[regions, None]
    pulls = totals_by_label(regions, places * residuals[is_read][:, None], count)
    squares = totals_by_label(regions, (places[:, :, None] * places[:, None]).reshape(-1, 4), count)
    spreads, axes = np.linalg.eigh(squares.reshape(-1, 2, 2))
    along = np.einsum("kij,ki->kj", axes, pulls)[spreads > 0.1]
    return float((along**2 / spreads[spreads > 0.1]).sum()), len(along), len(regions)


def _flat_fit(tile: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the best rung of the ladder, and its residuals in the channels' mean."""
    graph = grid(*tile.shape[:2])
    values = tile.reshape(graph.n_nodes, -1)
    present = 1.0 * ~np.isnan(values).any(axis=1, keepdims=True)
    if not present.all():
        values = np.where(np.isnan(tile), rough_fit(tile, True), tile).reshape(values.shape)
    values = np.nan_to_num(values - np.nanmean(values, axis=0))

    def cost(rung: Rung) -> float:
        squares = total - (rung.totals[:, 1:] ** 2).sum(axis=1) @ (1 / rung.totals[:, 0])
        levels = rung.graph.n_nodes * (1 + values.shape[1]) / 2 * np.log(graph.n_nodes)
        border = _COST_OF_A_BORDER * rung.boundaries[:, 0].sum()
        return float(
            present.sum() * values.shape[1] / 2 * np.log1p(max(squares, 0)) + border + levels
        )

    total = np.sum(values**2)
    given = (
        PartitionPrior(graph, "edges", 1.0, 1.0),
        values,
        np.ones_like(present),
        graph.components,
    )
    rungs = chain(climb_ladder(*given), *ladders_of_cells(*given))
    coarse = [rung for rung in rungs if rung.graph.n_nodes <= graph.n_nodes / 4]
    labels = min(coarse, key=cost).regions()
    grey, is_seen = values.mean(axis=1), present[:, 0]
    means = np.bincount(labels, is_seen * grey) / np.bincount(labels, is_seen).clip(1)
    residuals = np.where(is_seen, grey - means[labels], np.nan)
    return labels.reshape(tile.shape[:2]), residuals.reshape(tile.shape[:2])
