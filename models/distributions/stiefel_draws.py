"""Random frames: matrices with orthonormal columns."""

import math

import numpy as np
from scipy.special import ive

from .stiefel_moves import run_chain

_REJECTION_TRIES = 50
_CHAIN_SWEEPS = 300


def orthonormalized(matrix: np.ndarray) -> np.ndarray:
    """Apply Gram-Schmidt to the columns of a matrix, or of each in a stack."""
    frame, triangle = np.linalg.qr(matrix)
    return frame * np.where(np.diagonal(triangle, 0, -2, -1) < 0, -1.0, 1.0)[..., None, :]


def completed(columns: np.ndarray, n_columns: int, rng: np.random.Generator) -> np.ndarray:
    """Extend orthonormal columns to a frame by uniformly random ones."""
    noise = rng.standard_normal((len(columns), n_columns - columns.shape[1]))
    return orthonormalized(np.hstack([columns, noise]))


def log_sphere_average(concentration: float, dimension: int) -> float:
    """Return the log of the mean of ``exp(concentration * x[0])`` over a sphere."""
    order = dimension / 2 - 1
    if concentration < 1e-3:
        return concentration**2 / (2 * dimension)
    scaled = ive(order, concentration)
    if scaled > 1e-290:
        log_bessel = math.log(scaled) + concentration
    else:
        # Debye's expansion, where SciPy underflows or gives up.
        root = math.hypot(order, concentration)
        log_bessel = root + order * math.log(concentration / (order + root))
        log_bessel += (3 - 5 * (order / root) ** 2) / (24 * root) - math.log(2 * np.pi * root) / 2
    return math.lgamma(order + 1) - order * math.log(concentration / 2) + log_bessel


def draw_column(pull: np.ndarray, earlier: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw a unit vector with density ``exp(pull' u)``, orthogonal to the earlier columns.

    This is Wood's sampler of the von Mises-Fisher distribution. SciPy's rotates each draw by an
    n by n matrix.
    """
    pull, noise = (v - earlier @ (earlier.T @ v) for v in (pull, rng.standard_normal(len(pull))))
    concentration, free = math.sqrt(pull @ pull), len(pull) - earlier.shape[1] - 1
    if concentration < 1e-8:
        return noise / math.sqrt(noise @ noise)
    mean = pull / concentration
    if free == 0:
        return mean if rng.logistic() < 2 * concentration else -mean
    b = free / (2 * concentration + math.hypot(2 * concentration, free))
    # Both are distances from the cosine 1, which keeps their digits at a high concentration.
    peak = 2 * b / (1 + b)
    while True:
        z = rng.beta(free / 2, free / 2)
        drop = 2 * b * z / (1 - (1 - b) * z)
        ratio = (peak + drop - peak * drop) / (peak * (2 - peak))
        if concentration * (peak - drop) + free * math.log(ratio) > -rng.standard_exponential():
            break
    noise -= mean * (mean @ noise)
    return (1 - drop) * mean + math.sqrt(drop * (2 - drop) / (noise @ noise)) * noise


def draw_in_turn(pulls: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw each column with `draw_column`, given those before it."""
    frame = np.empty_like(pulls)
    for k in range(pulls.shape[1]):
        frame[:, k] = draw_column(pulls[:, k], frame[:, :k], rng)
    return frame


def log_normalizer_in_turn(pulls: np.ndarray, frame: np.ndarray) -> float:
    """Return the log of what `draw_in_turn` divides ``exp(sum(pulls * frame))`` by."""
    lost = (np.triu(frame.T @ pulls, 1) ** 2).sum(axis=0)
    concentrations = np.sqrt(np.maximum((pulls**2).sum(axis=0) - lost, 0))
    return sum(log_sphere_average(c, len(frame) - k) for k, c in enumerate(concentrations))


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
    pulls = left * values
    bound = log_normalizer_in_turn(pulls, left)

    def draw() -> np.ndarray:
        for _ in range(_REJECTION_TRIES):
            frame = draw_in_turn(pulls, rng)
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
