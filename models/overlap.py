"""Join a mixture's components into clusters, wherever no gap lies between them.

A group that is not quite normal takes several components (Hennig, 2010). A distance is eight times
Bhattacharyya's, which for equal shapes is the square of Mahalanobis's.
"""

import math

import numpy as np

from .compiled import kernel
from .components import Normals, inverse_root
from .graphs.cluster_prior import renumbered

# Equal normals have hardly a dip between them at 2.5 deviations, and a plain gap at 5.
_NEAR, _FAR = 2.5**2, 5.0**2
# A small component needs more distance to stand clear of a large one's tail.
_PER_LOG_RATIO = 2.0
# Few rows in many columns lie apart by chance: by one such unit as their means, two as draws of
# their centres, and more as the parts that were picked for it.
_PER_CHANCE = 6.0
# The rows' density is taken at two centres, 0 and 1, and at these places between them.
_PLACES, _BANDWIDTH = (0.0, 1.0, 0.3, 0.4, 0.5, 0.6, 0.7), 0.12
# A gap falls to this share of a log-linear density. Patches of uniform rows seldom do, and equal
# normals do from 3.3 deviations.
_DIP = 0.6


def joined(
    labels: np.ndarray,
    values: np.ndarray,
    normals: Normals,
    relevant: np.ndarray,
    shares: np.ndarray,
    of: np.ndarray,
) -> np.ndarray:
    """Return each component's cluster. The closest two are pooled until a gap parts all.

    ``shares`` has each component's probability of each level, and ``of`` each level's category.
    """
    (centres, shapes, root), count = normals, len(normals.centres)
    points = root.whitened(np.concatenate([centres, values])).compress(relevant, axis=1)
    width = points.shape[1]
    if shapes.size:
        covariances = np.linalg.inv(shapes.mT @ shapes)[:, relevant][..., relevant].copy()
    else:
        if count < width:
            # With one shape, only the few directions between the centres matter.
            points = points @ np.linalg.qr(points[:count].T)[0]
        covariances = np.eye(points.shape[1])[None].repeat(count, axis=0)
    of_components = points[:count], covariances, shares.copy(), np.bincount(labels)
    return renumbered(_pooled(labels.astype(np.int64), points[count:], width, of, *of_components))


@kernel(error_model="numpy")
def _pooled(
    labels: np.ndarray,
    values: np.ndarray,
    width: int,
    of: np.ndarray,
    centres: np.ndarray,
    covariances: np.ndarray,
    shares: np.ndarray,
    sizes: np.ndarray,
) -> np.ndarray:
    """Pool in place. A pair's distance is NaN until it is known, and infinite across a gap."""
    count, size = centres.shape
    clusters, distances = np.arange(count), np.full((count, count), np.nan)
    while True:
        kept, gone, least = 0, 0, _FAR
        for one in range(count):
            for other in range(one + 1, count):
                if sizes[one] and sizes[other]:
                    if math.isnan(distances[one, other]):
                        distances[one, other] = _distance(
                            one, other, width, of, centres, covariances, shares, sizes
                        )[0]
                    if distances[one, other] < least:
                        kept, gone, least = one, other, distances[one, other]
        if kept == gone:
            return clusters
        _, axis, is_by_numbers = _distance(
            kept, gone, width, of, centres, covariances, shares, sizes
        )
        # Normals also tile a flat density, so the rows themselves must show the gap.
        if least >= _NEAR and (
            not is_by_numbers or _has_gap(labels, values, clusters, kept, gone, centres[kept], axis)
        ):
            distances[kept, gone] = np.inf
            continue
        sizes[kept] += sizes[gone]
        share, sizes[gone] = sizes[gone] / sizes[kept], 0
        for one in range(size):
            pull = (1 - share) * (centres[gone, one] - centres[kept, one])
            for other in range(size):
                step = covariances[gone, one, other] - covariances[kept, one, other]
                step += pull * (centres[gone, other] - centres[kept, other])
                covariances[kept, one, other] += share * step
        for each in (centres, shares):
            for at in range(each.shape[1]):
                each[kept, at] += share * (each[gone, at] - each[kept, at])
        for one in range(count):
            clusters[one] = kept if clusters[one] == gone else clusters[one]
            distances[one, kept] = distances[kept, one] = np.nan


@kernel(error_model="numpy")
def _distance(
    a: int,
    b: int,
    width: int,
    of: np.ndarray,
    centres: np.ndarray,
    covariances: np.ndarray,
    shares: np.ndarray,
    sizes: np.ndarray,
) -> tuple[float, np.ndarray, bool]:
    """Return it, the discriminant that runs from 0 to 1, and whether numbers outweigh categories.

    Shapes count as they would in two columns, and what chance gives is taken off.
    """
    axis, flat = np.zeros(centres.shape[1]), np.full(centres.shape[1], np.inf)
    first, second = inverse_root(covariances[a], flat), inverse_root(covariances[b], flat)
    whitener = inverse_root(covariances[a] + covariances[b], flat)
    of_centres, of_shapes, of_levels, overlap, spanned = 0.0, 0.0, 0.0, 0.0, width
    for one in range(len(axis)):
        white = 0.0
        for other in range(one + 1):
            white += 2 * whitener[one, other] * (centres[b, other] - centres[a, other])
        for other in range(one + 1):
            axis[other] += white * whitener[one, other]
        of_centres += white * white / 2
        of_shapes += 8 * math.log(
            first[one, one] * second[one, one] / (2 * whitener[one, one] ** 2)
        )
    for one in range(len(axis)):
        axis[one] /= of_centres
    for level in range(len(of)):
        overlap += math.sqrt(shares[a, level] * shares[b, level])
        if level == len(of) - 1 or of[level] != of[level + 1]:
            of_levels, overlap, spanned = of_levels - 8 * math.log(overlap), 0.0, spanned + 1
    chance = _PER_CHANCE * min(spanned, sizes[a] + sizes[b]) * (1 / sizes[a] + 1 / sizes[b])
    chance += _PER_LOG_RATIO * abs(math.log(sizes[a] / sizes[b]))
    return of_centres + of_shapes / max(width, 2) + of_levels - chance, axis, of_centres > of_levels


@kernel(error_model="numpy")
def _has_gap(
    labels: np.ndarray,
    values: np.ndarray,
    clusters: np.ndarray,
    a: int,
    b: int,
    origin: np.ndarray,
    axis: np.ndarray,
) -> bool:
    """Tell whether the rows' density falls short of log-concave, by more than a standard error.

    It does at a dip, and also at the shoulder where a dense cluster meets a diffuse one.
    """
    counts = np.full(len(_PLACES), 0.5)
    for row in range(len(labels)):
        if clusters[labels[row]] == a or clusters[labels[row]] == b:
            place = 0.0
            for column in range(len(axis)):
                place += axis[column] * (values[row, column] - origin[column])
            for at in range(len(counts)):
                counts[at] += math.exp(-(((place - _PLACES[at]) / _BANDWIDTH) ** 2) / 2)
    for at in range(2, len(counts)):
        near, far = 1 - _PLACES[at], _PLACES[at]
        depth = near * math.log(counts[0]) + far * math.log(counts[1]) - math.log(counts[at])
        variance = (near**2 / counts[0] + far**2 / counts[1] + 1 / counts[at]) / math.sqrt(2)
        if depth > max(math.sqrt(variance), -math.log(_DIP)):
            return True
    return False
