"""What the priors take from a series: its location, its scale, and what type its values are.

Each rule takes ``y`` by time and then any channel, and returns a value for each channel or for all.
"""

from collections.abc import Callable, Iterator
from math import remainder
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

# Rounding matters once it makes this share of the neighbours equal.
_MANY_TIES = 0.2
# A staircase may step straight back once or twice. Rounded noise does so again and again.
_FEWEST_FLICKERS = 3
# So many noisy rows at the start spare a pass over all of them.
_GLANCE = 1_000
# Beyond this many steps, a common step cannot be told from the rounding of floats.
_MOST_STEPS = 1e6
# On a link's scale the noise counts as at most that of a fair coin, or any drift would be absurd.
_NOISIEST_LINK = 4.0
# Counts up to this are too skewed for normal noise.
_SMALL_COUNT = 30


def centres(y: np.ndarray, unit: np.ndarray, sizes: Any = 1.0) -> np.ndarray:
    """Return the means at a size of 1. Half an event keeps all or no events off the edge."""

    def centre(row: np.ndarray) -> float:
        total, size = np.nansum(row), np.nansum(sizes * np.isfinite(row)) or 1.0
        is_on_edge = unit and total in (0, unit * size)
        return float((total + unit / 2) / (size + 1) if is_on_edge else total / size)

    return _by_channel(y, map(centre, y.reshape(len(y), -1).T))


def spreads(y: np.ndarray, noise_sums: np.ndarray) -> np.ndarray:
    """Return the standard deviations, and no less than the noise's."""
    return np.asarray(_by_channel(y, map(np.std, _rows(y))) + np.sqrt(np.abs(noise_sums)))


def link_noise(are_trials: bool, y: np.ndarray, unit: Any, sizes: Any = 1.0) -> float:
    """Guess the variance that noise has on the scale of a link, from neighbours."""
    rates = y.reshape(len(y), -1) / np.where(sizes, sizes, np.nan).reshape(-1, 1) / (unit or 1.0)
    rows, mean = list(_rows(rates)), np.mean(centres(y, unit, sizes)) / (unit or 1.0)
    is_bounded = are_trials or all(np.isin(row, (0, 1)).all() for row in rows)
    squares = np.mean([np.sum(np.diff(row) ** 2) / (2 * len(row)) for row in rows])
    steepness = (mean * (1 - mean * is_bounded)) ** 2
    return float(min(squares / steepness, _NOISIEST_LINK)) if squares and steepness else 1.0


def adjusted(y: np.ndarray, *tables: np.ndarray) -> np.ndarray:
    """Take from the values what predictors explain of their differences."""
    if not tables or any(len(each) != len(y) for each in tables):
        return y  # A solver refuses another length by name.
    design, table = np.hstack(tables), y.reshape(len(y), -1).copy()
    for column in table.T:
        is_seen = ~np.isnan(column)
        steps = np.diff(design[is_seen], axis=0)
        scales = np.linalg.norm(steps, axis=0).clip(1e-300)
        effects = np.linalg.lstsq(steps / scales, np.diff(column[is_seen]))[0] / scales
        # Shrunk, since as many predictors as values would explain any noise.
        column -= max(1 - len(effects) / max(len(steps), 1), 0) * design @ effects
    return table.reshape(y.shape)


def reach(y: np.ndarray) -> float:
    """Return the widest range of a channel."""
    return float(max(map(np.ptp, _rows(y))))


