"""Random frames: matrices with orthonormal columns."""

import math

import numpy as np

from .stiefel_columns import draw_in_turn, log_normalizer_in_turn
from .stiefel_moves import run_chain

_REJECTION_TRIES = 50
_CHAIN_SWEEPS = 300


def orthonormalized(matrix: np.ndarray) -> np.ndarray:
    """Apply Gram-Schmidt to the columns of a matrix, or of each in a stack."""
    frame, triangle = np.linalg.qr(matrix)
    return frame * np.where(np.diagonal(triangle, 0, -2, -1) < 0, -1.0, 1.0)[..., None, :]


def langevin_start(F: np.ndarray, positive: np.ndarray) -> np.ndarray:
    """Return the mode, moved inside the support if the first column must be positive."""
    left, _, right = np.linalg.svd(F, full_matrices=False)
    return _inside(left @ right, bool(positive))


def bingham_start(A: np.ndarray, b: np.ndarray, positive: np.ndarray) -> np.ndarray:
    """Return a mode, moved inside the support if the first column must be positive."""
    ranks = np.argsort(np.argsort(b))
    chosen = np.where(b > 0, len(A) - len(b) + ranks, ranks)
    return _inside(np.linalg.eigh(A + A.T)[1][:, chosen], bool(positive))


def langevin_draws(
    seed: np.ndarray, count: np.ndarray, F: np.ndarray, positive: np.ndarray
) -> np.ndarray:
    """Draw by Hoff's rejection sampler, and by a Markov chain where that keeps rejecting."""
    rng, (n_rows, n_columns) = np.random.default_rng(int(seed)), F.shape
    if not F.any():
        noise = rng.standard_normal((int(count), n_rows, n_columns))
        if positive:
            noise[..., 0] = np.abs(noise[..., 0])
        return orthonormalized(noise)
    left, values, right = np.linalg.svd(F, full_matrices=False)
    pulls = np.ascontiguousarray(left * values)
    bound = log_normalizer_in_turn(pulls, np.ascontiguousarray(left))

    def draw() -> np.ndarray:
        frame = np.empty_like(pulls)
        for _ in range(_REJECTION_TRIES):
            draw_in_turn(frame, pulls, rng)
            is_kept = log_normalizer_in_turn(pulls, frame) - bound > -rng.standard_exponential()
            if is_kept and not (positive and (frame @ right[:, 0] <= 0).any()):
                return frame @ right
        frame, quadratic = langevin_start(F, positive), np.zeros((n_columns, n_rows, n_rows))
        run_chain(frame, quadratic, np.array(F, order="C"), bool(positive), _CHAIN_SWEEPS, rng)
        return frame

    return np.reshape([draw() for _ in range(count)], (-1, n_rows, n_columns))


def bingham_draws(
    seed: np.ndarray, count: np.ndarray, A: np.ndarray, b: np.ndarray, positive: np.ndarray
) -> np.ndarray:
    """Draw the ends of independent Markov chains that start at a mode."""
    rng, quadratic = np.random.default_rng(int(seed)), b[:, None, None] * (A + A.T) / 2
    frames = np.tile(bingham_start(A, b, positive), (int(count), 1, 1))
    for frame in frames:
        run_chain(frame, quadratic, np.zeros_like(frame), bool(positive), _CHAIN_SWEEPS, rng)
    return frames


def _inside(frame: np.ndarray, positive: bool) -> np.ndarray:
    if positive:
        frame[:, 0] = np.maximum(np.abs(frame[:, 0]), 0.01 / math.sqrt(len(frame)))
    return np.ascontiguousarray(orthonormalized(frame))
