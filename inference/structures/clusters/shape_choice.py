"""Weigh clusters with shapes of their own against those that share one."""

from typing import NamedTuple

from scipy.special import expit, logsumexp

from ....models.cluster_noise import even_sample
from ....models.graphs.cluster_prior import renumbered
from ....models.threads import one_blas_thread
from ...core.candidates import Candidates
from ...core.work import Work
from ...noise.normal import Noise, Outcome
from .shape_evidence import ShapeEvidence
from .shape_search import ShapeSearch
from .shapes import ShapeProblem

# The search looks at so many rows, and the rest join the clusters that it finds.
_MOST_SEARCHED = 2_000


class OwnShapes(NamedTuple):
    """The probability that the shapes differ, and the partitions scored under that."""

    probability: float
    candidates: Candidates


def weigh_shapes(problem: ShapeProblem, noise: Noise, shared: Outcome, work: Work) -> OwnShapes:
    """Search from the best partition with one shape, and from others."""
    best, size = shared.solution.candidates.best, len(problem.rows.values)
    search = ShapeSearch(ShapeEvidence(problem, noise), work)
    with one_blas_thread():
        if size <= _MOST_SEARCHED:
            search.run([best.labels])
        else:
            items = even_sample(problem.rows.values, _MOST_SEARCHED)
            part, known = problem.take(items), renumbered(best.labels[items])
            trial = ShapeSearch(ShapeEvidence(part, noise), work)
            trial.run([known])
            found, plain = trial.candidates.best, part.rows.score(known)
            lead = found.log_posterior - plain.log_evidence - plain.log_prior - problem.log_prior[0]
            if lead < 0:
                return OwnShapes(float(expit(lead)), trial.candidates)
            search.extend(found.score.estimates)
    own, common = (
        logsumexp([each.log_posterior for each in candidates])
        for candidates in (search.candidates, shared.solution.candidates)
    )
    return OwnShapes(float(expit(own - common - problem.log_prior[0])), search.candidates)
