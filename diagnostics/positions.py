"""Where each change of a series may lie.

The probabilities of changes at two positions add up only if the two exclude each other. A sample
of partitions tells how far they do, and so whether they are one change or two.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np


class Cuts(NamedTuple):
    """A sample of partitions: each change's draw and its place, and each draw's weight."""

    draws: np.ndarray
    places: np.ndarray
    weights: np.ndarray

    def around(self, peaks: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the changes that are nearest to each peak, and the nearest one of each draw."""
        owners = _edges(peaks).searchsorted(self.places, "right")
        order = np.lexsort((np.abs(self.places - peaks[owners]), self.draws, owners))
        for own in np.split(order, owners[order].searchsorted(np.arange(1, len(peaks)))):
            yield own, own[np.diff(self.draws[own], prepend=-1) > 0]


class Positions:
    """Those of one change. ``chances`` has that of a change at each, from the ``start``."""

    def __init__(self, chances: np.ndarray, start: int, peak: int, near: Cuts, own: Cuts) -> None:
        self._chances, self._start, self._peak, self._near = chances, start, peak - start, near
        seen, alone = (
            np.bincount(each.places - start, each.weights[each.draws], len(chances))
            for each in (near, own)
        )
        seen[self._peak] = alone[self._peak] = 1.0
        known = seen.nonzero()[0]
        shares = np.interp(np.arange(len(chances)), known, alone[known] / seen[known])
        # A change that mostly comes beside a nearer one is another change.
        self._exclusive = chances * shares * (shares >= 0.5)

    def interval(self, level: float) -> tuple[int, int, float]:
        """Return the shortest run with that share of the change, and the chance of one in it."""
        totals, firsts = np.append(0, self._exclusive.cumsum()), np.arange(self._peak + 1)
        stops = totals.searchsorted(totals[firsts] + level * min(totals[-1], 1)).clip(
            firsts[-1] + 1
        )
        first = int(np.where(stops < len(totals), stops - firsts, np.inf).argmin())
        members = np.arange(first, min(stops[first], len(totals) - 1))
        return self._start + first, self._start + members[-1], self._held(members)

    def credible_set(self, level: float) -> tuple[np.ndarray, float] | None:
        """Return the fewest positions that hold the change with that probability, if any do."""
        order = np.argsort(-self._exclusive, kind="stable")[: np.count_nonzero(self._exclusive)]
        count = max(self._exclusive[order].cumsum().searchsorted(level), 1)
        while count <= len(order):
            if (held := self._held(order[:count])) >= level:
                return self._start + np.sort(order[:count]), held
            count += 1 + count // 20
        return None

    def _held(self, members: np.ndarray) -> float:
        """Return the probability of at least one change among them.

        Their expected number is known, and serves the sample as a control variate.
        """
        draws, places, weights = self._near
        counts = np.bincount(draws, np.isin(places - self._start, members), len(weights))
        apart, expected = counts - weights @ counts, self._chances[members].sum()
        spread = weights @ apart**2
        slope = weights @ (apart * (counts > 0)) / spread if spread > 1e-12 else 1.0
        held = weights @ (counts > 0) + slope * (expected - weights @ counts)
        return float(np.clip(held, self._chances[members].max(), min(expected, 1.0)))


def positions_of_changes(chances: np.ndarray, peaks: np.ndarray, cuts: Cuts) -> Iterator[Positions]:
    """Give each position to the nearest peak."""
    edges = [0, *_edges(peaks), len(chances)]
    for at, (peak, groups) in enumerate(zip(peaks, cuts.around(peaks), strict=False)):
        near, own = (Cuts(cuts.draws[each], cuts.places[each], cuts.weights) for each in groups)
        yield Positions(chances[edges[at] : edges[at + 1]], edges[at], peak, near, own)


def _edges(peaks: np.ndarray) -> np.ndarray:
    return np.asarray((peaks[:-1] + peaks[1:]) // 2 + 1)
