"""What the data say of each part of a series' model, given the other parts.

With a generator these draw, for the sampler. Without one they take the mode, for the search.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.special import betaln

from ..compiled import kernel
from .memory import links_of
from .pieces import BINARY, NORMAL, Blocks, PiecePrior, log_evidences, posteriors, summarise
from .problem import Hyperpriors, Series, State
from .tails import (
    DECAY_PRIOR,
    NO_UNIFORMS,
    OPENING_WIDTH,
    SHARE_PRIOR,
    assign_widths,
    log_chances,
    updated_priors,
)

_NO_STARTS = np.zeros(1, np.int64)
_MOST_NEWTON_STEPS, _LONGEST_STEP, _NUDGE = 60, 2.0, 0.01


class Lines(NamedTuple):
    """Each piece's level at its middle, slope and variance, by channel and then piece."""

    level: np.ndarray
    slope: np.ndarray
    variance: np.ndarray
    middles: np.ndarray
    lengths: np.ndarray

    def along(self, by_piece: np.ndarray) -> np.ndarray:
        """Repeat the pieces' values for their points."""
        return np.repeat(by_piece, self.lengths, axis=-1)

    def trend(self, times: np.ndarray) -> np.ndarray:
        """Return the lines at the series' times."""
        level = self.along(self.level)
        if not self.slope.any():
            return level
        return level + self.along(self.slope) * (times - self.along(self.middles))


def lines_of(series: Series, state: State, rng: Any = None, blocks: Blocks | None = None) -> Lines:
    """Return the pieces' parameters. For counts the level is the rate."""
    blocks, prior = blocks or summarise(series.rows(state), state.bounds), series.piece_prior(state)
    known = posteriors(blocks, prior)
    places = (blocks.first_times + blocks.last_times) / 2, np.diff(state.bounds)
    if prior.family != NORMAL:
        a, b = known.shape, known.rate
        if prior.family == BINARY:
            rate = rng.beta(a, b).clip(1e-12, 1 - 1e-12) if rng else a / (a + b)
            return Lines(rate, 0 * a, rate * (1 - rate), *places)
        if prior.dispersion < np.inf:
            b = (rng.standard_gamma(b) if rng else b - 1) / prior.dispersion
        rate = np.maximum((rng.standard_gamma(a) if rng else a) / b, 1e-12 * prior.scales[:, None])
        return Lines(rate, 0 * a, rate + rate**2 / prior.dispersion, *places)
    variance = prior.scales[:, None] + 0 * known.level
    if prior.has_variances:
        variance = known.rate / (rng.standard_gamma(known.shape) if rng else known.shape)
    slope, level = known.slope, known.level
    if rng:
        level = rng.normal(level, np.sqrt(variance / known.level_precision))
        if prior.has_slope:
            slope = rng.normal(slope, np.sqrt(variance / known.slope_precision))
    return Lines(level - known.lean * slope, slope, variance, *places)


@kernel(error_model="numpy")
def log_joint(blocks: Blocks, prior: PiecePrior, priors: Hyperpriors, logs: np.ndarray) -> float:
    """Return the pieces' evidence at other ``logs``, times the prior density of those."""
    scales, slab, shape = np.empty(len(prior.scales)), math.exp(logs[0]), priors.noise_count / 2
    for channel in range(len(scales)):
        own = logs[min(1 + channel, len(logs) - 1)]
        scales[channel] = math.exp(own) if prior.family == NORMAL else prior.scales[channel]
    prior = PiecePrior(
        prior.family, prior.has_slope, prior.has_variances, prior.dispersion, slab, scales
    )
    total = 0.0
    for evidence in log_evidences(blocks, prior):
        total += evidence
    if not priors.slab_is_fixed:
        relative = slab / priors.slab_scale
        total -= (math.log(2 * math.pi * relative) + 1 / relative) / 2
    for at in range(1, len(logs)):
        total -= shape * (math.log(2.0) + logs[at]) + math.exp(-logs[at]) / 2 + math.lgamma(shape)
    return total


