"""Rough blocks take the search of flat ones, with their own score and their own way to settle."""

from dataclasses import dataclass, field, replace

import numpy as np

from .....models.block_kinds import ROUGH
from .....models.graphs.cluster_prior import ClusterPrior, renumbered
from ....core.candidates import Candidate, Candidates, Score, most_probable
from ....core.model_reader import ModelReader
from ....core.work import Work
from ...clusters.moves import divide
from ...clusters.points import Points
from ..checkerboard_evidence import BlockEstimates
from ..moves import ProductMoves
from ..solver import Products
from .chain import RoughChain
from .matrix import RoughMatrix, TexturePrior, line_points
from .shifts import without_margins

# A first look tries these numbers of clusters, and goes on for two beyond its best.
_START_COUNTS, _PATIENCE = (2, 3, 5, 8, 12, 20), 2
# A score takes several passes over the data, and the fit's run finds the other rivals.
_RIVALS = 64
# The mean of so many importance weights is good to about a tenth of a nat.
_OFFERS = 200


@dataclass(frozen=True, eq=False)
class RoughMoves(ProductMoves):
    """The partitions near a pair, at its texture. ``filled`` has no gaps and no shifts."""

    matrix: RoughMatrix
    filled: np.ndarray

    def points(self, side: int, other_labels: np.ndarray) -> Points:
        """Allow for the offsets."""
        return line_points(self.filled, side, other_labels, self.estimates.texture)

    def settled(self, labels: np.ndarray, side: int) -> np.ndarray:
        """Move each line to its best cluster."""
        return renumbered(self._swept(labels, side)[0])

    def log_odds(self, side: int) -> np.ndarray:
        """Return those that a sweep meets."""
        return self._swept(self.labels, side)[1]

    def _swept(self, labels: np.ndarray, side: int) -> tuple[np.ndarray, np.ndarray]:
        parts = self.problem.parts(labels)
        return self.matrix.sweep(self.filled, parts, side, self.estimates.texture)


@dataclass(frozen=True, eq=False)
class RoughProducts(Products):
    """The flat ``problem`` only proposes. The ``matrix`` scores, about the problem's centre.

    ``log_unit`` puts its evidences on the scale of flat blocks'.
    """

    matrix: RoughMatrix = field(kw_only=True)
    log_unit: float = field(kw_only=True)

    def score(self, labels: np.ndarray) -> Score:
        """Score the rows' labels followed by the columns'."""
        parts = self.problem.parts(labels)
        fit = self.matrix.fit(parts)
        log_evidence = fit.log_evidence + self.log_unit
        estimates = BlockEstimates(
            fit.levels, fit.texture[0], fit.texture[1], texture=fit.texture, line_shifts=fit.shifts
        )
        log_prior = self.matrix.log_prior(parts)
        return Score(float(log_evidence), log_prior, fit.levels.size, estimates, fit.converged)

    def first_look(self) -> Candidate:
        """Divide both sides ever more finely, by what shifts cannot explain, while that gains."""
        scores = replace(self.problem, values=without_margins(self.problem.values)).components
        candidates, n_worse = Candidates(self.score), 0
        candidates.visit(self.nothing, "no structure")
        for count in _START_COUNTS:
            last, sides = candidates.best, zip(scores, self.matrix.priors, strict=True)
            parts = [divide(Points.unweighted(x), min(count, p.max_clusters)) for x, p in sides]
            self.settled(candidates, [np.concatenate(parts)])
            n_worse = n_worse + 1 if candidates.best is last else 0
            if n_worse == _PATIENCE:
                break
        return candidates.best

    def settled(self, candidates: Candidates, labellings: list[np.ndarray]) -> Candidate:
        """Score labellings before and after their single lines have moved, and return the best."""
        found = candidates.visit_all(labellings, "singular vectors", Work())
        polished = [self.around(each).polished(each.labels) for each in found]
        return most_probable(found + candidates.visit_all(polished, "singular vectors", Work()))

    def starts(self, candidates: Candidates, work: Work) -> tuple[list[Candidate], int]:
        """Start from the best so far, and from a first look."""
        starts = (
            self.settled(candidates, [x.labels]) for x in (candidates.best, self.first_look())
        )
        return [self._sweep(candidates, start, work) for start in starts], _RIVALS

    def around(self, candidate: Candidate) -> RoughMoves:
        """Return the neighbourhood of a candidate."""
        labels, fit = candidate.labels, candidate.score.estimates
        filled = self.matrix.filled(self.problem.parts(labels), fit.texture, fit.line_shifts)
        return RoughMoves(self.problem, labels, fit, self.matrix, filled)

    def chain(self, log_odds: float) -> RoughChain:
        """Return the Markov chain, for blocks that have these further odds against flat ones."""
        return RoughChain(self.matrix, self.log_unit + log_odds)

    def log_error(self, candidate: Candidate) -> float:
        """Return what Laplace's method and the shifts' bound miss, by importance sampling."""
        chain, rng = self.chain(-candidate.log_posterior), np.random.default_rng(0)
        log_weights = [chain.offer(candidate.labels, rng)[0] for _ in range(_OFFERS)]
        return np.logaddexp.reduce(log_weights) - np.log(_OFFERS)

    def expected(self, candidate: Candidate) -> np.ndarray:
        """Return each cell's level, shifts and offsets."""
        parts, fit = self.problem.parts(candidate.labels), candidate.score.estimates
        within = self.matrix.effects(parts, fit.texture, fit.line_shifts)[1].of_cells(parts)
        return within + np.add.outer(*fit.line_shifts)


def read_rough(reader: ModelReader, flat: Products, kind: int, is_priced: bool) -> RoughProducts:
    """Read what shifted and rough blocks add to ``flat`` ones."""
    problem, centre = flat.problem, float(reader.data("level_centre"))
    if (cost := float(reader.data("cluster_cost"))) < 0:
        raise ValueError(f"The model's 'cluster_cost' must not be negative, but is {cost}.")
    rows, columns = (factor.prior for factor in problem.factors)
    if not (isinstance(rows, ClusterPrior) and isinstance(columns, ClusterPrior)):
        raise reader.refusal("a side was set to another kind than clusters")
    cost *= is_priced and kind == ROUGH
    matrix = RoughMatrix(
        np.ascontiguousarray(problem.values + (problem.centre - centre) / problem.scale),
        (replace(rows, cost=cost), replace(columns, cost=cost)),
        TexturePrior(
            problem.noise.count,
            problem.noise.sums[0],
            float(reader.data("offset_centre")),
            *(float(reader.positive(name)) for name in TexturePrior._fields[3:]),
        ),
        float(reader.positive("variance_floor")) / problem.scale**2,
        float(reader.positive("shift_scale")) / problem.scale**2,
        kind == ROUGH,
    )
    # The evidence of flat blocks leaves out the density of their common level.
    log_unit = np.log(np.sqrt(2 * np.pi) * reader.positive("level_width"))
    return RoughProducts(
        replace(problem, centre=centre),
        refine=flat.refine,
        spike_variances=flat.spike_variances,
        matrix=matrix,
        log_unit=float(log_unit - problem.moments.n_values * np.log(problem.scale)),
    )
