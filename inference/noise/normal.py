"""The papers' normal noise, which is also what fits and steps ask of every other."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..core.solver import Solution, Structures, solve
from ..core.step import Point
from ..core.work import Work


class Mode(NamedTuple):
    """A structure, with the choice of noise and the weights that go with it. None is equal ones."""

    labels: np.ndarray | None
    choice: int = 0
    weights: np.ndarray | None = None


class Outcome(NamedTuple):
    """A solved model.

    Attributes
    ----------
    solution : Solution
    structures : Structures
        With the weights of the best candidate.
    modes : list of Mode
        The explanations that share the posterior, best first.
    probabilities : ndarray
        Of each choice of noise.
    log_shortfall : float
        What the candidates' evidences lack of a sum over the choices of noise, with their prior.
    """

    solution: Solution
    structures: Structures
    modes: list[Mode]
    probabilities: np.ndarray
    log_shortfall: float = 0.0

    @property
    def log_evidence(self) -> float:
        """That of the data, summed over the candidates and the choices of noise."""
        heights = [each.log_posterior for each in self.solution.candidates]
        return float(np.logaddexp.reduce(heights)) + self.log_shortfall


class NoiseChain:
    """The noise's part of one Markov chain. The normal has nothing to update."""

    weights: np.ndarray | None = None

    @property
    def values(self) -> dict[str, Any]:
        """The noise's free variables."""
        return {}

    def is_due(self) -> bool:
        """Count a draw, and tell whether it updates the noise."""
        return False

    def update(
        self, squares: np.ndarray, counts: np.ndarray, rng: np.random.Generator, tune: bool
    ) -> None:
        """Draw the noise's variables and new weights, given the residuals."""


class Noise:
    """Normal noise: every observation has the same weight."""

    usual_mode = Mode(None)

    def solve(self, structures: Structures, work: Work) -> Outcome:
        """Find the most probable structures."""
        solution = solve(structures, work)
        return Outcome(solution, structures, [Mode(solution.candidates.best.labels)], np.ones(1))

    def groups(self, outcome: Outcome) -> dict[str, xr.Dataset]:
        """Return the noise's own groups of a fit."""
        return {}

    def groups_of_draws(self, draws: list[dict[str, Any]]) -> dict[str, xr.Dataset]:
        """Return the same from a run's values."""
        return {}

    def chain(self, mode: Mode, point: Point) -> NoiseChain:
        """Start a chain in a mode, unless the user's point says otherwise."""
        return NoiseChain()
