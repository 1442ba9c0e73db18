"""The steps of the terms, under any likelihood.

The gradient of the rest of the model, about a reference that is fixed after tuning, gives a cheap
stand-in for its density. Many reversible moves under the stand-in make one proposal, and the true
density accepts it. Where the stand-in is poor, tuning makes the proposals shorter.
"""

from abc import abstractmethod
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.step_methods.compound import Competence
from pytensor.graph.replace import graph_replace

from ...models.distributions.terms import EffectsRV, PiecesRV
from ..core.step import Point
from .part_step import ChosenByPyMC
from .piece_moves import Arcs, LevelPrior, move_pieces
from .subset_moves import EffectPrior, Quadratic, move_effects
from .tabulated import OFFSETS, tabulate

# For so many draws the reference follows the chain, which takes any proposal that fits better.
_SETTLING = 60
_WANTED_ACCEPTANCE, _MOST_ROUNDS, _FEWEST_ROUNDS = 0.7, 24, 3
# Up to this many effects, the stand-in knows how each bears on every other.
_MOST_EFFECTS, _N_PARTNERS = 5_000, 3


class TermStep(ChosenByPyMC):
    """A subclass builds the stand-in, and moves under it."""

    #: The moves that one draw should try, and how often each place has been in the structure.
    moves: int
    activity: np.ndarray

    def set_up(self) -> None:
        """Compile the rest's density and its gradient."""
        self.vars, values = [self.value], self.value.type()
        rest = graph_replace(self.rest(), {self.value: values}, strict=False)
        gradient = pt.grad(rest, values, disconnected_inputs="ignore")
        self._density, self._gradient = (self.compiled([e], (values,)) for e in (rest, gradient))
        self._spread = self.compiled(self.parameters[:1])
        self.constants = [each.data for each in self.parameters[1:]]
        self.read_constants()
        self.reset_tuning()
        # A draw compiles the kernels before any process is forked.
        self.step(self.first_point())
        self.reset_tuning()

    @classmethod
    def competence(cls, var: Any, has_grad: bool = False) -> Competence:
        """Claim the terms of this kind."""
        is_own = var.owner is not None and issubclass(type(var.owner.op), cls.rv_type)
        return Competence.IDEAL if is_own else Competence.INCOMPATIBLE

    def reset_tuning(self) -> None:
        """Forget the last chain."""
        self.tune, self.count, self._length = True, 0, self.moves / _FEWEST_ROUNDS
        self.activity = np.zeros_like(self.activity)

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        """Make a few proposals."""
        values, spread = np.array(point[self.value.name], float), float(self._spread(point)[0])
        if self.tune or not self.count:
            self.count += 1
            rate = 1.0 if self.count < _SETTLING else max(4 / (self.count - _SETTLING + 8), 0.004)
            self.reference = (
                values if rate == 1 else self.reference + rate * (values - self.reference)
            )
            self.activity += min(rate, 0.05) * (self.structure(values) - self.activity)
        self.approximate(lambda at: self._gradient(point, at)[0], spread)
        height, changes = float(self._density(point, values)[0]), 0
        for _ in range(int(np.clip(self.moves / self._length, _FEWEST_ROUNDS, _MOST_ROUNDS))):
            moved, gain = self.propose(
                values, spread, round(self._length), self.rng.integers(2**32)
            )
            reached = float(self._density(point, moved)[0])
            is_settling = self.tune and self.count < _SETTLING and reached > height
            is_taken = is_settling or reached - height - gain > -self.rng.standard_exponential()
            if is_taken:
                changes += np.count_nonzero(self.structure(moved) != self.structure(values))
                values, height = moved, reached
            if self.tune:
                length = self._length * np.exp((is_taken - _WANTED_ACCEPTANCE) / 8)
                self._length = min(max(length, 1.0), self.moves / _FEWEST_ROUNDS)
        return point | {self.value.name: values}, [{"structure_changes": changes}]

    def choose(self, running: np.ndarray, count: int) -> np.ndarray:
        """Draw places, given the running total of their chances."""
        return running.searchsorted(running[-1] * self.rng.random(count))

    @abstractmethod
    def read_constants(self) -> None:
        """Set ``moves`` and ``activity``."""

    @abstractmethod
    def structure(self, values: np.ndarray) -> np.ndarray:
        """Tell which edges are cut, or which effects matter."""

    @abstractmethod
    def approximate(self, gradient: Any, spread: float) -> None:
        """Build the stand-in about ``reference``. It must not depend on the term's value."""

    @abstractmethod
    def propose(self, values: np.ndarray, spread: float, length: int, seed: Any) -> Any:
        """Return new values, and their gain under the stand-in."""


