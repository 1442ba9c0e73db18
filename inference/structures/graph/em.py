"""The paper's variational EM at one spike variance (section 3).

The share of edges kept, η, is integrated out and not maximised. Its mode reaches 1 when nothing
is cut, and the paper's EM can never leave that point.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import digamma

from ....models.compiled import kernel
from .problem import GraphProblem

MAX_ITERATIONS = 40
# The largest share of the edges whose probability may still be moving, and how far σ² may move.
_SETTLED = 1e-3


class SoftCuts(NamedTuple):
    """The nodes' values, the chance that each edge is cut, and each column's noise variance."""

    nodes: np.ndarray
    cut: np.ndarray
    noise_variances: np.ndarray


class Relaxation(NamedTuple):
    """The paper's v0 and v1."""

    spike_variance: float
    slab_variance: float

    def precisions(self, cut: np.ndarray) -> np.ndarray:
        """Return the weights of the Laplacian L_q."""
        return 1 / self.spike_variance + cut * (1 / self.slab_variance - 1 / self.spike_variance)


def run_em(
    problem: GraphProblem, state: SoftCuts, relaxation: Relaxation
) -> tuple[SoftCuts, int, bool]:
    """Iterate until the cuts settle. Returns the state, the iterations, and whether they did."""
    for iteration in range(1, MAX_ITERATIONS + 1):
        last, state = state, em_step(problem, state, relaxation)
        moved = np.abs(state.cut - last.cut).mean()
        drift = np.abs(state.noise_variances / last.noise_variances - 1).max()
        if moved < _SETTLED and drift < 10 * _SETTLED:
            return state, iteration, True
    return state, MAX_ITERATIONS, False


def em_step(problem: GraphProblem, state: SoftCuts, relaxation: Relaxation) -> SoftCuts:
    """Update the cuts (eq. 22), then the values (eq. 14) and the noise (eq. 17)."""
    prior, (spike, slab) = problem.partition_prior, relaxation
    counted = prior.edge_weights[:, 1]
    kept_count, cut_count = prior.beta_arguments(counted @ state.cut)
    cut = _cut_probabilities(
        problem.graph.edges,
        state.nodes / np.sqrt(state.noise_variances),
        (1 / spike - 1 / slab) / 2,
        prior.resistances * (state.nodes.shape[1] / 2 * np.log(slab / spike))
        + counted * (digamma(kept_count) - digamma(cut_count)),
    )
    precisions = relaxation.precisions(cut)
    nodes = problem.data.smooth(precisions, state.nodes)
    squares = problem.data.residual_squares(nodes)
    squares += precisions @ problem.graph.differences(nodes) ** 2
    counts = problem.data.n_terms + problem.graph.rank
    noise = problem.noise
    mode = (noise.sums + noise.pool(squares)) / (noise.count + noise.pool(counts) + 2)
    return SoftCuts(nodes, cut, np.broadcast_to(mode, squares.shape))


@kernel(fastmath=True)
def _cut_probabilities(
    edges: np.ndarray, nodes: np.ndarray, sharpness: float, costs: np.ndarray
) -> np.ndarray:
    cut = np.empty(len(edges))
    for edge in range(len(edges)):
        square = 0.0
        for column in range(nodes.shape[1]):
            square += (nodes[edges[edge, 0], column] - nodes[edges[edge, 1], column]) ** 2
        cut[edge] = 1 / (1 + np.exp(min(max(costs[edge] - sharpness * square, -60.0), 60.0)))
    return cut
