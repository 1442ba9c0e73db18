"""The search for a season's period."""

from math import gcd

import numpy as np
from scipy.fft import next_fast_len, rfft
from scipy.ndimage import median_filter
from scipy.optimize import minimize_scalar

from ....models.series.season import FEWEST_CYCLES, RUNGS, harmonics

# A median over this many on each side knows the spectrum's floor to about a quarter.
_NEIGHBOURS = 21
# Noise alone passes this, times the usual height of its tallest peak, in one series of ten or so.
_LEAST_PEAK = 1.5
# Noise alone passes this at a given period in one series of twenty.
_SHOWS = 3.0


def likely_periods(
    innovations: np.ndarray, times: np.ndarray, calendar: np.ndarray
) -> tuple[list[float], bool]:
    """Return periods to try, from the peak of the spectrum that stands out most from its sides.

    The peak may be a harmonic, so its multiples come too if they have peaks of their own. So do
    the ``calendar``'s periods that show at all. Also tells whether any stands out from noise.
    """
    span = times[-1] - times[0] + 1
    step = max(1.0, span / (4 * len(times)))
    places = np.rint((times - times[0]) / step).astype(int)
    length = next_fast_len(2 * (places[-1] + 1))
    power = np.zeros(length // 2 + 1)
    for row in (innovations := np.nan_to_num(innovations)):
        power += np.abs(rfft(np.bincount(places, row), length)) ** 2
    floor = median_filter(power, 2 * _NEIGHBOURS + 1, mode="mirror") / np.log(2)
    heights = power / (floor + 1e-12 * power.mean() + 1e-300)
    lowest = int(FEWEST_CYCLES * length * step / span)
    dated = [
        each
        for each in calendar.tolist()
        if heights[min(round(length * step / each), len(power) - 1)] > _SHOWS
    ]
    heights[:lowest] = 0.0
    least = _LEAST_PEAK * np.log(len(power)) / np.sqrt(len(innovations))
    if not (shows := heights.max() >= least) and dated:
        return dated, True
    is_peak = heights >= min(least, heights.max())
    # Of the peaks, the strongest is most likely the fundamental.
    peak = int(np.where(is_peak, power, 0)[1:].argmax()) + 1
    period = _refined(innovations, times, peak / (length * step), 1 / (length * step))
    periods = [period]
    for multiple in range(2, RUNGS[-1] // 2 + 1):
        # Those of its harmonics that no shorter period has.
        own = [round(peak * k / multiple) for k in range(1, 2 * multiple) if gcd(k, multiple) == 1]
        tallest = max(heights[at - 1 : at + 2].max(initial=0) for at in own)
        if own[0] >= lowest and tallest > np.log(len(power) * len(own)):
            periods.append(multiple * period)
    for each in np.clip(periods, 2, span // FEWEST_CYCLES).tolist():
        # An exact period is taken if it would drift by under a quarter of a cycle.
        exact = (
            e
            for e in (*calendar.tolist(), float(round(each)))
            if abs(e - each) * span < each * period / 4
        )
        dated.append(next(exact, each))
    return list(dict.fromkeys(dated)), bool(shows)


def _refined(rows: np.ndarray, times: np.ndarray, frequency: float, reach: float) -> float:
    def weakness(offset: float) -> float:
        waves = harmonics(times, 1 / min(frequency + offset * reach, 0.5), 1)
        return -float(((rows @ waves.T) ** 2).sum())

    offset = minimize_scalar(weakness, bounds=(-1, 1), options={"xatol": 0.01}).x
    return 1 / min(frequency + offset * reach, 0.5)
