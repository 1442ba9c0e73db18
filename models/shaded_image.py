"""The variables of an image whose regions are shaded."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from .distributions.by_kernel import add_by_kernel
from .distributions.flat_level import add_flat_level
from .distributions.kernel_op import KernelOp
from .inputs.options import check_positive
from .laplacian_priors import Priors
from .likelihoods.tails import add_observed
from .noise_scale import Spikes
from .shading.choice import is_shaded, tested_tiles
from .shading.field import Shading
from .shading.first_look import has_outliers, noise_deviations, without_outliers
from .shading.regions import regions_of
from .shading.tuning import tuned_shading

SHADED_NAMES = frozenset(["tolerance"])
# Fewer rows or columns show too little of the noise.
_SHORTEST_SIDE = 8
# In deviations of the image's values. The two halves of an image of two colours differ by 2.
_TOLERANCE = 0.75


def looks_shaded(image: np.ndarray) -> bool:
    """Tell whether flat regions would misread an image, which has an axis of channels."""
    if min(image.shape[:2]) < _SHORTEST_SIDE:
        return False
    tiles = tested_tiles(image)
    if np.isnan(sample := np.concatenate(tiles)).all(axis=(0, 1)).any():
        return False
    centre, deviations = np.nanmedian(sample, axis=(0, 1)), noise_deviations(sample)
    return is_shaded([(tile - centre) / deviations for tile in tiles])


def add_shaded_image(
    image: np.ndarray, likelihood: str, noise: str, tolerance: Any, channels: tuple[str, ...]
) -> None:
    """Add all but ``y`` to the current model. The image has an axis of channels."""
    if min(image.shape[:2]) < _SHORTEST_SIDE:
        raise ValueError(f"Shading needs an image of at least {_SHORTEST_SIDE} rows and columns.")
    model, variances = pm.modelcontext(None), noise_deviations(image) ** 2
    is_shared = not (Priors(noise, None, None, None).is_per_column() and channels)
    units = np.sqrt(variances.mean(keepdims=True) if is_shared else variances)
    scaled = (image - np.nanmedian(image, axis=(0, 1))) / units
    is_wary = likelihood == "student" or (likelihood == "auto" and has_outliers(scaled))
    shading = tuned_shading(scaled, is_wary, is_shared)

    # Left free, the noise would trade against the shading. So its first measure counts as the data.
    count = np.isfinite(image).sum() / len(units)
    sigma = Priors(noise, None, (count, 1.0), None).add_sigma(variances, channels)
    model["noise_prior_sum"].set_value((count * units**2).reshape(() if is_shared else -1))
    unit = pt.sqrt(model["noise_prior_sum"] / model["noise_prior_count"])
    spike, slab = pm.Data("spike_variance", shading.spike), pm.Data("slab_scale", shading.slab)
    odds = pm.Data("kept_prior_count", np.exp(shading.cost)) / pm.Data("cut_prior_count", 1.0)
    pm.Deterministic("slab_variance", slab * pt.mean((unit / sigma) ** 2))
    shape, dims = model["y"].get_value().shape, (*channels, "pixel")
    like = np.zeros((*shape[2:], shape[0] * shape[1]))
    prior = like, shape[0], unit, spike, slab, pt.log(odds)
    deviation = add_by_kernel("deviation", _field_logp, _no_draws, *prior, dims=dims)
    model.add_coord("component", [0])
    level = add_flat_level("level", (*channels, "component"))

    if isinstance(tolerance, str) and tolerance == "auto":
        variance = np.nanvar(without_outliers(scaled) if is_wary else scaled, axis=(0, 1)).mean()
        # Less the noise's variance. A draw's own roughness must not make regions either.
        tolerance = _TOLERANCE * np.sqrt(max(variance - 1, 1.0)) * units
    else:
        tolerance = check_positive("tolerance", tolerance) * np.ones(len(units))
    given = {"value": tolerance[0]} if is_shared else {"value": tolerance, "dims": channels}
    labels = KernelOp(_labels, 1, "int32")(deviation, shape[0], pm.Data("tolerance", **given))
    pm.Deterministic("labels", labels, dims="pixel")
    mean, spikes = (level + deviation).T.reshape(shape), Spikes.TALL if is_wary else Spikes.NONE
    add_observed(likelihood, mean, sigma, in_rows=bool(channels), spikes=spikes)


def _as_image(deviation: np.ndarray, n_rows: Any) -> np.ndarray:
    return deviation.T.reshape(int(n_rows), deviation.shape[-1] // int(n_rows), -1)


def _field_logp(value: np.ndarray, like: Any, n_rows: Any, unit: Any, *shading: Any) -> np.ndarray:
    """Share each pixel's terms among its channels. The level holds the mean, so this has none."""
    field = _as_image(value, n_rows) / unit
    logs = Shading(*shading).log_density(field).ravel() / field.shape[2]
    is_centred = np.abs(field.mean(axis=(0, 1))).max() <= 1e-8 * (1 + np.abs(field).max())
    return like + (logs if is_centred else -np.inf)


def _no_draws(*parameters: Any) -> np.ndarray:
    raise ValueError(
        "A shaded image cannot be drawn from its prior, which is on a graph with cycles. "
        "pm.sample_prior_predictive and pm.model_to_graphviz need such draws."
    )


def _labels(deviation: np.ndarray, n_rows: Any, tolerance: Any) -> np.ndarray:
    return regions_of(_as_image(deviation, n_rows) / tolerance, 1.0)
