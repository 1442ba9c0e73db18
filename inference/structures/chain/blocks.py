"""The evidence of a piece of a series, with its coefficients and its variance integrated out.

Memory is removed by whitening, which leaves a regression of the values on the columns of the level
and the slope. Its moments add. Each stretch keeps them about its own first time and value, because
sums from the start of a long series would cancel.

A drift is removed by a Kalman filter. A block then has two more columns: that of the drift before
it, and one whose products say what the drift is at its end, and whose square is the doubt of that.
"""

import math
from typing import NamedTuple

import numpy as np

from ....models.compiled import kernel
from ....models.series.lines import RISE, VARIANCE_COUNT
from ....models.series.memory import link

#: The columns. Kernels count them by a tuple's length, which numba knows and so unrolls the loops.
COLUMNS = VALUE, LEVEL, SLOPE = 0, 1, 2
#: The first places of the moments. LOG holds log densities that are free of the piece's parameters.
COUNT, LOG, ORIGIN, PRODUCTS = range(4)
#: The places of a level's prior mean and precision, and of its posterior mean and variance.
CENTRE, TIE, MEAN, DOUBT = range(4)
#: The variance that stands for a flat prior.
FLAT = 1e30
_SHAPE, _LOG_GAMMA_OF_SHAPE = VARIANCE_COUNT / 2, math.lgamma(VARIANCE_COUNT / 2)


class Rows(NamedTuple):
    """The data as the pieces see them, by channel and then time.

    ``working`` is empty, or its first four layers make another likelihood look normal: each
    innovation's weight, its shift, its extra square, and its log density's constant. If a piece
    ``opens_plainly``, its first value has none of those. All channels may share those of one.
    With a ``drift``, which is the variance of its step, the ``memory`` is the drift's.
    """

    values: np.ndarray
    times: np.ndarray
    blur: np.ndarray
    memory: float
    working: np.ndarray
    opens_plainly: bool
    drift: float = 0.0
    columns: tuple[int, ...] = COLUMNS


class PiecePrior(NamedTuple):
    """What the pieces share. ``scales`` has each channel's σ², the unit of all other variances.

    Levels are independent about 0, unless each ``is_linked`` to the last by a jump, as the paper's.
    """

    is_linked: bool
    has_slope: bool
    has_variances: bool
    slab: float
    scales: np.ndarray
    columns: tuple[int, ...] = COLUMNS


class Blocks(NamedTuple):
    """Moments by block and channel, and each block's first and last time."""

    moments: np.ndarray
    first_times: np.ndarray
    last_times: np.ndarray

    @classmethod
    def of_totals(cls, weights: np.ndarray, totals: np.ndarray) -> "Blocks":
        """Take each block's weight and weighted sum, which is all that a level sees of it."""
        moments, times = np.zeros((*weights.shape, at(len(COLUMNS), 0))), np.zeros(len(weights))
        moments[..., COUNT] = moments[..., at(LEVEL, LEVEL)] = weights
        moments[..., ORIGIN] = totals / np.where(weights > 0, weights, 1)
        return cls(moments, times, times)


@kernel(forceinline=True)
def at(first: int, second: int) -> int:
    """Return the place of the product of two columns."""
    row = max(first, second)
    return PRODUCTS + row * (row + 1) // 2 + min(first, second)


