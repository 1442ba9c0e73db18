"""The evidence of a piece of a series, with its level, slope, variance or rate integrated out.

Memory is removed by whitening, which leaves a regression of z on the columns u and v of the level
and the slope. Its moments add. Each stretch keeps them about its own first time and value, because
sums from the start of a long series would cancel.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiled import kernel
from .tails import OPENING_WIDTH

NORMAL, COUNTS, BINARY = range(3)
#: The places of the moments. LOG holds log densities that are free of the piece's parameters.
COUNT, UU, UV, VV, UZ, VZ, ZZ, LOG, ORIGIN = range(9)
#: A line that runs from minus a typical level to plus that level has this multiple of its variance.
RISE = 4.0
#: The prior of a piece's variance is worth this many values. It is the fewest with a finite spread
#: of the log variance that is still wide: nine times in ten within a factor of 20 of the centre.
VARIANCE_COUNT = 2.0


class Rows(NamedTuple):
    """The data as the pieces see them, by channel and then time.

    ``working`` is empty, or holds four layers that make a mixture look normal: each innovation's
    weight, its shift, its extra square, and its log density's constant.
    """

    values: np.ndarray
    times: np.ndarray
    blur: np.ndarray
    memory: float
    working: np.ndarray


class PiecePrior(NamedTuple):
    """What the pieces share. For counts ``scales`` is each channel's mean, and else its σ²."""

    family: int
    has_slope: bool
    has_variances: bool
    dispersion: float
    slab: float
    scales: np.ndarray


class Blocks(NamedTuple):
    """Moments by block and channel, where it opens a piece and where it continues one."""

    opening: np.ndarray
    continuing: np.ndarray
    first_times: np.ndarray
    last_times: np.ndarray


@kernel(inline="always", error_model="numpy")
def link(memory: float, gap: float) -> tuple[float, float]:
    """Return the share of the last residual that remains, and the innovation's precision.

    The gap is infinite before a piece's first value. A random walk then starts with one step.
    """
    if gap == 1.0 or memory == 0.0:
        return memory, 1.0
    if memory == 1.0:
        return (0.0, 1.0) if gap == np.inf else (1.0, 1 / gap)
    carried = memory**gap
    return carried, (1 - memory**2) / (1 - carried**2)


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
                    if last_time > -np.inf:
                        precision = link(rows.memory, np.inf)[1]
                        precision /= OPENING_WIDTH**2 if is_weighted else 1.0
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
    pieces: np.ndarray, piece: int, channel: int, length: float, slab: float, has_slope: bool
) -> tuple[float, float, float, float, float, float]:
    """Solve for the level at the piece's middle, less the origin, and then for the slope.

    Returns the level's precision, its mean at slope 0, how it falls with the slope, the slope's
    precision and its mean, and the sum of squares. Precisions are in units of the noise's.
    """
    uu, uz = pieces[piece, channel, UU], pieces[piece, channel, UZ]
    origin, half = pieces[piece, channel, ORIGIN], length / 2
    of_level = uu + 1 / slab
    level = (uz - origin / slab) / of_level
    squares = pieces[piece, channel, ZZ] + origin**2 / slab - of_level * level**2
    of_slope, slope, lean = 1.0, 0.0, 0.0
    if has_slope:
        uv = pieces[piece, channel, UV] - half * uu
        vv = pieces[piece, channel, VV] - half * (2 * uv + half * uu)
        lean = uv / of_level
        of_slope = max(vv - lean * uv, 0.0) + (length + 1) ** 2 / (RISE * slab)
        slope = (pieces[piece, channel, VZ] - half * uz - uv * level) / of_slope
        squares -= of_slope * slope**2
    return of_level, level, lean, of_slope, slope, max(squares, 0.0)


@kernel(inline="always", error_model="numpy")
def rate_prior(family: int, mean: float, slab: float, dispersion: float) -> tuple[float, float]:
    """Return the conjugate prior whose mean is given. The slab is its squared relative spread.

    It is a Gamma on a Poisson rate, a Beta on a chance, or a Beta on rate / (rate + dispersion).
    """
    if family == BINARY:
        return 1 / (slab * (1 - mean)), 1 / (slab * mean)
    if dispersion == np.inf:
        return 1 / slab, 1 / (slab * mean)
    return 1 / slab, 1 + dispersion / (slab * mean)


