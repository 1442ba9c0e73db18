"""Chains on a term's values, under any likelihood.

The gradient of the rest of the model, about a reference that is fixed after tuning, gives a cheap
stand-in for its density. Many reversible moves under the stand-in make one proposal, and the true
density accepts it. Where the stand-in is poor, tuning makes the proposals shorter.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr

from .group_moves import move_groups
from .piece_moves import Arcs, LevelPrior, move_pieces
from .subset_moves import EffectPrior, Quadratic, move_effects
from .tabulated import OFFSETS, tabulate

# For so many draws the reference follows the chain, which takes any proposal that fits better.
_SETTLING = 60
_MOST_ROUNDS, _FEWEST_ROUNDS = 24, 3
# Up to this many effects, the stand-in knows how each bears on every other.
_MOST_EFFECTS, _N_PARTNERS = 5_000, 3


class Rest(NamedTuple):
    """The log density of all but the term's prior, as functions of the term's values.

    ``curvature`` is downward. Without it, the gradient is differenced.
    """

    density: Callable[[np.ndarray], float]
    gradient: Callable[[np.ndarray], np.ndarray]
    curvature: Callable[[np.ndarray], np.ndarray] | None = None


class TermChain(ABC):
    """A subclass builds the stand-in, and moves under it.

    One draw should try ``moves`` moves. ``activity`` is how often each place is in the structure.
    """

    #: The running total of the chances that a move is tried at each place.
    _running: np.ndarray
    _wanted_acceptance = 0.7

    def __init__(self, moves: int, n_places: int) -> None:
        self.moves, self.activity = moves, np.zeros(n_places)
        self.reset()

    def reset(self) -> None:
        """Forget what was tuned."""
        self.count, self._length = 0, self.moves / _FEWEST_ROUNDS
        self.activity = np.zeros_like(self.activity)

    def advance(
        self, values: np.ndarray, spread: float, rest: Rest, rng: np.random.Generator, tune: bool
    ) -> np.ndarray:
        """Make a few proposals."""
        if adapts := tune or not self.count:
            self.count += 1
            if self.count < _SETTLING:
                rate, self.reference = 1.0, values
            else:
                rate = max(4 / (self.count - _SETTLING + 8), 0.004)
                self.reference = self.reference + rate * (values - self.reference)
            self.activity += min(rate, 0.05) * (self.structure(values) - self.activity)
        self.approximate(rest, spread, adapts)
        height = rest.density(values)
        for _ in range(int(np.clip(self.moves / self._length, _FEWEST_ROUNDS, _MOST_ROUNDS))):
            moved = values.copy()
            gain = self.move(moved, spread, round(self._length), rng)
            reached = rest.density(moved)
            is_settling = tune and self.count < _SETTLING and reached > height
            is_taken = is_settling or reached - height - gain > -rng.standard_exponential()
            if is_taken:
                values, height = moved, reached
            if tune:
                length = self._length * np.exp((is_taken - self._wanted_acceptance) / 8)
                self._length = min(max(length, 1.0), self.moves / _FEWEST_ROUNDS)
        return values

    def _places(self, length: int, rng: np.random.Generator) -> np.ndarray:
        return self._running.searchsorted(self._running[-1] * rng.random(length))

    @abstractmethod
    def structure(self, values: np.ndarray) -> np.ndarray:
        """Tell which edges are cut, or which effects matter."""

    @abstractmethod
    def approximate(self, rest: Rest, spread: float, adapts: bool) -> None:
        """Build the stand-in about ``reference``. It must not depend on the term's value."""

    @abstractmethod
    def move(self, values: np.ndarray, spread: float, length: int, rng: Any) -> float:
        """Change the values in place, and return their gain under the stand-in."""


class PiecesChain(TermChain):
    """Moves nodes between pieces, splits and merges pieces, and redraws their levels."""

    def __init__(
        self, vague: float, counts: Any, edges: np.ndarray, resistances: np.ndarray, n_nodes: int
    ) -> None:
        self._vague, self._edges = float(vague), edges
        self._counts = counts[0] + resistances.sum(), counts[1]
        order = np.argsort(edges.T.ravel(), kind="stable")
        sources, targets = (edges[:, ::way].T.ravel()[order].astype(np.int64) for way in (1, -1))
        self._edge_of, offsets = order % len(edges), sources.searchsorted(np.arange(n_nodes + 1))
        self._arcs = Arcs(offsets, sources, targets, resistances[self._edge_of], 0.0 * order)
        super().__init__(2_000 + 2 * len(order), len(edges))

    def structure(self, values: np.ndarray) -> np.ndarray:
        """Tell which edges are cut."""
        return values[self._edges[:, 0]] != values[self._edges[:, 1]]

    def approximate(self, rest: Rest, spread: float, adapts: bool) -> None:
        """Tabulate each node's likelihood, on a grid as fine as its curvature asks."""
        if adapts and self.count == 1:
            self._step = spread / 4
        with np.errstate(all="ignore"):
            slopes = [rest.gradient(self.reference + self._step * each) for each in OFFSETS]
            self._table = tabulate(self.reference, self._step, np.array(slopes))
        if adapts:
            wanted = min(0.3 / np.sqrt(self._table.curvatures.mean() + 1e-300), spread / 4)
            self._step *= np.clip(wanted / self._step, 0.5, 2) ** 0.3
            chances = self.activity + 0.5 * (self.activity.sum() + 1) / len(self.activity)
            self._arcs = self._arcs._replace(chances=chances[self._edge_of] / chances.sum() / 2)
            self._running = self._arcs.chances.cumsum()

    def move(self, values: np.ndarray, spread: float, length: int, rng: Any) -> float:
        """Move the pieces."""
        prior = LevelPrior(spread, self._vague, *self._counts, self.reference.mean())
        # A large move passes over a piece. Short proposals need their share of them too.
        share, chosen = max(100 / self.moves, 1 / (length + 1)), self._places(length, rng)
        return move_pieces(values, self._arcs, self._table, prior, chosen, share, rng)


