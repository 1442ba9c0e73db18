"""Blocks of counts take the search of rough ones, with their own score, moves and chain."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_softmax

from .....models.block_counts import are_whole
from .....models.block_kinds import SHIFTED
from .....models.graphs.cluster_prior import renumbered
from .....models.product_priors import SIDE_NAMES
from ....core.candidates import Candidate, Score
from ....core.metropolis import Proposal, metropolis
from ....core.model_reader import ModelReader
from ....kernels.choices import accepts
from ...clusters.points import Points
from ...clusters.proposals import split_or_merge
from ..chain import Offer
from ..checkerboard_evidence import BlockEstimates, block_means
from ..matrix import Parts
from ..moves import ProductMoves
from ..rough.solver import RoughProducts, read_rough
from ..rough.variables import rough_variables
from ..solver import Products
from .matrix import CountMatrix, Peak

# A chain often meets a structure again, so it keeps peaks of about so many numbers.
_MOST_REMEMBERED = 5e6
# Moves come in sizes from all the way down to 2 to this power, so that some suit any matrix.
_SMALLEST_MOVE = -5


@dataclass(frozen=True, eq=False)
class CountProducts(RoughProducts):
    """The flat ``problem`` holds Pearson's residuals. ``counts`` may be turned, to be tall."""

    counts: CountMatrix = field(kw_only=True)

    @property
    def is_turned(self) -> bool:
        """Whether the rows of ``counts`` are the user's columns."""
        return self.counts.counts.shape != self.problem.values.shape

    def held(self, labels: np.ndarray) -> Parts:
        """Return the labels of the rows and of the columns of ``counts``."""
        rows, columns = self.problem.parts(labels)
        return (columns, rows) if self.is_turned else (rows, columns)

    def peak(self, labels: np.ndarray) -> Peak:
        """Return the normal approximation given these labels."""
        if (key := labels.tobytes()) not in self._peaks:
            peak = self.counts.peak(self.held(labels))
            if len(self._peaks) * (peak.cross.size + peak.factor.size) > _MOST_REMEMBERED:
                self._peaks.clear()
            self._peaks[key] = peak
        return self._peaks[key]

    def score(self, labels: np.ndarray) -> Score:
        """Use Laplace's method. The levels are the blocks' mean counts, in the problem's units."""
        peak, parts = self.peak(labels), self.problem.parts(labels)
        height = self.counts.log_density(self.held(labels), peak.point) + peak.log_volume
        levels = block_means(self._means(labels), None, *parts, *self.problem.shape_of(labels))[1]
        variances = np.exp(peak.point[-1]) / self.problem.scale**2, self.counts.level_spread**2
        estimates, log_prior = BlockEstimates(levels, *variances), self.problem.log_prior(labels)
        return Score(height + self.log_unit, log_prior, levels.size, estimates, peak.converged)

    def around(self, candidate: Candidate) -> "CountMoves":  # type: ignore[override]
        """Return the neighbourhood of a candidate."""
        return CountMoves(self.problem, candidate.labels, candidate.score.estimates, self)

    def chain(self, log_odds: float) -> "CountChain":  # type: ignore[override]
        """Return the Markov chain, for blocks that have these further odds against flat ones."""
        return CountChain(self, self.log_unit + log_odds)

    def expected(self, candidate: Candidate) -> np.ndarray:
        """Return each cell's mean, in the problem's units."""
        return self._means(candidate.labels)

    def variables(self, state: "CountState", rng: np.random.Generator) -> dict[str, Any]:
        """Restate a draw as the model's variables. Those of other kinds come from the prior."""
        parts, dispersion = self.problem.parts(state.labels), np.exp(state.point[-1])
        values = rough_variables(self, parts, dispersion / self.problem.scale**2, None, rng)
        *shifts, used = self.counts.effects(self.held(state.labels), state.point)
        shifts, used = (shifts[::-1], used.T) if self.is_turned else (shifts, used)
        levels = rng.normal(self.counts.centre, self.counts.level_spread, values["levels"].shape)
        levels[: len(used), : used.shape[1]] = used
        values |= {f"{name}_shifts": each for name, each in zip(SIDE_NAMES, shifts, strict=True)}
        return values | {"levels": levels, "slab_variance": 1 / rng.chisquare(1)}

    def _means(self, labels: np.ndarray) -> np.ndarray:
        means = np.exp(self.counts.linear(self.held(labels), self.peak(labels).point))
        means = (means - self.problem.centre) / self.problem.scale
        return np.ascontiguousarray(means.T if self.is_turned else means)

    @cached_property
    def _peaks(self) -> dict[bytes, Peak]:
        return {}


