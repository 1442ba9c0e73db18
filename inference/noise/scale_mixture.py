"""Noise that is normal given a weight for each observation, and has a few choices of shape.

Choice 0 is the normal itself.
"""

from typing import Any

import numpy as np
import xarray as xr

from ..core.model_reader import ModelReader
from ..core.solver import Structures
from ..core.step import Point
from ..core.work import Work
from .normal import Mode, Noise, NoiseChain, Outcome
from .reweighting import solve_mixture
from .student import Student

# While tuning, a chain learns to leave the normal about once in this many times that it asks.
_ASKS_PER_DEPARTURE, _LONGEST_INTERVAL = 50, 64


class ScaleMixture(Student, Noise):
    """Fits and samples any structure through the weights."""

    def __init__(self, reader: ModelReader) -> None:
        super().__init__(reader)
        self._dims = reader.dims("tail_prior")
        self.usual_mode = Mode(None, int(self.log_prior.argmax()))

    def solve(self, structures: Structures, work: Work) -> Outcome:
        """Solve as for normal noise, and again with weights if the residuals ask for it."""
        outcome = solve_mixture(self, plain := super().solve(structures, work), work)
        if outcome.solution is not plain.solution:
            return outcome
        log_chance = np.log(max(outcome.probabilities[0], np.finfo(float).tiny))
        return outcome._replace(log_shortfall=float(self.log_prior[0] - log_chance))

    def groups(self, outcome: Outcome) -> dict[str, xr.Dataset]:
        """Return the group ``noise``, with each choice's probability."""
        return self._groups(outcome.probabilities)

    def groups_of_draws(self, draws: list[dict[str, Any]]) -> dict[str, xr.Dataset]:
        """Return the same from a run's values."""
        drawn = [each["tail_index"] for each in draws]
        return self._groups(np.bincount(drawn, minlength=len(self.log_prior)) / len(drawn))

    def _groups(self, probabilities: np.ndarray) -> dict[str, xr.Dataset]:
        choices = {self._dims[0]: np.arange(len(self.log_prior))}
        return {"noise": xr.Dataset({"probability": (self._dims, probabilities)}, choices)}

    def chain(self, mode: Mode, point: Point) -> NoiseChain:
        """Start a chain in a mode, or at a choice that is not PyMC's default."""
        given = int(point.get("tail_index", self.usual_mode.choice))
        return _Chain(self, mode if given == self.usual_mode.choice else Mode(None, given))


class _Chain(NoiseChain):
    """Gibbs draws of the choice, with the weights integrated out, and then of the weights.

    To ask at every draw whether normal noise departs would double the cost of some models. So a
    chain may pass between the two only every ``interval`` draws, which keeps the posterior.
    """

    def __init__(self, noise: ScaleMixture, mode: Mode) -> None:
        self._noise, self._choice, self.weights = noise, mode.choice, mode.weights
        self._interval, self._waited, self._chance = 1, 0, 1.0

    @property
    def values(self) -> dict[str, Any]:
        return {"tail_index": self._choice}

    def is_due(self) -> bool:
        self._waited = (self._waited + 1) % self._interval
        return len(self._noise.departures) > 0 and (self._choice > 0 or self._waited == 0)

    def update(
        self, squares: np.ndarray, counts: np.ndarray, rng: np.random.Generator, tune: bool
    ) -> None:
        noise, heights = self._noise, self._noise.log_prior.copy()
        heights[noise.departures] += noise.log_likelihoods(squares, counts)
        heights[0] += -np.inf if self._waited else -squares.sum() / 2
        self._choice = int((heights + rng.gumbel(size=len(heights))).argmax())
        self.weights = noise.weights(self._choice, squares, counts, rng) if self._choice else None
        if tune and not self._waited:
            departs = 1 - np.exp(heights[0] - np.logaddexp.reduce(heights))
            self._chance += (departs - self._chance) / 5
            self._interval = round(
                1 / np.clip(_ASKS_PER_DEPARTURE * self._chance, 1 / _LONGEST_INTERVAL, 1)
            )
