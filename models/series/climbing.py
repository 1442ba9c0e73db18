"""The best changes of a series under one form: the changes and the parameters, each in turn."""

from typing import NamedTuple

import numpy as np

from .conditionals import best_logs, lines_of, update_season, update_tails
from .pieces import summarise
from .problem import Series, State
from .recursions import forward, trace_back

# These bound the work of a climb. Each round is linear in the length of the series.
_MOST_ROUNDS, _MOST_UPDATES, _SETTLED_NATS = 8, 150, 0.05
#: Up to this length every point is tried as a change. Beyond it, a grid and then the points nearby.
ALL_TRIED = 500
_LONGEST_BLOCK = 32
# An old start is followed only if it is on a coarser grid: this many for each doubling of its age.
_STARTS_PER_OCTAVE = 4


class Peak(NamedTuple):
    """A state with its evidence, in which all but the changes is integrated out."""

    series: Series
    state: State
    log_evidence: float
    converged: bool = True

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


def settle(series: Series, state: State) -> Peak:
    """Fit the parameters to given changes."""
    form, last = series.form, -np.inf
    state, evidence = _settle_grid(series, state)
    for _ in range(_MOST_UPDATES * bool(form.period or form.tails)):
        lines, of_season, of_tails = lines_of(series, state), 0.0, 0.0
        if form.period:
            state, of_season = update_season(series, state, lines)
        if form.tails:
            state, of_tails = update_tails(series, state, lines)
        state, evidence = _settle_grid(series, state)
        evidence += of_season + of_tails
        if abs(evidence - last) < _SETTLED_NATS * max(1, series.size / 1000):
            break
        last = evidence
    return Peak(series, state, evidence)


def _settle_grid(series: Series, state: State) -> tuple[State, float]:
    """Walk uphill on the form's grid, in strides that grow while they gain."""
    log_priors, seen = series.form.grid[1], {}

    def height(index: int) -> float:
        if index not in seen:
            trial = state._replace(on_grid=index)
            blocks, prior = summarise(series.rows(trial), state.bounds), series.piece_prior(trial)
            logs, evidence, _ = best_logs(blocks, prior, series.priors, state.logs)
            evidence += series.log_constant(trial) + log_priors[index]
            seen[index] = trial._replace(logs=logs), evidence
        return seen[index][1]

    index, stride, top = state.on_grid, 1, len(log_priors) - 1
    while True:
        best = max((index, max(index - stride, 0), min(index + stride, top)), key=height)
        if best == index and stride == 1:
            # The prior's atom at the end of the grid can make a second peak.
            best = max(index, top, key=height) if top - index < 6 else index
            if best == index:
                break
        index, stride = best, 2 * stride if best != index else stride // 2
        state = seen[index][0]
    return seen[index][0], float(np.logaddexp.reduce([each[1] for each in seen.values()]))


def best_bounds(series: Series, state: State) -> np.ndarray:
    """Return the best changes, given the parameters, as the bounds of their pieces."""
    rows, prior, size = series.rows(state), series.piece_prior(state), series.size
    step, bounds = min(-(-size // ALL_TRIED), _LONGEST_BLOCK), state.bounds
    log_odds = series.log_odds(max(len(bounds) - 2.5, 0.5))

    def best_among(pool: np.ndarray, reach: np.ndarray) -> np.ndarray:
        odds = np.full(len(pool) - 1, log_odds)
        trellis = forward(summarise(rows, pool), prior, odds, reach, False)
        return np.append(pool[trace_back(trellis, np.zeros(len(odds)))], size)

    pool = np.union1d(np.arange(0, size, step), bounds)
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
        pool = np.union1d(near.clip(0, size), bounds)
        before, bounds = bounds, best_among(pool, np.full(len(pool), size))
        if len(bounds) == len(before) and np.abs(bounds - before).max() < _DENSE:
            break
    return bounds


_DENSE = 8


def _offsets(step: int, far: float) -> np.ndarray:
    """Return every offset up to the step, and ever fewer beyond."""
    dense = max(step, _DENSE)
    beyond = dense * 1.3 ** np.arange(1, np.log(max(far / dense, 1)) / np.log(1.3) + 1)
    half = np.append(np.arange(1, dense + 1), beyond.astype(int))
    return np.concatenate([-half, half])
