"""How much an image is shaded. It is given in units of its noise."""

from functools import cache

import numpy as np

from ....models.shading.prior import USUAL, Shading
from .field import FieldChain, NoiseScale
from .first_look import rough_fit, tiles_of, without_outliers

# The tiles of a small image are repeated, each time with other added noise.
_SIDE_TUNED, _VALUES_TUNED, _MOST_REPEATS, _ADDED_NOISE, _SWEEPS = 32, 30_000, 3, 0.5, 20
# A narrower spike would hold each pixel where a chain started it.
_STIFFEST = 0.03
# The search is from the usual, in steps of √10 in a variance and 0.7 in the cost, then in halves.
_COST_STEP, _MOST_ROUNDS = 0.7, 3
_MOVES = (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 0), (0, 1, 1), (0, 1, -1)


def tuned_shading(image: np.ndarray, is_wary: bool, is_shared: bool) -> Shading:
    """Return the prior whose posterior mean, from one copy of the image, best predicts another.

    Adding noise to one and taking it from the other makes the copies independent
    (data fission). The marginal likelihood would take much of the noise for texture.
    """
    tiles, rng = tiles_of(image, _SIDE_TUNED), np.random.default_rng(0)
    count = max(min(_VALUES_TUNED // tiles[0].size, _MOST_REPEATS * len(tiles)), 1)
    sample = np.concatenate([tiles[at] for at in np.resize(rng.permutation(len(tiles)), count)])
    sample = without_outliers(sample) if is_wary else sample
    added, scale = rng.standard_normal(sample.shape), np.hypot(1, _ADDED_NOISE)
    seen, unseen = (sample + _ADDED_NOISE * added) / scale, (sample - added / _ADDED_NOISE) / scale
    start, count = rough_fit(seen, False), np.isfinite(seen).sum()
    noise = NoiseScale(count / (1 if is_shared else seen.shape[2]), is_shared)

    def shading_at(place: tuple[float, ...]) -> Shading:
        spike, slab = np.array(USUAL[:2]) * 10 ** (np.array(place[:2]) / 2)
        cost = (USUAL.cost + _COST_STEP * place[2]) * seen.shape[2] ** 0.5
        return Shading(float(spike), float(slab), cost)

    @cache
    def risk(place: tuple[float, ...]) -> float:
        shading = shading_at(place)
        if not (_STIFFEST <= shading.spike < shading.slab / 5 < 1e4 and -2 <= place[2] <= 4):
            return np.inf
        chain = FieldChain(seen, start, shading, noise)
        chain.height = len(tiles[0])
        rng, means = np.random.default_rng(1), np.zeros((3, *seen.shape))
        for part in np.arange(3).repeat(_SWEEPS):
            chain.sweep(rng)
            means[part] += chain.expected / _SWEEPS
        # The product of two parts' errors has no Monte Carlo error in its mean.
        return float(np.nansum((unseen - means[1]) * (unseen - means[2])))

    best: tuple[float, ...] = 0, 0, 0
    for move in (*_MOVES * _MOST_ROUNDS, *np.divide(_MOVES[:3], 2)):
        for sign in (1, -1):
            while risk(step := tuple(np.add(best, sign * np.array(move)))) < risk(best) - 1:
                best = step
    return shading_at(best)
