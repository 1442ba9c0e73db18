"""The approximate evidence of a subset of predictors, and the subsets worth trying next."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np

from ...core.candidates import Candidate, Candidates, Score
from ...core.solver import PathPoint, Residuals, Structures
from ...core.work import Work
from .conditionals import log_bayes_factors, parts_of, prior_odds
from .gibbs import NOISE
from .independence import SmallEffects, lost_entropy
from .problem import Problem
from .reading import Rows
from .variational import MAX_ITERATIONS, Approximation, maximize_bound

# Up to this many predictors, the bound is corrected for correlations among small effects too.
_FULL_CORRECTION = 100
_RIDGE_ROUNDS = 3
_SWAPS_PER_PREDICTOR = 4
_MOST_ENUMERATED = 9
_PATH_LENGTH = 8
# The number of rivals scored follows the work that each takes, within these bounds.
_SEARCH_WORK = 2e7
_BUDGET_BOUNDS = (120, 1500)


class Estimates(NamedTuple):
    """The posterior means of the effects at ``places``, and the two variances, given a subset."""

    places: np.ndarray
    effects: np.ndarray
    variances: np.ndarray


@dataclass(frozen=True, eq=False)
class Subsets(Structures):
    """The subsets of one problem, each labelled 1 where a predictor is included."""

    problem: Problem
    rows: Rows

    @property
    def nothing(self) -> np.ndarray:
        """No predictor."""
        return np.zeros(len(self.problem.norms), int)

    def path(self, work: Work) -> Iterator[PathPoint]:
        """Run variational EM with free indicators at each rate, starting where the last ended."""
        problem = self.problem
        # Taking the strongest first keeps a weak neighbour from claiming its effect.
        order = np.argsort(-np.abs(problem.columns @ problem.response), kind="stable")
        ordered, back = problem.restricted(order), np.argsort(order)
        q = ridge_start(ordered, np.zeros(len(order), bool))
        for rate in np.geomspace(0.1 / len(order), 0.5, _PATH_LENGTH):
            work.report(f"Variational EM: inclusion rate {rate:.2g}")
            iterations = maximize_bound(ordered, q, rate, False)[1]
            labels = (q.chances[back] > 0.5).astype(int)
            yield PathPoint(rate, labels, iterations, iterations < MAX_ITERATIONS)

    def everything(self) -> Iterable[np.ndarray] | None:
        """Return all subsets of few predictors."""
        size = len(self.problem.norms)
        return map(np.array, product((0, 1), repeat=size)) if size <= _MOST_ENUMERATED else None

    def starts(self, candidates: Candidates, work: Work) -> tuple[list[Candidate], int]:
        """Start from nothing and from the path's best."""
        columns, delta = self.problem.columns, self.problem.prior.delta
        # With δ above 0, scoring a subset means updating every effect, and many times.
        cost = columns.size * (1 + len(columns) / 4 * (delta > 0))
        budget = int(np.clip(_SEARCH_WORK / cost, *_BUDGET_BOUNDS))
        return [candidates.visit(self.nothing, "no structure"), candidates.best], budget

    def score(self, labels: np.ndarray) -> Score:
        """Maximise the variational bound, then put back what its independence leaves out."""
        prior, size = self.problem.prior, int(labels.sum())
        places = np.arange(len(labels)) if prior.delta else np.flatnonzero(labels)
        problem = self.problem if prior.delta else self.problem.restricted(places)
        included = labels[places] > 0
        q = ridge_start(problem, included)
        if self._small:
            width = self._small.settle(q, included)
            bound, iterations = maximize_bound(problem, q, np.nan, True)
            entropy = self._small.lost_entropy(q, included)
        else:
            width = _log_width((prior.noise_count + max(problem.n_rows - size, 1)) / 2)
            bound, iterations = maximize_bound(problem, q, np.nan, False)
            entropy = lost_entropy(problem, q, included | (len(places) <= _FULL_CORRECTION))
        log_evidence = bound + entropy + width + _log_width((prior.slab_count + size) / 2)
        estimates = Estimates(places, q.means, q.variances)
        converged = iterations < MAX_ITERATIONS
        return Score(log_evidence, self.problem.log_prior(size), size, estimates, converged)

    def around(self, candidate: Candidate) -> "Neighbours":
        """Return the subsets near a candidate."""
        return Neighbours(self.problem, candidate, self._small.variance if self._small else 0.0)

    def reweighted(self, weights: np.ndarray) -> Self:
        """Weigh the rows."""
        rows = replace(self.rows, weights=weights)
        return replace(self, problem=rows.problem(self.problem.prior), rows=rows)

    def residuals(self, labels: np.ndarray, estimates: Estimates) -> Residuals:
        """Return the residuals of a scored subset."""
        effects = np.bincount(estimates.places, estimates.effects, len(labels))
        squares = self.rows.squares(effects, self.rows.offset(effects), estimates.variances[NOISE])
        return Residuals(*squares, np.full(self.rows.n_rows, -1))

    @cached_property
    def _small(self) -> SmallEffects | None:
        is_wide = self.problem.prior.delta > 0 and len(self.problem.norms) > self.problem.n_rows
        return SmallEffects(self.problem) if is_wide else None


