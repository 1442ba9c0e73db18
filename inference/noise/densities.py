"""What the search and the sampler ask of a scale mixture of normals. Choice 0 is the normal."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from ..core.model_reader import ModelReader


class Densities(ABC):
    """Its methods take each observation's ``squares`` and ``counts``, as `Residuals` has them."""

    #: The model's data variable with each choice's prior probability, and its free variable.
    prior_name: ClassVar[str]
    choice_name: ClassVar[str]

    def __init__(self, reader: ModelReader) -> None:
        self.log_prior = reader.log_chances(self.prior_name)
        #: The choices besides the normal that the prior allows.
        self.departures = np.flatnonzero(np.isfinite(self.log_prior[1:])) + 1
        #: How many values the prior of σ² is worth.
        self.prior_count = float(
            reader.data("noise_prior_count") * reader.data("noise_prior_sum").size
        )

    @abstractmethod
    def log_likelihoods(self, squares: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Return the log density under each departure, less the normal's constant."""

    @abstractmethod
    def log_densities(self, choice: int, squares: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Return each observation's term of `log_likelihoods`, for one departure."""

    @abstractmethod
    def profile(
        self, squares: np.ndarray, counts: np.ndarray, copies: np.ndarray, more_squares: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return `log_likelihoods` at the best multiple of σ² for each, and those multiples.

        Each observation stands for some ``copies``. ``more_squares`` is the sum of squares of the
        model's other normal terms in σ, among which are the ``prior_count`` of its prior.
        """

    @abstractmethod
    def information(self, count: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the Fisher information on a level and on σ, over what the weights suggest."""

    @abstractmethod
    def weights(
        self, choice: int | None, squares: np.ndarray, counts: np.ndarray, rng: Any = None
    ) -> np.ndarray:
        """Return the expected weights or, given a generator, a draw.

        With no choice, return cautious ones, which tame outliers and yet let a short piece show.
        """
