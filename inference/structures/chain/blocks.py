"""The evidence of a piece of a series, with its level, slope and variance integrated out.

Memory is removed by whitening, which leaves a regression of z on the columns u and v of the level
and the slope. Its moments add. Each stretch keeps them about its own first time and value, because
sums from the start of a long series would cancel.
"""

import math
from typing import NamedTuple

import numpy as np

from ....models.compiled import kernel
from ....models.series.lines import RISE, VARIANCE_COUNT
from ....models.series.memory import link

#: The places of the moments. LOG holds log densities that are free of the piece's parameters.
COUNT, UU, UV, VV, UZ, VZ, ZZ, LOG, ORIGIN = range(9)
#: The places of a level's prior mean and variance, and of its posterior's. Variances are over σ².
CENTRE, WIDTH, MEAN, DOUBT = range(4)
#: The variance that stands for a flat prior.
FLAT = 1e30


class Rows(NamedTuple):
    """The data as the pieces see them, by channel and then time.

    ``working`` is empty, or its first four layers make another likelihood look normal: each
    innovation's weight, its shift, its extra square, and its log density's constant. If a piece
    ``opens_plainly``, its first value has neither those nor a memory of the piece before.
    """

    values: np.ndarray
    times: np.ndarray
    blur: np.ndarray
    memory: float
    working: np.ndarray
    opens_plainly: bool


class PiecePrior(NamedTuple):
    """What the pieces share. ``scales`` has each channel's σ².

    Levels are independent about 0, unless each ``is_linked`` to the last by a jump, as the paper's.
    """

    is_linked: bool
    has_slope: bool
    has_variances: bool
    slab: float
    scales: np.ndarray


class Blocks(NamedTuple):
    """Moments by block and channel, where it opens a piece and where it continues one."""

    opening: np.ndarray
    continuing: np.ndarray
    first_times: np.ndarray
    last_times: np.ndarray


@kernel(error_model="numpy")
def summarise(rows: Rows, bounds: np.ndarray) -> Blocks:
    """Return the moments of the blocks between the bounds."""
    values, times, working = rows.values, rows.times, rows.working
    shape, is_weighted = (len(bounds) - 1, len(values), ORIGIN + 1), working.size > 0
    opening, continuing = np.empty(shape), np.empty(shape)
    for channel in range(len(values)):
        last_time, last, blur = -np.inf, 0.0, rows.blur[channel]
        for block in range(len(bounds) - 1):
            start, origin = times[bounds[block]], np.nan
            first = rest = head = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
            for at in range(bounds[block], bounds[block + 1]):
                value, time = values[channel, at], times[at]
                if math.isnan(value):
                    continue
                is_first = math.isnan(origin)
                origin = value if is_first else origin
                carried, precision = link(rows.memory, time - last_time)
                v = time - start - (carried * (last_time - start) if carried else 0.0)
                z = value - origin - carried * (last - origin)
                weight, extra, log = precision, precision * blur * (1 + carried**2), 0.0
                if is_weighted:
                    weight *= working[0, channel, at]
                    z -= working[1, channel, at] / math.sqrt(precision)
                    extra = extra * working[0, channel, at] + working[2, channel, at]
                    log = working[3, channel, at]
                if precision != 1.0:
                    log += math.log(precision) / 2
                if is_first:
                    first = head = _plus_row(first, weight, 1 - carried, v, z, extra, log)
                    if last_time > -np.inf and rows.opens_plainly:
                        precision = link(rows.memory, np.inf)[1]
                        log = math.log(precision) / 2 if precision != 1.0 else 0.0
                        head = _plus_row(
                            rest, precision, 1.0, time - start, 0.0, precision * blur, log
                        )
                else:
                    rest = _plus_row(rest, weight, 1 - carried, v, z, extra, log)
                last_time, last = time, value
            for place in range(ORIGIN):
                opening[block, channel, place] = head[place] + rest[place]
                continuing[block, channel, place] = first[place] + rest[place]
            origin = 0.0 if math.isnan(origin) else origin
            opening[block, channel, ORIGIN] = continuing[block, channel, ORIGIN] = origin
    first_times, last_times = np.empty(shape[0]), np.empty(shape[0])
    for block in range(shape[0]):
        first_times[block], last_times[block] = times[bounds[block]], times[bounds[block + 1] - 1]
    return Blocks(opening, continuing, first_times, last_times)


