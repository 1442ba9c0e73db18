"""Solve a clustering under each form of its covariance."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import softmax

from ....models.cluster_noise import even_sample
from ....models.cluster_shapes import DIAGONAL, OWN
from ....models.graphs.cluster_prior import renumbered
from ....models.threads import one_blas_thread
from ...core.candidates import Candidate, Score
from ...core.model_reader import ModelReader
from ...core.solver import Solution
from ...core.switches import Setting
from ...core.work import Work
from ...noise.normal import Mode, Noise, Outcome
from .crossing import Explanation, Hint
from .evidence import RowTable
from .reading import read_rows, read_shapes
from .shape_chain import ShapeChain
from .shape_evidence import ShapeEvidence, ShapeFit
from .shape_search import ShapeMoves, ShapeSearch
from .solver import Clusterings

# The search for own shapes looks at so many rows, and the rest join the clusters that it finds.
_MOST_SEARCHED = 2_000


@dataclass(eq=False)
class Forms:
    """``first`` has the rows under the fullest shared covariance, and the user's options."""

    reader: ModelReader
    first: Clusterings
    noise: Noise
    work: Work

    def __call__(self, setting: Setting) -> tuple[float, Explanation]:
        """Return a setting's log evidence, and its explanation."""
        outcome = self._shared
        if setting["covariance"] == OWN:
            outcome = self._own_shapes(outcome)
        elif setting["covariance"] == DIAGONAL and self.reader.has("diagonal_prior_sum"):
            rows = read_rows(self.reader, is_diagonal=True)
            diagonal = replace(self.first, problem=rows, hint=Hint.of(outcome))
            outcome = self.noise.solve(diagonal, self.work)
        found = Explanation(outcome)
        return found.log_evidence if setting else 0.0, found

    @cached_property
    def _shared(self) -> Outcome:
        return self.noise.solve(self.first, self.work)

    def _own_shapes(self, shared: Outcome) -> Outcome:
        """Search from the best partition with one shape, and from others."""
        table = read_shapes(self.reader, self.first.problem)
        search, best = (
            ShapeSearch(ShapeEvidence(table, self.noise), self.work),
            shared.solution.candidates.best,
        )
        with one_blas_thread():
            if not self.first.refine:
                for _, each in shared.solution.path:
                    search.visit(each.labels)
                search.visit(best.labels)
                converged = shared.solution.converged
            elif len(best.labels) <= _MOST_SEARCHED:
                converged = search.run([best.labels])
            else:
                items = even_sample(table.rows.values, _MOST_SEARCHED)
                part, known = table.take(items), renumbered(best.labels[items])
                trial = ShapeSearch(ShapeEvidence(part, self.noise), self.work)
                converged, plain = trial.run([known]), part.rows.score(known)
                found = trial.candidates.best
                leads = found.log_posterior > plain.log_evidence + plain.log_prior
                search.extend(found.score.estimates, leads)
        best = search.candidates.best
        fit, landmarks = best.score.estimates, [e for e in search.candidates if e.score.size == 1]
        return Outcome(
            Solution(search.candidates, landmarks, converged=converged, is_approximate=True),
            OwnShapes(search.evidence, fit, self.first.refine),  # type: ignore[arg-type]
            [Mode(best.labels, fit.tail, fit.weights if fit.tail else None)],
            softmax(fit.by_tail),
        )


@dataclass(frozen=True, eq=False)
class OwnShapes:
    """The partitions whose clusters have shapes of their own, seen from the best ``fit``."""

    evidence: ShapeEvidence
    fit: ShapeFit
    refine: bool

    @property
    def problem(self) -> RowTable:
        """The rows."""
        return self.evidence.problem.rows

    @property
    def nothing(self) -> np.ndarray:
        """One cluster."""
        return np.zeros(len(self.problem.values), np.int64)

    def score(self, labels: np.ndarray) -> Score:
        """Score a partition at the fit's skews and weights."""
        return self.evidence.score(labels, self.fit, rounds=1)

    def chain(self, solution: Solution) -> ShapeChain:
        """Return the Markov chain."""
        return ShapeChain(self.evidence, solution.candidates.best.labels, self.fit)

    def memberships(self, candidate: Candidate) -> list[np.ndarray]:
        """Return each row's log odds of each cluster."""
        return [ShapeMoves(self.evidence, candidate.labels, candidate.score.estimates).heights.T]