@dataclass(frozen=True, eq=False)
class CountMoves(ProductMoves):
    """The partitions near a pair, at its dispersion."""

    of: CountProducts

    def points(self, side: int, other_labels: np.ndarray) -> Points:
        """Leave out the lines' totals."""
        return self.of.counts.points(side ^ self.of.is_turned, other_labels, self._dispersion)

    def settled(self, labels: np.ndarray, side: int) -> np.ndarray:
        """Move each line to its best cluster."""
        return renumbered(self.log_odds(side, labels).argmax(axis=1))

    def log_odds(self, side: int, labels: np.ndarray | None = None) -> np.ndarray:
        """Return those of each line's being in each cluster, of these labels or of the pair's."""
        parts = self.of.held(self.labels if labels is None else labels)
        return self.of.counts.log_odds(parts, side ^ self.of.is_turned, self._dispersion)

    def proposal(self, side: int, rng: np.random.Generator, labels: np.ndarray) -> Proposal:
        """Split or merge, or redraw some lines and leave no cluster empty."""
        own, other = (self.problem.parts(labels)[each] for each in (side, 1 - side))
        if rng.random() < 0.5:
            move = split_or_merge(own, self.points(side, other), self.of.matrix.priors[side], rng)
            return move and (self._with(labels, side, move[0]), move[1])
        lines = np.flatnonzero(rng.random(len(own)) < 2 ** (_SMALLEST_MOVE * rng.random() ** 2))
        new, there = own.copy(), log_softmax(self.log_odds(side, labels), axis=1)
        new[lines] = (there[lines] + rng.gumbel(size=there[lines].shape)).argmax(axis=1)
        if np.array_equal(new, own) or len(np.unique(new)) <= own.max():
            return None
        back = log_softmax(self.log_odds(side, self._with(labels, side, new)), axis=1)
        log_ratio = back[lines, own[lines]].sum() - there[lines, new[lines]].sum()
        return self._with(labels, side, renumbered(new)), log_ratio

    @property
    def _dispersion(self) -> float:
        return self.estimates.noise_variance * self.problem.scale**2


class CountState(NamedTuple):
    """A draw. Its ``point`` is that of its labels' `Peak` at the first of the ``normals``."""

    labels: np.ndarray
    normals: np.ndarray
    point: np.ndarray


class CountChain:
    """Moves the labels with the normals held, so that the effects follow their peak.

    The peaks only shape the moves, which are exact. ``log_unit`` is as for rough blocks.
    """

    def __init__(self, products: CountProducts, log_unit: float) -> None:
        self._products, self._log_unit = products, log_unit
        rows, columns = products.matrix.priors
        self._room = rows.n_items + columns.n_items + rows.max_clusters * columns.max_clusters + 1

    def start(self, labels: np.ndarray, rng: np.random.Generator) -> CountState:
        """Complete a state from its labels."""
        return self._state(labels, rng.standard_normal(self._room))

    def sweep(self, state: CountState, rng: np.random.Generator) -> CountState:
        """Move each side, and then the normals by a step of Crank and Nicolson."""
        proposers = [partial(self._guide.proposal, side, rng) for side in (0, 1)]
        normals = state.normals
        labels = metropolis(
            state.labels, proposers, lambda each: self.log_weight(self._state(each, normals)), rng
        )
        angle = np.pi / 2 * 2 ** (_SMALLEST_MOVE * rng.random() ** 2)
        turned = np.cos(angle) * normals + np.sin(angle) * rng.standard_normal(self._room)
        old, new = self._state(labels, normals), self._state(labels, turned)
        return new if accepts(self.log_weight(new) - self.log_weight(old), rng) else old

    def offer(self, labels: np.ndarray, rng: np.random.Generator) -> Offer:
        """Propose a state with these labels."""
        state = self.start(labels, rng)
        return self.log_weight(state), lambda: state

    def log_weight(self, state: CountState) -> float:
        """Return the density over that of `offer`."""
        products, (labels, normals, point) = self._products, state
        height = products.counts.log_density(products.held(labels), point) + self._log_unit
        height += (
            products.peak(labels).log_volume + np.sum(self._used(normals, len(point)) ** 2) / 2
        )
        return height + products.problem.log_prior(labels)

    def _state(self, labels: np.ndarray, normals: np.ndarray) -> CountState:
        peak = self._products.peak(labels)
        return CountState(labels, normals, peak.at(self._used(normals, len(peak.point))))

    @staticmethod
    def _used(normals: np.ndarray, size: int) -> np.ndarray:
        """Give the dispersion the last, however many the levels are."""
        return np.append(normals[: size - 1], normals[-1])

    @cached_property
    def _guide(self) -> CountMoves:
        return self._products.around(self._products.first_look())


def read_counts(reader: ModelReader, flat: Products) -> CountProducts:
    """Read what blocks of counts add to ``flat`` ones."""
    if not are_whole(counts := reader.data("y", gaps=True).astype(float)):
        raise reader.refusal("'y' has been set to values that are not counts")
    names = "count_level_spread", "count_shift_spread", "dispersion_scale"
    priors = float(reader.data("count_centre")), *(float(reader.positive(e)) for e in names)
    is_wide = len(counts) < counts.shape[1]
    matrix = CountMatrix(np.ascontiguousarray(counts.T if is_wide else counts), *priors)
    # Each count's variance is taken for its mean's square, where that is more than Poisson's.
    residuals = (matrix.counts - matrix.expected) / np.sqrt(matrix.expected * (1 + matrix.expected))
    residuals = (residuals - np.nanmean(residuals)) / (np.nanstd(residuals) or 1.0)
    rough = read_rough(reader, flat, SHIFTED, is_priced=False)
    return CountProducts(
        replace(rough.problem, values=(residuals.T if is_wide else residuals).copy()),
        refine=flat.refine,
        spike_variances=flat.spike_variances,
        matrix=rough.matrix,
        log_unit=float(np.log(np.sqrt(2 * np.pi) * reader.positive("level_width"))),
        counts=matrix,
    )
