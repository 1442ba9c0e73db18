"""Restate a draw as the variables of rough blocks. What it does not use comes from the prior."""

from typing import Any

import numpy as np

from .....models.product_priors import SIDE_NAMES
from .chain import Effects, RoughState
from .matrix import TEXTURE, Parts, RoughMatrix

# A prior draw with few degrees of freedom can underflow.
_LEAST_CHI_SQUARE = 1e-100


def rough_variables(
    matrix: RoughMatrix, state: RoughState, centre: float, scale: float, rng: np.random.Generator
) -> dict[str, Any]:
    """Return all the variables, for data that are ``centre + scale * matrix.values``."""
    texture, used = state.texture.copy(), state.effects
    if not matrix.has_offsets:
        texture[2:4] = _offset_variances(matrix, rng)
    variances = _block_variances(matrix, state.parts, texture, rng)
    variances[: len(used.levels), : used.levels.shape[1]] = used.variances
    effects = _effects(variances, state.parts, texture, rng)
    for padded, drawn in list(zip(effects, used, strict=True))[1 : 4 if matrix.has_offsets else 2]:
        padded[: len(drawn), : drawn.shape[1]] = drawn
    return _named(texture, effects, state.shifts, state.shift_variances, scale) | {
        "noise_variance": scale**2 * texture[0],
        "slab_variance": texture[1],
        "levels": centre + scale * effects.levels,
        **{f"{name}_labels": part for name, part in zip(SIDE_NAMES, state.parts, strict=True)},
    }


def unused_variables(
    matrix: RoughMatrix, parts: Parts, noise_variance: float, scale: float, rng: np.random.Generator
) -> dict[str, Any]:
    """Return those that flat blocks have no use for."""
    prior = matrix.texture_prior
    freedom = rng.gamma(prior.freedom_shape, 1 / prior.freedom_rate)
    texture = np.array([noise_variance, 0.0, *_offset_variances(matrix, rng), freedom])
    effects = _effects(_block_variances(matrix, parts, texture, rng), parts, texture, rng)
    variances = matrix.shift_scale / rng.chisquare(1, 2)
    shifts = [rng.normal(0, v**0.5, len(part)) for v, part in zip(variances, parts, strict=True)]
    return _named(texture, effects, shifts, variances, scale)


def _offset_variances(matrix: RoughMatrix, rng: np.random.Generator) -> np.ndarray:
    return rng.lognormal(matrix.texture_prior.offset_centre, matrix.texture_prior.offset_width, 2)


def _block_variances(
    matrix: RoughMatrix, parts: Parts, texture: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    pairs = zip(parts, matrix.priors, strict=True)
    sizes = np.outer(*(np.bincount(part, minlength=prior.max_clusters) for part, prior in pairs))
    chi_squares = rng.chisquare(texture[4], sizes.shape).clip(_LEAST_CHI_SQUARE)
    return (texture[4] * texture[0] + matrix.floor * sizes) / chi_squares


def _effects(
    variances: np.ndarray, parts: Parts, texture: np.ndarray, rng: np.random.Generator
) -> Effects:
    spreads = np.sqrt(variances)
    pairs = zip((spreads, spreads[parts[0]], spreads[:, parts[1]]), texture[1:4], strict=True)
    return Effects(
        variances, *(v**0.5 * each * rng.standard_normal(each.shape) for each, v in pairs)
    )


def _named(
    texture: np.ndarray, effects: Effects, shifts: Any, shift_variances: Any, scale: float
) -> dict[str, Any]:
    values = dict(zip(TEXTURE[2:], texture[2:], strict=True))
    values["block_variances"] = scale**2 * effects.variances
    for side, name in enumerate(SIDE_NAMES):
        values[f"{name}_offsets"] = scale * effects[2 + side]
        values[f"{name}_shifts"] = scale * shifts[side]
        values[f"{name}_shift_variance"] = scale**2 * shift_variances[side]
    return values
