"""A pattern that repeats, as a sum of harmonics, and the prior of its period."""

import numpy as np

#: The numbers of harmonics, all equally probable. The last holds any pattern over the months of a
#: year, or the hours of a day.
RUNGS = 1, 2, 4, 12
#: With fewer repeats, a season of unknown period cannot be told from a few changes.
FEWEST_CYCLES = 4


def harmonics(times: np.ndarray, period: float, count: int) -> np.ndarray:
    """Return a row for the cosine, and then for the sine, of each multiple of the frequency."""
    angles = 2 * np.pi * np.outer(np.arange(1, count + 1), times % period / period)
    return np.stack([np.cos(angles), np.sin(angles)], axis=1).reshape(2 * count, len(times))


def most_harmonics(period: float) -> int:
    """Return how many harmonics points at the usual spacing can show."""
    return int(min(period // 2, RUNGS[-1]))


def harmonic_count(rung: int, period: float) -> int:
    """Return how many harmonics a season has, on one of the `RUNGS`."""
    return min(RUNGS[rung], most_harmonics(period))


def log_period_prior(period: float, span: float) -> float:
    """Return the log probability of a whole period, and the log density of any other's frequency.

    Calendars make half of all periods whole. Either way the frequency is about uniform.
    """
    longest = span / FEWEST_CYCLES
    if not 2 <= period <= longest:
        return -np.inf
    if period % 1:
        return float(-np.log(1 - 2 / longest))
    return float(-np.log(period * (period + 1) * (1 - 2 / (longest // 1 + 1))))


def draw_period(rng: np.random.Generator, span: float) -> float:
    """Draw from `log_period_prior`."""
    longest = span / FEWEST_CYCLES
    if rng.random() < 0.5:
        return 1 / rng.uniform(1 / longest, 0.5)
    return 1 / rng.uniform(1 / (longest // 1 + 1), 0.5) // 1
