"""Leave out the changes that move the fitted lines by less than an analyst cares about.

Values run by channel, and then by time.
"""

import math
from itertools import pairwise

import numpy as np

from ..compiled import kernel

# However short it is, a departure of this many tolerances matters.
_TALLEST_IGNORED = 3.0
# With this much memory a series wanders, and every kink in it is significant.
_WANDERING = 0.75
# Lopsided splits without end would take quadratic time, so beyond this depth a run is halved.
_DEEPEST = 30


@kernel(error_model="numpy")
def _explained(values: np.ndarray, times: np.ndarray, has_slope: bool) -> np.ndarray:
    """Return the squares that one line explains of each start of a row, and the whole row's line.

    That is its mean time, its level there and its slope, which stand after the squares.
    """
    found, count, middle, level, width, product = np.empty(len(values) + 3), 0, 0.0, 0.0, 0.0, 0.0
    origin = np.nan
    for point, value in enumerate(values):
        if not math.isnan(value):
            count, later = count + 1, times[point] - middle
            origin = value if count == 1 else origin
            middle, level = middle + later / count, level + (value - origin - level) / count
            width += later * (times[point] - middle) * (count > 1)
            product += later * (value - origin - level) * has_slope
        found[point] = count * (level + origin) ** 2 + product**2 / max(width, 1e-9) if count else 0
    found[-3], found[-2], found[-1] = middle, level + origin, product / max(width, 1e-9)
    return found


@kernel(error_model="numpy")
def piece_lines(
    values: np.ndarray, times: np.ndarray, bounds: np.ndarray, has_slope: bool
) -> np.ndarray:
    """Return each piece's least-squares line at its times."""
    lines = np.empty(values.shape)
    for channel in range(len(values)):
        for piece in range(len(bounds) - 1):
            start, stop = bounds[piece], bounds[piece + 1]
            found = _explained(values[channel, start:stop], times[start:stop], has_slope)
            for point in range(start, stop):
                lines[channel, point] = found[-2] + found[-1] * (times[point] - found[-3])
    return lines


@kernel(error_model="numpy")
def _is_tolerable(lines: np.ndarray, times: np.ndarray, run: np.ndarray, has_slope: bool) -> bool:
    """Tell whether a run of pieces, in units of the tolerance, lies close to one line.

    Its distance is the size of a step at the run's middle with the same mean square.
    """
    for row in lines:
        found = _explained(row[run[0] : run[-1]], times[run[0] : run[-1]], has_slope)
        squares, count = 0.0, 0
        for point in range(run[0], run[-1]):
            apart = abs(row[point] - found[-2] - found[-1] * (times[point] - found[-3]))
            if apart > _TALLEST_IGNORED:
                return False
            if not math.isnan(apart):
                squares, count = squares + apart**2, count + 1
        if 4 * squares > count:
            return False
    return True


def _best_split(lines: np.ndarray, times: np.ndarray, run: np.ndarray, has_slope: bool) -> int:
    """Return the place among a run's bounds at which two lines fit it best."""
    own, inner, total = times[run[0] : run[-1]], run[1:-1] - run[0], np.zeros(len(run) - 2)
    for row in lines[:, run[0] : run[-1]]:
        total += _explained(row, own, has_slope)[inner - 1]
        total += _explained(row[::-1].copy(), own[::-1].copy(), has_slope)[len(own) - inner - 1]
    return 1 + int(total.argmax())


def coarsened(
    values: np.ndarray, times: np.ndarray, bounds: np.ndarray, has_slope: bool, limits: np.ndarray
) -> np.ndarray:
    """Return the bounds to keep, so that no run of pieces departs by more than the limits."""
    if len(bounds) == 2 or not limits.any():
        return bounds
    lines = piece_lines(values, times, bounds, has_slope) + 0 * values
    lines = (lines - np.fmin.reduce(lines, axis=1, keepdims=True)) / limits.clip(1e-100)[:, None]
    cuts, runs = [], [(0, len(bounds) - 1, 0)]
    while runs:
        first, last, depth = runs.pop()
        run = lines, times, bounds[first : last + 1], has_slope
        if last - first == 1 or _is_tolerable(*run):
            cuts.append(last)
        else:
            split = first + _best_split(*run) if depth < _DEEPEST else (first + last) // 2
            runs += [(split, last, depth + 1), (first, split, depth + 1)]
    kept = [0]
    for cut, following in pairwise(cuts):
        if not _is_tolerable(lines, times, bounds[kept[-1] : following + 1], has_slope):
            kept.append(cut)
    return bounds[[*kept, -1]]


def usual_tolerance(
    values: np.ndarray, times: np.ndarray, bounds: np.ndarray, has_slope: bool, memory: float
) -> np.ndarray:
    """Return 0 or, if a series wanders and changes more than once, its spread about one line."""
    if memory < _WANDERING or len(bounds) <= 3:
        return np.zeros(len(values))
    squares = (values - piece_lines(values, times, bounds[[0, -1]], has_slope)) ** 2
    return np.array([np.sqrt(row[~np.isnan(row)].mean()) for row in squares])