@kernel(forceinline=True)
def _plus_row(
    sums: tuple[float, ...], weight: float, u: float, v: float, z: float, extra: float, log: float
) -> tuple[float, ...]:
    return (
        sums[COUNT] + 1,
        sums[UU] + weight * u * u,
        sums[UV] + weight * u * v,
        sums[VV] + weight * v * v,
        sums[UZ] + weight * u * z,
        sums[VZ] + weight * v * z,
        sums[ZZ] + weight * z * z + extra,
        sums[LOG] + log,
    )


@kernel(inline="always")
def extend(
    pieces: np.ndarray,
    piece: int,
    opening: np.ndarray,
    continuing: np.ndarray,
    block: int,
    delay: float,
) -> None:
    """Add a block to a piece, which began earlier by the delay."""
    for channel in range(pieces.shape[1]):
        source = continuing
        if pieces[piece, channel, COUNT] == 0:
            source = opening
            pieces[piece, channel, ORIGIN] = opening[block, channel, ORIGIN]
        lift = source[block, channel, ORIGIN] - pieces[piece, channel, ORIGIN]
        uu, uv, uz = (
            source[block, channel, UU],
            source[block, channel, UV],
            source[block, channel, UZ],
        )
        pieces[piece, channel, COUNT] += source[block, channel, COUNT]
        pieces[piece, channel, UU] += uu
        pieces[piece, channel, UV] += uv + delay * uu
        pieces[piece, channel, VV] += source[block, channel, VV] + delay * (2 * uv + delay * uu)
        pieces[piece, channel, UZ] += uz + lift * uu
        pieces[piece, channel, VZ] += (
            source[block, channel, VZ] + lift * uv + delay * (uz + lift * uu)
        )
        pieces[piece, channel, ZZ] += source[block, channel, ZZ] + lift * (2 * uz + lift * uu)
        pieces[piece, channel, LOG] += source[block, channel, LOG]


@kernel(forceinline=True, error_model="numpy")
def _regress(
    pieces: np.ndarray,
    levels: np.ndarray,
    piece: int,
    channel: int,
    length: float,
    prior: PiecePrior,
) -> tuple[float, float, float, float, float, float]:
    """Solve for the level at the piece's middle, and then for the slope.

    Returns the level's precision, its mean at slope 0, how it falls with the slope, the slope's
    precision and its mean, and the sum of squares. Precisions are in units of the noise's.
    """
    uu, uz = pieces[piece, channel, UU], pieces[piece, channel, UZ]
    origin, half = pieces[piece, channel, ORIGIN], length / 2
    apart, tie = origin - levels[piece, channel, CENTRE], 1 / levels[piece, channel, WIDTH]
    of_level = uu + tie
    level = (uz - apart * tie) / of_level
    squares = pieces[piece, channel, ZZ] + apart**2 * tie - of_level * level**2
    of_slope, slope, lean = 1.0, 0.0, 0.0
    if prior.has_slope:
        uv = pieces[piece, channel, UV] - half * uu
        vv = pieces[piece, channel, VV] - half * (2 * uv + half * uu)
        lean = uv / of_level
        of_slope = max(vv - lean * uv, 0.0) + (length + 1) ** 2 / (RISE * prior.slab)
        slope = (pieces[piece, channel, VZ] - half * uz - uv * level) / of_slope
        squares -= of_slope * slope**2
    return of_level, origin + level, lean, of_slope, slope, max(squares, 0.0)


@kernel(forceinline=True, error_model="numpy")
def log_evidence(
    pieces: np.ndarray, levels: np.ndarray, piece: int, length: float, prior: PiecePrior
) -> float:
    """Return a piece's log evidence, without the factors that every partition shares.

    ``levels`` gives the prior of its level, and takes the posterior.
    """
    total = 0.0
    for channel in range(pieces.shape[1]):
        count, scale = pieces[piece, channel, COUNT], prior.scales[channel]
        of_level, level, _, of_slope, _, squares = _regress(
            pieces, levels, piece, channel, length, prior
        )
        levels[piece, channel, MEAN], levels[piece, channel, DOUBT] = level, 1 / of_level
        narrowing = of_level * levels[piece, channel, WIDTH]
        if prior.has_slope:
            narrowing *= of_slope * RISE * prior.slab / (length + 1) ** 2
        total += pieces[piece, channel, LOG] - math.log(narrowing) / 2
        if prior.has_variances:
            shape = VARIANCE_COUNT / 2
            total += (
                math.lgamma(shape + count / 2) - math.lgamma(shape) - count * math.log(shape) / 2
            )
            total -= (shape + count / 2) * math.log(1 + squares / (VARIANCE_COUNT * scale))
        else:
            total -= squares / (2 * scale)
    return total


