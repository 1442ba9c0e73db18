"""The log densities and the draws of a series' variables, in the user's units.

Values run by time, and then by any channel. A piece's log density stands at its first point.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy

from ..gaps import faint_logp
from .conditionals import follows_a_change
from .memory import Links, colour, links_of
from .pieces import BINARY, RISE, VARIANCE_COUNT, rate_prior
from .tails import NO_UNIFORMS, OPENING_WIDTH, WIDTHS, assign_widths, log_chances
from .tolerance import coarsened


def bounds_of(labels: np.ndarray) -> np.ndarray:
    """Return the first point of each piece, and then the length."""
    return np.concatenate([[0], np.flatnonzero(np.diff(labels)) + 1, [len(labels)]])


def labels_of(bounds: np.ndarray) -> np.ndarray:
    """Undo `bounds_of`."""
    return np.arange(len(bounds) - 1).repeat(bounds[1:] - bounds[:-1])


def coarse_labels(
    labels: np.ndarray, values: np.ndarray, times: np.ndarray, has_slope: Any, tolerance: Any
) -> np.ndarray:
    """Join the pieces whose changes are within the tolerance."""
    rows = _table(values).T
    limits = tolerance * np.ones(len(rows))
    return labels_of(coarsened(rows, times, bounds_of(labels), bool(has_slope), limits))


def variances_logp(value: np.ndarray, centre: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return the log density of a variance for each piece."""
    starts, half = bounds_of(labels)[:-1], VARIANCE_COUNT / 2
    logp = np.where(value == value[starts][labels], 0.0, -np.inf)
    logp[starts] += scipy.stats.invgamma.logpdf(value[starts], half, scale=half * centre[starts])
    return logp


