"""Heavy tails as working data: a width for each innovation."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaln, logsumexp

from ....models.series.densities import innovations_logp
from ....models.series.memory import links_of
from ....models.series.tails import (
    DECAY_PRIOR,
    NO_UNIFORMS,
    SHARE_PRIORS,
    WIDTHS,
    assign_widths,
    decay_posterior,
    follows_a_change,
    log_chances,
    shares,
)
from ...kernels.choices import choose
from .lines import Lines
from .series import SKEWED, Series, State

_NO_STARTS = np.zeros(1, np.int64)


class Innovations(NamedTuple):
    """Each value's innovation, had the piece of the value before it gone on."""

    values: np.ndarray
    variances: np.ndarray
    blurs: np.ndarray


def innovations_of(series: Series, state: State, lines: Lines) -> Innovations:
    """Return the innovations about these lines."""
    rows, blurs = series.rows(state), np.empty(series.y.shape)
    residuals, variances = rows.values - lines.trend(series.times), lines.along(lines.variance)
    for channel, row in enumerate(residuals):
        links = links_of(row, series.times, rows.memory, _NO_STARTS)
        firsts = np.flatnonzero(follows_a_change(row, state.bounds))
        pieces = np.searchsorted(state.bounds, links.previous[firsts], "right") - 1
        ahead = lines.slope[channel, pieces] * (series.times[firsts] - lines.middles[pieces])
        ahead += lines.level[channel, pieces] + links.carried[firsts] * row[links.previous[firsts]]
        residuals[channel], blurs[channel] = links.whiten(row), links.blurs(series.blur[channel])
        residuals[channel, firsts] = links.root[firsts] * (rows.values[channel, firsts] - ahead)
        variances[channel, firsts] = lines.variance[channel, pieces]
    return Innovations(residuals, variances, blurs)


def update_tails(
    series: Series, state: State, lines: Lines, keeps_share: bool = False
) -> tuple[State, float]:
    """Weigh the widths, and then fit their parameters. Also returns the log prior mass of those."""
    innovations = innovations_of(series, state, lines)
    heights = _share_heights(series, state, innovations)
    if not keeps_share:
        state = state._replace(share=shares(series.size)[heights.argmax()])
    logs, skews = log_chances(state.share, state.decay), state.skew.copy()
    working, counts, log_mass = np.empty((4, *series.y.shape)), np.zeros(len(logs)), 0.0
    for channel, known in enumerate(zip(*innovations, strict=True)):
        firsts = np.flatnonzero(follows_a_change(known[0], state.bounds))
        given = skews[channel], logs, NO_UNIFORMS
        ends = assign_widths(*(each[firsts] for each in known), *given)[0]
        known[0][firsts] = np.nan
        layers, found, (precision, pull) = assign_widths(*known, *given)
        layers[:, firsts] = ends
        working[:, channel], counts = layers[:4], counts + found
        if series.form.tails == SKEWED:
            own = series.skew_precisions[channel]
            log_mass -= (np.log1p(precision / own) + own * skews[channel] ** 2) / 2
            skews[channel] = pull / (precision + own)
    of_decay, of_widths = decay_posterior(counts), logs[1:] - np.log(state.share)
    log_mass += betaln(*of_decay) - betaln(*DECAY_PRIOR) - counts[1:] @ of_widths
    log_mass += (
        logsumexp(heights)
        - heights.max()
        + np.log(SHARE_PRIORS[series.form.tails, heights.argmax()])
    )
    return state._replace(working=working, skew=skews, decay=of_decay[0] / of_decay.sum()), log_mass


def _share_heights(series: Series, state: State, innovations: Innovations) -> np.ndarray:
    """Return the log posterior of each of the `shares`, with the widths summed out."""
    options = shares(series.size)[:, None]
    with np.errstate(divide="ignore"):
        heights = np.log(SHARE_PRIORS[series.form.tails])
    for skew, *known in zip(state.skew, *innovations, strict=True):
        wide = assign_widths(*known, skew, log_chances(0.5, state.decay), NO_UNIFORMS)[0][5]
        wide = wide[~(np.isnan(known[0]) | follows_a_change(known[0], state.bounds))]
        heights += np.log((1 - wide) + options * (2 * wide - 1)).sum(axis=1)
    return heights


def log_likelihood_with_tails(series: Series, state: State, lines: Lines) -> float:
    """Return that about these lines, with the widths summed out."""
    rows, total = series.rows(state), 0.0
    residuals, variances = rows.values - lines.trend(series.times), lines.along(lines.variance)
    for row, own, blur, skew in zip(residuals, variances, series.blur, state.skew, strict=True):
        links = links_of(row, series.times, rows.memory, state.bounds)
        noise = ~follows_a_change(row, state.bounds), blur, skew, state.share, state.decay
        total += np.nansum(innovations_logp(row, own, links, *noise))
    return total


class WidthSampler:
    """A value that opens a piece has no width. It keeps one ready, as a fixed state would give."""

    def __init__(self, series: Series, state: State, lines: Lines) -> None:
        self._series = series
        self._spare = list(zip(*innovations_of(series, state, lines), strict=True))
        self._spare_noise = state.skew, log_chances(state.share, state.decay)
        self._spare_logs = [
            assign_widths(*known, skew, self._spare_noise[1], NO_UNIFORMS)[0][4]
            for known, skew in zip(self._spare, state.skew, strict=True)
        ]

    def draw(self, state: State, lines: Lines, rng: Any) -> State:
        """Draw the share of wide values, each innovation's width, the skew and the decay."""
        series, innovations = self._series, innovations_of(self._series, state, lines)
        state = state._replace(
            share=shares(series.size)[choose(rng, _share_heights(series, state, innovations))]
        )
        logs, skews = log_chances(state.share, state.decay), state.skew.copy()
        weights, counts = np.empty(series.y.shape), np.zeros(len(logs))
        for channel, known in enumerate(zip(*innovations, strict=True)):
            firsts = np.flatnonzero(follows_a_change(known[0], state.bounds))
            known[0][firsts], uniforms = np.nan, rng.random(series.size)
            layers, found, (precision, pull) = assign_widths(*known, skews[channel], logs, uniforms)
            spare = (each[firsts] for each in self._spare[channel])
            given = self._spare_noise[0][channel], self._spare_noise[1], uniforms[firsts]
            layers[:, firsts] = assign_widths(*spare, *given)[0]
            weights[channel], counts = np.where(layers[0] > 0, layers[0], 1.0), counts + found
            if series.form.tails == SKEWED:
                precision += series.skew_precisions[channel]
                skews[channel] = rng.normal(pull / precision, precision**-0.5)
        state = state._replace(skew=skews, decay=rng.beta(*decay_posterior(counts)))
        return state._replace(working=self._working(state, weights))

    def _working(self, state: State, weights: np.ndarray) -> np.ndarray:
        """Restate the widths as `Rows` holds them, over their chance as a spare width."""
        steps = np.rint(np.log(weights) / -np.log(WIDTHS[1] ** 2)).astype(int)
        excess, (skews, spare_logs) = WIDTHS[steps] - 1, self._spare_noise
        logs = (log_chances(state.share, state.decay) - spare_logs)[steps] + self._spare_logs
        for channel, (innovations, variances, blurs) in enumerate(self._spare):
            squares = (innovations - skews[channel] * excess[channel]) ** 2 + blurs
            logs[channel] += weights[channel] * squares / (2 * variances)
        return np.stack([weights, state.skew[:, None] * excess, 0 * weights, logs])
