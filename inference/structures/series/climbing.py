"""The best changes of a series under one form: the changes and the parameters, each in turn."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ....models.series.lines import merged
from ....models.series.memory import MEMORIES, N_DRIFTS
from ..chain.blocks import Rows, summarise
from ..chain.recursion import trace_back
from .coefficients import with_coefficients
from .lines import linear_of, lines_of
from .series import Series, State
from .variances import best_logs
from .widths import update_tails
from .working import for_cuts, linearised

# These bound the work of a climb. Each round is linear in the length of the series.
_MOST_ROUNDS, _MOST_UPDATES, _SETTLED_NATS = 8, 150, 0.05
# Up to this length every point is tried as a change. Beyond it, a grid and then the points nearby.
_ALL_TRIED = 500
_LONGEST_BLOCK = 32
# An old start is followed only if it is on a coarser grid: this many for each doubling of its age.
_STARTS_PER_OCTAVE = 4
_DENSE = 8
_REWEIGHINGS = 6
# Far from its mode a link's likelihood is not quadratic, so each step goes no further than this.
_LONGEST_STEP = 3.0
# A memory this far below the best adds too little to their sum to be tried.
_FAINT_NATS = 2.5
# From this index on, the prior's atom at a random walk can make a second peak.
_NEAR_A_WALK = int(MEMORIES.searchsorted(0.85))

Place = tuple[int, int]


class Peak(NamedTuple):
    """A state with its evidence, in which all but the changes is integrated out.

    The ``dispersion_spread`` is the posterior deviation of the log dispersion.
    """

    series: Series
    state: State
    log_evidence: float
    converged: bool = True
    dispersion_spread: float = 0.0

    @property
    def log_posterior(self) -> float:
        """Of the changes, given the form, up to a constant."""
        return self.log_evidence + self.series.log_prior(len(self.state.bounds) - 2)


def climb(peak: Peak) -> Peak:
    """Improve a settled state until its changes stay."""
    for _ in range(_MOST_ROUNDS):
        bounds = best_bounds(peak.series, peak.state)
        if np.array_equal(bounds, peak.state.bounds):
            return peak
        higher = settle(peak.series, peak.state._replace(bounds=bounds))
        if higher.log_posterior < peak.log_posterior + _SETTLED_NATS:
            return max(peak, higher, key=lambda each: each.log_posterior)
        peak, gain = higher, higher.log_posterior - peak.log_posterior
    return peak._replace(converged=gain < 1e-3 * peak.series.size)


def settle(series: Series, state: State, most_updates: int = _MOST_UPDATES) -> Peak:
    """Fit the parameters to given changes."""
    form, spread, of_parts = series.form, 0.0, 0.0
    if form.likelihood and not state.working.size:
        state = linearised(series, state, np.zeros(series.y.shape))
    if form.has_coefficients:
        state, of_parts = with_coefficients(series, state)
    grid, has_working = _Grid(series, state), bool(form.tails or form.likelihood)
    last = -np.inf if has_working else grid.top + of_parts
    for _ in range(most_updates * (has_working or form.has_coefficients)):
        state, of_parts, is_close = grid.state, 0.0, True
        if form.tails:
            state, of_parts = update_tails(series, state, lines_of(series, state))
        if form.likelihood:
            step = linear_of(series, state, lines_of(series, state)) - state.working[4]
            linear = state.working[4] + step.clip(-_LONGEST_STEP, _LONGEST_STEP)
            if series.is_dispersed:
                state, spread = _settle_dispersion(series, state, linear)
                of_parts = np.log(np.sqrt(2 * np.pi) * spread)
            state, is_close = linearised(series, state, linear), np.abs(step).max() < _LONGEST_STEP
        if form.has_coefficients:
            state, of_coefficients = with_coefficients(series, state)
            of_parts += of_coefficients
        grid = _Grid(series, state)
        gain, last = grid.top + of_parts - last, grid.top + of_parts
        if is_close and abs(gain) < _SETTLED_NATS * max(1, series.size / 1000):
            break
    for each in state.seasons:
        of_parts += 0 if series.is_exact(each.period) else np.log(np.sqrt(2 * np.pi) * each.spread)
    return Peak(series, grid.state, grid.summed() + of_parts, dispersion_spread=spread)


def with_share(series: Series, state: State, share: float) -> State:
    """Fit the widths and the variances to one share of wide values."""
    state = state._replace(share=share)
    for _ in range(_REWEIGHINGS):
        state = update_tails(series, state, lines_of(series, state), keeps_share=True)[0]
        state = _with_logs(series, state)[0]
    return state


def with_frequencies(peak: Peak) -> Peak:
    """Fit the spread of each season's frequency and, unless the period is exact, its value."""
    for number in range(0 if peak.series.priors.periods else peak.series.form.season):
        peak = _with_frequency(peak, number)
    return peak


