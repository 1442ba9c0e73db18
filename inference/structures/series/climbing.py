"""The best changes of a series under one form: the changes and the parameters, each in turn."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ....models.series.memory import MEMORIES, N_DRIFTS
from ..chain.moves import merged
from ..chain.recursion import trace_back
from .coefficients import Coefficients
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
    form, last, spread = series.form, -np.inf, 0.0
    is_iterated = bool(form.has_coefficients or form.tails or form.likelihood)
    linear = np.zeros(series.y.shape)
    if form.likelihood and not state.working.size:
        state = linearised(series, state, linear)
    elif form.likelihood:
        linear = state.working[4]
    if form.has_coefficients:
        state = Coefficients(series, state).update(state)
    state, of_parts = _settle_memory(series, state)[0] if is_iterated else state, 0.0
    for _ in range(most_updates * is_iterated):
        lines, of_parts, step = lines_of(series, state), 0.0, np.zeros(1)
        if form.tails:
            state, of_parts = update_tails(series, state, lines)
        if form.likelihood:
            step = linear_of(series, state, lines) - linear
            linear = linear + step.clip(-_LONGEST_STEP, _LONGEST_STEP)
            if series.is_dispersed:
                state, spread = _settle_dispersion(series, state, linear)
                of_parts = np.log(np.sqrt(2 * np.pi) * spread)
            state = linearised(series, state, linear)
        if form.has_coefficients:
            posterior = Coefficients(series, state)
            state = posterior.update(state)
            of_parts += posterior.log_prior_over_density(state)
        state, evidence = _settle_memory(series, state)
        evidence += of_parts
        is_close = np.abs(step).max() < _LONGEST_STEP
        if is_close and abs(evidence - last) < _SETTLED_NATS * max(1, series.size / 1000):
            break
        last = evidence
    state, evidence = _settle_memory(series, state, _FAINT_NATS)
    evidence += of_parts
    for each in state.seasons:
        evidence += 0 if series.is_exact(each.period) else np.log(np.sqrt(2 * np.pi) * each.spread)
    return Peak(series, state, evidence, dispersion_spread=spread)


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

    def height(frequency: float) -> float:
        posterior = Coefficients(series, trial := at(period=1 / frequency), variances)
        trial = posterior.update(trial)
        return _with_logs(series, trial)[1] + posterior.log_prior_over_density(trial)

    variances, span, start = lines_of(series, state).variance, series.times[-1] + 1, 1 / own.period
    # The harmonics' phases hardly drift over the series at this distance.
    frequency, spread = _newton(height, start, 0.025 / span / own.n_harmonics, 1 / span)
    if series.is_exact(own.period):
        return peak._replace(state=state._replace(seasons=at(spread=spread).seasons))
    is_allowed = np.isfinite(series.log_prior_of_shared(at(period=1 / frequency)))
    period = 1 / frequency if is_allowed and height(frequency) > height(start) else own.period
    state = Coefficients(series, trial := at(period=period, spread=spread), variances).update(trial)
    return settle(series, state)._replace(converged=peak.converged)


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
    """Fit the variances. Also returns the evidence, given the other shared parameters."""
    given = series.piece_prior(state), series.hyperpriors, state.logs
    logs, evidence, _ = best_logs(series.blocks(state), *given)
    return state._replace(logs=logs), evidence + series.log_constant


def _settle_memory(series: Series, state: State, faint: float = 0.0) -> tuple[State, float]:
    """Walk uphill on the grid of the memory and the drift, in strides that grow while they gain.

    The evidence is summed along each axis, as far as places that are ``faint`` nats below the best.
    """
    seen: dict[tuple[int, int], tuple[State, float]] = {}
    tops, form = (len(MEMORIES) - 1, N_DRIFTS - 1), series.form

    def height(place: tuple[int, int]) -> float:
        if place not in seen:
            trial = state._replace(memory=place[0], drift=place[1])
            log_prior = series.log_prior_of_shared(trial)
            trial, evidence = _with_logs(series, trial) if log_prior > -np.inf else (trial, 0.0)
            seen[place] = trial, evidence + log_prior
        return seen[place][1]

    def moved(way: tuple[int, int], stride: int) -> tuple[int, int]:
        memory, drift = place[0] + stride * way[0], place[1] + stride * way[1]
        return min(max(memory, 0), tops[0]), min(max(drift, 0), tops[1])

    # A drift with more memory needs smaller steps, so its ridge runs along the third way.
    ways = [(1, 0), (0, 1), (1, -1)][: 3 * form.drift + form.memory]
    place, stride = (state.memory, state.drift), 1
    while ways and stride:
        around = [place, *(moved(way, side * stride) for way in ways for side in (-1, 1))]
        # The prior's atom at the end of the grid can make a second peak.
        best = max(
            around + [(tops[0], place[1])] * (stride == 1 and tops[0] - place[0] < 6), key=height
        )
        place, stride, state = best, 2 * stride if best != place else stride // 2, seen[best][0]
    total = top = height(place)
    for way in ways[:2]:
        line = {place}
        for side in (-1, 1):
            stride = side
            while (other := moved(way, stride)) not in line:
                line.add(other)
                stride += side * (height(other) > top - faint)
        total += np.logaddexp.reduce(list(map(height, line))) - top
    return seen[place][0], float(total)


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