@kernel(inline="always")
def _rate_gain(
    pieces: np.ndarray, piece: int, channel: int, family: int, dispersion: float
) -> tuple[float, float]:
    """Return what a piece's values add to the two parameters of `rate_prior`."""
    count = pieces[piece, channel, COUNT]
    total = pieces[piece, channel, UZ] + count * pieces[piece, channel, ORIGIN]
    if family == BINARY:
        return total, count - total
    return total, count if dispersion == np.inf else count * dispersion


@kernel
def _log_beta(a: float, b: float) -> float:
    return math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)


@kernel(forceinline=True, error_model="numpy")
def log_evidence(pieces: np.ndarray, piece: int, length: float, prior: PiecePrior) -> float:
    """Return a piece's log evidence, without the factors that every partition shares."""
    total, slab = 0.0, prior.slab
    for channel in range(pieces.shape[1]):
        count, scale = pieces[piece, channel, COUNT], prior.scales[channel]
        if prior.family != NORMAL:
            a, b = rate_prior(prior.family, scale, slab, prior.dispersion)
            more_a, more_b = _rate_gain(pieces, piece, channel, prior.family, prior.dispersion)
            if prior.family == COUNTS and prior.dispersion == np.inf:
                total += math.lgamma(a + more_a) - (a + more_a) * math.log(b + more_b)
                total -= math.lgamma(a) - a * math.log(b)
            else:
                total += _log_beta(a + more_a, b + more_b) - _log_beta(a, b)
            continue
        of_level, _, _, of_slope, _, squares = _regress(
            pieces, piece, channel, length, slab, prior.has_slope
        )
        narrowing = of_level * slab
        if prior.has_slope:
            narrowing *= of_slope * RISE * slab / (length + 1) ** 2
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
def log_evidences(blocks: Blocks, prior: PiecePrior) -> np.ndarray:
    """Return the `log_evidence` of each block as a piece, with the factors that σ² gives."""
    evidences = np.empty(len(blocks.opening))
    for piece in range(len(evidences)):
        length = blocks.last_times[piece] - blocks.first_times[piece]
        evidences[piece] = log_evidence(blocks.opening, piece, length, prior)
    if prior.family == NORMAL:
        for channel in range(len(prior.scales)):
            constant = math.log(2 * math.pi * prior.scales[channel]) / 2
            for piece in range(len(evidences)):
                evidences[piece] -= blocks.opening[piece, channel, COUNT] * constant
    return evidences


class Posteriors(NamedTuple):
    """Each piece's parameters, by channel and then piece.

    The variance is inverse gamma, with a ``shape`` and a ``rate``. Given it and the slope, the
    level at the piece's middle is normal about ``level - lean * slope``. For counts, ``shape`` and
    ``rate`` are the two parameters of `rate_prior`, updated.
    """

    level_precision: np.ndarray
    level: np.ndarray
    lean: np.ndarray
    slope_precision: np.ndarray
    slope: np.ndarray
    shape: np.ndarray
    rate: np.ndarray


@kernel(error_model="numpy")
def posteriors(blocks: Blocks, prior: PiecePrior) -> Posteriors:
    """Return the posterior of each block as a piece."""
    pieces = blocks.opening
    table = np.zeros((7, pieces.shape[1], len(pieces)))
    for channel in range(len(prior.scales)):
        scale = prior.scales[channel]
        for piece in range(len(pieces)):
            if prior.family == NORMAL:
                length = blocks.last_times[piece] - blocks.first_times[piece]
                fit = _regress(pieces, piece, channel, length, prior.slab, prior.has_slope)
                for place in range(5):
                    table[place, channel, piece] = fit[place]
                table[1, channel, piece] += pieces[piece, channel, ORIGIN]
                a, b = VARIANCE_COUNT / 2 * prior.has_variances, VARIANCE_COUNT / 2 * scale
                b *= prior.has_variances
                more_a, more_b = pieces[piece, channel, COUNT] / 2, fit[5] / 2
            else:
                a, b = rate_prior(prior.family, scale, prior.slab, prior.dispersion)
                more_a, more_b = _rate_gain(pieces, piece, channel, prior.family, prior.dispersion)
            table[5, channel, piece], table[6, channel, piece] = a + more_a, b + more_b
    return Posteriors(table[0], table[1], table[2], table[3], table[4], table[5], table[6])
