"""The evidence of a piece of a series, with its line and its variance integrated out.

Memory is removed by whitening, which leaves a regression of the values on the columns of the level
and the slope. Its moments add. Each block keeps them about its own first time and value, because
sums from the start of a long series would cancel. Arrays of them run by block and then channel.

A drift is removed by a Kalman filter. A block then has one more column, for the drift before it.
Predictors whose effects vary are further columns. They are integrated out first, and leave a line.
"""

import math
from typing import NamedTuple

import numpy as np

from ....models.compiled import kernel
from ....models.series.lines import RISE, VARIANCE_COUNT
from ....models.series.memory import link

#: An entry for the values, for the level and for the slope.
Row = tuple[float, float, float]
#: The lower triangle of their products, row by row.
Products = tuple[float, float, float, float, float, float]

#: The places of the moments. LOG holds log densities that are free of the piece's parameters.
COUNT, LOG, ORIGIN, FIRST_TIME, LAST_TIME, PRODUCTS = range(6)
# With a drift, three rows follow. One has the products with the drift before the block, and one the
# drift at its end. The last has the former's square, its share in the latter, and that one's doubt.
_BEFORE, _END, _BETWEEN, _WIDTH_WITH_DRIFT = range(PRODUCTS + 6, PRODUCTS + 16, 3)
# Each predictor then has its `Row` of products, and that row whitened by a Cholesky factor; its
# product with the drift before, and its drift at the end; its row of products with the predictors,
# and of that factor.
_WHITE, _ITS_BEFORE, _ITS_END, _GRAM = 3, 6, 7, 8
#: The rows of a table of the pieces' parameters. The predictors' effects come last.
VARIANCE, LEVEL, SLOPE, EFFECTS = range(4)
#: The variance that stands for a flat prior.
FLAT = 1e30
_SHAPE, _LOG_GAMMA_OF_SHAPE = VARIANCE_COUNT / 2, math.lgamma(VARIANCE_COUNT / 2)


class Rows(NamedTuple):
    """The data as the pieces see them, by channel and then time.

    ``working`` is empty, or its first four layers make another likelihood look normal: each
    innovation's weight, its shift, its extra square, and its log density's constant. If a piece
    ``opens_plainly``, its first value has none of those. All channels may share those of one.
    So they may share the ``predictors``, which run by channel, predictor and time.
    With a ``drift``, which is the variance of its step, the ``memory`` is the drift's.
    """

    values: np.ndarray
    predictors: np.ndarray
    times: np.ndarray
    blur: np.ndarray
    working: np.ndarray
    opens_plainly: bool
    memory: float
    drift: float


class PiecePrior(NamedTuple):
    """What the pieces share. ``scales`` has each channel's σ², the unit of all other variances.

    Levels are independent about 0, unless each ``is_linked`` to the last by a jump, as the paper's.
    So are the effects of ``n_predictors``.
    """

    is_linked: bool
    has_slope: bool
    has_variances: bool
    slab: float
    scales: np.ndarray
    n_predictors: int = 0


