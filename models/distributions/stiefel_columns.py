"""Frames that are built one column at a time, and the densities of such draws."""

import math

import numpy as np

from ..compiled import kernel

# From here on, four terms of Debye's expansion are exact to 1e-9.
_DEBYE_FROM = 100.0
_CANCELLED = 0.01


@kernel
def log_sphere_average(concentration: float, dimension: int) -> float:
    """Return the log of the mean of ``exp(concentration * x[0])`` over a sphere."""
    order = dimension / 2 - 1
    root = math.hypot(order, concentration)
    if root < _DEBYE_FROM:
        total, term, count = 0.0, 1.0, 0
        while term > 1e-17 * total:
            count += 1
            term *= concentration * concentration / (4 * count * (order + count))
            total += term
        return math.log1p(total)
    t = order * order / (root * root)
    series = (30375 - t * (369603 - t * (765765 - t * 425425))) / (414720 * root)
    series = ((81 - t * (462 - t * 385)) / 1152 + series) / root
    series = ((3 - 5 * t) / 24 + series) / root
    leading = root + order * math.log(2 / (order + root)) - math.log(2 * math.pi * root) / 2
    return math.lgamma(order + 1) + leading + math.log1p(series)


@kernel(error_model="numpy")
def orthonormalize_column(frame: np.ndarray, k: int) -> float:
    """Make one step of Gram-Schmidt in place. Return the length that the earlier columns left."""
    length = 1.0
    for _ in range(2):
        lost = left = 0.0
        for earlier in range(k):
            overlap = 0.0
            for i in range(len(frame)):
                overlap += frame[i, earlier] * frame[i, k]
            for i in range(len(frame)):
                frame[i, k] -= overlap * frame[i, earlier]
            lost += overlap * overlap
        for i in range(len(frame)):
            left += frame[i, k] * frame[i, k]
        if left == 0:
            return 0.0
        norm = math.sqrt(left)
        for i in range(len(frame)):
            frame[i, k] /= norm
        length *= norm
        # Where most of the column cancelled, rounding calls for a second pass.
        if left > _CANCELLED * lost:
            break
    return length


@kernel
def complete(frame: np.ndarray, width: int, rng: np.random.Generator) -> None:
    """Orthonormalise the first ``width`` columns in place, and draw the others uniformly."""
    for k in range(frame.shape[1]):
        if k >= width:
            for i in range(len(frame)):
                frame[i, k] = rng.standard_normal()
        orthonormalize_column(frame, k)


@kernel(error_model="numpy")
def draw_in_turn(frame: np.ndarray, pulls: np.ndarray, rng: np.random.Generator) -> None:
    """Fill a frame. Given those before it, column k has the density ``exp(pulls[:, k]' u)``.

    Columns beyond those of ``pulls`` are uniform. This is Wood's sampler of the von Mises-Fisher
    distribution. SciPy's rotates each draw by an n by n matrix.
    """
    n_rows, width = pulls.shape
    drawn = np.empty((n_rows, width + 1))
    for k in range(width):
        for i in range(n_rows):
            drawn[i, k], drawn[i, k + 1] = pulls[i, k], rng.standard_normal()
        concentration, free = orthonormalize_column(drawn, k), n_rows - k - 1
        if concentration < 1e-8:
            along, across = 0.0, 1.0
        elif free == 0:
            along, across = (
                1.0 if rng.random() * (1 + math.exp(-2 * concentration)) < 1 else -1.0,
                0.0,
            )
        else:
            drop = _draw_drop(concentration, free, rng)
            along, across = 1 - drop, math.sqrt(drop * (2 - drop))
            orthonormalize_column(drawn, k + 1)
        for i in range(n_rows):
            drawn[i, k] = along * drawn[i, k] + across * drawn[i, k + 1]
        orthonormalize_column(drawn, k)
        for i in range(n_rows):
            frame[i, k] = drawn[i, k]
    complete(frame, width, rng)


@kernel
def log_normalizer_in_turn(pulls: np.ndarray, frame: np.ndarray) -> float:
    """Return the log of what `draw_in_turn` divides ``exp(sum(pulls * frame))`` by."""
    (n_rows, width), total = pulls.shape, 0.0
    for k in range(width):
        square = 0.0
        for i in range(n_rows):
            square += pulls[i, k] * pulls[i, k]
        for earlier in range(k):
            overlap = 0.0
            for i in range(n_rows):
                overlap += frame[i, earlier] * pulls[i, k]
            square -= overlap * overlap
        total += log_sphere_average(math.sqrt(square) if square > 0 else 0.0, n_rows - k)
    return total


@kernel(error_model="numpy")
def _draw_drop(concentration: float, free: int, rng: np.random.Generator) -> float:
    """Draw 1 less the cosine with the mean, which keeps its digits at a high concentration."""
    b = free / (2 * concentration + math.hypot(2 * concentration, free))
    peak = 2 * b / (1 + b)
    while True:
        # Ulrich's symmetric beta: one coordinate of a uniform point on the sphere.
        radius = math.sqrt(1 - rng.random() ** (2 / (free - 1))) if free > 1 else 1.0
        z = (1 + radius * math.cos(math.pi * rng.random())) / 2
        drop = 2 * b * z / (1 - z + b * z)
        ratio = (peak + drop - peak * drop) / (peak * (2 - peak))
        if concentration * (peak - drop) + free * math.log(ratio) > math.log(rng.random()):
            return drop