def noise_sums(usual: Callable[..., np.ndarray], y: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return the ``usual`` guesses of the noise variance, or others where values were rounded."""

    def guess(row: np.ndarray, step: float, plain: float) -> float:
        if not step or len(row) < 2:
            return plain
        return float(step**2 / 12 + (np.median(np.abs(np.diff(row))) / ndtri(0.75)) ** 2 / 2)

    return _by_channel(y, map(guess, _rows(y), np.resize(steps, len(plain := usual(y))), plain))


def unexplained(y: np.ndarray) -> np.ndarray:
    """Guess the share of each channel's noise variance that those before it leave."""
    ranks = pd.DataFrame(np.diff(y, axis=0)).rank()
    scores = np.nan_to_num(ndtri(ranks / (ranks.count() + 1)).to_numpy())
    # One value's worth of independent noise keeps a channel that repeats another off 0.
    products = scores.T @ scores + np.eye(y.shape[1])
    return np.asarray(np.linalg.cholesky(products).diagonal() ** 2 / products.diagonal())


def resolutions(is_certain: bool, y: np.ndarray) -> np.ndarray:
    """Return the step to which each channel was rounded, or 0 unless many ties show one."""

    def step(row: np.ndarray) -> float:
        jumps = np.abs(np.diff(row))
        is_tie = jumps <= 4 * np.spacing(np.abs(row).max())
        if is_tie.all() or not (is_certain or is_tie.mean() > _MANY_TIES):
            return 0.0
        # Values that are held between readings tie without being on a grid.
        return float(np.quantile(jumps[~is_tie], 0.25, method="lower"))

    return _by_channel(y, map(step, _rows(y))) * (is_certain or not _is_noiseless(y))


def count_unit(y: np.ndarray) -> float:
    """Return the largest step of which all values are whole multiples from 0, or 0 if none is."""
    values = y[~np.isnan(y)]
    if not values.any() or values.min() < 0:
        return 0.0
    unit = top = float(values.max())
    while unit * _MOST_STEPS >= top:
        # A few values are enough to rule out most steps.
        for some in (values[:100], values):
            strays = some[np.abs(some - unit * np.rint(some / unit)) > top * 1e-9]
            if len(strays):
                break
        else:
            return 0.0 if _is_noiseless(y) else unit
        rest = float(strays[0])
        while rest > top / _MOST_STEPS / 2:
            unit, rest = rest, abs(remainder(unit, rest))
        if (steps := round(top / unit)) < 2 or rest > top * 1e-9:
            break
        unit = top / steps
    return 0.0


def likelihood_chances(count: int, y: np.ndarray) -> np.ndarray:
    """Return the prior of so many of normal noise, Poisson, negative binomial, Bernoulli, gamma."""
    odds = np.array([100.0, 0, 0, 0, np.nanmin(y, initial=np.inf) > 0])
    if (unit := count_unit(y)) and _may_be_counts(y / unit):
        odds = np.eye(5)[3] if np.nanmax(y) < 1.5 * unit else odds + np.array([0, 10, 1, 0, 0])
    return np.asarray(odds[:count] / odds[:count].sum())


def chances_of_noise(chances: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Keep a part of the noise off in a staircase that has none, if it may be off."""
    return np.eye(len(chances))[0] if chances[0] and _is_noiseless(y) else chances


def _may_be_counts(counts: np.ndarray) -> bool:
    """Tell small counts, and large ones with about Poisson's noise, from whole measurements."""
    if np.nanquantile(counts, 0.1) <= _SMALL_COUNT:
        return True
    # Twice the root of a Poisson count has the variance 1, and its second difference 6.
    bends = np.concatenate([np.diff(2 * np.sqrt(row), 2) for row in _rows(counts)])
    return len(bends) > 0 and 1 / 3 < np.median(np.abs(bends)) / (ndtri(0.75) * 6**0.5) < 3


def _is_noiseless(y: np.ndarray) -> bool:
    """Tell whether each channel is a staircase: mostly flat, and seldom stepping straight back."""
    if np.count_nonzero(np.nan_to_num(np.diff(y[:_GLANCE], axis=0))) > 0.9 * _GLANCE * y[0].size:
        return False
    for jumps in map(np.diff, _rows(y)):
        places = np.flatnonzero(jumps)
        if len(places) > len(jumps) / 2:
            return False
        is_back = (jumps[places][1:] == -jumps[places][:-1]) & (np.diff(places) <= 2)
        if is_back.sum() >= _FEWEST_FLICKERS:
            return False
    return True


def _rows(y: np.ndarray) -> Iterator[np.ndarray]:
    """Yield each channel's values. A solver refuses one that has none by name."""
    for row in y.reshape(len(y), -1).T:
        yield present if len(present := row[~np.isnan(row)]) else np.zeros(1)


def _by_channel(y: np.ndarray, values: Iterator[float]) -> np.ndarray:
    return np.fromiter(values, float).reshape(y.shape[1:])
