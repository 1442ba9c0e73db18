"""The log densities and the draws of a series' variables, in the user's units.

Values run by time, and then by any channel. A piece's log density stands at its first point.
``code`` is 0 for noise about the mean, and else counts a likelihood with a link from 1, whose
values are multiples of the ``unit``. With a ``coupling``, each channel is a regression on those
before it, and what that leaves has the pieces, the season and the noise. It is one matrix, or one
for each time. No function returns one of its arguments, which PyTensor may overwrite.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp

from ..gaps import faint_logp
from ..likelihoods import WITH_LINK, Family
from .lines import RISE, VARIANCE_COUNT, bounds_of, labels_of, log_flat
from .memory import Links, colour, links_of
from .season import draw_period, harmonics, is_exact, log_period_prior
from .tails import NO_UNIFORMS, WIDTHS, assign_widths, follows_a_change, log_chances
from .tolerance import coarsened, usual_tolerance


class Noise(NamedTuple):
    """The parameters of the observations, besides their mean."""

    sigma: Any
    variance: Any
    labels: Any
    times: Any
    memory: Any
    resolution: Any
    skew: Any
    share: Any
    decay: Any
    dispersion: Any
    coupling: Any
    code: Any
    unit: Any
    reach: Any = np.inf
    sizes: Any = 1.0


def kind_of(code: Any) -> type[Family]:
    """Return the likelihood with a link that a code stands for."""
    return list(WITH_LINK.values())[int(code) - 1]


def with_values(kind: type[Family], y: np.ndarray, unit: Any, sizes: Any = 1.0) -> Family:
    """Return a likelihood of values in their unit. A gap has the size 0."""
    values = np.nan_to_num(y)
    return kind(values if unit == 1 else np.rint(values / unit), np.where(np.isnan(y), 0.0, sizes))


def variance_at(mean: Any, dispersion: Any, code: Any, unit: Any, sizes: Any = 1.0) -> Any:
    """Return the variance that a likelihood with a link gives a value over its size."""
    (of_mean, per_size, dispersed), sizes = (
        kind_of(code).variance_function,
        np.where(sizes, sizes, 1),
    )
    return mean * ((unit * of_mean + mean * per_size) / sizes + mean * dispersed * dispersion)


def mixing(coupling: np.ndarray) -> np.ndarray:
    """Return the matrix that turns what each channel adds into the channels."""
    return np.linalg.inv(np.eye(coupling.shape[-1]) - np.tril(coupling, -1))


def filled(table: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Bridge each column's gaps with straight lines, so that it can serve as a predictor."""
    if not (is_gap := np.isnan(table)).any():
        return table
    pairs = zip(table.T, is_gap.T, strict=True)
    return np.column_stack([np.interp(times, times[~gaps], row[~gaps]) for row, gaps in pairs])


def fitted_values(trend: np.ndarray, drift: Any, effects: Any, *rest: Any) -> Any:
    """Add the drift, the covariates' effects and the seasons to the trend, on any link's scale.

    Each season is given by its coefficients, its period and its number of harmonics.
    """
    times, coupling, code, unit, *seasons = rest
    own = np.zeros(_table(trend).shape) + (_table(effects) if effects.ndim else 0)
    for season, period, count in zip(*[iter(seasons)] * 3, strict=True):
        if count:
            own += harmonics(times, float(period), int(count)).T @ _table(season)[: 2 * count]
    linear = _linear(trend, code, unit) + drift + _mixed(own, coupling).reshape(trend.shape)
    return unit * kind_of(code).mean(linear) if code else linear


def drift_logp(value: np.ndarray, _: Any, variance: Any, *rest: Any) -> Any:
    """Return the log density of a drift that starts anew in each piece. Off, it is 0."""
    if not variance.any():
        return np.where(value, -np.inf, 0.0)
    links = _drift_links(*rest[:-1])
    steps = links.whiten(_unmixed(_table(value), rest[-1]).T).T
    return (_normal_logp(steps, _table(variance)) + np.log(links.root)[:, None]).reshape(
        value.shape
    )


def draw_drift(rng: Any, _: Any, variance: Any, *rest: Any) -> Any:
    """Draw from `drift_logp`."""
    links, steps = _drift_links(*rest[:-1]), rng.normal(0, np.sqrt(_table(variance)))
    own = np.column_stack([colour(each.copy(), links) for each in steps.T])
    return _mixed(own, rest[-1]).reshape(variance.shape)


