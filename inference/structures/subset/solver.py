"""Subsets of predictors beside a background, whatever the prior of their effects."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ....models.bends import SHIFT
from ....models.channel_covariance import whitening
from ...core.candidates import Candidate, Candidates, Score, most_probable
from ...core.marginals import Weighted
from ...core.solver import Residuals, Structures
from ...core.terms import Terms
from ...core.work import Work
from .predictors import Predictors
from .rows import Rows

# Under heavy tails, so many leading subsets get weights of their own, as far as this work allows.
_MOST_SETTLED, _SETTLING_WORK = 32, 1e8


class Estimates(NamedTuple):
    """The posterior means of the effects at ``places``, with a column for each task.

    ``root`` is that of the noise's covariance, and the slab's variance is as the model has it.
    """

    places: np.ndarray
    effects: np.ndarray
    root: np.ndarray
    slab_variance: float

    def all_effects(self, width: int) -> np.ndarray:
        """Put in the zeros."""
        effects = np.zeros((width, self.effects.shape[1]))
        effects[self.places] = self.effects
        return effects


class Draw(NamedTuple):
    """A subset, its effects, the root of the noise's covariance, and the model's variances.

    If the effects were normal given the rest, ``means`` is what they were drawn about.
    """

    labels: np.ndarray
    effects: np.ndarray
    root: np.ndarray
    variances: dict[str, Any]
    means: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Subsets(Structures):
    """The subsets under normal noise. A subclass has the prior of the effects, and its path."""

    predictors: Predictors
    rows: Rows
    terms: Terms

    #: Up to this many terms, all subsets are scored.
    most_enumerated: ClassVar[int]
    #: Whether the slab's variance is a multiple of the noise's.
    scales_with_noise: ClassVar[bool]

    @property
    def delta(self) -> float:
        """The largest effect of a predictor that is out."""
        return 0.0

    @abstractmethod
    def evidence(self, labels: np.ndarray) -> tuple[float, Estimates, bool]:
        """Return a subset's log evidence, its estimates, and whether they converged."""

    @abstractmethod
    def budget(self, size: int) -> int:
        """Return how many rivals of a subset of this size to score."""

    @abstractmethod
    def draws_afforded(self, size: int) -> float:
        """Return how many draws of the step take a fraction of a large fit's time."""

    @property
    def nothing(self) -> np.ndarray:
        """No predictor."""
        return np.zeros(self.rows.design.shape[1], np.int64)

    @cached_property
    def width(self) -> int:
        """How many columns come before the bends."""
        return int(self.terms.bounds[np.count_nonzero(self.terms.kinds == 0)])

    @property
    def shifted(self) -> np.ndarray:
        """No predictor, and a shift for each extreme row."""
        bends = self.predictors.bends
        return np.pad(1 * (bends.fields[:, 3] == SHIFT), (self.width, 0)) if bends else self.nothing

    def present(self, labels: np.ndarray) -> np.ndarray:
        """Return the columns whose effects are not 0."""
        return np.flatnonzero(labels + (np.arange(len(labels)) < self.width * (self.delta > 0)))

    @property
    def n_settled(self) -> int:
        """As many as the work allows. With bends, a run ranks the subsets."""
        if self.predictors.bends:
            return 0
        return min(int(_SETTLING_WORK / self.reweighing), _MOST_SETTLED)

    @property
    def reweighing(self) -> int:
        """The work of weighing the rows anew, which is that of their products."""
        length, width = self.rows.design.shape
        return int(length * width * min(length, width))

    def score(self, labels: np.ndarray) -> Score:
        """Score a subset. Its size counts the background's effects too."""
        log_evidence, estimates, converged = self.evidence(labels)
        size = int(labels.sum()) + len(self.rows.background.precisions)
        return Score(log_evidence, self.terms.log_prior(labels), size, estimates, converged)

    def everything(self) -> Iterable[np.ndarray] | None:
        """Return all subsets of few terms."""
        if len(self.terms) > self.most_enumerated:
            return None
        return (self.terms.labels(np.array(e)) for e in product((0, 1), repeat=len(self.terms)))

    def starts(self, candidates: Candidates, work: Work) -> tuple[list[Candidate], int]:
        """Start from nothing, and from the best other: many effects may show only together."""
        nothing = candidates.visit(self.nothing, "no structure")
        other = most_probable([each for each in candidates if each is not nothing] or [nothing])
        return [nothing, other, candidates.visit(self.shifted, "search")], self.budget(
            candidates.best.score.size
        )

    def reweighted(self, weights: np.ndarray | None) -> Self:
        """Weigh the rows."""
        return replace(self, rows=self.rows.reweighted(weights))

    def with_variances(self, variances: np.ndarray) -> Self:
        """Give the group intercepts other variances."""
        background = self.predictors.groupings.applied(self.rows.background, variances)
        return replace(self, rows=replace(self.rows, background=background))

    def with_memory(self, choice: int) -> Self:
        """Give the noise one of its choices of autocorrelation."""
        assert self.predictors.memory
        background = replace(self.rows.background, filter=self.predictors.memory.filters[choice])
        return replace(self, rows=replace(self.rows, background=background))

    def residuals(self, labels: np.ndarray, estimates: Estimates) -> Residuals:
        """Return the residuals of a scored subset."""
        rows, effects = self.rows, estimates.all_effects(len(labels))
        squares = rows.squares(effects, rows.background_effects(effects), whitening(estimates.root))
        return Residuals(*squares, np.full(len(rows.response), -1))

    def averages(self, chosen: Weighted) -> dict[str, Any]:
        """Return the fitted values, the coefficients and the intercept, averaged over subsets."""
        effects = np.zeros((len(self.nothing), self.rows.response.shape[1]))
        for candidate, weight in chosen:
            effects[candidate.score.estimates.places] += weight * candidate.score.estimates.effects
        return self.values_at(effects, self.rows.background_effects(effects))

    def values_at(self, effects: np.ndarray, of_background: np.ndarray) -> dict[str, Any]:
        """Return the fitted values and the parameters, in the user's units."""
        fitted = self.predictors.origin + self.rows.fitted(effects, of_background)
        return {"fitted": fitted, **self.predictors.parameters(effects, of_background)}
