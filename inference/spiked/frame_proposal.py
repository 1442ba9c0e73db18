"""A guess at a group's eigenmatrix whose density is known, as a split or a merge needs."""

import numpy as np

from ...models.distributions.stiefel_draws import (
    completed,
    draw_in_turn,
    log_normalizer_in_turn,
    orthonormalized,
)
from .problem import Problem
from .products import affinity_sums

_POWER_ITERATIONS = 12


class FrameProposal:
    """Frames near the leading eigenvectors of the members' mean affinity.

    Half the draws follow those eigenvectors column by column. The other half follow only their
    span, by a matrix angular central Gaussian: a chain's own frame may have turned within it,
    and a move is accepted only if the reverse one could have proposed it.
    """

    def __init__(
        self, problem: Problem, diagonals: np.ndarray, members: np.ndarray, noise_variance: float
    ) -> None:
        weights = np.full((len(members), 1), 1 / len(members))
        mean = affinity_sums(problem.laplacians, diagonals, members, weights)[0]
        precision, self._n_vectors = len(members) / noise_variance, problem.n_vectors
        first = problem.root_degree
        for _ in range(_POWER_ITERATIONS):
            image = mean @ first
            pull = problem.pull + precision * (first @ image) * image
            first = pull / max(np.linalg.norm(pull), 1e-300)
        values, vectors = _leading_eigenpairs(mean, first, problem.n_vectors - 1)
        # Noise pushes an eigenvalue x out to x + 1/x, in units of the noise's own scale.
        observed = np.abs(values) * np.sqrt(precision / problem.n_nodes)
        is_clear = observed > 2 + 2 * problem.n_nodes ** (-2 / 3)
        strengths = (observed[is_clear] + np.sqrt(observed[is_clear] ** 2 - 4)) / 2
        concentrations = problem.n_nodes * (strengths**2 - 1 / strengths**2)
        self._pulls = np.column_stack([pull, vectors[:, is_clear] * concentrations])
        self._spread = vectors[:, is_clear] * np.sqrt(concentrations)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Return a frame."""
        if rng.random() < 0.5:
            return completed(draw_in_turn(self._pulls, rng), self._n_vectors, rng)
        n_nodes, width = self._spread.shape
        later = self._spread @ rng.standard_normal((width, width))
        later += rng.standard_normal((n_nodes, width))
        leading = np.hstack([draw_in_turn(self._pulls[:, :1], rng), later])
        return completed(orthonormalized(leading), self._n_vectors, rng)

    def log_density(self, frame: np.ndarray) -> float:
        """Return the log density of a frame, relative to the uniform distribution."""

        def in_turn(width: int) -> float:
            pulls, columns = self._pulls[:, :width], frame[:, :width]
            return float((pulls * columns).sum()) - log_normalizer_in_turn(pulls, columns)

        n_nodes, width = self._spread.shape
        first, later = frame[:, :1], frame[:, 1 : width + 1]
        axes, lengths, _ = np.linalg.svd(
            self._spread - first @ (first.T @ self._spread), full_matrices=False
        )
        inside = axes.T @ later
        outside = later - axes @ inside
        form = outside.T @ outside + inside.T @ (inside / (1 + lengths[:, None] ** 2))
        by_span = -(width * np.log1p(lengths**2).sum() + (n_nodes - 1) * np.linalg.slogdet(form)[1])
        return float(np.logaddexp(in_turn(width + 1), in_turn(1) + by_span / 2) - np.log(2))


def _leading_eigenpairs(
    matrix: np.ndarray, first: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Approximate those of largest magnitude, orthogonal to ``first``, from a fixed start."""
    block = np.random.default_rng(0).standard_normal((len(first), min(count + 3, len(first) - 1)))
    for _ in range(_POWER_ITERATIONS // 2):
        block = matrix @ block
        block = matrix @ (block - np.outer(first, first @ block))
        block = np.linalg.qr(np.column_stack([first, block]))[0][:, 1:]
    values, turns = np.linalg.eigh(block.T @ matrix @ block)
    order = np.argsort(-np.abs(values))[:count]
    return values[order], block @ turns[:, order]