class PiecesStep(TermStep):
    """Moves nodes between pieces, splits and merges pieces, and redraws their levels."""

    name, rv_type, distribution = "pieces", PiecesRV, "Pieces"

    def read_constants(self) -> None:
        """List the arcs."""
        self._vague, counts, self._edges, resistances, components = self.constants
        self._counts = counts[0] + resistances.sum(), counts[1]
        order = np.argsort(self._edges.T.ravel(), kind="stable")
        sources, targets = (
            self._edges[:, ::way].T.ravel()[order].astype(np.int64) for way in (1, -1)
        )
        self._edge_of = order % len(resistances)
        offsets = sources.searchsorted(np.arange(len(components) + 1))
        self._arcs = Arcs(
            offsets, sources, targets, resistances[self._edge_of], np.ones(len(order))
        )
        self.moves, self.activity = 2_000 + 2 * len(order), np.zeros(len(resistances))

    def structure(self, values: np.ndarray) -> np.ndarray:
        """Tell which edges are cut."""
        return values[self._edges[:, 0]] != values[self._edges[:, 1]]

    def approximate(self, gradient: Any, spread: float) -> None:
        """Tabulate each node's likelihood, on a grid as fine as its curvature asks."""
        if self.count == 1:
            self._step = spread / 4
        with np.errstate(all="ignore"):
            grid = self.reference + self._step * OFFSETS[:, None]
            self._table = tabulate(self.reference, self._step, np.array(list(map(gradient, grid))))
        if self.tune or self.count == 1:
            wanted = min(0.3 / np.sqrt(self._table.curvatures.mean() + 1e-300), spread / 4)
            self._step *= np.clip(wanted / self._step, 0.5, 2) ** 0.3
            chances = self.activity + 0.5 * (self.activity.sum() + 1) / len(self.activity)
            self._arcs = self._arcs._replace(chances=chances[self._edge_of])
            self._running = self._arcs.chances.cumsum()

    def propose(self, values: np.ndarray, spread: float, length: int, seed: Any) -> Any:
        """Move the pieces."""
        prior = LevelPrior(spread, float(self._vague), *self._counts, self.reference.mean())
        moved, chosen = values.copy(), self.choose(self._running, length)
        # A large move passes over a piece. Short proposals need their share of them too.
        share = max(60 / self.moves, 1 / (length + 1))
        return moved, move_pieces(moved, self._arcs, self._table, prior, chosen, share, seed)


class EffectsStep(TermStep):
    """Adds, drops and redraws effects, and trades them between correlated predictors."""

    name, rv_type, distribution = "effects", EffectsRV, "Effects"

    def read_constants(self) -> None:
        """Count the effects."""
        self._delta, self._counts, room = float(self.constants[0]), *self.constants[1:]
        if len(room) > _MOST_EFFECTS:
            raise ValueError(
                f"{self.variable.name!r} has {len(room):,} effects, and at most {_MOST_EFFECTS:,} "
                "can be sampled. Screen the predictors first, or use sparse_regression."
            )
        self.moves, self.activity = 200 + 8 * len(room), np.zeros(len(room))

    def structure(self, values: np.ndarray) -> np.ndarray:
        """Tell which effects matter."""
        return np.abs(values) > self._delta

    def approximate(self, gradient: Any, spread: float) -> None:
        """Take the gradient at the reference and, now and then in tuning, the curvature."""
        self._slopes = np.nan_to_num(gradient(self.reference))
        if self.count == 1 or (self.tune and np.sqrt(self.count) % 2 == 0):
            nudges = 1e-5 * spread * np.eye(len(self.reference))
            curvature = np.array([self._slopes - gradient(self.reference + row) for row in nudges])
            values, vectors = np.linalg.eigh(np.nan_to_num(curvature + curvature.T) / 2e-5 / spread)
            curvature = (vectors * np.abs(values)) @ vectors.T
            likeness = np.abs(curvature) / np.sqrt(curvature.diagonal() + 1e-300)
            np.fill_diagonal(likeness, -1)
            self._model = Quadratic(curvature, np.argsort(-likeness)[:, :_N_PARTNERS].copy())
        if self.tune or self.count == 1:
            self._running = (
                self.activity + (self.activity.sum() + 1) / len(self.activity)
            ).cumsum()

    def propose(self, values: np.ndarray, spread: float, length: int, seed: Any) -> Any:
        """Move the effects."""
        slopes = self._slopes - self._model.curvature @ (values - self.reference)
        moved, prior = values.copy(), EffectPrior(spread, self._delta, *self._counts)
        chosen = self.choose(self._running, length)
        return moved, move_effects(moved, slopes, self._model, prior, chosen, seed)
