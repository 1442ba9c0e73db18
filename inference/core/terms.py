"""What enters and leaves a regression, and the prior on subsets."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import betaln


@dataclass(frozen=True, eq=False)
class Terms:
    """A term is a run of columns that are in or out together. ``labels`` have a 1 for each.

    A term of kind 0 is out with one chance, which is Beta(``kept``, ``cut``). The last terms may be
    of ``others`` kinds. Each has an array: the log prior of a subset with 0, 1, ... all of them.
    """

    #: Where each term starts, and where the last one ends.
    bounds: np.ndarray
    kept: float
    cut: float
    others: tuple[np.ndarray, ...] = ()

    def __len__(self) -> int:
        return len(self.bounds) - 1

    @cached_property
    def sizes(self) -> np.ndarray:
        """How many columns each term has."""
        return np.diff(self.bounds)

    @cached_property
    def of_column(self) -> np.ndarray:
        """Each column's term."""
        return np.repeat(np.arange(len(self)), self.sizes)

    @cached_property
    def kinds(self) -> np.ndarray:
        """Each term's kind."""
        counts = [len(each) - 1 for each in self.others]
        return np.repeat(np.arange(1 + len(counts)), [len(self) - sum(counts), *counts])

    @cached_property
    def by_count(self) -> np.ndarray:
        """The log prior of one subset of a kind's terms, by the kind and by how many are in."""
        counts = np.arange(np.count_nonzero(self.kinds == 0) + 1)
        first = betaln(self.kept + counts[::-1], self.cut + counts) - betaln(self.kept, self.cut)
        table = np.full((1 + len(self.others), len(self) + 2), -np.inf)
        for row, logs in zip(table, (first, *self.others), strict=True):
            row[: len(logs)] = logs
        return table

    @property
    def is_grouped(self) -> bool:
        """Whether some term has several columns."""
        return bool(self.bounds[-1] > len(self))

    def labels(self, chosen: np.ndarray) -> np.ndarray:
        """Restate a subset of terms as one of columns."""
        return np.repeat(np.asarray(chosen, np.int64), self.sizes)

    def touched(self, labels: np.ndarray) -> np.ndarray:
        """Tell which terms have a column that is in."""
        return np.logical_or.reduceat(labels != 0, self.bounds[:-1])

    def counts(self, labels: np.ndarray) -> np.ndarray:
        """Count the terms of each kind that are in."""
        return np.bincount(self.kinds[labels[self.bounds[:-1]] != 0], minlength=len(self.by_count))

    def log_prior(self, labels: np.ndarray) -> float:
        """Return the log prior probability of a subset."""
        return float(self.by_count[range(len(self.by_count)), self.counts(labels)].sum())

    def log_odds(self, labels: np.ndarray) -> np.ndarray:
        """Return the log prior odds that each term is in, given the others."""
        others = self.counts(labels)[self.kinds] - self.touched(labels)
        return np.asarray(self.by_count[self.kinds, others + 1] - self.by_count[self.kinds, others])

    def draw_rate(self, labels: np.ndarray, rng: np.random.Generator) -> float:
        """Draw the chance that a term is in. It stays clear of 0 and 1, which have no log odds."""
        count, total = self.counts(labels)[0], len(self) - sum(len(e) - 1 for e in self.others)
        return min(max(rng.beta(self.cut + count, self.kept + total - count), 1e-300), 1 - 1e-16)
