"""A guess at a group's eigenmatrix whose density is known, as a split or a merge needs."""

import math
from functools import cache

import numpy as np
from scipy.linalg.lapack import dsyev

from ...models.compiled import kernel
from ...models.distributions.stiefel_columns import (
    complete,
    draw_in_turn,
    log_normalizer_in_turn,
    orthonormalize_column,
)
from ..kernels.vectors import dot
from .problem import LaplacianProblem
from .products import mean_affinity

_POWER_ITERATIONS = 12
_MOST_KEPT, _LOG_VARIANCE_STEP = 512, 0.2


class FrameProposals:
    """The proposal for any group of graphs, kept for when a chain tries that group again.

    So that it can be kept, it rounds the noise's variance, and takes one guess at the latent
    ``diagonals`` for all draws. Any guess is valid that does not follow the chain.
    """

    def __init__(self, problem: LaplacianProblem, diagonals: np.ndarray) -> None:
        self._problem, self._diagonals = problem, diagonals
        self._kept: dict[tuple[bytes, int], FrameProposal] = {}

    def for_group(self, members: np.ndarray, noise_variance: float) -> "FrameProposal":
        """Return the proposal for these graphs."""
        steps = round(math.log(noise_variance) / _LOG_VARIANCE_STEP)
        if (key := (members.tobytes(), steps)) not in self._kept:
            if len(self._kept) == _MOST_KEPT:
                self._kept.clear()
            variance = math.exp(steps * _LOG_VARIANCE_STEP)
            self._kept[key] = FrameProposal(self._problem, self._diagonals, members, variance)
        return self._kept[key]


class FrameProposal:
    """Frames near the leading eigenvectors of the members' mean affinity.

    Half the draws follow those eigenvectors column by column. The other half follow only their
    span, by a matrix angular central Gaussian: a chain's own frame may have turned within it,
    and a move is accepted only if the reverse one could have proposed it.
    """

    def __init__(
        self,
        problem: LaplacianProblem,
        diagonals: np.ndarray,
        members: np.ndarray,
        noise_variance: float,
    ) -> None:
        mean = mean_affinity(problem.laplacians, diagonals, members)
        precision, n_nodes = len(members) / noise_variance, problem.n_nodes
        self._shape = n_nodes, problem.n_vectors
        basis = _fixed_start(*self._shape).copy()
        basis[:, 0] = problem.root_degree
        pull = _iterate(mean, basis, problem.pull, precision)
        block = basis[:, 1:]
        values, turns, _ = dsyev(block.T @ mean @ block)
        # Noise pushes an eigenvalue x out to x + 1/x, in units of the noise's own scale.
        observed = np.abs(values) * math.sqrt(precision / n_nodes)
        n_clear = np.count_nonzero(observed > 2 + 2 * n_nodes ** (-2 / 3))
        self._first_pull = self._pulls = pull[:, None]
        self._spread = block[:, :0]
        if n_clear:
            clear = (-observed).argsort()[: min(n_clear, problem.n_vectors - 1)]
            vectors, observed = block @ turns[:, clear], observed[clear]
            # This is n (x² - 1/x²).
            concentrations = n_nodes * observed * np.sqrt(observed**2 - 4)
            self._pulls = np.column_stack([pull, vectors * concentrations])
            self._spread = vectors * np.sqrt(concentrations)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Return a frame."""
        frame, (n_nodes, width) = np.empty(self._shape), self._spread.shape
        if width == 0 or rng.random() < 0.5:
            draw_in_turn(frame, self._pulls, rng)
            return frame
        draw_in_turn(frame, self._first_pull, rng)
        later = self._spread @ rng.standard_normal((width, width))
        frame[:, 1 : width + 1] = later + rng.standard_normal((n_nodes, width))
        complete(frame, width + 1, rng)
        return frame

    def log_density(self, frame: np.ndarray) -> float:
        """Return the log density of a frame, relative to the uniform distribution."""

        def in_turn(pulls: np.ndarray) -> float:
            height = float(np.vdot(pulls, frame[:, : pulls.shape[1]]))
            return height - log_normalizer_in_turn(pulls, frame)

        (n_nodes, width), frame = self._spread.shape, np.ascontiguousarray(frame)
        if width == 0:
            return in_turn(self._pulls)
        # With S the spread and Y the later columns, Gram-Schmidt on [[S, Y], [I, 0]] gives the
        # determinants of I + S'S and of Y'(I + SS')⁻¹Y.
        stacked = np.eye(n_nodes + width, 1 + 2 * width, 1 - n_nodes)
        stacked[:n_nodes] = np.hstack([frame[:, :1], self._spread, frame[:, 1 : width + 1]])
        logs = [math.log(orthonormalize_column(stacked, k)) for k in range(1 + 2 * width)]
        by_span = -width * sum(logs[1 : width + 1]) - (n_nodes - 1) * sum(logs[width + 1 :])
        mixed = np.logaddexp(in_turn(self._pulls), in_turn(self._first_pull) + by_span)
        return float(mixed) - math.log(2)


@cache
def _fixed_start(n_nodes: int, n_vectors: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((n_nodes, min(n_vectors + 3, n_nodes)))


@kernel(error_model="numpy")
def _iterate(
    mean: np.ndarray, basis: np.ndarray, prior_pull: np.ndarray, precision: float
) -> np.ndarray:
    """Turn ``basis`` into the first eigenvector, and a basis of the largest orthogonal to it.

    Return the pull on the first, of which ``prior_pull`` is part.
    """
    n_nodes, width = basis.shape
    first, pull, images = np.zeros(n_nodes), np.zeros(n_nodes), np.zeros((n_nodes, width))
    for i in range(n_nodes):
        first[i] = basis[i, 0]
    for _ in range(_POWER_ITERATIONS):
        for i in range(n_nodes):
            pull[i] = dot(mean[i], first)
        strength = precision * dot(first, pull)
        for i in range(n_nodes):
            pull[i] = prior_pull[i] + strength * pull[i]
        length = math.sqrt(dot(pull, pull)) + 1e-300
        for i in range(n_nodes):
            first[i] = pull[i] / length
    for _ in range(_POWER_ITERATIONS // 2):
        np.dot(mean, basis, images)
        for k in range(1, width):
            overlap = 0.0
            for i in range(n_nodes):
                overlap += first[i] * images[i, k]
            for i in range(n_nodes):
                images[i, k] -= overlap * first[i]
        np.dot(mean, images, basis)
        for i in range(n_nodes):
            basis[i, 0] = first[i]
        for k in range(width):
            orthonormalize_column(basis, k)
    return pull
