"""Rotations that leave a Bingham-Langevin density on the Stiefel manifold invariant.

The log density of a frame U is the sum over its columns of ``u' quadratic[k] u + linear[:, k]' u``.
Along a rotation of two rows or two columns it is a short Fourier series in the angle.
"""

import math

import numpy as np

from ..compiled import kernel


@kernel
def rotate_columns(
    columns: np.ndarray,
    quadratic: np.ndarray,
    linear: np.ndarray,
    positive: bool,
    rng: np.random.Generator,
) -> None:
    """Turn each pair of columns within its own plane. They and ``linear`` come transposed."""
    n_columns, n_rows = columns.shape
    # Rotations keep the span, so everything can be expressed in the frame's coordinates. The last
    # index says whose density a term belongs to.
    forms, pulls = np.zeros((n_columns, n_columns, n_columns)), np.zeros((n_columns, n_columns))
    images = np.zeros((n_columns, n_rows))
    for k in range(n_columns):
        np.dot(columns, quadratic[k], images)
        for a in range(n_columns):
            for i in range(n_rows):
                pulls[a, k] += linear[k, i] * columns[a, i]
                for b in range(n_columns):
                    forms[a, b, k] += images[a, i] * columns[b, i]
    for j in range(n_columns):
        for k in range(j + 1, n_columns):
            series = (
                pulls[j, j] + pulls[k, k],
                pulls[k, j] - pulls[j, k],
                (forms[j, j, j] - forms[k, k, j] + forms[k, k, k] - forms[j, j, k]) / 2,
                forms[j, k, j] - forms[j, k, k],
            )
            low, high = -np.inf, np.inf
            for i in range(n_rows if positive and j == 0 else 0):
                phase = math.atan2(columns[k, i], columns[j, i])
                low = phase - np.pi / 2 if phase - np.pi / 2 > low else low
                high = phase + np.pi / 2 if phase + np.pi / 2 < high else high
            angle = _slice_angle(series, low, high, rng)
            cos, sin = math.cos(angle), math.sin(angle)
            _turn(columns[j], columns[k], cos, sin)
            _turn(pulls[j], pulls[k], cos, sin)
            for a in range(n_columns):
                _turn(forms[j, a], forms[k, a], cos, sin)
            for a in range(n_columns):
                _turn(forms[a, j], forms[a, k], cos, sin)


@kernel
def rotate_rows(
    frame: np.ndarray,
    quadratic: np.ndarray,
    linear: np.ndarray,
    positive: bool,
    rng: np.random.Generator,
) -> None:
    """Turn each row with another one, chosen at random, in place."""
    n_rows, n_columns = frame.shape
    for i in range(n_rows):
        j = (i + 1 + int(rng.random() * (n_rows - 1))) % n_rows
        cos1 = sin1 = cos2 = sin2 = 0.0
        for k in range(n_columns):
            form, x, y = quadratic[k], frame[i, k], frame[j, k]
            on_i, on_j = linear[i, k], linear[j, k]
            for other in range(n_rows):
                if other != i and other != j:
                    on_i += 2 * form[i, other] * frame[other, k]
                    on_j += 2 * form[j, other] * frame[other, k]
            contrast = form[i, i] - form[j, j]
            cos1 += on_i * x + on_j * y
            sin1 += on_i * y - on_j * x
            cos2 += contrast * (x * x - y * y) / 2 + 2 * form[i, j] * x * y
            sin2 += contrast * x * y - form[i, j] * (x * x - y * y)
        low, high = -np.inf, np.inf
        if positive:
            high = np.arctan2(frame[j, 0], frame[i, 0])
            low = high - np.pi / 2
        angle = _slice_angle((cos1, sin1, cos2, sin2), low, high, rng)
        _turn(frame[i], frame[j], math.cos(angle), math.sin(angle))


@kernel
def run_chain(
    frame: np.ndarray,
    quadratic: np.ndarray,
    linear: np.ndarray,
    positive: bool,
    n_sweeps: int,
    rng: np.random.Generator,
) -> None:
    """Advance a frame in place by rotations, and by the changes of sign that they cannot make."""
    n_rows, n_columns = frame.shape
    columns, pulls = np.zeros((n_columns, n_rows)), np.zeros((n_columns, n_rows))
    for _ in range(n_sweeps):
        rotate_rows(frame, quadratic, linear, positive, rng)
        for k in range(n_columns):
            for i in range(n_rows):
                columns[k, i], pulls[k, i] = frame[i, k], linear[i, k]
        rotate_columns(columns, quadratic, pulls, positive, rng)
        for k in range(n_columns):
            log_odds = 0.0
            for i in range(n_rows):
                log_odds += 2 * pulls[k, i] * columns[k, i]
            is_flipped = (k > 0 or not positive) and rng.logistic() > log_odds
            for i in range(n_rows):
                frame[i, k] = -columns[k, i] if is_flipped else columns[k, i]


@kernel
def _slice_angle(
    series: tuple[float, float, float, float], low: float, high: float, rng: np.random.Generator
) -> float:
    """Slice-sample an angle, now at 0, on the interval or else on the whole circle."""
    cos1, sin1, cos2, sin2 = series
    if low == -np.inf:
        high = 2 * np.pi * rng.random()
        low = high - 2 * np.pi
    level = math.log(rng.random())
    while True:
        angle = low + (high - low) * rng.random()
        # Sines keep the change exact for the tiny angles of a sharp density.
        half, sin = math.sin(angle / 2), math.sin(angle)
        change = (
            sin1 * sin + sin2 * math.sin(2 * angle) - 2 * (cos1 * half * half + cos2 * sin * sin)
        )
        if not change < level:
            return angle
        if angle < 0:
            low = angle
        else:
            high = angle


@kernel
def _turn(x: np.ndarray, y: np.ndarray, cos: float, sin: float) -> None:
    for i in range(len(x)):
        x[i], y[i] = cos * x[i] + sin * y[i], cos * y[i] - sin * x[i]
