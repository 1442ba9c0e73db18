"""Propose partitions, score them, and search from the best."""

from collections.abc import Callable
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
from .problem import Blocks, Mode, Problem, basic_mode, inverse
from .proposals import unit_diagonal
from .reading import Hypotheses

_MOST_ENUMERATED = 6
_STARTS = 3
_BUDGET = 150
_RIDGES = (0.0, 0.1, 1.0)


class Accuracy(NamedTuple):
    """Whether an evidence's iterations settled, and its Monte Carlo error."""

    converged: bool = True
    mcse: float = 0.0


@dataclass(frozen=True, eq=False)
class Scorer:
    """Scores a labelling of all the variables. It can be pickled, for an executor."""

    problem: Problem
    hypotheses: Hypotheses
    find_mode: Callable[[Problem, Blocks], Mode] = newton_mode

    def blocks(self, labels: np.ndarray) -> Blocks:
        """Return the blocks that a labelling gives the matrices."""
        return Blocks(self.hypotheses.restrict(labels))

    def mode(self, blocks: Blocks) -> Mode:
        """Return the posterior mode given the partition."""
        return (self.find_mode if self.problem.beta > 0 else basic_mode)(self.problem, blocks)

    def __call__(self, labels: np.ndarray) -> Score:
        """Return the closed-form evidence at β = 0, and otherwise the variational one."""
        blocks = self.blocks(labels)
        if self.problem.beta == 0:
            evidence, accuracy = basic_evidence(self.problem, blocks), Accuracy()
        else:
            mode = self.mode(blocks)
            evidence = variational_evidence(self.problem, blocks, mode)
            accuracy = Accuracy(mode.converged)
        return Score(evidence, self.hypotheses.log_prior(labels), int(labels.max()) + 1, accuracy)


def solve(
    scorer: Scorer, work: Work, refine: bool = True, penalties: np.ndarray | None = None
) -> Solution:
    """Score the user's hypotheses, or all partitions of a few variables, or else search."""
    problem, hypotheses, candidates = scorer.problem, scorer.hypotheses, Candidates(scorer)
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
    if problem.d <= _MOST_ENUMERATED:
        return Solution(
            candidates, visit(all_clusterings(problem.d, problem.d), "enumeration"), True
        )

    # Single precision, so that the rounding in a change of units cannot break ties another way.
    covariance = (problem.block_rate / problem.n).astype(np.float32).astype(float)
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

    for ridge in _RIDGES:
        shrunk = correlation + (ridge + problem.d / problem.n / 10 + 1e-5) * np.eye(problem.d)
        affinity = unit_diagonal(inverse(shrunk)) ** 2
        visit(proposals.spectral_partitions(affinity, normed=True), "ridge")
        visit(proposals.linkage_partitions(affinity, "average"), "ridge")
    starts = sorted(candidates, key=lambda each: -each.log_posterior)[:_STARTS]
    around = PartitionLandscape(problem, hypotheses).around
    converged = search(candidates, around, starts, _BUDGET, work)
    return Solution(candidates, landmarks, False, converged, path)
