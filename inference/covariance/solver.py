"""Propose partitions, score them, and search from the best."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ...models.graphs.cluster_prior import all_clusterings
from ..core.candidates import Candidate, Candidates, Score, most_probable
from ..core.search import search
from ..core.solver import Solution
from ..core.work import Work
from . import proposals
from .evidence import basic_evidence, variational_evidence
from .moves import PartitionLandscape
from .newton import newton_mode
from .problem import Blocks, Mode, ScatterProblem, basic_mode
from .proposals import unit_diagonal
from .reading import Hypotheses

#: Six variables have 203 partitions, which cost about what a search does, and seven have 877.
MOST_ENUMERATED = 6
#: A search's starts and its evidences. It says so if it runs out.
STARTS, BUDGET = 3, 150


class Accuracy(NamedTuple):
    """Whether an evidence's iterations settled, its Monte Carlo error, and misfit's share of it."""

    converged: bool = True
    mcse: float = 0.0
    misfit: float = 0.0


@dataclass(frozen=True, eq=False)
class Scorer:
    """Scores a labelling of all the variables. It can be pickled, for an executor."""

    problem: ScatterProblem
    hypotheses: Hypotheses
    find_mode: Callable[[ScatterProblem, Blocks], Mode] = newton_mode

    def blocks(self, labels: np.ndarray) -> Blocks:
        """Return the blocks that a labelling gives the matrices."""
        return Blocks(self.hypotheses.restrict(labels))

    def mode(self, blocks: Blocks) -> Mode:
        """Return the posterior mode given the partition."""
        return (self.find_mode if self.problem.beta > 0 else basic_mode)(self.problem, blocks)

    def evidence(self, blocks: Blocks) -> tuple[float, Accuracy]:
        """Return the closed form at β = 0 or the variational evidence, and whether it settled."""
        if self.problem.beta == 0:
            return basic_evidence(self.problem, blocks), Accuracy()
        mode = self.mode(blocks)
        return variational_evidence(self.problem, blocks, mode), Accuracy(mode.converged)

    def __call__(self, labels: np.ndarray) -> Score:
        """Return the score under the thesis's model."""
        return self.scored(labels, *self.evidence(self.blocks(labels)))

    def scored(self, labels: np.ndarray, evidence: float, accuracy: Accuracy) -> Score:
        """Add the prior to an evidence."""
        log_prior = self.hypotheses.log_prior(labels)
        return Score(evidence, log_prior, int(labels.max()) + 1, accuracy)


def solve(
    scorer: Scorer,
    work: Work,
    refine: bool = True,
    penalties: np.ndarray | None = None,
    *,
    score: Callable[[np.ndarray], Score] | None = None,
    known: Iterable[Candidate] = (),
) -> Solution:
    """Score the user's hypotheses, or all partitions of a few variables, or else search.

    ``score`` stands in for the thesis's, and the ``known`` candidates join the proposals.
    """
    problem, hypotheses, candidates = scorer.problem, scorer.hypotheses, Candidates(score or scorer)
    if len(hypotheses.listed):
        return Solution(candidates, candidates.visit_all(hypotheses.listed, "given", work), True)

    scored: dict[bytes, Candidate] = {}

    def visit(partitions: list[np.ndarray], origin: str) -> list[Candidate]:
        """Proposals repeat each other often, so only the new ones go to the executor."""
        work.report(f"Scoring proposals: {len(candidates)} candidates")
        new = {labels.tobytes(): labels for labels in partitions if labels.tobytes() not in scored}
        visited = candidates.visit_all(map(hypotheses.extend, new.values()), origin, work)
        scored.update(zip(new, visited, strict=True))
        return [scored[labels.tobytes()] for labels in partitions]

    landmarks = visit([np.zeros(problem.d, int)], "one group")
    landmarks += visit([np.arange(problem.d)], "all apart")
    if problem.d <= MOST_ENUMERATED:
        return Solution(
            candidates, visit(all_clusterings(problem.d, problem.d), "enumeration"), True
        )

    covariance = proposals.rounded_covariance(problem)
    penalties = proposals.default_penalties(problem.d) if penalties is None else penalties
    path = []
    for point in work.map(partial(proposals.lasso_point, covariance), penalties):
        on_path = visit(point.partitions, "spectral")
        path.append((point, most_probable(on_path) if on_path else None))
    landmarks += [best for _, best in path if best is not None]
    correlation = unit_diagonal(covariance)
    for method in ("single", "average"):
        visit(proposals.linkage_partitions(np.abs(correlation), method), f"{method} linkage")
    if not refine:
        return Solution(candidates, landmarks, path=path)

    for each in known:
        scored[hypotheses.restrict(each.labels).tobytes()] = candidates.visit(
            each.labels, each.origin, each.score
        )
    for affinity in proposals.ridge_affinities(correlation, problem.n):
        visit(proposals.spectral_partitions(affinity, normed=True), "ridge")
        visit(proposals.linkage_partitions(affinity, "average"), "ridge")
    starts = sorted(candidates, key=lambda each: -each.log_posterior)[:STARTS]
    around = PartitionLandscape(problem, hypotheses).around
    # With many rows, even the valley between two close partitions is deep.
    converged = search(candidates, around, starts, BUDGET, work, deepest=np.inf)
    return Solution(candidates, landmarks, False, converged, path)