def _drift_links(labels: Any, times: Any, memory: Any) -> Links:
    return links_of(np.zeros(len(times)), np.array(times), float(memory), bounds_of(labels))


def noise_scale(sigma: np.ndarray, mean: Any, dispersion: Any, coupling: Any, *link: Any) -> Any:
    """Return the noise's standard deviation, as the data show it."""
    if link[0]:
        variances = variance_at(mean, dispersion, *link)
        return np.sqrt(variances.mean(axis=0 if sigma.ndim else None))
    if not coupling.any():
        return sigma.copy()
    return np.sqrt((mixing(coupling) ** 2 @ sigma**2).reshape(-1, len(sigma)).mean(axis=0))


def tolerance_of(values: np.ndarray, labels: Any, times: Any, has_slope: Any, memory: Any) -> Any:
    """Return `usual_tolerance`."""
    limits = usual_tolerance(*_pieces(values, labels, times, has_slope), memory)
    return limits.reshape(values.shape[1:])


def coarse_labels(values: np.ndarray, labels: Any, times: Any, has_slope: Any, limits: Any) -> Any:
    """Join the pieces whose changes are within the tolerance."""
    if not limits.any():
        return labels.copy()
    limits = limits * np.ones(values[0].size)
    return labels_of(coarsened(*_pieces(values, labels, times, has_slope), limits))


def _pieces(
    values: np.ndarray, labels: Any, times: Any, has_slope: Any
) -> tuple[Any, Any, Any, bool]:
    return _table(values).T.copy(), np.array(times), bounds_of(labels), bool(has_slope)


def period_logp(value: np.ndarray, _: Any, span: Any, calendar: Any) -> float:
    """Return `log_period_prior`, with the density of a period and not of its frequency."""
    total = log_period_prior(float(value), span, calendar)
    return total if is_exact(float(value), calendar) else float(total - 2 * np.log(value))


def period_draw(rng: Any, _: Any, span: Any, calendar: Any) -> float:
    """Return `draw_period`."""
    return draw_period(rng, span, calendar)


def variances_logp(value: np.ndarray, centre: np.ndarray, labels: Any, is_on: Any) -> np.ndarray:
    """Return the log density of a variance for each piece, or of one for all."""
    if not is_on:
        return np.where(np.isclose(value, centre, atol=0), 0.0, -np.inf)
    starts, half = bounds_of(labels)[:-1], VARIANCE_COUNT / 2
    logp, ratios = np.where(value == value[starts][labels], 0.0, -np.inf), (centre / value)[starts]
    logp[starts] += half * (np.log(half * ratios) - ratios) - np.log(value[starts]) - gammaln(half)
    return logp


def draw_variances(rng: Any, centre: np.ndarray, labels: Any, is_on: Any) -> np.ndarray:
    """Draw a variance for each piece."""
    scales = VARIANCE_COUNT * centre[bounds_of(labels)[:-1]]
    return (
        (scales / rng.chisquare(VARIANCE_COUNT, scales.shape))[labels] if is_on else centre.copy()
    )


def effects_logp(value: np.ndarray, _: Any, variance: np.ndarray, labels: Any) -> np.ndarray:
    """Return the log density of normal effects for each piece. Without a variance they are 0."""
    starts, is_on = bounds_of(labels)[:-1], variance > 0
    logp = np.where(value == is_on * value[starts][labels], 0.0, -np.inf)
    logp[starts] += (is_on * _normal_logp(value, np.where(is_on, variance, 1.0)))[starts]
    return logp


def draw_effects(rng: Any, _: Any, variance: np.ndarray, labels: Any) -> np.ndarray:
    """Draw from `effects_logp`."""
    return np.asarray(rng.normal(0, np.sqrt(variance[bounds_of(labels)[:-1]]))[labels])


