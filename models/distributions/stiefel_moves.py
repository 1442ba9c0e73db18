"""Rotations that leave a Bingham-Langevin density on the Stiefel manifold invariant.

The log density of a frame U is the sum over its columns of ``u' quadratic[k] u + linear[:, k]' u``.
Along a rotation of two rows or two columns it is a short Fourier series in the angle.
"""

import numpy as np

from ..compiled import kernel


@kernel
def rotate_columns(
    frame: np.ndarray,
    quadratic: np.ndarray,
    linear: np.ndarray,
    positive: bool,
    rng: np.random.Generator,
) -> None:
    """Turn each pair of columns within its own plane, in place."""
    n_columns = frame.shape[1]
    # Rotations keep the span, so everything can be expressed in the frame's coordinates.
    forms = np.empty((n_columns, n_columns, n_columns))
    for k in range(n_columns):
        forms[k] = frame.T @ (quadratic[k] @ frame)
    pulls = linear.T @ frame
    for j in range(n_columns):
        for k in range(j + 1, n_columns):
            series = (
                pulls[j, j] + pulls[k, k],
                pulls[j, k] - pulls[k, j],
                (forms[j, j, j] - forms[j, k, k] + forms[k, k, k] - forms[k, j, j]) / 2,
                forms[j, j, k] - forms[k, j, k],
            )
            low, high = -np.inf, np.inf
            if positive and j == 0:
                phases = np.arctan2(frame[:, k], frame[:, 0])
                low, high = phases.max() - np.pi / 2, phases.min() + np.pi / 2
            angle = _slice_angle(series, low, high, rng)
            _turn(frame[:, j], frame[:, k], angle)
            _turn(pulls[:, j], pulls[:, k], angle)
            for form in forms:
                _turn(form[j], form[k], angle)
                _turn(form[:, j], form[:, k], angle)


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
        _turn(frame[i], frame[j], _slice_angle((cos1, sin1, cos2, sin2), low, high, rng))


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
    for _ in range(n_sweeps):
        rotate_rows(frame, quadratic, linear, positive, rng)
        rotate_columns(frame, quadratic, linear, positive, rng)
        for k in range(1 if positive else 0, frame.shape[1]):
            if rng.logistic() > 2 * (linear[:, k] * frame[:, k]).sum():
                frame[:, k] *= -1


@kernel
def _slice_angle(
    series: tuple[float, float, float, float], low: float, high: float, rng: np.random.Generator
) -> float:
    """Slice-sample an angle, now at 0, on the interval or else on the whole circle."""
    cos1, sin1, cos2, sin2 = series
    if np.isinf(low):
        high = 2 * np.pi * rng.random()
        low = high - 2 * np.pi
    level = -rng.standard_exponential()
    while True:
        angle = low + (high - low) * rng.random()
        # Sines keep the change exact for the tiny angles of a sharp density.
        change = sin1 * np.sin(angle) + sin2 * np.sin(2 * angle)
        change -= 2 * (cos1 * np.sin(angle / 2) ** 2 + cos2 * np.sin(angle) ** 2)
        if not change < level:
            return angle
        if angle < 0:
            low = angle
        else:
            high = angle


@kernel
def _turn(x: np.ndarray, y: np.ndarray, angle: float) -> None:
    cos, sin = np.cos(angle), np.sin(angle)
    for i in range(len(x)):
        x[i], y[i] = cos * x[i] + sin * y[i], cos * y[i] - sin * x[i]
