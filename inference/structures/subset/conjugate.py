"""Subsets under Kim and Gao's prior, whose evidence is exact: effects scale with the noise."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ....models.channel_covariance import whitened
from ....models.graphs.graph import star
from ....models.graphs.partition_prior import PartitionPrior
from ...core.candidates import Candidate
from ...core.priors import SlabPrior
from ...core.slab_integral import over_slab
from ...core.solver import PathPoint
from ...core.work import Work
from ..graph.design import Design
from ..graph.path import follow_path
from ..graph.problem import GraphProblem
from .neighbours import Neighbours
from .noises import Covariance, Scatter, Variances
from .solver import Estimates, Subsets

# Work is counted in passes over one number, never in seconds, so that a fit is reproducible.
_SEARCH_WORK, _RUN_WORK, _LEAST_WORK_OF_A_DRAW = 1e7, 1.8e6, 1_500
_BUDGET_BOUNDS = 16, 240
# Each EM step is a factorisation, and the search makes up for a coarser path.
_PATH_LENGTH, _PATH_LENGTH_ALONE = 6, 12


@dataclass(frozen=True, eq=False)
class ConjugateSubsets(Subsets):
    """An included effect is normal, with v1 times the noise's covariance."""

    noise: Variances | Covariance
    slab: SlabPrior

    most_enumerated, scales_with_noise = 10, True

    def evidence(self, labels: np.ndarray) -> tuple[float, Estimates, bool]:
        """Integrate out the effects and the noise in closed form, and v1 on a grid."""
        columns, response, n_terms, log_constant = self.rows.regression
        places, noise = np.flatnonzero(labels), self.noise
        left, sizes, right = np.linalg.svd(columns[places], full_matrices=False)
        along = right @ response
        scatter = Scatter(response - right.T @ along, along)

        def log_likelihood(log_slab: np.ndarray) -> np.ndarray:
            growth = 1 + np.exp(log_slab)[:, None] * sizes**2
            occam = noise.width * (log_constant - np.log(growth).sum(axis=1) / 2)
            return occam + noise.log_evidence(scatter, 1 / growth, n_terms)

        log_evidence, slab = over_slab(self.slab, log_likelihood, len(places) > 0)
        shrinkage = 1 / (1 + slab * sizes**2)
        effects = left @ ((slab * sizes * shrinkage)[:, None] * along)
        root = noise.estimate(scatter, shrinkage, n_terms)
        return log_evidence, Estimates(places, effects, root, slab), True

    def on_star(self) -> GraphProblem:
        """Restate the regression as the paper does, with a leaf for each predictor."""
        columns, response, n_terms, _ = self.rows.regression
        graph, (response, noise) = star(len(columns)), self.noise.for_path(response, n_terms)
        with_centre, grounding = np.pad(columns.T, [(0, 0), (1, 0)]), np.eye(1, graph.n_nodes)[0]
        data = Design(with_centre, response, graph, grounding, np.inf, True, n_terms + 1)
        prior = PartitionPrior(graph, "resistance", self.terms.kept, self.terms.cut)
        return GraphProblem(data, prior, noise, self.slab, np.ones(response.shape[1]))

    def path(self, work: Work) -> Iterator[PathPoint]:
        """Follow the paper's EM. A term is in if any of its predictors is. It knows no bends."""
        if self.predictors.bends:
            return
        problem, terms = self.on_star(), self.terms
        if not (data := problem.data).precision > 0:
            return
        length = _PATH_LENGTH if self.refine else _PATH_LENGTH_ALONE
        for point in follow_path(problem, data.rough_values(), self.spike_variances, work, length):
            labels = terms.labels(terms.touched(point.labels[1:]))
            if labels.sum() < data.max_pieces:
                yield point._replace(labels=labels)

    def around(self, candidate: Candidate) -> Neighbours:
        """Return the subsets near a candidate."""
        (columns, response, *_), estimates = self.rows.regression, candidate.score.estimates
        slab, white = estimates.slab_variance, whitened(response, estimates.root)
        factors = partial(_log_factors, slab)
        return Neighbours(columns, white, self.terms, candidate.labels, (1.0, slab), factors)

    def budget(self, size: int) -> int:
        """Count the work of a score and of its share in a neighbourhood."""
        width, length = self.rows.regression.columns.shape
        cost = width * (1 + length / 20) + (200 + 3 * length) * size
        return int(np.clip(_SEARCH_WORK / cost, *_BUDGET_BOUNDS))

    def draws_afforded(self, size: int) -> float:
        """Count passes over the predictors."""
        return _RUN_WORK / max(len(self.nothing) * (10 + size), _LEAST_WORK_OF_A_DRAW)


def _log_factors(slab: float, pulls: np.ndarray, precisions: np.ndarray) -> np.ndarray:
    growth = 1 + slab * precisions
    return (slab * (pulls**2).sum(axis=1) / growth - pulls.shape[1] * np.log(growth)) / 2