class EffectsChain(TermChain):
    """Adds, drops and redraws effects, and trades them between correlated predictors.

    Effects with the same number in ``terms`` enter and leave together. After them come any that
    are always in, which are normal about 0 with the ``fixed_scales``. The prior is that of
    `Effects` or, with a ``spike_sigma``, that of `DisjunctSpikeSlab`.
    """

    # A proposal of any length redraws the few effects that are in, so a shorter one is hardly
    # taken more often, and costs as much to judge.
    _wanted_acceptance = 0.5

    def __init__(
        self,
        delta: float,
        counts: Any,
        terms: np.ndarray,
        fixed_scales: Any = (),
        spike_sigma: float | None = None,
    ) -> None:
        self._spike_sigma = spike_sigma
        self._delta, self._counts, self._fixed_scales = float(delta), counts, fixed_scales
        if (size := len(terms) + len(fixed_scales)) > _MOST_EFFECTS:
            raise ValueError(
                f"There are {size:,} effects, and under this likelihood at most "
                f"{_MOST_EFFECTS:,} can be weighed. Screen the predictors first."
            )
        sizes = np.bincount(terms)
        self._groups = [np.flatnonzero(terms == term) for term in np.flatnonzero(sizes > 1)]
        self._is_free = np.append(sizes[terms] == 1, np.zeros(len(fixed_scales), bool))
        super().__init__(200 + 8 * size, size)

    def structure(self, values: np.ndarray) -> np.ndarray:
        """Tell which effects matter."""
        return np.abs(values) > self._delta * self._is_free

    def approximate(self, rest: Rest, spread: float, adapts: bool) -> None:
        """Take the gradient at the reference and, now and then in tuning, the curvature."""
        slopes = np.nan_to_num(rest.gradient(self.reference))
        if adapts and (self.count == 1 or np.sqrt(self.count) % 4 == 0):
            if rest.curvature:
                curvature = rest.curvature(self.reference)
            else:
                curvature = _differenced(rest.gradient, self.reference, 1e-5 * spread)
            unlikeness = -np.abs(curvature) / np.sqrt(curvature.diagonal() + 1e-300)
            np.fill_diagonal(unlikeness, 1)
            count = min(_N_PARTNERS, len(slopes))
            partners = np.argpartition(unlikeness, count - 1)[:, :count].copy()
            self._model = Quadratic(curvature, partners)
        if adapts:
            self._pull = self._model.curvature @ self.reference
            self._running = (self.activity + (self.activity.sum() + 1) / len(slopes)).cumsum()
        self._slopes_at_zero = slopes + self._pull

    def move(self, values: np.ndarray, spread: float, length: int, rng: Any) -> float:
        """Move single effects or, in half of the proposals if there are any, whole groups."""
        curvature, present = self._model.curvature, np.flatnonzero(values)
        slopes = self._slopes_at_zero - values[present] @ curvature[present]
        scales = np.append(
            np.full(len(values) - len(self._fixed_scales), spread), self._fixed_scales
        )
        n_groups_in = sum(values[group[0]] != 0 for group in self._groups)
        kept, cut = self._counts[0] + len(self._groups) - n_groups_in, self._counts[1] + n_groups_in
        if self._groups and rng.random() < 0.5:
            n_in = np.count_nonzero(values[self._is_free])
            counts = kept + self._is_free.sum() - n_in, cut + n_in
            chosen = rng.integers(len(self._groups), size=min(length, len(self._groups) + 1))
            groups = [self._groups[each] for each in chosen]
            return move_groups(values, slopes, curvature, groups, spread, counts, rng)
        prior = EffectPrior(
            scales, self._is_free, *self._shape(spread), kept + self._is_free.sum(), cut
        )
        chosen = self._places(length, rng)
        return move_effects(values, slopes, self._model, prior, chosen, rng.integers(2**32))

    def _shape(self, spread: float) -> tuple[float, float, float, float, float]:
        """Return the fields of `EffectPrior` that shape the slab and the spike."""
        delta, sigma, height = self._delta, self._spike_sigma, -math.log(2 * np.pi * spread**2) / 2
        if not delta:
            return 0.0, 0.0, height, 0.0, 0.0
        if sigma is None:
            return delta, delta, height, 0.0, -math.log(2 * delta)
        height -= math.log(2) + float(log_ndtr(-delta / spread))
        mass = math.sqrt(2 * np.pi) * sigma * math.erf(delta / sigma / math.sqrt(2))
        return delta, 0.0, height, sigma**-2, -math.log(mass)


def _differenced(gradient: Callable[..., np.ndarray], at: np.ndarray, nudge: float) -> np.ndarray:
    """Return the downward curvature, with any upward direction turned over."""
    rises = np.array([gradient(at + row) for row in nudge * np.eye(len(at))]) - gradient(at)
    values, vectors = np.linalg.eigh(np.nan_to_num(rises + rises.T) / (2 * nudge))
    return (vectors * np.abs(values)) @ vectors.T
