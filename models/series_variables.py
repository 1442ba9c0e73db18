"""The PyMC variables of a series that departs from the paper's model."""

from typing import Any
from zlib import crc32

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from .distributions.by_kernel import add_by_kernel
from .distributions.kernel_op import KernelOp
from .graphs.graph import chain
from .laplacian_priors import Priors, add_slab_variance
from .series import densities
from .series.pieces import BINARY, NORMAL
from .series.problem import Form, Series
from .series.tails import DECAY_PRIOR, SHARE_PRIOR
from .series_choice import Choice

#: The variables and dimensions that the user's labels may not name.
SERIES_NAMES = frozenset(
    """departure departure_probability weighed_checksum starting_change starting_changes segments
    trend piece_variance level_centre elapsed family has_slope tolerance resolution skew tail_decay
    memory memory_index dispersion dispersion_index harmonic season_coefficients season_period
    season_scale spread lower upper season""".split()  # noqa: SIM905
)


def checksum(y: np.ndarray) -> int:
    """Return a number that tells whether the data are still those that were weighed."""
    return crc32(np.ascontiguousarray(np.where(np.isnan(y), 0.0, y), float).data) >> 1


def add_record(choice: Choice) -> None:
    """Note what was weighed, and on which data, so that results can tell of it."""
    model = pm.modelcontext(None)
    model.add_coord("departure", list(choice.probabilities))
    chances = np.array(list(choice.probabilities.values()), float)
    pm.Data("departure_probability", chances, dims="departure")
    pm.Data("weighed_checksum", np.int32(checksum(model["y"].get_value(borrow=True))))


def add_series(choice: Choice, priors: Priors, dims: tuple[str, ...]) -> None:
    """Add every variable, to a model that has ``y`` along these dimensions."""
    model, series = pm.modelcontext(None), choice.peak.series
    form, has_tolerance = series.form, choice.tolerance.any()
    name = "segments" if has_tolerance else "labels"
    priors.add_cuts(chain(series.size), "auto", dims[0], name)
    labels, times = model[name], pm.Data("elapsed", series.times, dims=dims[0])
    bounds = choice.peak.state.bounds
    pm.Data("starting_changes", bounds[:-1], dims="starting_change")
    pm.Data("spike_variance", 0.0)
    slab = add_slab_variance(priors.slab_variance, series.priors.slab_scale)
    centre = _add_data("level_centre", series.centres, dims) + _zeros(series, dims)
    has_slope, family = pm.Data("has_slope", int(form.slope)), pm.Data("family", form.family)
    if form.family == NORMAL:
        variance = _add_variance(series, priors, labels, dims) + pt.zeros_like(centre)
        lines = densities.lines_logp, densities.draw_lines, centre, slab * variance, labels
        trend = add_by_kernel("trend", *lines, times, has_slope, dims=dims)
        season = _add_season(series, times, dims)
        noise = densities.noise_logp, densities.draw_noise, trend + season, variance, labels
        observed = *noise, times, *_add_noise(series, dims)
    else:
        season, dispersion = 0.0, _add_grid("dispersion", form)
        rates = densities.rates_logp, densities.draw_rates, centre, labels, slab
        trend = add_by_kernel("trend", *rates, family, dispersion, dims=dims)
        excess = -1.0 if form.family == BINARY else 1 / dispersion
        _add_spread_of_counts((trend + excess * trend**2).mean(), series)
        observed = densities.counts_logp, densities.draw_counts, trend, family, dispersion
    add_by_kernel("obs", *observed, observed=model["y"], dims=dims)
    model.add_coord("component", [0])
    level = (trend + season).mean(axis=0)
    pm.Deterministic("level", level[..., None], dims=(*dims[1:], "component"))
    pm.Deterministic("deviation", (trend + season - level).T, dims=dims[::-1])
    if has_tolerance:
        limits = _add_data("tolerance", choice.tolerance, dims)
        coarsen = KernelOp(densities.coarse_labels, 1, labels.dtype)
        coarse = coarsen(labels, model["y"] - season, times, has_slope, limits)
        pm.Deterministic("labels", coarse, dims=dims[0])


def _zeros(series: Series, dims: tuple[str, ...]) -> Any:
    return pt.zeros((series.size, len(series.y))[: len(dims)])


def _add_data(name: str, by_channel: np.ndarray, dims: tuple[str, ...]) -> Any:
    return pm.Data(name, by_channel if dims[1:] else by_channel[0], dims=dims[1:] or None)


def _add_variance(series: Series, priors: Priors, labels: Any, dims: tuple[str, ...]) -> Any:
    variance = priors.add_sigma(series.priors.noise_sums, dims[1:]) ** 2
    if not series.form.variances:
        return variance
    kernels = densities.variances_logp, densities.draw_variances
    centre = variance + _zeros(series, dims)
    return add_by_kernel("piece_variance", *kernels, centre, labels, dims=dims)


def _add_spread_of_counts(variance: Any, series: Series) -> None:
    """Give counts the paper's variables for the noise, which here only describe them."""
    pm.Deterministic("sigma", pt.sqrt(pm.Deterministic("noise_variance", variance)))
    pm.Data("noise_prior_count", series.priors.noise_count)
    pm.Data("noise_prior_sum", series.priors.noise_sums.mean())


def _add_season(series: Series, times: Any, dims: tuple[str, ...]) -> Any:
    if not series.form.period:
        return 0.0
    count = series.form.n_harmonics
    pm.modelcontext(None).add_coord("harmonic", range(2 * count))
    turns = times / pm.Data("season_period", series.form.period)
    angles = 2 * np.pi * turns[:, None] * np.arange(1, count + 1)
    waves = pt.stack([pt.cos(angles), pt.sin(angles)], axis=2).reshape((-1, 2 * count))
    scale = _add_data("season_scale", series.spreads, dims)
    return waves @ pm.Normal("season_coefficients", 0, scale, dims=("harmonic", *dims[1:]))


def _add_noise(series: Series, dims: tuple[str, ...]) -> tuple[Any, ...]:
    """Return the memory, the rounding, the skew and the two parameters of the tails."""
    form, skew, tails = series.form, 0.0, (0.0, 0.5)
    if form.tails:
        tails = pm.Beta("tail_share", *SHARE_PRIOR), pm.Beta("tail_decay", *DECAY_PRIOR)
    if form.skew:
        unit = pt.sqrt(pm.modelcontext(None)["noise_prior_sum"])
        skew = pm.Normal("skew", 0, unit, dims=dims[1:] or None)
    steps = _add_data("resolution", series.resolutions, dims)
    return _add_grid("memory", form), steps, skew, *tails


def _add_grid(name: str, form: Form) -> Any:
    values, log_priors = form.grid
    if len(values) == 1:
        return values[0]
    index = pm.Categorical(f"{name}_index", np.exp(log_priors))
    return pm.Deterministic(name, pt.constant(values)[index])
