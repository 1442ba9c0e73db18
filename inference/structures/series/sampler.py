"""A Gibbs sampler that draws all the changes of a series at once.

Each sweep offers a random pool of places, which holds the present changes. Dividing a place's prior
odds by its chance to be offered makes the draw among them exact.
"""

from typing import Any

import numpy as np

from ....models.compiled import kernel
from ....models.series.climbing import Peak
from ....models.series.conditionals import (
    Lines,
    best_logs,
    follows_a_change,
    innovations_of,
    lines_of,
    log_joint,
    update_season,
)
from ....models.series.pieces import Blocks, PiecePrior, summarise
from ....models.series.problem import Hyperpriors, Series, State
from ....models.series.recursions import Trellis, forward, trace_back
from ....models.series.tails import NO_UNIFORMS, WIDTHS, assign_widths, log_chances, updated_priors
from ..chain.sums import Summer, refined_sums

# How many places a sweep offers around each change, and how many elsewhere.
_NEAR, _ANYWHERE = 30.0, 30.0
_TRIES = 4


def summer(series: Series, state: State) -> Summer:
    """Return the sums over partitions at these values of the shared parameters."""

    def trellis_on(pool: np.ndarray, log_odds: np.ndarray) -> Trellis:
        blocks, reach = summarise(series.rows(state), pool), np.full(len(pool), series.size)
        return forward(blocks, series.piece_prior(state), log_odds, reach, True)

    return trellis_on


class Sampler:
    """The moves for one series, shaped once by its most probable state."""

    def __init__(self, peak: Peak) -> None:
        self.series = series = peak.series
        state = peak.state
        self.sums = refined_sums(summer(series, state), state.bounds, series.log_odds)
        offered = _NEAR * self.sums.probabilities() + _ANYWHERE / series.size
        self._offered = np.concatenate([[1.0], offered.clip(0, 1), [1.0]])
        blocks = summarise(series.rows(state), state.bounds)
        self._strides = (
            2.4 * best_logs(blocks, series.piece_prior(state), series.priors, state.logs)[2]
        )
        if series.form.tails:
            # A value that opens a piece has no width. It keeps one ready, as the peak would give.
            self._spare = list(
                zip(*innovations_of(series, state, lines_of(series, state)), strict=True)
            )
            self._spare_noise = state.skew, log_chances(state.share, state.decay)
            self._spare_logs = [
                assign_widths(*known, skew, self._spare_noise[1], NO_UNIFORMS)[0][4]
                for known, skew in zip(self._spare, state.skew, strict=True)
            ]

    def draw_log_odds(self, state: State, rng: Any) -> float:
        """Draw the log odds of a change at a point."""
        priors, n_changes = self.series.priors, len(state.bounds) - 2
        kept = priors.kept_count + self.series.size - 1 - n_changes
        cuts, keeps = rng.standard_gamma([priors.cut_count + n_changes, kept]).clip(1e-300)
        return float(np.log(cuts / keeps))

    def advance(self, state: State, rng: Any) -> tuple[State, Lines]:
        """Draw the changes, the shared parameters, the lines, the season and the tails in turn."""
        series = self.series
        is_offered = rng.random(series.size + 1) < self._offered
        is_offered[state.bounds] = True
        pool = np.flatnonzero(is_offered)
        odds = self.draw_log_odds(state, rng) - np.log(self._offered[pool[:-1]])
        firsts = trace_back(summer(series, state)(pool, odds), rng.random(len(pool)))
        state, blocks = self._draw_shared(
            state._replace(bounds=np.append(pool[firsts], series.size)), rng
        )
        lines = lines_of(series, state, rng, blocks)
        if series.form.period:
            state = update_season(series, state, lines, rng)[0]
        return self.draw_tails(state, lines, rng), lines

    def draw_tails(self, state: State, lines: Lines, rng: Any) -> State:
        """Draw each innovation's width, and then the parameters of the widths."""
        series = self.series
        if not series.form.tails:
            return state
        logs, skews = log_chances(state.share, state.decay), state.skew.copy()
        weights, counts = np.empty(series.y.shape), np.zeros(len(logs))
        for channel, known in enumerate(zip(*innovations_of(series, state, lines), strict=True)):
            firsts = np.flatnonzero(follows_a_change(known[0], state.bounds))
            known[0][firsts], uniforms = np.nan, rng.random(series.size)
            layers, found, (precision, pull) = assign_widths(*known, skews[channel], logs, uniforms)
            spare = (each[firsts] for each in self._spare[channel])
            given = self._spare_noise[0][channel], self._spare_noise[1], uniforms[firsts]
            layers[:, firsts] = assign_widths(*spare, *given)[0]
            weights[channel], counts = np.where(layers[0] > 0, layers[0], 1.0), counts + found
            if series.form.skew:
                skews[channel] = rng.normal(pull / (precision + 1), (precision + 1) ** -0.5)
        share, decay = (rng.beta(*each) for each in updated_priors(counts))
        state = state._replace(skew=skews, share=share, decay=decay)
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

    def _draw_shared(self, state: State, rng: Any) -> tuple[State, Blocks]:
        """Move the variances, and the memory or the dispersion, with the lines integrated out."""
        series, log_priors = self.series, self.series.form.grid[1]
        blocks, shape = summarise(series.rows(state), state.bounds), (_TRIES, len(state.logs))
        moves = self._strides * rng.standard_normal(shape), rng.standard_exponential(shape)
        logs, height = _walk(blocks, series.piece_prior(state), series.priors, state.logs, *moves)
        state = state._replace(logs=logs)
        for _ in range(2 * (len(log_priors) > 1)):
            index = state.on_grid + int(rng.choice((-1, 1)) * rng.geometric(0.4))
            if 0 <= index < len(log_priors):
                trial = state._replace(on_grid=index)
                others = summarise(series.rows(trial), state.bounds)
                reached = log_joint(others, series.piece_prior(trial), series.priors, logs)
                gain = reached + series.log_constant(trial) + log_priors[index]
                gain -= height + series.log_constant(state) + log_priors[state.on_grid]
                if gain > -rng.standard_exponential():
                    state, blocks, height = trial, others, reached
        return state, blocks


@kernel(error_model="numpy")
def _walk(
    blocks: Blocks,
    prior: PiecePrior,
    priors: Hyperpriors,
    logs: np.ndarray,
    strides: np.ndarray,
    slacks: np.ndarray,
) -> tuple[np.ndarray, float]:
    height = log_joint(blocks, prior, priors, logs)
    for turn in range(len(strides)):
        for at in range(len(logs)):
            trial = logs.copy()
            trial[at] += strides[turn, at]
            reached = log_joint(blocks, prior, priors, trial)
            if reached > height - slacks[turn, at]:
                logs, height = trial, reached
    return logs, height
