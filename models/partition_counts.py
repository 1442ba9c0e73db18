"""Priors on the partitions of a set that depend only on the number of groups."""

from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.special import logsumexp

#: Equal probability for each number of groups, or for each partition.
KINDS = ("size", "uniform")


def log_priors(d: int, kind: str) -> np.ndarray:
    """Return the log probability of one partition of d items into k groups, at position k - 1."""
    counts = _log_stirling(d)[d, 1:]
    return -np.log(d) - counts if kind == "size" else np.full(d, -logsumexp(counts))


def draw_partition(d: int, kind: str, rng: np.random.Generator) -> np.ndarray:
    """Draw the number of groups, and then one of the partitions that have so many."""
    table = _log_stirling(d)
    k = 1 + rng.choice(d, p=np.exp(log_priors(d, kind) + table[d, 1:]))
    labels = np.empty(d, int)
    for item in reversed(range(d)):
        opens_group = rng.random() < np.exp(table[item, k - 1] - table[item + 1, k])
        labels[item] = k - 1 if opens_group else rng.integers(k)
        k -= opens_group
    return labels


def with_constants_apart(labels: np.ndarray, varies: np.ndarray) -> np.ndarray:
    """Extend a labelling of the variables that vary: each of the others is a group of its own."""
    extended = -1 - np.arange(len(varies))
    extended[varies] = labels
    return pd.factorize(extended)[0]


@lru_cache(maxsize=2)
def _log_stirling(d: int) -> np.ndarray:
    """Tabulate the log of the number of partitions of m items into k groups."""
    table = np.full((d + 1, d + 1), -np.inf)
    table[0, 0], log_k = 0, np.log(np.arange(1, d + 1))
    for m in range(d):
        table[m + 1, 1:] = np.logaddexp(log_k + table[m, 1:], table[m, :-1])
    return table
