"""The skeleton of a solver: follow a path of proposals, then enumerate or search."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from ...models.threads import one_blas_thread
from .candidates import Candidate, Candidates, Score
from .search import Neighbourhood, search
from .work import Work

#: Proposals that cannot weigh observations leave out those below this share of the usual weight.
LEAST_TRUSTED = 0.25


class PathPoint(NamedTuple):
    """The labelling that EM reached at one value of the path's parameter."""

    parameter: float
    labels: np.ndarray
    iterations: int
    converged: bool


class Solution(NamedTuple):
    """All that was scored. ``landmarks`` stay in the result however improbable they are."""

    candidates: Candidates
    landmarks: list[Candidate]
    is_exhaustive: bool = False
    converged: bool = True
    path: Sequence[tuple[Any, Any]] = ()
    is_approximate: bool = False

    @property
    def basis(self) -> str:
        """What the probabilities are."""
        if self.is_approximate:
            return "approximate"
        return "exact" if self.is_exhaustive else "candidates"


class Residuals(NamedTuple):
    """How far each observation lies from a fit. An observation is a value, or a row of them.

    Attributes
    ----------
    squares, counts : ndarray
        Its sum of squares in units of the noise, and its number of values that are not missing.
    piece : ndarray
        The piece whose level it has, or -1 if it could not hide as an outlier in one of its own.
    """

    squares: np.ndarray
    counts: np.ndarray
    piece: np.ndarray

    def in_pieces_up_to(self, size: int) -> np.ndarray:
        """Tell which observations are in so small a piece."""
        return (self.piece >= 0) & (np.bincount(self.piece + 1) <= size)[self.piece + 1]


@dataclass(frozen=True, eq=False)
class Structures(ABC):
    """The structures of one problem: their score, their path and their moves.

    Without ``refine``, only the path is scored. ``spike_variances`` are the user's values along it.
    """

    _: KW_ONLY
    refine: bool = True
    spike_variances: np.ndarray | None = None

    @property
    @abstractmethod
    def nothing(self) -> np.ndarray:
        """The labelling that has no structure."""

    @abstractmethod
    def score(self, labels: np.ndarray) -> Score:
        """Return the evidence and the prior of a labelling."""

    @abstractmethod
    def path(self, work: Work) -> Iterable[PathPoint]:
        """Yield EM's proposals. Of several at one value of the parameter, the best stands."""

    def everything(self) -> Iterable[np.ndarray] | None:
        """Return all labellings, if they are few."""
        return None

    @abstractmethod
    def starts(self, candidates: Candidates, work: Work) -> tuple[list[Candidate], int]:
        """Return where to search from, and how many rivals to score."""

    @abstractmethod
    def around(self, candidate: Candidate) -> Neighbourhood:
        """Return the neighbourhood of a candidate."""

    @property
    def n_settled(self) -> int:
        """How many leading candidates can afford weights of their own under heavy tails."""
        return 0

    def allows(self, labels: np.ndarray) -> bool:
        """Tell whether a labelling can be scored."""
        return True

    @abstractmethod
    def reweighted(self, weights: np.ndarray) -> Self:
        """Return these structures, with each observation's precision multiplied by its weight.

        The evidence leaves out the weights' own factor, the product of their roots. The estimates
        keep their origin and their units.
        """

    @abstractmethod
    def residuals(self, labels: np.ndarray, estimates: Any) -> Residuals:
        """Return the residuals of a scored labelling, which are not weighted."""


def solve(structures: Structures, work: Work, known: Iterable[np.ndarray] = ()) -> Solution:
    """Score the path and, with ``refine``, enumerate or search, also from ``known`` labellings."""
    candidates = Candidates(structures.score)
    with one_blas_thread():
        landmarks = [candidates.visit(structures.nothing, "no structure")]
        points = list(structures.path(work))
        work.report("Scoring the path")
        scored = candidates.visit_all([point.labels for point in points], "path", work)
        pairs = sorted(zip(points, scored, strict=True), key=lambda pair: pair[1].log_posterior)
        best_at = {pair[0].parameter: pair for pair in pairs}
        path = [best_at[parameter] for parameter in sorted(best_at)]
        landmarks += [candidate for _, candidate in path]
        everything = structures.everything() if structures.refine else None
        if everything is not None:
            landmarks, converged = candidates.visit_all(everything, "enumeration", work), True
        elif structures.refine:
            candidates.visit_all(filter(structures.allows, known), "search", work)
            starts, budget = structures.starts(candidates, work)
            converged = search(candidates, structures.around, starts, budget, work)
        else:
            converged = all(point.converged for point, each in path if each is candidates.best)
    converged = converged and candidates.best.score.converged
    return Solution(candidates, landmarks, everything is not None, converged, path)
