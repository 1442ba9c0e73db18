"""Sums over every partition of a series, given the parameters that the pieces share.

Far from any likely change, one place stands for its neighbours, so the work is linear.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ....models.series.lines import merged
from .recursion import Trellis, log_chance, piece_counts, start_probabilities, trace_back

# Up to this length every place is in the pool, at a cost of a few milliseconds.
_ALL_SUMMED = 300
# Beside a change the places lie ever further apart, and elsewhere on a grid over each piece.
_OFFSETS = np.unique(np.rint(1.5 ** np.arange(60))).astype(np.int64)
_GRID_PLACES, _MOST_IN_A_PIECE = 1_000, 40
# A place that stands for several, and holds this probability, is divided.
_WORTH_DIVIDING, _MOST_DIVISIONS, _PARTS = 0.02, 2, 16
# The most sizes give their probabilities to 0.01. Each takes a uniform for every place.
_MOST_SIZES, _FEWEST_SIZES, _UNIFORMS = 3_000, 20, 400_000
#: With fewer states, refusing some draws by their excess would add more noise than it removes.
CORRECTED_FROM = 50

#: Sums over the partitions whose bounds are in a pool, given the log odds of a change at each.
Summer = Callable[[np.ndarray, np.ndarray], Trellis]


class Sums(NamedTuple):
    """Each place of the pool, but its two ends, stands for those from one edge to the next."""

    pool: np.ndarray
    edges: np.ndarray
    trellis: Trellis
    log_odds: float

    def probabilities(self) -> np.ndarray:
        """Return the probability of a change before each point but the first."""
        widths = self.edges[1:] - self.edges[:-1]
        return (np.minimum(start_probabilities(self.trellis)[1:], 1) / widths).repeat(widths)

    def draw(self, rng: Any) -> np.ndarray:
        """Draw the bounds of the pieces."""
        cells = trace_back(self.trellis, rng.random(len(self.pool)))[1:]
        changes = rng.integers(self.edges[cells - 1], self.edges[cells])
        return np.concatenate([[0], changes, self.pool[-1:]])

    def sizes(self, rng: Any, n_states: int) -> np.ndarray:
        """Draw numbers of pieces, as this state's share of a sample."""
        count = np.clip(_UNIFORMS // len(self.pool), _FEWEST_SIZES, _MOST_SIZES) // n_states + 1
        return np.asarray(piece_counts(self.trellis, rng.random((count, len(self.pool)))))

    def log_excess(self, bounds: np.ndarray, log_evidence: float) -> float:
        """Return a partition's log posterior over its chance. Linked levels make that vary."""
        return log_evidence + self.log_odds * len(bounds) - self.log_chance(bounds)

    def log_chance(self, bounds: np.ndarray) -> float:
        """Return the log probability that `draw` gives these bounds."""
        return float(log_chances([self], bounds)[0])


def log_chances(several: Sequence[Sums], bounds: np.ndarray) -> np.ndarray:
    """Return `Sums.log_chance` under each of several sums on one pool."""
    edges = several[0].edges
    cells = edges.searchsorted(bounds[:-1], "right")
    within = np.log(edges[cells[1:]] - edges[cells[1:] - 1]).sum()
    return np.array([log_chance(each.trellis, cells) - within for each in several])


def sums_on(summer: Summer, pool: np.ndarray, log_odds: float) -> Sums:
    """Sum over the changes in a pool, which holds both ends and at least one more place."""
    edges = np.concatenate([[1], (pool[1:-2] + pool[2:-1] + 1) // 2, pool[-1:]])
    odds = log_odds + np.log(np.concatenate([[1], edges[1:] - edges[:-1]]))
    return Sums(pool, edges, summer(pool, odds), log_odds)


def refined_sums(summer: Summer, bounds: np.ndarray, odds_given: Callable[[float], float]) -> Sums:
    """Sum over a pool that is dense wherever a change is likely.

    ``odds_given`` turns a number of changes into the log odds of one more at a point.
    """
    sums = sums_on(summer, _first_pool(bounds), odds_given(len(bounds) - 2))
    for _ in range(_MOST_DIVISIONS):
        widths, chances = np.diff(sums.edges), start_probabilities(sums.trellis)[1:]
        is_coarse = (widths > 1) & (chances > _WORTH_DIVIDING)
        if not is_coarse.any():
            break
        offsets = widths[is_coarse, None] * np.arange(_PARTS + 1) // _PARTS
        more = sums.edges[:-1][is_coarse, None] + offsets
        sums = sums_on(summer, merged(sums.pool, more.ravel()), odds_given(chances.sum()))
    return sums


def _first_pool(bounds: np.ndarray) -> np.ndarray:
    if bounds[-1] <= _ALL_SUMMED:
        return np.arange(bounds[-1] + 1)
    starts, stops, lengths = bounds[:-1, None], bounds[1:, None], np.diff(bounds)[:, None]
    count = np.clip(_GRID_PLACES // len(lengths), 4, _MOST_IN_A_PIECE)
    is_near = np.maximum(lengths / count, np.minimum(lengths, 3)) > _OFFSETS
    grid = starts + lengths * np.arange(count + 1) // count
    near = [(starts + _OFFSETS)[is_near], (stops - _OFFSETS)[is_near]]
    return merged(grid.ravel(), *near)
