"""The exact score of a partition at v0 = 0 (eq. 26, corrected), with v1 integrated out."""

from dataclasses import dataclass

import numpy as np
from scipy.special import multigammaln

from ....models.graphs.contraction import is_inside
from ...core.candidates import Score
from ...core.priors import NoisePrior
from ...core.slab_integral import over_slab
from ...core.variances import Estimates
from .design import Design
from .problem import GraphProblem

# With this many jumps the posterior of log v1 is so near to normal that Laplace's method errs by
# under 0.001, and it needs a tenth of the factorisations.
_LAPLACE_FROM_JUMPS = 250


@dataclass(frozen=True, eq=False)
class CovariancePrior(NoisePrior):
    """The inverse Wishart prior of `ChannelPrior`, with the scale ``products``.

    Its evidence is that of each column's squares, times a factor for their correlations. Those
    hardly change with v1, so the factor is taken at v1's estimate.
    """

    products: np.ndarray

    def log_integral(self, squares: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Integrate the covariance out, as if the posterior's scale were diagonal."""
        width, n, freedom = len(self.sums), counts[0], self.count + len(self.sums) - 1
        constant = multigammaln((n + freedom) / 2, width) - multigammaln(freedom / 2, width)
        constant += (freedom * np.linalg.slogdet(self.products)[1] - n * width * np.log(np.pi)) / 2
        return constant - (n + freedom) / 2 * np.log(self.sums + squares).sum(axis=-1)

    def log_correlation(self, rows: np.ndarray, n: float) -> float:
        """Return what `log_integral` leaves out, given the `normal_terms`."""
        scale = self.products + rows.T @ rows
        logs = np.log(np.diagonal(scale)).sum() - np.linalg.slogdet(scale)[1]
        return float((n + self.count + len(scale) - 1) / 2 * logs)


def normal_terms(
    problem: GraphProblem, labels: np.ndarray, levels: np.ndarray, slab_variance: float
) -> np.ndarray:
    """Return the rows that have the noise's covariance: weighted residuals, and then jumps."""
    residuals = problem.data.normal_rows(levels.take(labels, axis=0))
    ends = labels[problem.graph.edges[~is_inside(problem.graph.edges, labels)]]
    return np.vstack(
        [residuals, (levels[ends[:, 0]] - levels[ends[:, 1]]) / np.sqrt(slab_variance)]
    )


def correlated_squares(
    problem: GraphProblem, labels: np.ndarray, estimates: Estimates
) -> np.ndarray:
    """Return each observation's Mahalanobis square, under a `CovariancePrior`."""
    noise, data, (levels, _, slab) = problem.noise, problem.data, estimates
    assert isinstance(noise, CovariancePrior)
    assert problem.mixing is not None
    rows, response = normal_terms(problem, labels, levels, slab), problem.mixing.response
    precision = np.linalg.inv(noise.products + rows.T @ rows)
    # The prior sets only the shape. A scale that it pulled away would pass for heavy tails.
    precision *= data.degrees_of_freedom.sum() / max(np.sum(rows @ precision * rows), 1.0)
    if isinstance(data, Design):
        response = response[~np.isnan(response[:, 0])]
    residuals = np.nan_to_num(response - data.restore(levels[labels])[1])
    return np.einsum("ij,ij->i", residuals @ precision, residuals)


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
    if isinstance(problem.noise, CovariancePrior):
        rows = normal_terms(problem, labels, estimates.levels, variance)
        log_evidence += problem.noise.log_correlation(rows, data.degrees_of_freedom[0])
    log_prior = prior.log_probability(labels, pieces, boundaries)
    return Score(log_evidence, log_prior, pieces.n_nodes, estimates)