@kernel(error_model="numpy")
def summarise(rows: Rows, bounds: np.ndarray, opens: bool) -> Blocks:
    """Return the moments of the blocks between the bounds, where each ``opens`` a piece or not."""
    values, times, working, size = rows.values, rows.times, rows.working, len(rows.columns)
    moments = np.empty((len(bounds) - 1, len(values), at(size + 2 if rows.drift else size, 0)))
    errors, kept, sums = np.empty(size + 1), np.zeros(size + 1), np.empty(moments.shape[2])
    for channel in range(len(values)):
        last_time, origin, start, own = -np.inf, 0.0, 0.0, min(channel, len(rows.blur) - 1)
        for block in range(len(moments)):
            kept[SLOPE], start = kept[SLOPE] + start - times[bounds[block]], times[bounds[block]]
            sums[:], doubt = 0.0, 0.0
            if rows.drift:
                kept[:], kept[size] = 0.0, -1.0
            for point in range(bounds[block], bounds[block + 1]):
                value, time = values[channel, point], times[point]
                if math.isnan(value):
                    continue
                is_anew = opens and not sums[COUNT] and last_time > -np.inf
                carried, weight = link(rows.memory, np.inf if is_anew else time - last_time)
                if not sums[COUNT]:
                    kept[VALUE] += 0.0 if rows.drift else origin - value
                    origin = value
                errors[VALUE], errors[LEVEL], errors[SLOPE] = value - origin, 1.0, time - start
                factor, shift, extra = 1.0, 0.0, 0.0
                if working.size and not (is_anew and rows.opens_plainly):
                    factor, shift = working[0, own, point], working[1, own, point]
                    extra, sums[LOG] = working[2, own, point], sums[LOG] + working[3, own, point]
                if rows.drift:
                    steps = 1 + time - start if rows.memory == 1 and not carried else 1 / weight
                    errors[VALUE], errors[size] = errors[VALUE] - shift, 0.0
                    doubt = carried**2 * doubt + rows.drift * steps
                    share = 1 / (1 + factor * doubt)
                    for column in range(size + 1):
                        errors[column] -= carried * kept[column]
                        kept[column] = carried * kept[column] + (1 - share) * errors[column]
                    _add_products(sums, errors, factor * share, size + 1)
                    doubt, weight, extra = doubt * share, share, extra + factor * rows.blur[own]
                else:
                    for column in range(size):
                        errors[column], kept[column] = (
                            errors[column] - carried * kept[column],
                            errors[column],
                        )
                    errors[VALUE] -= shift / math.sqrt(weight) if shift else 0.0
                    _add_products(sums, errors, factor * weight, size)
                    extra += factor * weight * rows.blur[own] * (1 + carried**2)
                if weight != 1.0:
                    sums[LOG] += math.log(weight) / 2
                sums[at(VALUE, VALUE)] += extra
                sums[COUNT], sums[ORIGIN], last_time = sums[COUNT] + 1, origin, time
            if rows.drift:
                for column in range(size + 1):
                    sums[at(size + 1, column)] = kept[column]
                sums[at(size + 1, size + 1)] = doubt
            for place in range(len(sums)):
                moments[block, channel, place] = sums[place]
    first_times, last_times = np.empty(len(moments)), np.empty(len(moments))
    for block in range(len(moments)):
        first_times[block], last_times[block] = times[bounds[block]], times[bounds[block + 1] - 1]
    return Blocks(moments, first_times, last_times)


@kernel(forceinline=True)
def _add_products(sums: np.ndarray, row: np.ndarray, weight: float, size: int) -> None:
    for first in range(size):
        for second in range(size):
            if second <= first:
                sums[at(first, second)] += weight * row[first] * row[second]


@kernel(forceinline=True)
def _shift(sums: np.ndarray, column: int, amount: float, size: int, along: int) -> None:
    """Add a multiple of one column to another. Along the level's, that is a constant."""
    sums[at(column, column)] += amount * (
        2 * sums[at(column, along)] + amount * sums[at(along, along)]
    )
    for other in range(size):
        if other != column:
            sums[at(column, other)] += amount * sums[at(along, other)]


@kernel(forceinline=True)
def load(sums: np.ndarray, moments: np.ndarray, block: int, channel: int, size: int) -> None:
    """Copy the moments of one block and channel."""
    for place in range(at(size, 0)):
        sums[place] = moments[block, channel, place]
    if len(sums) > at(size, 0):
        for place in range(at(size, 0), at(size + 2, 0)):
            sums[place] = moments[block, channel, place]


@kernel(forceinline=True)
def extend(
    pieces: np.ndarray, piece: int, channel: int, sums: np.ndarray, delay: float, size: int
) -> None:
    """Add a block's ``sums`` to a piece that began earlier by the delay. Both take the result."""
    origin = pieces[piece, channel, ORIGIN] if pieces[piece, channel, COUNT] else sums[ORIGIN]
    if len(sums) > at(size, 0):
        _shift(sums, SLOPE, delay, size + 2, LEVEL)
        _shift(sums, VALUE, sums[ORIGIN] - origin, size + 2, LEVEL)
        _carry_drift(pieces, piece, channel, sums, size)
    else:
        _shift(sums, SLOPE, delay, size, LEVEL)
        _shift(sums, VALUE, sums[ORIGIN] - origin, size, LEVEL)
    for place in range(at(size, 0)):
        sums[place] = origin if place == ORIGIN else sums[place] + pieces[piece, channel, place]
        pieces[piece, channel, place] = sums[place]


@kernel(forceinline=True, error_model="numpy")
def _carry_drift(pieces: np.ndarray, piece: int, channel: int, sums: np.ndarray, size: int) -> None:
    """Integrate the drift at a piece's end out of the next block, and note that at the block's."""
    before, end = size, size + 1
    for column in range(size):
        _shift(sums, column, -pieces[piece, channel, at(end, column)], size + 2, before)
    doubt = pieces[piece, channel, at(end, end)]
    share = 1 / (1 + doubt * sums[at(before, before)])
    sums[LOG], doubt = sums[LOG] + math.log(share) / 2, doubt * share
    for first in range(size):
        pull = doubt * sums[at(before, first)]
        pieces[piece, channel, at(end, first)] = sums[at(end, first)] - pull * sums[at(end, before)]
        for second in range(size):
            if second <= first:
                sums[at(first, second)] -= pull * sums[at(before, second)]
    pieces[piece, channel, at(end, end)] = sums[at(end, end)] + doubt * sums[at(end, before)] ** 2


