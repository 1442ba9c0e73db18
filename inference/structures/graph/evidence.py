"""The exact score of a partition at v0 = 0 (eq. 26, corrected), with v1 integrated out."""

import numpy as np

from ...core.candidates import Score
from ...core.slab_integral import over_slab
from ...core.variances import Estimates
from .problem import GraphProblem

# With this many jumps the posterior of log v1 is so near to normal that Laplace's method errs by
# under 0.001, and it needs a tenth of the factorisations.
_LAPLACE_FROM_JUMPS = 250


def score(problem: GraphProblem, labels: np.ndarray) -> Score:
    """Score a partition into connected pieces. The evidence is a density in the user's units."""
    data, prior, slab = problem.data, problem.partition_prior, problem.slab
    pieces, boundaries = problem.graph.contracted(labels, prior.edge_weights)
    weights = boundaries[:, 0].copy()
    system = data.level_system(labels, pieces, weights)
    n_columns = len(problem.scales)
    constant = n_columns * (pieces.log_spanning_trees(weights) / 2 + data.log_constant)
    constant -= data.degrees_of_freedom @ np.log(problem.scales)

    def log_likelihood(log_slab: np.ndarray) -> np.ndarray:
        log_determinants, squares = system.terms(np.exp(log_slab))
        occam = n_columns * pieces.rank * log_slab + log_determinants.sum(axis=1)
        return constant - occam / 2 + problem.noise.log_integral(squares, data.degrees_of_freedom)

    is_peaked = pieces.rank >= _LAPLACE_FROM_JUMPS
    log_evidence, variance = over_slab(slab, log_likelihood, pieces.rank > 0, is_peaked)
    squares = system.terms(np.array([variance]))[1][0]
    noise = problem.noise.estimate(squares, data.degrees_of_freedom)
    estimates = Estimates(system.levels(variance), noise, variance)
    log_prior = prior.log_probability(labels, pieces, boundaries)
    return Score(log_evidence, log_prior, pieces.n_nodes, estimates)
