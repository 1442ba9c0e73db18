"""The posterior mode (eq. 2.4) by Newton's method.

For a given X, the best X_ε follows from one eigendecomposition. What is left is a convex function
of X alone, whose Newton equations conjugate gradients solve with a few matrix products each.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .problem import Blocks, Mode, ScatterProblem, basic_mode

_MAX_ITERATIONS = 200
_MAX_CONJUGATE_STEPS = 200
_MAX_HALVINGS = 40
# Both are squared Newton decrements. The objective is self-concordant, so below the first a full
# step is safe, which spares a comparison of values that rounding decides at large n. The step
# from below the second leaves about its square.
_FULL_STEP_BELOW = 0.1
_SOLVED_BELOW = 1e-6
_SUFFICIENT_DECREASE = 0.2
_TINY = np.finfo(float).tiny


class _Point(NamedTuple):
    """An X, with Z and βX_ε as the diagonals ``total`` and ``noise`` in a common basis."""

    precision: np.ndarray
    factor: np.ndarray
    rotation: np.ndarray
    total: np.ndarray
    noise: np.ndarray
    objective: float


def newton_mode(problem: ScatterProblem, blocks: Blocks) -> Mode:
    """Minimise eq. 2.4, for a positive β."""
    point = _profile(problem, blocks, _start(problem, blocks))
    iterations, converged = 0, False
    while not converged and iterations < _MAX_ITERATIONS:
        direction, decrement = _direction(problem, blocks, point)
        following = _line_search(problem, blocks, point, direction, decrement)
        if following is None:
            break
        point, iterations, converged = following, iterations + 1, decrement < _SOLVED_BELOW
    root = lapack.dtrtrs(problem.whitener.T, point.rotation)[0]
    root *= np.sqrt(point.noise / problem.beta)
    return Mode(point.precision, root @ root.T, iterations, converged)


def _start(problem: ScatterProblem, blocks: Blocks) -> np.ndarray:
    """Shrink the basic mode to leave room for the noise. Without it, the objective is stiff."""
    precision = basic_mode(problem, blocks).block_precision
    largest = np.linalg.eigvalsh(problem.whitener.T @ precision @ problem.whitener)[-1]
    return precision * max(min(0.8 * problem.n / largest, 1), 1 / (1 + problem.beta * problem.n))


def _profile(problem: ScatterProblem, blocks: Blocks, X: np.ndarray) -> _Point:
    """Minimise over X_ε. Each eigenvalue m of the noise solves n / (x + m) + a / m = 1."""
    n, weight = problem.n, problem.noise_weight
    factor = np.linalg.cholesky(X)
    whitened = problem.whitener.T @ factor
    values, rotation = np.linalg.eigh(whitened @ whitened.T)
    values = np.maximum(values, _TINY)
    slack = n + weight - values
    larger = (np.abs(slack) + np.sqrt(slack**2 + 4 * weight * values)) / 2
    noise = np.where(slack > 0, larger, weight * values / larger)
    objective = (
        np.vdot(problem.block_rate, X)
        - 2 * blocks.weights @ np.log(factor.diagonal())
        + (noise - n * np.log((values + noise) / n) - weight * np.log(noise)).sum()
    )
    return _Point(X, factor, rotation, values + noise, noise, objective)


def _direction(problem: ScatterProblem, blocks: Blocks, point: _Point) -> tuple[np.ndarray, float]:
    """Return the Newton step and the squared decrement."""
    n, share = problem.n, point.noise / point.total
    curvature = 1 / (1 / n + share[:, None] * (share / problem.noise_weight))
    # In this basis X is the identity, and the Hessian is close to diagonal.
    whitened = point.factor.T @ problem.whitener @ point.rotation / np.sqrt(point.total)
    stiffness = (whitened * np.sqrt(curvature.diagonal())) @ whitened.T
    turn = np.eye(problem.d)
    for square in blocks.squares:
        turn.flat[square] = lapack.dsyevd(stiffness.take(square))[1]
    basis, V = point.factor @ turn, turn.T @ whitened

    gradient = basis.T @ problem.block_rate @ basis - n * (V @ V.T)
    gradient = blocks.mask * (gradient + gradient.T) / 2 - np.diag(blocks.weights)
    # The step needs three digits. The gradient, which decides where the steps end, has them all.
    rough = (
        each.astype(np.float32) for each in (blocks.weights, blocks.mask, V, curvature, gradient)
    )
    step = _conjugate_gradients(*rough).astype(float)
    direction = basis @ step @ basis.T
    return (direction + direction.T) / 2, -float(np.vdot(gradient, step))


def _conjugate_gradients(
    weights: np.ndarray,
    mask: np.ndarray,
    V: np.ndarray,
    curvature: np.ndarray,
    gradient: np.ndarray,
) -> np.ndarray:
    """Solve Newton's equations, the more closely the smaller the gradient is.

    SciPy's ``cg`` would add a tenth to a quarter to the time of a mode with tens of variables.
    """
    weights, squares = weights[:, None], V * V
    diagonal = weights + squares @ curvature @ squares.T
    step, residual = np.zeros_like(gradient), -gradient
    search = residual / diagonal
    size = float(np.vdot(residual, search))
    goal = size * min(max(size, 1e-6), 1e-2) + _SOLVED_BELOW**3
    for _ in range(_MAX_CONJUGATE_STEPS):
        if size <= goal:
            break
        product = weights * search + mask * (V @ (curvature * (V.T @ search @ V)) @ V.T)
        length = size / float(np.vdot(search, product))
        step += length * search
        residual -= length * product
        scaled = residual / diagonal
        size, previous = float(np.vdot(residual, scaled)), size
        search = scaled + size / previous * search
    return step


def _line_search(
    problem: ScatterProblem,
    blocks: Blocks,
    point: _Point,
    direction: np.ndarray,
    decrement: float,
) -> _Point | None:
    for halvings in range(_MAX_HALVINGS):
        length = 0.5**halvings
        try:
            trial = _profile(problem, blocks, point.precision + length * direction)
        except np.linalg.LinAlgError:
            continue
        gain = point.objective - trial.objective
        if decrement < _FULL_STEP_BELOW or gain > _SUFFICIENT_DECREASE * length * decrement:
            return trial
    return None