def blocks_of_totals(weights: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Take each block's weight and weighted sum, which is all that a level sees of it."""
    blocks = np.zeros((*weights.shape, _BEFORE))
    blocks[..., COUNT] = blocks[..., PRODUCTS + 2] = weights
    blocks[..., ORIGIN] = totals / np.where(weights > 0, weights, 1)
    return blocks


@kernel(error_model="numpy")
def summarise(rows: Rows, bounds: np.ndarray, opens: bool) -> np.ndarray:
    """Return the moments of the blocks between the bounds, where each ``opens`` a piece or not."""
    values, predictors, times, blur, working, opens_plainly, memory, drift = rows
    size, whitened = predictors.shape[1], np.empty(predictors.shape[1])
    width = _place(size, size) if drift or size else _BEFORE
    blocks = np.zeros((len(bounds) - 1, len(values), width))
    for channel in range(len(values)):
        own, last_time, last = min(channel, len(blur) - 1), -np.inf, 0
        columns = predictors[min(channel, len(predictors) - 1)]
        for block in range(len(blocks)):
            start, count, log, origin = times[bounds[block]], 0.0, 0.0, 0.0
            extra, narrowing, strayed = 0.0, 1.0, 0.0
            products, before, end = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
            square, lasting, doubt = 0.0, -1.0, 0.0
            for point in range(bounds[block], bounds[block + 1]):
                value, time = values[channel, point], times[point]
                if math.isnan(value):
                    continue
                is_anew = opens and not count and last_time > -np.inf
                carried, weight = link(memory, np.inf if is_anew else time - last_time)
                origin, factor, shift = origin if count else value, 1.0, 0.0
                if working.size and not (is_anew and opens_plainly):
                    factor, shift = working[0, own, point], working[1, own, point]
                    extra, log = extra + working[2, own, point], log + working[3, own, point]
                if drift:
                    steps = 1 + time - start if memory == 1 and not carried else 1 / weight
                    doubt = carried**2 * doubt + drift * steps
                    seen, weight = (value - origin - shift, 1.0, time - start), 1 + factor * doubt
                    row, strayed, weight = (
                        _plus(seen, -carried, end),
                        -carried * lasting,
                        1 / weight,
                    )
                    end, lasting = _plus(seen, -weight, row), -weight * strayed
                    before, doubt = _plus(before, factor * weight * strayed, row), weight * doubt
                    square += factor * weight * strayed**2
                    extra += factor * blur[own]
                else:
                    shift = shift / math.sqrt(weight) if shift else 0.0
                    row = value - origin - shift, 1.0, time - start
                    if carried:
                        earlier = values[channel, last] - origin, 1.0, last_time - start
                        row = _plus(row, -carried, earlier)
                    extra += factor * weight * blur[own] * (1 + carried**2)
                products = _plus_outer(products, factor * weight, row, row)
                for column in range(size):
                    at, x = _place(column, size), columns[column, point]
                    held = blocks[block, channel, at + _ITS_END] if drift else columns[column, last]
                    whitened[column] = x - carried * held
                    pull = factor * weight * whitened[column]
                    _put(
                        blocks,
                        block,
                        channel,
                        at,
                        _plus(_get(blocks, block, channel, at), pull, row),
                    )
                    for other in range(column + 1):
                        blocks[block, channel, at + _GRAM + other] += pull * whitened[other]
                    if drift:
                        blocks[block, channel, at + _ITS_BEFORE] += pull * strayed
                        blocks[block, channel, at + _ITS_END] = x - weight * whitened[column]
                count, narrowing, last_time, last = count + 1, narrowing * weight, time, point
                if not 1e-100 < narrowing < 1e100:
                    log, narrowing = log + math.log(narrowing) / 2, 1.0
            _put(blocks, block, channel, COUNT, (count, log + math.log(narrowing) / 2, origin))
            blocks[block, channel, FIRST_TIME] = start
            blocks[block, channel, LAST_TIME] = times[bounds[block + 1] - 1]
            _put(blocks, block, channel, PRODUCTS, (products[0] + extra, products[1], products[2]))
            _put(blocks, block, channel, PRODUCTS + 3, products[3:])
            if drift:
                _put(blocks, block, channel, _BEFORE, before)
                _put(blocks, block, channel, _END, end)
                _put(blocks, block, channel, _BETWEEN, (square, lasting, doubt))
    return blocks


@kernel(forceinline=True)
def _place(predictor: int, n_predictors: int) -> int:
    return _WIDTH_WITH_DRIFT + predictor * (_GRAM + 2 * n_predictors)


@kernel(forceinline=True)
def _get(blocks: np.ndarray, block: int, channel: int, at: int) -> Row:
    return (
        blocks[block, channel, at],
        blocks[block, channel, at + 1],
        blocks[block, channel, at + 2],
    )


@kernel(forceinline=True)
def _put(blocks: np.ndarray, block: int, channel: int, at: int, row: Row) -> None:
    blocks[block, channel, at], blocks[block, channel, at + 1], blocks[block, channel, at + 2] = row


@kernel(forceinline=True)
def _plus(row: Row, weight: float, other: Row) -> Row:
    return row[0] + weight * other[0], row[1] + weight * other[1], row[2] + weight * other[2]


@kernel(forceinline=True)
def _plus_outer(products: Products, weight: float, a: Row, b: Row) -> Products:
    """Add a multiple of the symmetric part of an outer product."""
    return (
        products[0] + weight * a[0] * b[0],
        products[1] + weight * (a[1] * b[0] + a[0] * b[1]) / 2,
        products[2] + weight * a[1] * b[1],
        products[3] + weight * (a[2] * b[0] + a[0] * b[2]) / 2,
        products[4] + weight * (a[2] * b[1] + a[1] * b[2]) / 2,
        products[5] + weight * a[2] * b[2],
    )


@kernel(forceinline=True)
def _products(blocks: np.ndarray, block: int, channel: int) -> Products:
    return _get(blocks, block, channel, PRODUCTS) + _get(blocks, block, channel, PRODUCTS + 3)


@kernel(forceinline=True)
def _moved(row: Row, rise: float, delay: float) -> Row:
    """Restate it about an origin that is lower by the rise and earlier by the delay."""
    return _plus(row, row[1], (rise, 0.0, delay))


@kernel(forceinline=True)
def _all_moved(products: Products, rise: float, delay: float) -> Products:
    vv, lv, ll, sv, sl, ss = products
    sv, ss, sl = sv + delay * lv, ss + delay * (2 * sl + delay * ll), sl + delay * ll
    return vv + rise * (2 * lv + rise * ll), lv + rise * ll, ll, sv + rise * sl, sl, ss


@kernel(forceinline=True, error_model="numpy")
def extend(
    pieces: np.ndarray, piece: int, channel: int, blocks: np.ndarray, block: int, size: int
) -> None:
    """Add a block with so many predictors to the piece before it.

    That starts as zeros but for its first time.
    """
    count, log, origin = _get(pieces, piece, channel, COUNT)
    added, own_log, own_origin = _get(blocks, block, channel, COUNT)
    origin = origin if count else own_origin
    rise = own_origin - origin
    delay = blocks[block, channel, FIRST_TIME] - pieces[piece, channel, FIRST_TIME]
    products = _all_moved(_products(blocks, block, channel), rise, delay)
    if blocks.shape[2] > _BEFORE:
        # The drift before the block is that at the piece's end, and is integrated out.
        held, unsure = _get(pieces, piece, channel, _END), pieces[piece, channel, _BETWEEN + 2]
        before = _moved(_get(blocks, block, channel, _BEFORE), rise, delay)
        end = _moved(_get(blocks, block, channel, _END), rise, delay)
        square, lasting, doubt = _get(blocks, block, channel, _BETWEEN)
        products = _plus_outer(products, -2.0, held, _plus(before, -square / 2, held))
        before, share = _plus(before, -square, held), 1 / (1 + unsure * square)
        log, unsure = log + math.log(share) / 2, unsure * share
        products = _plus_outer(products, -unsure, before, before)
        _put(pieces, piece, channel, _END, _plus(end, -lasting, _plus(held, unsure, before)))
        pieces[piece, channel, _BETWEEN + 2] = doubt + unsure * lasting**2
        # Backwards, so that each predictor meets the old drifts of those before it.
        for column in range(size - 1, -1, -1):
            at = _place(column, size)
            pull, known = (
                blocks[block, channel, at + _ITS_BEFORE],
                pieces[piece, channel, at + _ITS_END],
            )
            known += unsure * (pull - square * known)
            row = _moved(_get(blocks, block, channel, at), rise, delay)
            row = _plus(_plus(row, -known, before), -pull, held)
            _put(pieces, piece, channel, at, _plus(_get(pieces, piece, channel, at), 1.0, row))
            for other in range(column + 1):
                its_held = pieces[piece, channel, _place(other, size) + _ITS_END]
                its_pull = blocks[block, channel, _place(other, size) + _ITS_BEFORE]
                lost = known * (its_pull - square * its_held) + pull * its_held
                place = at + _GRAM + other
                pieces[piece, channel, place] += blocks[block, channel, place] - lost
            at += _ITS_END
            pieces[piece, channel, at] = blocks[block, channel, at] - lasting * known
    _put(pieces, piece, channel, COUNT, (count + added, log + own_log, origin))
    pieces[piece, channel, LAST_TIME] = blocks[block, channel, LAST_TIME]
    for place in range(6):
        pieces[piece, channel, PRODUCTS + place] += products[place]


@kernel(forceinline=True, error_model="numpy")
def _without_predictors(
    pieces: np.ndarray, piece: int, channel: int, prior: PiecePrior
) -> tuple[Products, float]:
    """Integrate their effects out, and keep the factor. Also returns the log that this costs."""
    products, size, log = _products(pieces, piece, channel), prior.n_predictors, 0.0
    for column in range(size):
        at = _place(column, size)
        row, mine = _get(pieces, piece, channel, at), at + _GRAM + size
        for other in range(column + 1):
            its, left = _place(other, size), pieces[piece, channel, at + _GRAM + other]
            for earlier in range(other):
                factor = pieces[piece, channel, its + _GRAM + size + earlier]
                left -= factor * pieces[piece, channel, mine + earlier]
            if other < column:
                left /= pieces[piece, channel, its + _GRAM + size + other]
                row = _plus(row, -left, _get(pieces, piece, channel, its + _WHITE))
            else:
                left = math.sqrt(max(left, 0.0) + 1 / prior.slab)
                row = _plus((0.0, 0.0, 0.0), 1 / left, row)
                log -= math.log(left * math.sqrt(prior.slab))
            pieces[piece, channel, mine + other] = left
        _put(pieces, piece, channel, at + _WHITE, row)
        products = _plus_outer(products, -1.0, row, row)
    return products, log


@kernel(forceinline=True)
def _length(pieces: np.ndarray, piece: int, channel: int) -> float:
    return pieces[piece, channel, LAST_TIME] - pieces[piece, channel, FIRST_TIME]


@kernel(forceinline=True, error_model="numpy")
def _slope(products: Products, length: float, slab: float) -> tuple[Row, float]:
    """Return the slope's products about the piece's middle, with its prior's precision and that."""
    sv, sl, ss = _all_moved(products, 0.0, -length / 2)[3:]
    tie = (length + 1) ** 2 * (1 / (slab * RISE))
    return (sv, sl, max(ss, 0.0) + tie), tie


@kernel(forceinline=True, error_model="numpy")
def integrate(
    pieces: np.ndarray,
    piece: int,
    channel: int,
    centre: float,
    tie: float,
    scale: float,
    prior: PiecePrior,
) -> tuple[float, Row]:
    """Integrate out a piece's line, whose level has this prior mean and precision.

    Returns the log evidence, without the factors that all partitions share; and the mean and the
    variance of the level at its middle, and the sum of squares that is left.
    """
    count, total, origin = _get(pieces, piece, channel, COUNT)
    products, log = _without_predictors(pieces, piece, channel, prior)
    (vv, lv, ll), narrowing, total = products[:3], tie, total + log
    if prior.has_slope:
        (sv, sl, ss), own_tie = _slope(products, _length(pieces, piece, channel), prior.slab)
        doubt = 1 / ss
        vv, lv, ll = vv - doubt * sv * sv, lv - doubt * sv * sl, ll - doubt * sl * sl
        narrowing *= own_tie * doubt
    apart, doubt = origin - centre, 1 / (max(ll, 0.0) + tie)
    pull = lv - apart * tie
    squares = max(vv + apart**2 * tie - doubt * pull**2, 0.0)
    total += math.log(narrowing * doubt) / 2
    if prior.has_variances:
        shape = _SHAPE + count / 2
        total += math.lgamma(shape) - _LOG_GAMMA_OF_SHAPE - count * math.log(_SHAPE) / 2
        total -= shape * math.log(1 + squares / (VARIANCE_COUNT * scale))
    else:
        total -= squares * (0.5 / scale)
    return total, (origin + doubt * pull, doubt, squares)


@kernel(error_model="numpy")
def filtered(pieces: np.ndarray, prior: PiecePrior) -> tuple[float, np.ndarray]:
    """Return the pieces' log evidence, and what `integrate` leaves of each, given those before.

    A flat first level has the density 1.
    """
    left, total = np.empty((len(pieces), len(prior.scales), 3)), 0.0
    for channel, scale in enumerate(prior.scales):
        centre, width = 0.0, FLAT if prior.is_linked else prior.slab
        constant = math.log(2 * math.pi * scale) / 2
        total += constant + math.log(FLAT) / 2 if prior.is_linked else 0.0
        for piece in range(len(pieces)):
            own, level = integrate(pieces, piece, channel, centre, 1 / width, scale, prior)
            _put(left, piece, channel, 0, level)
            total += own - pieces[piece, channel, COUNT] * constant
            if prior.is_linked:
                centre, width = level[0], level[1] + prior.slab
    return total, left


@kernel(error_model="numpy")
def solve_lines(pieces: np.ndarray, prior: PiecePrior, chance: np.ndarray) -> np.ndarray:
    """Return a table of the pieces' parameters, each by channel and then piece.

    ``chance`` is laid out alike: a gamma over its mean for the variance, and standard normals.
    """
    table, left = np.zeros(chance.shape), filtered(pieces, prior)[1]
    for channel, scale in enumerate(prior.scales):
        for piece in range(len(pieces) - 1, -1, -1):
            (level, doubt, squares), variance = _get(left, piece, channel, 0), scale
            count, _, origin = _get(pieces, piece, channel, COUNT)
            if prior.has_variances:
                variance = (VARIANCE_COUNT * scale + squares) / (VARIANCE_COUNT + count)
                variance /= chance[VARIANCE, channel, piece]
            if prior.is_linked and piece < len(pieces) - 1:
                gain = doubt / (doubt + prior.slab)
                level += gain * (table[LEVEL, channel, piece + 1] - level)
                doubt = gain * prior.slab
            level += math.sqrt(variance * doubt) * chance[LEVEL, channel, piece]
            table[VARIANCE, channel, piece], table[LEVEL, channel, piece] = variance, level
            length, slope, size = _length(pieces, piece, channel), 0.0, prior.n_predictors
            if prior.has_slope:
                products = _without_predictors(pieces, piece, channel, prior)[0]
                sv, sl, ss = _slope(products, length, prior.slab)[0]
                noise = math.sqrt(variance * ss) * chance[SLOPE, channel, piece]
                slope = table[SLOPE, channel, piece] = (sv - sl * (level - origin) + noise) / ss
            for column in range(size - 1, -1, -1):
                xv, xl, xs = _get(pieces, piece, channel, _place(column, size) + _WHITE)
                pull = xv - xl * (level - origin - slope * length / 2) - xs * slope
                pull += math.sqrt(variance) * chance[EFFECTS + column, channel, piece]
                for later in range(size - 1, column - 1, -1):
                    factor = pieces[piece, channel, _place(later, size) + _GRAM + size + column]
                    effect = table[EFFECTS + later, channel, piece]
                    pull = pull - factor * effect if later > column else pull / factor
                table[EFFECTS + column, channel, piece] = pull
    return table
