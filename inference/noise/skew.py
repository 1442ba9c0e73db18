"""Weigh skewed noise against the model's other noise, at a regression's residuals."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import softmax

from ...models.likelihoods.base import LogNormal
from ...models.likelihoods.skewed import Skewed
from ..core.model_reader import ModelReader
from ..core.priors import NoisePrior, read_noise_prior
from ..likelihoods.scales import Peak, scored
from .normal import Noise
from .student import Student

# σ has a prior of its own, so beside the shape it gets one that is all but flat in the log.
_FLAT = 1e4
# Scoring ends at a gain that could not move a probability, or after so many steps.
_SETTLED_NATS, _MOST_STEPS = 0.05, 20


class Errors(NamedTuple):
    """Each row's ``noise``, free of any autocorrelation, and the ``rises`` of the means."""

    noise: np.ndarray
    rises: np.ndarray

    def skewed(self, choice: int, values: np.ndarray) -> Skewed:
        """Return their distribution. The ``values`` are σ and then the shape."""
        return Skewed.at(self.rises / values[0], choice, values[1:])

    def densities(self, choice: int, values: np.ndarray) -> np.ndarray:
        """Return each row's log density under skew."""
        standard = self.skewed(choice, values).log_densities(self.noise / values[0])
        return np.asarray(standard - np.log(values[0]))


@dataclass(frozen=True, eq=False)
class Skew:
    """The switch's prior, that of σ and the shape together, and the noise where it is off."""

    log_prior: np.ndarray
    prior: LogNormal
    centre: float
    noise_prior: NoisePrior
    other: Noise

    @classmethod
    def read(cls, reader: ModelReader, other: Noise) -> "Skew":
        """Read what `add_skew` declared."""
        sigmas: Any = np.append(_FLAT, reader.positive("skew_shape_sigma"))
        chances, centre = reader.log_chances("skew_switch_prior"), reader.data("skew_centre")
        return cls(
            chances, LogNormal(0.0, sigmas), float(centre), read_noise_prior(reader, 1.0), other
        )

    def height(self, errors: Errors, choice: int, values: np.ndarray) -> float:
        """Return the log of a choice's prior times its likelihood. Off, that sums over tails."""
        if choice:
            return float(self.log_prior[choice] + errors.densities(choice, values).sum())
        squares, tails = (errors.noise / values[0]) ** 2, self.other
        heights = np.array([-squares.sum() / 2])
        if isinstance(tails, Student):
            heights = np.append(heights, tails.log_likelihoods(squares, np.ones(len(squares))))
            heights += tails.log_prior[[0, *tails.departures]]
        constant = len(squares) * np.log(2 * np.pi * values[0] ** 2) / 2
        return float(self.log_prior[0] + np.logaddexp.reduce(heights) - constant)

    def when_off(self, errors: Errors, sigma: float) -> tuple[float, float]:
        """Return the best σ near a guess, and the log posterior by Laplace's method."""
        width = (2 * len(errors.noise)) ** -0.5
        if self.log_prior[0] == -np.inf:
            return sigma, -np.inf

        def loss(log: float) -> float:
            return -self.height(errors, 0, sigma * np.exp([log]))

        found = minimize_scalar(loss, bounds=(-1, 1), options={"xatol": width / 2})
        return sigma * np.exp(found.x), np.log(width / _FLAT) - found.fun

    def when_on(self, errors: Errors, values: Any, of_off: float) -> tuple[Peak, np.ndarray]:
        """Climb in the likelier direction. Returns the peak, and each choice's probability."""
        choice = max((1, 2), key=lambda each: self.height(errors, each, values))
        for _ in range(_MOST_STEPS):
            peak = scored(lambda each: errors.densities(choice, each), values, self.prior)
            values = peak.values
            if peak.gain < _SETTLED_NATS:
                break
        heights = [self.height(errors, each, values) + peak.log_width for each in (1, 2)]
        return peak, softmax([of_off, *heights])