def _with_frequency(peak: Peak, number: int) -> Peak:
    series, state, own = peak.series, peak.state, peak.state.seasons[number]

    def at(**changes: Any) -> State:
        seasons = list(state.seasons)
        seasons[number] = own._replace(**changes)
        return series.with_seasons(state, *seasons)

    @cache
    def height(frequency: float) -> float:
        trial, of_coefficients = with_coefficients(series, at(period=1 / frequency), state)
        return _with_logs(series, trial)[1] + of_coefficients

    span, start = series.times[-1] + 1, 1 / own.period
    # The harmonics' phases hardly drift over the series at this distance.
    frequency, spread = _newton(height, start, 0.025 / span / own.n_harmonics, 1 / span)
    if series.is_exact(own.period):
        return peak._replace(state=state._replace(seasons=at(spread=spread).seasons))
    is_allowed = np.isfinite(series.log_prior_of_shared(at(period=1 / frequency)))
    period = 1 / frequency if is_allowed and height(frequency) > height(start) else own.period
    fitted = with_coefficients(series, at(period=period, spread=spread), state)[0]
    return settle(series, fitted)._replace(converged=peak.converged)


def _newton(
    height: Callable[[float], float], at: float, nudge: float, reach: float
) -> tuple[float, float]:
    """Take one step uphill. Also returns the peak's spread. Neither exceeds the reach."""
    below, middle, above = (height(at + side * nudge) for side in (-1, 0, 1))
    curvature = max((2 * middle - above - below) / nudge**2, reach**-2)
    step = (above - below) / (2 * nudge * curvature)
    return at + min(max(step, -reach), reach), curvature**-0.5


def _settle_dispersion(series: Series, state: State, linear: np.ndarray) -> tuple[State, float]:
    def height(log: float) -> float:
        trial = linearised(series, state._replace(dispersion=np.exp(log)), linear)
        return _with_logs(series, trial)[1] + series.log_prior_of_shared(trial)

    log, spread = _newton(height, np.log(state.dispersion), 0.1, 2.0)
    return state._replace(dispersion=np.exp(log)), spread


def _with_logs(series: Series, state: State) -> tuple[State, float]:
    """Fit the variances. Also returns the log evidence, up to a constant of the form."""
    logs, evidence, _ = best_logs(*series.collapsed(state))
    return state._replace(logs=logs), evidence


