"""The skeleton of a step: move the structure and draw its levels, then update the noise."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..noise.mixing import WORTH_KEEPING
from ..noise.normal import NoiseChain, Outcome
from ..noise.reading import read_noise
from .candidates import Candidate
from .model_reader import ModelReader
from .solver import Structures
from .step import ModelStep, Point
from .work import Work


class StructureStep(ModelStep):
    """A subclass knows its structure, and sees the noise only as a weight for each observation."""

    _outcome: Outcome | None = None

    def prepare(self, reader: ModelReader) -> None:
        """Read the noise and the structure."""
        self._noise = read_noise(reader)
        self._modes = [self._noise.usual_mode]
        self.read(reader)

    def fitted(self, structures: Structures) -> Outcome:
        """Fit the model, and have the chains start from the modes that the fit finds."""
        outcome = self._outcome or self._noise.solve(structures, Work())
        self._modes = outcome.modes
        return outcome

    def start(self, point: Point) -> None:
        """Start in the best mode or, if dispersed, in any: chains that differ then show it."""
        mode = self._modes[self.rng.integers(len(self._modes)) if self.dispersed else 0]
        self._noise_chain = self._noise.chain(mode, point)
        self.reweigh(self._noise_chain.weights)
        self.begin(point, mode.labels)

    def draw(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Advance the structure and the noise in turn."""
        values, stats = self.move()
        noise, before = self._noise_chain, self._noise_chain.weights
        if noise.is_due() and (before is not None or self.can_weigh()):
            noise.update(*self.squares(), self.rng, self.tune)
            if noise.weights is not before:
                self.reweigh(noise.weights)
        return values | noise.values, stats

    def can_weigh(self) -> bool:
        """Tell whether the present structure could be sampled with unequal weights."""
        return True

    @abstractmethod
    def read(self, reader: ModelReader) -> None:
        """Read the model once for all chains, and refuse one that was changed."""

    @abstractmethod
    def begin(self, point: Point, best: Any) -> None:
        """Set up a chain's structure. ``best`` is its mode's labelling, if `fitted` was called."""

    @abstractmethod
    def move(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Advance all but the noise's own variables. Return the values and the statistics."""

    @abstractmethod
    def squares(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the ``squares`` and the ``counts`` of the last move's `Residuals`."""

    @abstractmethod
    def reweigh(self, weights: np.ndarray | None) -> None:
        """Give the observations these weights from now on, or equal ones."""


class ResumableStep(StructureStep):
    """A step that can go on from a fit, in the solver's own terms."""

    @classmethod
    def run_on(cls, reader: ModelReader, outcome: Outcome, n_draws: float) -> Iterator[np.ndarray]:
        """Yield the labellings of a seeded chain, which starts from the best candidate."""
        return (labels for _, labels in cls.resumed(reader, outcome, n_draws))

    @classmethod
    def resumed(
        cls, reader: ModelReader, outcome: Outcome, n_draws: float
    ) -> Iterator[tuple[dict[str, Any], np.ndarray]]:
        """Yield that chain's values, each with its labelling."""
        self = object.__new__(cls)
        self._outcome, self.rng, self.tune = outcome, np.random.default_rng(0), True
        self.prepare(reader)
        # Where other noise is unlikely, the run keeps to the normal, and the answer is the paper's.
        is_normal = outcome.probabilities[0] > 1 - WORTH_KEEPING
        self._noise_chain = NoiseChain() if is_normal else self._noise.chain(outcome.modes[0], {})
        self.reweigh(self._noise_chain.weights)
        self.resume(outcome.solution.candidates.best)
        for count in range(-int(n_draws) // 16, int(n_draws)):
            self.tune = count < 0
            values = self.draw()[0]
            if not self.tune:
                yield values, self.labelling()

    @abstractmethod
    def resume(self, best: Candidate) -> None:
        """Set up a chain at a scored structure."""

    @abstractmethod
    def labelling(self) -> np.ndarray:
        """Return the present structure, as a candidate holds it."""
