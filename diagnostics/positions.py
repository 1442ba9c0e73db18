"""Where each change of a series may lie, from the probability of a change at each position."""

import numpy as np

_MOST_FAINT = 0.1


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
    """Return the fewest positions near each peak that hold a change with that probability.

    Faint changes may lie anywhere, and several in one set, so their probabilities do not add up.
    They are taken as independent, at the rate of a typical position.
    """
    sets, faint = [], min(float(np.median(chances)), _MOST_FAINT) if len(chances) else 0.0
    for window in windows(peaks, len(chances)):
        order = np.argsort(-chances[window], kind="stable")
        totals = (chances[window][order] - faint).clip(0).cumsum() / (1 - faint)
        # A sum above 1 counts a second change, which does not make the first more certain.
        missed = (1 - totals / np.clip(totals[-1], 1, 1 + (1 - level) / 2)).clip(0)
        held = 1 - missed * (1 - faint) ** np.arange(1, len(order) + 1)
        if (count := np.searchsorted(held, level) + 1) <= len(order):
            sets.append((window.start + np.sort(order[:count]), float(held[count - 1])))
    return sets