@kernel(error_model="numpy")
def best_logs(
    blocks: Blocks, prior: PiecePrior, priors: Hyperpriors, logs: np.ndarray
) -> tuple[np.ndarray, float, np.ndarray]:
    """Return the best ``logs``, the log of the integral over them by Laplace, and their spreads."""
    logs, spreads = logs.copy(), np.zeros(len(logs))
    height = log_joint(blocks, prior, priors, logs)
    for _ in range(_MOST_NEWTON_STEPS):
        before = height
        for at in range(len(logs) - 1, int(priors.slab_is_fixed) - 1, -1):
            old = logs[at]
            logs[at] = old + _NUDGE
            above = log_joint(blocks, prior, priors, logs)
            logs[at] = old - _NUDGE
            below = log_joint(blocks, prior, priors, logs)
            curvature = max((2 * height - above - below) / _NUDGE**2, 0.1)
            step = (above - below) / (2 * _NUDGE * curvature)
            # Far below its mode the log density is like -exp(-x), on which Newton's step is 1.
            step = 3.0 if 0.95 < step < 1.05 else min(max(step, -_LONGEST_STEP), _LONGEST_STEP)
            spreads[at], logs[at] = curvature**-0.5, old
            while abs(step) > 1e-4:
                logs[at] = old + step
                trial = log_joint(blocks, prior, priors, logs)
                if trial > height:
                    height = trial
                    break
                logs[at], step = old, step / 3
        if height < before + 1e-3:
            break
    for spread in spreads:
        height += math.log(math.sqrt(2 * math.pi) * spread) if spread > 0 else 0.0
    return logs, height, spreads


def update_season(
    series: Series, state: State, lines: Lines, rng: Any = None
) -> tuple[State, float]:
    """Update the harmonics. Also returns the log of their prior mass, by Laplace."""
    residuals, season = series.values - lines.trend(series.times), np.empty_like(state.season)
    memory, log_mass = series.rows(state).memory, 0.0
    for channel, row in enumerate(residuals):
        links = links_of(row, series.times, memory, state.bounds)
        targets, weights = links.whiten(row), 1 / lines.along(lines.variance[channel])
        if state.working.size:
            is_mixed = ~follows_a_change(row, state.bounds)
            targets -= is_mixed * state.working[1, channel]
            weights *= np.where(is_mixed, state.working[0, channel], OPENING_WIDTH**-2)
        links.root[np.isnan(row)] = targets[np.isnan(row)] = 0.0
        design, spread = links.whiten(series.waves), series.spreads[channel] / series.units[channel]
        root = np.linalg.cholesky((design * weights) @ design.T + np.eye(len(design)) / spread**2)
        season[channel] = cho_solve((root, True), design @ (weights * targets))
        log_mass -= (
            np.log(spread * root.diagonal()).sum() + (season[channel] ** 2).sum() / spread**2 / 2
        )
        if rng:
            season[channel] += solve_triangular(root.T, rng.standard_normal(len(root)))
    return state._replace(season=season), log_mass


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


def update_tails(series: Series, state: State, lines: Lines) -> tuple[State, float]:
    """Weigh the widths, and then fit their parameters. Also returns the log prior mass of those."""
    logs, skews = log_chances(state.share, state.decay), state.skew.copy()
    working, counts, log_mass = np.empty((4, *series.y.shape)), np.zeros(len(logs)), 0.0
    for channel, known in enumerate(zip(*innovations_of(series, state, lines), strict=True)):
        firsts = np.flatnonzero(follows_a_change(known[0], state.bounds))
        given = skews[channel], logs, NO_UNIFORMS
        ends = assign_widths(*(each[firsts] for each in known), *given)[0]
        known[0][firsts] = np.nan
        layers, found, (precision, pull) = assign_widths(*known, *given)
        layers[:, firsts] = ends
        working[:, channel], counts = layers[:4], counts + found
        if series.form.skew:
            # Its prior deviation is the unit, which is a guess of the noise.
            log_mass -= (np.log1p(precision) + skews[channel] ** 2) / 2
            skews[channel] = pull / (precision + 1)
    of_share, of_decay = updated_priors(counts)
    log_mass += betaln(*of_share) - betaln(*SHARE_PRIOR) + betaln(*of_decay) - betaln(*DECAY_PRIOR)
    share, decay = (each[0] / each.sum() for each in (of_share, of_decay))
    state = state._replace(working=working, skew=skews, share=share, decay=decay)
    return state, log_mass - counts @ logs


def follows_a_change(row: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Tell which values are the first of their piece, but not of the series."""
    present, is_first = np.flatnonzero(~np.isnan(row)), np.zeros(len(row), bool)
    places = np.searchsorted(present, bounds[1:-1])
    is_first[present[places[(places > 0) & (places < len(present))]]] = True
    return is_first