class Neighbours:
    """Flips and swaps, ranked by their gain when the other included effects are integrated out."""

    def __init__(self, problem: Problem, candidate: Candidate, extra_noise: float) -> None:
        self._labels = candidate.labels
        inside, total = np.flatnonzero(self._labels), len(self._labels)
        noise, slab = candidate.score.estimates.variances + np.array([extra_noise, 0])
        parts = parts_of(problem.prior, slab)
        products = problem.columns[inside] @ problem.columns.T / noise
        covariance = np.linalg.inv(products[:, inside] + np.eye(len(inside)) / slab)
        loadings, own = covariance @ products, covariance.diagonal()
        pulls = problem.columns @ problem.response / noise
        means = covariance @ pulls[inside]
        pulls -= means @ products
        precisions = problem.norms / noise - np.einsum("ij,ij->j", products, loadings)
        pulls[inside], precisions[inside] = means / own, 1 / own - 1 / slab
        factors = log_bayes_factors(pulls, precisions.clip(0), parts)

        size = len(inside)
        gains = factors + math.log(prior_odds(min(size, total - 1), total))
        gains[inside] = -factors[inside] - math.log(prior_odds(max(size - 1, 0), total))
        self._flip_gains = gains
        self._moves: list[tuple[Any, ...]] = [(j,) for j in range(total)]
        self._gains = [gains]
        for row, leaving in enumerate(inside):
            freed_pulls = pulls + loadings[row] * pulls[leaving]
            freed_precisions = (precisions + loadings[row] ** 2 / own[row]).clip(0)
            promise = np.where(self._labels, -1, freed_pulls**2 / (freed_precisions + 1 / slab))
            rivals = np.argsort(-promise, kind="stable")[: min(_SWAPS_PER_PREDICTOR, total - size)]
            self._moves += [(leaving, rival) for rival in rivals]
            entering = log_bayes_factors(freed_pulls[rivals], freed_precisions[rivals], parts)
            self._gains.append(entering - factors[leaving])

    def leaps(self) -> Iterator[np.ndarray]:
        """Yield the subset with every promising flip made."""
        if (self._flip_gains > 0).sum() > 1:
            yield self._labels ^ (self._flip_gains > 0)

    def steps(self) -> Iterator[np.ndarray]:
        """Yield each flip and swap, the most promising first."""
        for move in np.argsort(-np.concatenate(self._gains), kind="stable"):
            labels = self._labels.copy()
            labels[list(self._moves[move])] ^= 1
            yield labels


def ridge_start(problem: Problem, included: np.ndarray) -> Approximation:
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
