"""Heavy tails as working data: a width for each innovation."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaln

from ....models.series.densities import innovations_logp
from ....models.series.memory import links_of
from ....models.series.tails import (
    DECAY_PRIOR,
    NO_UNIFORMS,
    WIDTHS,
    assign_widths,
    decay_posterior,
    follows_a_change,
    log_chances,
    log_share_priors,
    log_share_ratios,
    shares,
)
from ...kernels.choices import choose
from .lines import Lines
from .series import SKEWED, Series, State

_NO_STARTS = np.zeros(1, np.int64)


class Innovations(NamedTuple):
    """Each value's innovation, had the piece of the value before it gone on.

    A value ``is_mixed``, and so may be wide, unless it follows a change.
    """

    values: np.ndarray
    variances: np.ndarray
    blurs: np.ndarray
    is_mixed: np.ndarray

    def widths(self, state: State, uniforms: np.ndarray | None = None) -> list[np.ndarray]:
        """Return what `assign_widths` gives, with the channels first."""
        logs, rows = log_chances(state.share, state.decay), zip(*self, state.skew, strict=True)
        found = [
            assign_widths(
                *known, skew, logs, is_mixed, NO_UNIFORMS if uniforms is None else uniforms[c]
            )
            for c, (*known, is_mixed, skew) in enumerate(rows)
        ]
        return list(map(np.array, zip(*found, strict=True)))


def innovations_of(series: Series, state: State, lines: Lines) -> Innovations:
    """Return the innovations about these lines."""
    rows, blurs, is_mixed = series.rows(state), np.empty(series.y.shape), np.isfinite(series.y)
    residuals, variances = np.empty(series.y.shape), lines.along(lines.variance)
    for channel, row in enumerate(lines.residuals):
        links = links_of(row, series.times, rows.memory * series.form.memory, _NO_STARTS)
        firsts = follows_a_change(row, state.bounds).nonzero()[0]
        pieces = state.bounds.searchsorted(links.previous[firsts], "right") - 1
        ahead = lines.carried_to(pieces, firsts)[channel]
        ahead += links.carried[firsts] * row[links.previous[firsts]]
        if series.form.drift:
            ahead += rows.memory * lines.drift[channel, links.previous[firsts]]
        residuals[channel], blurs[channel] = links.whiten(row), links.blurs(series.blur[channel])
        residuals[channel, firsts] = links.root[firsts] * (rows.values[channel, firsts] - ahead)
        variances[channel, firsts], is_mixed[channel, firsts] = lines.variance[channel, pieces], 0
    return Innovations(residuals, variances, blurs + lines.doubt, is_mixed)


def update_tails(
    series: Series, state: State, lines: Lines, keeps_share: bool = False
) -> tuple[State, float]:
    """Weigh the widths, and then fit their parameters. Also returns the log prior mass of those."""
    innovations, log_mass = innovations_of(series, state, lines), 0.0
    layers, counts, of_skew = innovations.widths(state)
    if not keeps_share:
        heights = _share_heights(series, state, layers[:, 5][innovations.is_mixed])
        log_mass = log_share_priors(series.size)[series.form.tails, best := heights.argmax()]
        log_mass += np.logaddexp.reduce(heights) - heights[best]
        if (share := shares(series.size)[best]) != state.share:
            layers, counts, of_skew = innovations.widths(state := state._replace(share=share))
    if series.form.tails == SKEWED:
        (precisions, pulls), own = of_skew.T, series.skew_precisions
        log_mass -= (np.log1p(precisions / own) + own * state.skew**2).sum() / 2
        state = state._replace(skew=pulls / (precisions + own))
    of_decay = decay_posterior(counts := counts.sum(axis=0))
    of_widths = log_chances(state.share, state.decay)[1:] - np.log(state.share)
    log_mass += betaln(*of_decay) - betaln(*DECAY_PRIOR) - counts[1:] @ of_widths
    working = np.ascontiguousarray(layers[:, :4].swapaxes(0, 1))
    return state._replace(working=working, decay=of_decay[0] / of_decay.sum()), log_mass


def _share_heights(series: Series, state: State, wide: np.ndarray) -> np.ndarray:
    """Return each share's log posterior, from the values' chances to be wide under the state's."""
    heights = log_share_ratios(wide, state.share, shares(series.size))
    return np.asarray(heights + log_share_priors(series.size)[series.form.tails])


def log_likelihood_with_tails(series: Series, state: State, lines: Lines) -> float:
    """Return that about these lines, with the widths summed out."""
    memory, total = series.memories[state.memory] * series.form.memory, 0.0
    channels = lines.residuals, lines.along(lines.variance), series.blur, state.skew
    for row, own, blur, skew in zip(*channels, strict=True):
        links = links_of(row, series.times, memory, state.bounds)
        noise = ~follows_a_change(row, state.bounds), blur, skew, state.share, state.decay
        total += np.nansum(innovations_logp(row, own, links, *noise))
    return total


class WidthSampler:
    """A value that opens a piece has no width. It keeps one ready, as a fixed state would give."""

    def __init__(self, series: Series, state: State, lines: Lines) -> None:
        self._series, self._state, self._spare = series, state, innovations_of(series, state, lines)
        self._spare_logs = self._spare.widths(state)[0][:, 4]

    def draw(self, state: State, lines: Lines, rng: Any) -> State:
        """Draw the share of wide values, each innovation's width, the skew and the decay."""
        series, innovations = self._series, innovations_of(self._series, state, lines)
        wide = innovations.widths(state)[0][:, 5][innovations.is_mixed]
        share = shares(series.size)[choose(rng, _share_heights(series, state, wide))]
        state, uniforms = state._replace(share=share), rng.random(series.y.shape)
        layers, counts, of_skew = innovations.widths(state, uniforms)
        openers = self._spare._replace(
            values=np.where(innovations.is_mixed, np.nan, self._spare.values)
        )
        weights = np.where(
            innovations.is_mixed, layers[:, 0], openers.widths(self._state, uniforms)[0][:, 0]
        )
        if series.form.tails == SKEWED:
            precisions = of_skew[:, 0] + series.skew_precisions
            state = state._replace(skew=rng.normal(of_skew[:, 1] / precisions, precisions**-0.5))
        state = state._replace(decay=rng.beta(*decay_posterior(counts.sum(axis=0))))
        return state._replace(working=self._working(state, np.where(weights > 0, weights, 1.0)))

    def _working(self, state: State, weights: np.ndarray) -> np.ndarray:
        """Restate the widths as `Rows` holds them, over their chance as a spare width."""
        steps, fixed = np.rint(np.log(weights) / -np.log(WIDTHS[1] ** 2)).astype(int), self._state
        logs = log_chances(state.share, state.decay) - log_chances(fixed.share, fixed.decay)
        excess, (innovations, variances, blurs, _) = WIDTHS[steps] - 1, self._spare
        squares = (innovations - fixed.skew[:, None] * excess) ** 2 + blurs
        constants = logs[steps] + self._spare_logs + weights * squares / (2 * variances)
        return np.array([weights, state.skew[:, None] * excess, 0 * weights, constants])
