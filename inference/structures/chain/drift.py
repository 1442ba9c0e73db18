"""The drift beneath the noise, given the pieces: a Kalman filter, and a pass back."""

import math

import numpy as np

from ....models.compiled import kernel
from ....models.series.memory import link
from .blocks import Rows


@kernel(error_model="numpy")
def smooth(rows: Rows, bounds: np.ndarray, chance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the drift in rows that have no lines, and its posterior variance over σ².

    ``chance`` has normals with the noise's variance for a draw, or zeros for the mean.
    """
    values, times, working = rows.values, rows.times, rows.working
    means, doubts = np.empty(values.shape), np.empty(values.shape)
    for channel in range(len(values)):
        own, has_begun = min(channel, len(rows.blur) - 1), False
        for piece in range(len(bounds) - 1):
            start, stop, mean, doubt = bounds[piece], bounds[piece + 1], 0.0, 0.0
            is_plain = has_begun and rows.opens_plainly
            for point in range(start, stop):
                gap = times[point] - times[point - 1] if point > start else np.inf
                carried, precision = link(rows.memory, gap)
                mean, doubt = carried * mean, carried**2 * doubt + rows.drift / precision
                if not math.isnan(values[channel, point]):
                    weight, shift = 1.0, 0.0
                    if working.size and not is_plain:
                        weight, shift = working[0, own, point], working[1, own, point]
                    doubt, is_plain, has_begun = doubt / (1 + weight * doubt), False, True
                    mean += weight * doubt * (values[channel, point] - shift - mean)
                means[channel, point], doubts[channel, point] = mean, doubt
            mean += math.sqrt(doubt) * chance[channel, stop - 1]
            means[channel, stop - 1] = mean
            for point in range(stop - 2, start - 1, -1):
                carried, precision = link(rows.memory, times[point + 1] - times[point])
                known, own_doubt = means[channel, point], doubts[channel, point]
                share = own_doubt / (carried**2 * own_doubt * precision + rows.drift)
                gain, left = carried * share * precision, share * rows.drift
                mean = (
                    known
                    + gain * (mean - carried * known)
                    + math.sqrt(left) * chance[channel, point]
                )
                doubt = left + gain**2 * doubt
                means[channel, point], doubts[channel, point] = mean, doubt
    return means, doubts
