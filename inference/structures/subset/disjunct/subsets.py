"""Subsets under Andrade's prior, whose evidence is a corrected variational bound."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .....models.distributions.spike_matching import matching_sigma, nearest_sigma
from ....core.candidates import Candidate
from ....core.solver import PathPoint
from ....core.work import Work
from ....likelihoods.scales import StudentSlab
from ..neighbours import Neighbours
from ..solver import Estimates, Subsets
from .conditionals import log_bayes_factors, parts_of
from .gibbs import NOISE, SLAB
from .independence import SmallEffects, lost_entropy
from .problem import DisjunctProblem, Prior
from .variational import MAX_ITERATIONS, Approximation, maximize_bound

# Up to this many predictors, the bound is corrected for correlations among small effects too.
_FULL_CORRECTION = 100
_RIDGE_ROUNDS = 3
_PATH_LENGTH = 8
# The number of rivals scored follows the work that each takes, within these bounds.
_SEARCH_WORK, _RUN_WORK = 2e7, 5e7
_BUDGET_BOUNDS = (120, 1500)


@dataclass(frozen=True, eq=False)
class DisjunctSubsets(Subsets):
    """An effect is beyond δ if its predictor is in, and within δ if it is out."""

    prior: Prior

    most_enumerated, scales_with_noise = 9, False

    @property
    def delta(self) -> float:
        """The largest effect of a predictor that is out."""
        return self.prior.delta

    @cached_property
    def slab(self) -> StudentSlab:
        """The prior of the slab's variance."""
        return StudentSlab(
            self.prior.slab_sum / self.prior.slab_count, False, self.prior.slab_count
        )

    @cached_property
    def problem(self) -> DisjunctProblem:
        """The straight lines' data and prior, as the kernels take them."""
        return self._with_bends.restricted(slice(self.width))

    @cached_property
    def _with_bends(self) -> DisjunctProblem:
        columns, response, n_terms, _ = self.rows.regression
        norms = np.einsum("ij,ij->i", columns, columns)
        return DisjunctProblem(columns, response[:, 0].copy(), norms, n_terms, self.prior)

    def path(self, work: Work) -> Iterator[PathPoint]:
        """Run variational EM with free indicators at each rate, starting where the last ended."""
        problem, terms = self.problem, self.terms
        # Taking the strongest first keeps a weak neighbour from claiming its effect.
        order = np.argsort(-np.abs(problem.columns @ problem.response), kind="stable")
        ordered, back = problem.restricted(order), np.argsort(order)
        q = ridge_start(ordered, np.zeros(len(order), bool))
        for rate in np.geomspace(0.1 / len(order), 0.5, _PATH_LENGTH):
            work.report(f"Variational EM: inclusion rate {rate:.2g}")
            iterations = maximize_bound(ordered, q, rate, False)[1]
            chosen = np.pad(q.chances[back] > 0.5, (0, terms.bounds[-1] - self.width))
            labels = terms.labels(terms.touched(chosen))
            yield PathPoint(rate, labels, iterations, iterations < MAX_ITERATIONS)

    def evidence(self, labels: np.ndarray) -> tuple[float, Estimates, bool]:
        """Maximise the variational bound, then put back what its independence leaves out.

        A bend that is in is scored as an effect beyond δ, since only such a one counts.
        """
        prior, size = self.prior, int(labels.sum())
        places = self.present(labels)
        is_straight = prior.delta > 0 and len(places) == self.width
        problem = self.problem if is_straight else self._with_bends.restricted(places)
        included = labels[places] > 0
        q = ridge_start(problem, included)
        if self._small:
            small = self._small if is_straight else SmallEffects(problem)
            width = small.settle(q, included)
            bound, iterations = maximize_bound(problem, q, np.nan, True)
            entropy = small.lost_entropy(q, included)
        else:
            width = _log_width((prior.noise_count + max(problem.n_rows - size, 1)) / 2)
            bound, iterations = maximize_bound(problem, q, np.nan, False)
            entropy = lost_entropy(problem, q, included | (len(places) <= _FULL_CORRECTION))
        log_evidence = bound + entropy + width + _log_width((prior.slab_count + size) / 2)
        root = np.full((1, 1), np.sqrt(q.variances[NOISE]))
        estimates = Estimates(places, q.means[:, None], root, q.variances[SLAB])
        converged = iterations < MAX_ITERATIONS
        return log_evidence + self.rows.regression.log_constant, estimates, converged

    def around(self, candidate: Candidate) -> Neighbours:
        """Return the subsets near a candidate. Many small effects count as noise."""
        (columns, response, *_), estimates = self.rows.regression, candidate.score.estimates
        noise = estimates.root.item() ** 2 + (self._small.variance if self._small else 0.0)
        parts = parts_of(self.prior, estimates.slab_variance)
        return Neighbours(
            *(columns, response, self.terms, candidate.labels, (noise, estimates.slab_variance)),
            lambda pulls, precisions: log_bayes_factors(pulls[:, 0].copy(), precisions, parts),
        )

    def budget(self, size: int) -> int:
        """With δ above 0, scoring a subset means updating every effect, and many times."""
        columns = self.problem.columns
        cost = columns.size * (1 + len(columns) / 4 * (self.delta > 0))
        return int(np.clip(_SEARCH_WORK / cost, *_BUDGET_BOUNDS))

    def draws_afforded(self, size: int) -> float:
        """Count passes over the design."""
        return _RUN_WORK / self.problem.columns.size

    @cached_property
    def _small(self) -> SmallEffects | None:
        is_wide = self.delta > 0 and len(self.problem.norms) > self.problem.n_rows
        return SmallEffects(self.problem) if is_wide else None


def with_delta(prior: Prior, delta: float, has_link: bool = False) -> Prior:
    """Return the prior with another δ, and the spike that goes with it.

    The thesis has no spike for a δ far out in the slab. Under a link, that δ gets a uniform one.
    """
    spike_of = nearest_sigma if has_link and delta > 0 else matching_sigma
    spike_sigma = spike_of(delta, np.sqrt(prior.slab_sum / prior.slab_count), prior.slab_count)
    return prior._replace(delta=float(delta), spike_sigma=spike_sigma)


def ridge_start(problem: DisjunctProblem, included: np.ndarray) -> Approximation:
    """Start from ridge regression on a subset: one effect at a time is slow to get there."""
    prior, columns = problem.prior, problem.columns[included]
    spectrum, basis = np.linalg.eigh(columns @ columns.T)
    spectrum, projected = spectrum.clip(0), basis.T @ (columns @ problem.response)
    total = problem.response @ problem.response
    noise = (prior.noise_sum + total) / (prior.noise_count + problem.n_rows)
    slab = prior.slab_sum / prior.slab_count
    for _ in range(_RIDGE_ROUNDS):
        shrunk = spectrum + noise / slab
        rotated = projected / shrunk
        squares = max(total - rotated @ (2 * projected - spectrum * rotated), 0)
        used = (spectrum / shrunk).sum()
        slab = (prior.slab_sum + rotated @ rotated) / (prior.slab_count + used)
        noise = (prior.noise_sum + squares) / (prior.noise_count + max(problem.n_rows - used, 0))
    means = np.zeros(len(included))
    means[included] = basis @ (projected / (spectrum + noise / slab))
    return Approximation(1.0 * included, means, np.zeros_like(means), np.array([noise, slab]))


def _log_width(shape: float) -> float:
    """Return the log of the integral over the peak, for the log of an inverse gamma variable."""
    return math.lgamma(shape) - shape * math.log(shape) + shape