def trend_logp(value: np.ndarray, centre: Any, variance: Any, labels: Any, *rest: Any) -> Any:
    """Return the log density of a level, and perhaps a slope, for each piece."""
    times, has_slope, is_linked, noise_sums, coupling, code, unit = rest
    table = _unmixed(_table(_linear(value, code, unit) - _linear(centre, code, unit)), coupling)
    starts, lasts, spans, offsets = _places(labels, times)
    levels, is_long = (table[starts] + table[lasts]) / 2, has_slope * (spans > 0)
    slopes = is_long * (table[lasts] - table[starts]) / np.where(is_long, spans, 1.0)
    misfit = np.abs(table - levels[labels] - slopes[labels] * offsets)
    logp = np.where(misfit <= 1e-6 * (np.abs(value).max() + bool(code)), 0.0, -np.inf)
    variances = _table(variance)[starts]
    logp[starts] += is_long * _normal_logp(slopes, variances * RISE / (spans + 1) ** 2)
    if is_linked:
        logp[0, 0] += log_flat(noise_sums * np.ones(table.shape[1]))
        logp[starts[1:]] += _normal_logp(np.diff(levels, axis=0), variances[1:])
    else:
        logp[starts] += _normal_logp(levels, variances)
    return logp.reshape(value.shape)


def draw_trend(rng: Any, centre: np.ndarray, variance: Any, labels: Any, *rest: Any) -> Any:
    """Draw a line for each piece. A flat first level is put at the centre."""
    times, has_slope, is_linked, _, coupling, code, unit = rest
    starts, _, spans, offsets = _places(labels, times)
    spreads = np.sqrt(_table(variance)[starts])
    slopes = has_slope * rng.normal(0, spreads * RISE**0.5 / (spans + 1))
    levels = rng.normal(0, spreads)
    levels = levels.cumsum(axis=0) - levels[0] if is_linked else levels
    lines = _mixed(levels[labels] + slopes[labels] * offsets, coupling).reshape(centre.shape)
    linear = _linear(centre, code, unit) + lines
    return unit * kind_of(code).mean(linear) if code else linear


def innovations_logp(
    residuals: np.ndarray, variances: Any, links: Links, is_mixed: Any, blur: float, *tails: Any
) -> np.ndarray:
    """Return the log density of one channel's values, each given those before it.

    It is averaged over the rounding, whose variance is the ``blur``, and is NaN at gaps.
    """
    (skew, share, decay), innovations, blurs = tails, links.whiten(residuals), links.blurs(blur)
    logs = -(innovations**2 + blurs) / (2 * variances)
    if share:
        given = float(skew), log_chances(share, decay), is_mixed, NO_UNIFORMS
        mixed = assign_widths(innovations, np.array(variances), blurs, *given)[0][4]
        logs = np.where(is_mixed, mixed, logs)
    return np.asarray(logs + np.log(links.root) - np.log(2 * np.pi * variances) / 2)


def observed_logp(value: np.ndarray, mean: np.ndarray, *parameters: Any) -> np.ndarray:
    """Return each value's log density given the values at all other times, as ``loo`` needs it."""
    noise = Noise(*parameters)
    if noise.code:
        logp = _link_logp(value, mean, noise)
    else:
        logp = np.column_stack(
            [innovations_logp(*each) + _hindsight(*each) for each in _channels(value, mean, noise)]
        )
    return np.where(np.isnan(value), faint_logp(mean / noise.sigma), logp.reshape(value.shape))


def overlap_logp(_: Any, __: Any, mean: np.ndarray, *parameters: Any) -> float:
    """Return the joint log density of the values, less the sum of `observed_logp`."""
    noise, y = Noise(*parameters[:-1]), parameters[-1]
    return (
        -sum(_hindsight(*each).sum() for each in _channels(y, mean, noise)) if noise.memory else 0
    )


def draw_overlap(*_: Any) -> float:
    """Return the variable's only value."""
    return 0.0


def draw_observed(rng: Any, mean: np.ndarray, *parameters: Any) -> np.ndarray:
    """Draw a series about its mean.

    No width exceeds the ``reach``. The data say nothing of wider ones, which would be absurd.
    """
    noise = Noise(*parameters)
    if noise.code:
        sizes, kind = noise.sizes + 0 * mean, kind_of(noise.code)
        return np.asarray(noise.unit * kind.draw(rng, mean / noise.unit, sizes, noise.dispersion))
    columns = []
    for _, variances, links, is_mixed, _, skew, share, decay in _channels(mean, mean, noise):
        widths = np.where(is_mixed, draw_widths(rng, len(mean), share, decay), 1.0)
        widths = np.minimum(widths, np.maximum(noise.reach / np.sqrt(variances), WIDTHS[1]))
        spreads = widths * np.sqrt(variances)
        columns.append(colour(rng.normal(skew * (widths - 1), spreads), links))
    values = mean + _mixed(np.column_stack(columns), noise.coupling).reshape(mean.shape)
    steps = np.where(noise.resolution, noise.resolution, 1.0)
    return np.where(noise.resolution, steps * np.rint(values / steps), values)