@kernel(forceinline=True, error_model="numpy")
def integrate(
    sums: np.ndarray, length: float, centre: float, tie: float, scale: float, prior: PiecePrior
) -> tuple[float, float, float]:
    """Eliminate a piece's coefficients from its ``sums``, down to its level at its middle.

    Returns the log evidence, without the factors that all partitions share, and the level's mean
    and variance. The sum of squares that is left stands in the place of the values' own.
    """
    narrowing, size = 1.0, len(prior.columns)
    if prior.has_slope:
        _shift(sums, SLOPE, -length / 2, size, LEVEL)
    for column in range(size - 1, LEVEL, -1):
        if column > SLOPE or prior.has_slope:
            width = prior.slab * (RISE / (length + 1) ** 2 if column == SLOPE else 1.0)
            pivot = sums[at(column, column)] = max(sums[at(column, column)], 0.0) + 1 / width
            narrowing, doubt = narrowing * pivot * width, 1 / pivot
            for first in range(size):
                for second in range(size):
                    if second <= first < column:
                        product = sums[at(column, first)] * sums[at(column, second)]
                        sums[at(first, second)] -= doubt * product
    apart, doubt = sums[ORIGIN] - centre, 1 / (max(sums[at(LEVEL, LEVEL)], 0.0) + tie)
    pull = sums[at(LEVEL, VALUE)] - apart * tie
    squares = max(sums[at(VALUE, VALUE)] + apart**2 * tie - doubt * pull**2, 0.0)
    sums[at(VALUE, VALUE)], total = squares, sums[LOG] + math.log(tie * doubt / narrowing) / 2
    if prior.has_variances:
        shape = _SHAPE + sums[COUNT] / 2
        total += math.lgamma(shape) - _LOG_GAMMA_OF_SHAPE - sums[COUNT] * math.log(_SHAPE) / 2
        total -= shape * math.log(1 + squares / (VARIANCE_COUNT * scale))
    else:
        total -= squares / (2 * scale)
    return total, sums[ORIGIN] + doubt * pull, doubt


@kernel(error_model="numpy")
def filtered(blocks: Blocks, prior: PiecePrior) -> tuple[float, np.ndarray]:
    """Take each block as a piece. Returns their log evidence, and what `integrate` leaves of each.

    The level's mean and variance, given the pieces before, take the places of its own products.
    A flat first level has the density 1.
    """
    left, total, size = np.empty_like(blocks.moments), 0.0, len(prior.columns)
    for channel, scale in enumerate(prior.scales):
        centre, width = 0.0, FLAT if prior.is_linked else prior.slab
        constant = math.log(2 * math.pi * scale) / 2
        total += constant + math.log(FLAT) / 2 if prior.is_linked else 0.0
        for piece in range(len(left)):
            sums, length = (
                left[piece, channel],
                blocks.last_times[piece] - blocks.first_times[piece],
            )
            load(sums, blocks.moments, piece, channel, size)
            own, mean, doubt = integrate(sums, length, centre, 1 / width, scale, prior)
            sums[at(LEVEL, VALUE)], sums[at(LEVEL, LEVEL)] = mean, doubt
            total += own - sums[COUNT] * constant
            if prior.is_linked:
                centre, width = mean, doubt + prior.slab
    return total, left


@kernel(error_model="numpy")
def solve_lines(left: np.ndarray, prior: PiecePrior, chance: np.ndarray) -> np.ndarray:
    """Return each piece's variance and its coefficients, by column, channel and piece.

    ``chance`` is laid out alike: a gamma over its mean for the variance, and standard normals.
    """
    lines = np.zeros_like(chance)
    for channel, scale in enumerate(prior.scales):
        for piece in range(len(left) - 1, -1, -1):
            sums, variance = left[piece, channel], scale
            if prior.has_variances:
                variance = (VARIANCE_COUNT * scale + sums[at(VALUE, VALUE)]) / (
                    (VARIANCE_COUNT + sums[COUNT]) * chance[VALUE, channel, piece]
                )
            level, doubt = sums[at(LEVEL, VALUE)], sums[at(LEVEL, LEVEL)]
            if prior.is_linked and piece < len(left) - 1:
                gain = doubt / (doubt + prior.slab)
                level += gain * (lines[LEVEL, channel, piece + 1] - level)
                doubt = gain * prior.slab
            level += math.sqrt(variance * doubt) * chance[LEVEL, channel, piece]
            lines[VALUE, channel, piece], lines[LEVEL, channel, piece] = variance, level
            for column in range(SLOPE if prior.has_slope else SLOPE + 1, len(prior.columns)):
                pivot, pull = sums[at(column, column)], sums[at(column, VALUE)]
                pull -= sums[at(column, LEVEL)] * (level - sums[ORIGIN])
                for other in range(SLOPE, column):
                    pull -= sums[at(column, other)] * lines[other, channel, piece]
                noise = math.sqrt(variance * pivot) * chance[column, channel, piece]
                lines[column, channel, piece] = (pull + noise) / pivot
    return lines