def draw_variances(rng: Any, centre: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Draw a variance for each piece."""
    scales = VARIANCE_COUNT * centre[bounds_of(labels)[:-1]]
    return (scales / rng.chisquare(VARIANCE_COUNT, scales.shape))[labels]


def lines_logp(
    value: np.ndarray, centre: Any, variance: Any, labels: Any, times: Any, has_slope: Any
) -> np.ndarray:
    """Return the log density of a level, and perhaps a slope, for each piece."""
    table, centre, variance = map(_table, (value, centre, variance))
    starts, lasts, spans, offsets = _places(labels, times)
    levels, is_long = (table[starts] + table[lasts]) / 2, has_slope * (spans > 0)
    slopes = is_long * (table[lasts] - table[starts]) / np.where(is_long, spans, 1.0)
    misfit = np.abs(table - levels[labels] - slopes[labels] * offsets)
    logp = np.where(misfit <= 1e-9 * np.abs(table).max(axis=0), 0.0, -np.inf)
    spreads = np.sqrt(variance[starts])
    logp[starts] += scipy.stats.norm.logpdf(levels, centre[starts], spreads)
    logp[starts] += is_long * scipy.stats.norm.logpdf(slopes, 0, spreads * RISE**0.5 / (spans + 1))
    return logp.reshape(value.shape)


def draw_lines(
    rng: Any, centre: np.ndarray, variance: Any, labels: Any, times: Any, has_slope: Any
) -> np.ndarray:
    """Draw a line for each piece."""
    starts, _, spans, offsets = _places(labels, times)
    spreads = np.sqrt(_table(variance)[starts])
    slopes = has_slope * rng.normal(0, spreads * RISE**0.5 / (spans + 1))
    levels = rng.normal(_table(centre)[starts], spreads)
    return (levels[labels] + slopes[labels] * offsets).reshape(centre.shape)


def rates_logp(value: np.ndarray, centre: np.ndarray, labels: Any, *prior: Any) -> np.ndarray:
    """Return the log density of a rate for each piece."""
    starts = bounds_of(labels)[:-1]
    logp = np.where(value == value[starts][labels], 0.0, -np.inf)
    logp[starts] += _rate_prior(centre[starts], *prior).logpdf(value[starts])
    return logp


def draw_rates(rng: Any, centre: np.ndarray, labels: Any, *prior: Any) -> np.ndarray:
    """Draw a rate for each piece."""
    centres = centre[bounds_of(labels)[:-1]]
    return _rate_prior(centres, *prior).rvs(centres.shape, random_state=rng)[labels]


def counts_logp(value: np.ndarray, rate: Any, family: Any, dispersion: Any) -> np.ndarray:
    """Return each count's log probability, which is all but 0 at a gap."""
    logp = count_distribution(rate, family, dispersion).logpmf(np.nan_to_num(value))
    return np.where(np.isnan(value), faint_logp(np.sqrt(rate)), logp)


def draw_counts(rng: Any, rate: np.ndarray, family: Any, dispersion: Any) -> np.ndarray:
    """Draw counts. The prior can give rates beyond what NumPy can draw from."""
    counts = count_distribution(rate.clip(0, 1e12), family, dispersion)
    return counts.rvs(rate.shape, random_state=rng)


def count_distribution(rate: Any, family: Any, dispersion: Any) -> Any:
    """Return the distribution of counts with these means."""
    if family == BINARY:
        return scipy.stats.bernoulli(rate)
    if np.all(dispersion == np.inf):
        return scipy.stats.poisson(rate)
    return scipy.stats.nbinom(dispersion, dispersion / (dispersion + rate))


def noise_logp(value: np.ndarray, mean: Any, variance: Any, labels: Any, *noise: Any) -> np.ndarray:
    """Return each value's log density given those before it, averaged over its rounding."""
    residuals, variances = _table(value - mean), _table(variance)
    logp, (share, decay) = np.zeros(residuals.shape), noise[-2:]
    for channel, links, is_mixed, step, skew in _channels(residuals, labels, *noise):
        known = links.whiten(residuals[:, channel]), variances[:, channel].copy()
        blurs = links.blurs(step**2 / 12)
        logs = -(known[0] ** 2 + blurs) / (2 * known[1])
        if share:
            opening = logs / OPENING_WIDTH**2 - np.log(OPENING_WIDTH)
            given = skew, log_chances(share, decay), NO_UNIFORMS
            logs = np.where(is_mixed, assign_widths(*known, blurs, *given)[0][4], opening)
        logp[:, channel] = logs + np.log(links.root) - np.log(2 * np.pi * known[1]) / 2
    return np.where(
        np.isnan(value), faint_logp(mean / np.sqrt(variance)), logp.reshape(value.shape)
    )


def draw_noise(rng: Any, mean: np.ndarray, variance: Any, labels: Any, *noise: Any) -> np.ndarray:
    """Draw a series about its mean."""
    table = _table(mean).copy()
    for channel, links, is_mixed, step, skew in _channels(0 * table, labels, *noise):
        widths = np.where(is_mixed, draw_widths(rng, len(table), *noise[-2:]), 1.0)
        spreads = np.where(is_mixed | (noise[-2] == 0), widths, OPENING_WIDTH)
        spreads *= np.sqrt(_table(variance)[:, channel])
        column = table[:, channel] + colour(rng.normal(skew * (widths - 1), spreads), links)
        table[:, channel] = step * np.rint(column / step) if step else column
    return table.reshape(mean.shape)


def draw_widths(rng: Any, shape: Any, share: Any, decay: Any) -> np.ndarray:
    """Draw how many times wider than usual each innovation is."""
    steps = (rng.random(shape) < share) * rng.geometric(1 - decay, shape)
    return WIDTHS[steps.clip(0, len(WIDTHS) - 1)]


def _channels(
    residuals: np.ndarray, labels: Any, times: Any, memory: Any, steps: Any, skews: Any, *_: Any
) -> Iterator[tuple[int, Links, np.ndarray, float, float]]:
    bounds, ones = bounds_of(labels), np.ones(residuals.shape[1])
    for channel, (step, skew) in enumerate(zip(steps * ones, skews * ones, strict=True)):
        row = residuals[:, channel].copy()
        links = links_of(row, np.array(times), float(memory), bounds)
        yield channel, links, ~follows_a_change(row, bounds), step, skew


def _rate_prior(centres: np.ndarray, slab: Any, family: Any, dispersion: Any) -> Any:
    a, b = rate_prior.py_func(family, centres, slab, dispersion)
    if family == BINARY:
        return scipy.stats.beta(a, b)
    if dispersion == np.inf:
        return scipy.stats.gamma(a, scale=1 / b)
    return scipy.stats.betaprime(a, b, scale=dispersion)


def _places(labels: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return each piece's first and last point and its span, and each time less its middle."""
    bounds = bounds_of(labels)
    first, last = times[bounds[:-1]], times[bounds[1:] - 1]
    offsets = times - ((first + last) / 2)[labels]
    return bounds[:-1], bounds[1:] - 1, (last - first)[:, None], offsets[:, None]


def _table(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), -1)