def draw_widths(rng: Any, shape: Any, share: Any, decay: Any) -> np.ndarray:
    """Draw how many times wider than usual each innovation is."""
    steps = (rng.random(shape) < share) * rng.geometric(1 - decay, shape)
    return WIDTHS[steps.clip(0, len(WIDTHS) - 1)]


def _link_logp(value: np.ndarray, mean: np.ndarray, noise: Noise) -> np.ndarray:
    kind, unit, dispersion = kind_of(noise.code), noise.unit, float(noise.dispersion)
    pairs, which = np.unique(value + 1j * noise.sizes, return_inverse=True)
    constants = np.array(
        [
            with_values(kind, each.real, unit, each.imag).constant(dispersion)
            for each in pairs[:, None]
        ]
    )
    linear = _linear(mean, noise.code, unit)
    terms = with_values(kind, value, unit, noise.sizes).terms(linear, dispersion)
    return np.asarray(terms + constants[which].reshape(value.shape) - np.log(unit))


def _channels(value: np.ndarray, mean: np.ndarray, noise: Noise) -> Iterator[tuple[Any, ...]]:
    """Yield the arguments of `innovations_logp`."""
    residuals, bounds, times = _table(value - mean), bounds_of(noise.labels), np.array(noise.times)
    if noise.coupling.any():
        earlier = filled(_table(value), times) - _table(mean)
        residuals = residuals - _times(np.tril(noise.coupling, -1), earlier)
    blurs, skews = np.broadcast_arrays(noise.resolution**2 / 12, noise.skew, residuals[0])[:2]
    for channel, variances in enumerate(_table(noise.variance).T):
        row = residuals[:, channel].copy()
        links = links_of(row, times, float(noise.memory), bounds)
        tails = skews[channel], noise.share, noise.decay
        yield row, variances, links, ~follows_a_change(row, bounds), blurs[channel], *tails


def _hindsight(
    residuals: np.ndarray, variances: Any, links: Links, is_mixed: Any, _: float, *tails: Any
) -> np.ndarray:
    """Return what knowing the next value adds to each value's log density.

    That is the next one's log density given this one, less the same with this one integrated out.
    """
    (skew, share, decay), added = tails, np.zeros(len(residuals))
    if not len(later := np.flatnonzero(links.carried)):
        return added
    own, logs = links.previous[later], log_chances(share, decay) if share else np.zeros(1)
    widths, innovations = WIDTHS[: len(logs), None], links.whiten(residuals)
    own_widths = np.where(is_mixed[own], widths, 1.0)
    reach = links.root[later] * links.carried[later] / links.root[own]
    own_means = reach * skew * (own_widths - 1)
    own_variances = (reach * own_widths) ** 2 * variances[own]
    errors, spreads = innovations[later] - skew * (widths - 1), widths**2 * variances[later]
    apart = (errors + reach * innovations[own])[:, None] - own_means
    unseen = (
        _normal_logp(apart, spreads[:, None] + own_variances) + (logs[:, None] + logs)[..., None]
    )
    added[own] = logsumexp(_normal_logp(errors, spreads) + logs[:, None], 0) - logsumexp(
        unseen, (0, 1)
    )
    return added


def _normal_logp(errors: np.ndarray, variances: np.ndarray) -> np.ndarray:
    return np.asarray(-(errors**2 / variances + np.log(2 * np.pi * variances)) / 2)


def _linear(mean: np.ndarray, code: Any, unit: Any) -> np.ndarray:
    return kind_of(code).link_of(mean / unit) if code else mean


def _mixed(table: np.ndarray, coupling: np.ndarray) -> np.ndarray:
    return _times(mixing(coupling), table) if coupling.any() else table


def _unmixed(table: np.ndarray, coupling: np.ndarray) -> np.ndarray:
    return table - _times(np.tril(coupling, -1), table) if coupling.any() else table


def _times(matrices: np.ndarray, table: np.ndarray) -> np.ndarray:
    return np.asarray((matrices @ table[..., None])[..., 0])


def _places(labels: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return each piece's first and last point and its span, and each time less its middle."""
    bounds = bounds_of(labels)
    first, last = times[bounds[:-1]], times[bounds[1:] - 1]
    offsets = times - ((first + last) / 2)[labels]
    return bounds[:-1], bounds[1:] - 1, (last - first)[:, None], offsets[:, None]


def _table(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), -1)
