"""A pattern that repeats, as a sum of harmonics, and the search for its period."""

import numpy as np
from scipy.fft import next_fast_len, rfft
from scipy.ndimage import median_filter
from scipy.optimize import minimize_scalar

#: Enough for any pattern over the months of a year, or the hours of a day.
MOST_HARMONICS = 12
# With fewer repeats a season cannot be told from a few changes.
_FEWEST_CYCLES = 4
_NEIGHBOURS = 21
# Noise alone passes this, times the usual height of its tallest peak, in one series of ten or so.
_LEAST_PEAK = 1.5


def harmonics(times: np.ndarray, period: float, count: int) -> np.ndarray:
    """Return a row for the cosine, and then for the sine, of each multiple of the frequency."""
    angles = 2 * np.pi * np.outer(np.arange(1, count + 1), times % period / period)
    return np.stack([np.cos(angles), np.sin(angles)], axis=1).reshape(2 * count, len(times))


def most_harmonics(period: float) -> int:
    """Return how many harmonics points at the usual spacing can show."""
    return int(np.clip(period // 2, 1, MOST_HARMONICS))


def likely_periods(innovations: np.ndarray, times: np.ndarray) -> list[float]:
    """Return periods to try, from the peak of the spectrum that stands out most from its sides.

    The peak may be a harmonic, so its multiples come too if they have a peak of their own.
    """
    span = times[-1] - times[0] + 1
    step = max(1.0, span / (4 * len(times)))
    places = np.rint((times - times[0]) / step).astype(int)
    length = next_fast_len(2 * (places[-1] + 1))
    power = np.zeros(length // 2 + 1)
    for row in np.nan_to_num(innovations):
        power += np.abs(rfft(np.bincount(places, row), length)) ** 2
    floor = median_filter(power, 2 * _NEIGHBOURS + 1, mode="mirror") / np.log(2)
    heights, lowest = (
        power / (floor + 1e-12 * power.mean() + 1e-300),
        int(_FEWEST_CYCLES * length * step / span),
    )
    is_peak = heights > _LEAST_PEAK * np.log(len(power)) / np.sqrt(len(innovations))
    is_peak[:lowest] = False
    if not is_peak.any():
        return []
    # Of the peaks, the strongest is most likely the fundamental.
    peak = int(np.where(is_peak, power, 0).argmax())
    period = _refined(
        np.nan_to_num(innovations), times, peak / (length * step), 1 / (length * step)
    )
    periods = [period]
    for multiple in range(2, MOST_HARMONICS // 2 + 1):
        at = round(peak / multiple)
        if at >= lowest and heights[at - 1 : at + 2].max() > np.log(len(power)):
            periods.append(multiple * period)
    # A whole number of steps is taken if it would drift by under a quarter of a cycle.
    return [
        float(round(each)) if abs(round(each) - each) * span / each < period / 4 else each
        for each in periods
    ]


def _refined(rows: np.ndarray, times: np.ndarray, frequency: float, reach: float) -> float:
    def weakness(offset: float) -> float:
        waves = harmonics(times, 1 / min(frequency + offset * reach, 0.5), 1)
        return -float(((rows @ waves.T) ** 2).sum())

    offset = minimize_scalar(weakness, bounds=(-1, 1), options={"xatol": 0.01}).x
    return 1 / min(frequency + offset * reach, 0.5)
