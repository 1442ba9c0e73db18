"""Restate a draw as the variables of rough blocks. What it does not use comes from the prior."""

from typing import Any

import numpy as np

from .....models.product_priors import SIDE_NAMES
from ..matrix import Parts
from .chain import RoughState
from .matrix import TEXTURE
from .solver import RoughProducts

# A prior draw with few degrees of freedom can underflow.
_LEAST_CHI_SQUARE = 1e-100


def rough_variables(
    rough: RoughProducts,
    parts: Parts,
    noise_variance: float,
    state: RoughState | None,
    rng: np.random.Generator,
) -> dict[str, Any]:
    """Return all the variables, in the user's units. Flat blocks have no ``state``."""
    matrix, prior, scale = rough.matrix, rough.matrix.texture_prior, rough.problem.scale
    ratios = rng.lognormal(prior.offset_centre, prior.offset_width, 2)
    freedom = rng.gamma(prior.freedom_shape, 1 / prior.freedom_rate)
    texture = np.array([noise_variance, 1.0, *ratios, freedom])
    of_shifts: Any = matrix.shift_scale / rng.chisquare(1, 2)
    shifts: Any = [rng.normal(0, v**0.5, len(x)) for v, x in zip(of_shifts, parts, strict=True)]
    used: tuple[np.ndarray, ...] = ()
    if state:
        texture = np.where(matrix.is_free, state.texture, texture)
        shifts, of_shifts = state.shifts, state.shift_variances
        used = state.effects[: 4 if matrix.has_offsets else 2]

    def padded(at: int, from_prior: np.ndarray) -> np.ndarray:
        if at < len(used):
            from_prior[: len(used[at]), : used[at].shape[1]] = used[at]
        return from_prior

    pairs = zip(parts, matrix.priors, strict=True)
    sizes = np.outer(*(np.bincount(part, minlength=each.max_clusters) for part, each in pairs))
    chi_squares = rng.chisquare(texture[4], sizes.shape).clip(_LEAST_CHI_SQUARE)
    variances = padded(0, (texture[4] * texture[0] + matrix.floor * sizes) / chi_squares)
    levels, *offsets = (
        scale * padded(at, np.sqrt(texture[at] * each) * rng.standard_normal(each.shape))
        for at, each in enumerate((variances, variances[parts[0]], variances[:, parts[1]]), 1)
    )
    values = dict(zip(TEXTURE, texture, strict=True)) | {
        "noise_variance": scale**2 * texture[0],
        "block_variances": scale**2 * variances,
        "levels": rough.problem.centre + levels,
    }
    for side, name in enumerate(SIDE_NAMES):
        values[f"{name}_labels"], values[f"{name}_offsets"] = parts[side], offsets[side]
        values[f"{name}_shifts"] = scale * shifts[side]
        values[f"{name}_shift_variance"] = scale**2 * of_shifts[side]
    return values
