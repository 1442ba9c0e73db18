"""Hamiltonian moves of one eigenvector at a time, along great circles.

They need only products with a vector. The Gaussian integral trick needs a square root of each
graph's n by n matrix, and its steps shrink with the shift that makes the matrix positive definite.
"""

import numpy as np

from ...models.compiled import kernel

_LEAPFROG_STEPS = 6


@kernel
def move_columns(
    frame: np.ndarray,
    quadratic: np.ndarray,
    linear: np.ndarray,
    curvatures: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Update each column in place, on the sphere that is orthogonal to the others.

    Column k has the log density ``u' quadratic[k] u + linear[:, k]' u``. ``curvatures`` sets the
    step sizes, and must not depend on the frame.
    """
    n_rows = len(frame)
    for k in range(frame.shape[1]):
        form, pull = quadratic[k], linear[:, k].copy()
        rows = frame.T.copy()
        column = rows[k]
        step = (0.3 + 1.2 * rng.random()) / (np.sqrt(curvatures[k]) * n_rows**0.25)
        velocity = _tangent(rng.standard_normal(n_rows), rows)
        image = form @ column
        log_ratio = velocity @ velocity / 2 - column @ (image + pull)
        for _ in range(_LEAPFROG_STEPS):
            velocity = _tangent(velocity + step / 2 * (2 * image + pull), rows)
            speed = np.sqrt(velocity @ velocity)
            cos, sin = np.cos(speed * step), np.sin(speed * step)
            moved = cos * column + sin / speed * velocity
            velocity = cos * velocity - sin * speed * column
            column[:] = moved / np.sqrt(moved @ moved)
            image = form @ column
            velocity = _tangent(velocity + step / 2 * (2 * image + pull), rows)
        log_ratio += column @ (image + pull) - velocity @ velocity / 2
        if log_ratio > -rng.standard_exponential():
            frame[:, k] = column


@kernel
def _tangent(vector: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return vector - (rows @ vector) @ rows