class _Grid:
    """The evidence by the indices of the memory and the drift, with the variances fitted to each.

    It walks uphill from a state to the best ``state``, whose log evidence is the ``top``.
    """

    def __init__(self, series: Series, state: State) -> None:
        self._series, self._start = series, state
        self._rows, self._prior = series.rows(state), series.piece_prior(state)
        self._seen: dict[Place, tuple[float, np.ndarray]] = {}
        self._ways = [(1, 0), (0, 1)][: 2 * series.form.drift + series.form.memory]
        self._place, self._logs, stride = (state.memory, state.drift), state.logs, 1
        while stride:
            places = [self._moved(way, side * stride) for way in self._ways for side in (-1, 1)]
            if places and stride == 1 and self._place[0] >= _NEAR_A_WALK:
                places += [(each, self._place[1]) for each in (_NEAR_A_WALK, len(MEMORIES) - 1)]
            best = max([self._place, *places], key=self._height)
            stride = 2 * stride if best != self._place else stride // 2
            self._place, self._logs = best, self._seen[best][1]
        self.state = state._replace(memory=best[0], drift=best[1], logs=self._logs)
        self.top = self._height(best) + series.log_constant + series.log_prior_of_shared(self.state)
        self.top -= series.log_memory_priors[best[0]]

    def summed(self) -> float:
        """Return the log evidence, summed along each axis as far as it adds much."""
        total, top, priors = self.top, self._height(self._place), self._series.log_memory_priors
        for way in self._ways:
            line = {self._place}
            for side in (-1, 1):
                stride = side
                while (other := self._moved(way, stride)) not in line:
                    line.add(other)
                    # Beside the prior's atom, each place is faint, but not all of them together.
                    loss = top - self._height(other) + priors[other[0]] - priors[self._place[0]]
                    stride += side * (loss < _FAINT_NATS)
            total += np.logaddexp.reduce(list(map(self._height, line))) - top
        return float(total)

    def _height(self, place: Place) -> float:
        if place not in self._seen:
            series, (memory, drift) = self._series, place
            rows = Rows(*self._rows[:-2], series.memories[memory], series.drifts[memory][drift])
            blocks = summarise(rows, self._start.bounds, True)
            logs, evidence, _ = best_logs(blocks, self._prior, series.hyperpriors, self._logs)
            self._seen[place] = evidence + series.log_memory_priors[memory], logs
        return self._seen[place][0]

    def _moved(self, way: Place, stride: int) -> Place:
        memory, drift = self._place[0] + stride * way[0], self._place[1] + stride * way[1]
        return min(max(memory, 0), len(MEMORIES) - 1), min(max(drift, 0), N_DRIFTS - 1)


def best_bounds(series: Series, state: State) -> np.ndarray:
    """Return the best changes, given the parameters, as the bounds of their pieces."""
    state, size = for_cuts(series, state), series.size
    step, bounds = min(-(-size // _ALL_TRIED), _LONGEST_BLOCK), state.bounds
    log_odds = series.log_odds(max(len(bounds) - 2.5, 0.5))

    def best_among(pool: np.ndarray, reach: np.ndarray) -> np.ndarray:
        odds = np.full(len(pool) - 1, log_odds)
        trellis = series.trellis(state, pool, odds, reach)
        return np.append(pool[trace_back(trellis, np.zeros(len(odds)))], size)

    pool = merged(np.arange(0, size, step), bounds)
    if series.form.drift and step > 1:
        # A drift takes up a jump within a few points, so the grid misses it. It is steepest there.
        steepness = np.abs(np.diff(lines_of(series, state).drift)).sum(axis=0)
        pool = merged(pool, 1 + np.argpartition(-steepness, count := len(pool) // 10)[:count])
    numbers = np.arange(len(pool))
    reach = 2 * _STARTS_PER_OCTAVE * (numbers & -numbers)
    reach[np.searchsorted(pool, bounds)] = size
    bounds = best_among(pool, reach)
    # Close in on the changes that are new, first from afar.
    for _ in range(3):
        new = np.setdiff1d(bounds, state.bounds) if len(state.bounds) > 50 else bounds[1:-1]
        if not len(new):
            break
        at = np.searchsorted(bounds, new)
        far = np.maximum(bounds[at + 1] - new, new - bounds[at - 1]) / _STARTS_PER_OCTAVE
        offsets = _offsets(step, far.max())
        near = (new[:, None] + offsets)[np.abs(offsets) <= np.maximum(far, step)[:, None]]
        pool = merged(near.clip(0, size), bounds)
        before, bounds = bounds, best_among(pool, np.full(len(pool), size))
        if len(bounds) == len(before) and np.abs(bounds - before).max() < _DENSE:
            break
    return bounds


def _offsets(step: int, far: float) -> np.ndarray:
    """Return every offset up to the step, and ever fewer beyond."""
    dense = max(step, _DENSE)
    beyond = dense * 1.3 ** np.arange(1, np.log(max(far / dense, 1)) / np.log(1.3) + 1)
    half = np.append(np.arange(1, dense + 1), beyond.astype(int))
    return np.concatenate([-half, half])
