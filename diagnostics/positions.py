"""Where each change of a series may lie, from the probability of a change at each position."""

import numpy as np


def windows(peaks: np.ndarray, size: int) -> list[slice]:
    """Give each position to the nearest peak."""
    edges = [0, *((peaks[:-1] + peaks[1:]) // 2 + 1), size]
    return [slice(edges[at], edges[at + 1]) for at in range(len(peaks))]


def interval_around(
    chances: np.ndarray, peak: int, window: slice, level: float
) -> tuple[int, int, float]:
    """Return the shortest run about a peak with that share of its window, and the run's sum."""
    totals, peak = np.append(0, chances[window].cumsum()), peak - window.start
    firsts = np.arange(peak + 1)
    stops = np.searchsorted(totals, totals[firsts] + level * min(totals[-1], 1.0)).clip(peak + 1)
    first = int(np.where(stops < len(totals), stops - firsts, np.inf).argmin())
    stop = min(int(stops[first]), len(totals) - 1)
    held = min(float(totals[stop] - totals[first]), 1.0)
    return window.start + first, window.start + stop - 1, held


def sets_of_positions(
    chances: np.ndarray, peaks: np.ndarray, level: float
) -> list[tuple[np.ndarray, float]]:
    """Return the fewest positions near each peak whose probabilities add up to the level."""
    sets = []
    for window in windows(peaks, len(chances)):
        own = chances[window]
        order = np.argsort(-own, kind="stable")
        totals = own[order].cumsum()
        # A sum above 1 counts a second change, which does not make the first more certain.
        count = np.searchsorted(totals, level * np.clip(totals[-1], 1, 1 + (1 - level) / 2)) + 1
        if count <= len(order):
            sets.append((window.start + np.sort(order[:count]), min(float(totals[count - 1]), 1.0)))
    return sets
