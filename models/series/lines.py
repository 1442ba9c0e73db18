"""The pieces of a series, and the constants of their priors."""

from math import lgamma

import numpy as np

#: A line that runs from minus a typical level to plus that level has this multiple of its variance.
RISE = 4.0
#: The prior of a piece's variance is worth this many values. It is the fewest with a finite spread
#: of the log variance that is still wide: nine times in ten within a factor of 20 of the centre.
VARIANCE_COUNT = 2.0
#: The paper's v1 suits a jump. This many times more suits a level about the series' mean, which
#: then lies some three noise deviations away or more.
LEVEL_OVER_JUMP = 10.0


def log_flat(noise_sums: np.ndarray) -> float:
    """Return the log density of a flat first level, given each channel's guess of the noise.

    It is that of an independent level at the series' mean, so that neither kind gains by it.
    """
    spreads = np.log(np.pi * LEVEL_OVER_JUMP * noise_sums).sum() / 2
    return float(lgamma((len(noise_sums) + 1) / 2) - lgamma(0.5) - spreads)


def bounds_of(labels: np.ndarray) -> np.ndarray:
    """Return the first point of each piece, and then the length."""
    return np.concatenate([[0], np.flatnonzero(labels[1:] != labels[:-1]) + 1, [len(labels)]])


def merged(*places: np.ndarray) -> np.ndarray:
    """Return each of the places once, in order. ``np.unique`` would hash them, which is slower."""
    ordered = np.sort(np.concatenate(places))
    return np.concatenate([ordered[:1], ordered[1:][ordered[1:] > ordered[:-1]]])


def labels_of(bounds: np.ndarray) -> np.ndarray:
    """Undo `bounds_of`."""
    return np.arange(len(bounds) - 1).repeat(bounds[1:] - bounds[:-1])