@kernel(error_model="numpy")
def filtered(blocks: Blocks, prior: PiecePrior) -> tuple[float, np.ndarray]:
    """Take each block as a piece. Returns their log evidence, and each level given those before.

    A flat first level has the density 1.
    """
    pieces, total = blocks.opening, 0.0
    levels = np.empty((len(pieces), pieces.shape[1], DOUBT + 1))
    for piece in range(len(pieces)):
        for channel in range(pieces.shape[1]):
            centre, width = 0.0, FLAT if prior.is_linked else prior.slab
            if prior.is_linked and piece:
                centre = levels[piece - 1, channel, MEAN]
                width = levels[piece - 1, channel, DOUBT] + prior.slab
            levels[piece, channel, CENTRE], levels[piece, channel, WIDTH] = centre, width
        length = blocks.last_times[piece] - blocks.first_times[piece]
        total += log_evidence(pieces, levels, piece, length, prior)
    for channel in range(pieces.shape[1]):
        constant = math.log(2 * math.pi * prior.scales[channel]) / 2
        total += constant + math.log(FLAT) / 2 if prior.is_linked else 0.0
        for piece in range(len(pieces)):
            total -= pieces[piece, channel, COUNT] * constant
    return total, levels


@kernel(error_model="numpy")
def solve_lines(
    blocks: Blocks, prior: PiecePrior, rng: np.random.Generator, draws: bool
) -> np.ndarray:
    """Return each piece's level at its middle, its slope and its variance, by channel and piece.

    They are drawn or, unless it ``draws``, typical of the posterior.
    """
    pieces, levels = blocks.opening, filtered(blocks, prior)[1]
    lines = np.empty((3, pieces.shape[1], len(pieces)))
    for channel in range(pieces.shape[1]):
        for piece in range(len(pieces) - 1, -1, -1):
            length = blocks.last_times[piece] - blocks.first_times[piece]
            of_level, level, lean, of_slope, slope, squares = _regress(
                pieces, levels, piece, channel, length, prior
            )
            variance = prior.scales[channel]
            if prior.has_variances:
                shape = (VARIANCE_COUNT + pieces[piece, channel, COUNT]) / 2
                variance = (VARIANCE_COUNT * variance + squares) / 2
                variance /= rng.standard_gamma(shape) if draws else shape
            if prior.is_linked and piece < len(pieces) - 1:
                of_level += 1 / prior.slab
                level += (lines[0, channel, piece + 1] - level) / (prior.slab * of_level)
            if draws:
                level += math.sqrt(variance / of_level) * rng.standard_normal()
                slope += prior.has_slope * math.sqrt(variance / of_slope) * rng.standard_normal()
            lines[0, channel, piece], lines[1, channel, piece] = level - lean * slope, slope
            lines[2, channel, piece] = variance
    return lines


@kernel(error_model="numpy")
def log_likelihood(
    blocks: Blocks, levels: np.ndarray, slopes: np.ndarray, variances: np.ndarray
) -> float:
    """Return that of the rows, as the blocks hold them, about these lines."""
    pieces, total = blocks.opening, 0.0
    for piece in range(len(pieces)):
        half = (blocks.last_times[piece] - blocks.first_times[piece]) / 2
        for channel in range(pieces.shape[1]):
            own, b, variance = (
                pieces[piece, channel],
                slopes[channel, piece],
                variances[channel, piece],
            )
            a = levels[channel, piece] - b * half - own[ORIGIN]
            squares = own[ZZ] + a * (a * own[UU] + 2 * (b * own[UV] - own[UZ]))
            squares += b * (b * own[VV] - 2 * own[VZ])
            total += (
                own[LOG] - (squares / variance + own[COUNT] * math.log(2 * math.pi * variance)) / 2
            )
    return total
