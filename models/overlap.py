"""Join a mixture's components into clusters, wherever no gap lies between them.

A group that is not quite normal takes several components (Hennig, 2010). The constants were chosen
on the tables of the study ``real-tables``.
"""

import numpy as np

from .graphs.cluster_prior import renumbered

# Equal normals have hardly a dip between them at 2.5 deviations, and a plain gap at 5.
_NEAR, _FAR = 2.5**2, 5.0**2
# A small component needs more distance to stand clear of a large one's tail.
_PER_LOG_RATIO = 2.0
# Few rows in many columns lie apart by chance: by one such unit as their means, two as draws of
# their centres, and more as the parts that were picked for it.
_PER_CHANCE = 6.0
# The rows' density is taken at two centres, 0 and 1, and between them. It must fall to this share.
_PLACES, _BANDWIDTH, _DIP = np.array([0, 1, 0.3, 0.4, 0.5, 0.6, 0.7]), 0.12, 0.85


def joined(
    labels: np.ndarray,
    values: np.ndarray,
    centres: np.ndarray,
    roots: np.ndarray,
    chances: np.ndarray,
    of: np.ndarray,
) -> np.ndarray:
    """Return each component's cluster. The closest two are pooled until a gap parts all.

    The distance is eight times Bhattacharyya's, in which shapes count as they would in two columns.
    ``chances`` has each component's probability of each level, and ``of`` each level's category.
    """
    sizes, covariances, width = np.bincount(labels), roots @ roots.mT, centres.shape[1]
    if 1 < len(sizes) < width and (covariances == covariances[0]).all():
        # With one shape, only the few directions between the centres matter.
        whitener = np.linalg.inv(np.linalg.cholesky(covariances[0]))
        turn = whitener.T @ np.linalg.qr(whitener @ centres.T)[0]
        values, centres = values @ turn, centres @ turn
        covariances = np.tile(np.eye(len(sizes)), (len(sizes), 1, 1))
    clusters, left = np.arange(len(sizes)), list(range(len(sizes)))
    centres, chances, categories = centres.copy(), chances.copy(), of[:, None] == np.unique(of)
    while len(left) > 1:
        a, b = np.array([(one, other) for at, one in enumerate(left) for other in left[:at]]).T
        gaps, middles = centres[a] - centres[b], (covariances[a] + covariances[b]) / 2
        axes = np.linalg.solve(middles, gaps[..., None])[..., 0]
        of_centres, volumes = np.vecdot(gaps, axes), np.linalg.slogdet(covariances)[1]
        of_shapes = 4 * (2 * np.linalg.slogdet(middles)[1] - volumes[a] - volumes[b])
        of_levels = -8 * np.log(np.sqrt(chances[a] * chances[b]) @ categories).sum(axis=1)
        distances = of_centres + of_shapes / max(width, 2) + of_levels
        distances -= _PER_LOG_RATIO * abs(np.log(sizes[a] / sizes[b]))
        distances -= _PER_CHANCE * (width + categories.shape[1]) * (1 / sizes[a] + 1 / sizes[b])
        for pair in distances.argsort()[: np.count_nonzero(distances < _FAR)]:
            gone, kept = a[pair], b[pair]
            if distances[pair] < _NEAR:
                break
            # Normals also tile a flat density, so the rows themselves must show the gap.
            if of_centres[pair] > of_levels[pair]:
                rows = values[((clusters == gone) | (clusters == kept))[labels]]
                if _is_level((rows - centres[kept]) @ axes[pair] / of_centres[pair]):
                    break
        else:
            break
        sizes[kept] += sizes[gone]
        share = sizes[gone] / sizes[kept]
        for each in (centres, covariances, chances):
            each[kept] += share * (each[gone] - each[kept])
        covariances[kept] += share * (1 - share) * np.outer(gaps[pair], gaps[pair])
        clusters[clusters == gone] = kept
        left.remove(gone)
    return renumbered(clusters)


def _is_level(places: np.ndarray) -> bool:
    densities = np.exp(-(((places[:, None] - _PLACES) / _BANDWIDTH) ** 2) / 2).sum(axis=0)
    return bool(densities[2:].min() > _DIP * densities[:2].min())
