"""What enters and leaves a regression, and the prior on subsets."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Terms:
    """A term is a run of predictors that are in or out together.

    Each is out with one chance, which is Beta(``kept``, ``cut``). A subset's ``labels`` have a 1
    for each predictor that is in.
    """

    #: Where each term starts, and where the last one ends.
    bounds: np.ndarray
    kept: float
    cut: float

    def __len__(self) -> int:
        return len(self.bounds) - 1

    @cached_property
    def sizes(self) -> np.ndarray:
        """How many predictors each term has."""
        return np.diff(self.bounds)

    @cached_property
    def of_predictor(self) -> np.ndarray:
        """Each predictor's term."""
        return np.repeat(np.arange(len(self)), self.sizes)

    @property
    def is_grouped(self) -> bool:
        """Whether some term has several predictors."""
        return bool(self.bounds[-1] > len(self))

    def labels(self, chosen: np.ndarray) -> np.ndarray:
        """Restate a subset of terms as one of predictors."""
        return np.repeat(np.asarray(chosen, np.int64), self.sizes)

    def touched(self, labels: np.ndarray) -> np.ndarray:
        """Tell which terms have a predictor that is in."""
        return np.logical_or.reduceat(labels != 0, self.bounds[:-1])

    def count(self, labels: np.ndarray) -> int:
        """Count the terms that are in."""
        return int(np.count_nonzero(labels[self.bounds[:-1]]))

    def log_prior(self, labels: np.ndarray) -> float:
        """Return the log prior probability of a subset."""
        count = self.count(labels)
        after = _log_beta(self.kept + len(self) - count, self.cut + count)
        return after - _log_beta(self.kept, self.cut)

    def log_odds(self, n_others: int) -> float:
        """Return the log prior odds that a term is in, when so many of the others are."""
        n_others = min(max(n_others, 0), len(self) - 1)
        return math.log((self.cut + n_others) / (self.kept + len(self) - n_others - 1))

    def draw_rate(self, labels: np.ndarray, rng: np.random.Generator) -> float:
        """Draw the chance that a term is in. It stays clear of 0 and 1, which have no log odds."""
        count = self.count(labels)
        return min(
            max(rng.beta(self.cut + count, self.kept + len(self) - count), 1e-300), 1 - 1e-16
        )


def _log_beta(first: float, second: float) -> float:
    return math.lgamma(first) + math.lgamma(second) - math.lgamma(first + second)
