"""Chains on a term's values, under any likelihood.

The gradient of the rest of the model, about a reference that is fixed after tuning, gives a cheap
stand-in for its density. Many reversible moves under the stand-in make one proposal, and the true
density accepts it. Where the stand-in is poor, tuning makes the proposals shorter.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..core.terms import Terms
from .piece_moves import Arcs, LevelPrior, move_pieces
from .subset_moves import EffectPrior, Quadratic, SubsetPrior, move_effects, move_group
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

    ``prior_at`` takes the spread. Any effects after those of the ``terms`` are always in.
    """

    # A proposal of any length redraws the few effects that are in, so a shorter one is hardly
    # taken more often, and costs as much to judge.
    _wanted_acceptance = 0.5

    def __init__(self, terms: Terms, prior_at: Callable[[float], EffectPrior]) -> None:
        self._terms, self._prior_at, self._prior = terms, prior_at, prior_at(1.0)
        if (size := len(self._prior.deltas)) > _MOST_EFFECTS:
            raise ValueError(
                f"There are {size:,} effects, and under this likelihood at most "
                f"{_MOST_EFFECTS:,} can be weighed. Screen the predictors first."
            )
        kinds = np.where(terms.sizes == 1, terms.kinds, -1)[terms.of_column]
        kinds = np.append(kinds, np.full(size - len(kinds), -1))
        self._subsets = SubsetPrior(kinds, terms.by_count)
        self._groups = np.flatnonzero(terms.sizes > 1)
        super().__init__(200 + 8 * size, size)

    def structure(self, values: np.ndarray) -> np.ndarray:
        """Tell which effects matter."""
        return np.abs(values) > self._prior.deltas

    def approximate(self, rest: Rest, spread: float, adapts: bool) -> None:
        """Take the gradient at the reference and, now and then in tuning, the curvature."""
        self._prior, slopes = self._prior_at(spread), np.nan_to_num(rest.gradient(self.reference))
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
        terms, counts = self._terms, self._terms.counts(self.structure(values))
        if not len(self._groups) or rng.random() < 0.5:
            priors, chosen = (self._prior, self._subsets, counts), self._places(length, rng)
            return move_effects(values, slopes, self._model, *priors, chosen, rng.integers(2**32))
        gain = 0.0
        for term in rng.choice(self._groups, min(length, len(self._groups) + 1)):
            group = slice(*terms.bounds[term : term + 2])
            log_odds = terms.log_odds(values[: terms.bounds[-1]])[term]
            gain += move_group(values, slopes, curvature, group, spread, log_odds, rng)
        return gain


def _differenced(gradient: Callable[..., np.ndarray], at: np.ndarray, nudge: float) -> np.ndarray:
    """Return the downward curvature, with any upward direction turned over."""
    rises = np.array([gradient(at + row) for row in nudge * np.eye(len(at))]) - gradient(at)
    values, vectors = np.linalg.eigh(np.nan_to_num(rises + rises.T) / (2 * nudge))
    return (vectors * np.abs(values)) @ vectors.T
