"""Summaries of many partitions of the same items."""

from collections.abc import Iterable
from itertools import islice

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse
from scipy.special import entr

MAX_COCLUSTERED_ITEMS = 15_000
_BATCH = 200
_MOST_COMPARED = 60


def sharing_probabilities(
    labellings: Iterable[np.ndarray], weights: np.ndarray, items: pd.Index
) -> xr.DataArray:
    """Return the weighted share of the labellings in which each pair of items has one label."""
    size = len(items)
    if size > MAX_COCLUSTERED_ITEMS:
        raise ValueError(
            f"The co-clustering of {size:,} items needs {8e-9 * size**2:,.0f} GB, and the limit is "
            f"{MAX_COCLUSTERED_ITEMS:,} items. Use best_structure or inclusion_probabilities."
        )
    total, weighted = np.zeros((size, size)), zip(labellings, weights, strict=True)
    while batch := list(islice(weighted, _BATCH)):
        parts = [
            sparse.csr_array((np.full(size, np.sqrt(weight)), (np.arange(size), labels)))
            for labels, weight in batch
        ]
        membership = sparse.hstack(parts, format="csr")
        # With few labels the product is dense, and much faster when done densely.
        if membership.shape[1] <= 20 * len(batch):
            membership = membership.toarray()
        total += membership @ membership.T
    other = items.rename(f"other_{items.name}")
    return xr.DataArray(total.clip(0, 1, out=total), [items, other])


def matched(labels: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Return, for each group, the one of the reference that holds most of its items."""
    width = int(reference.max()) + 1
    cells = labels.astype(np.int64) * width + reference
    shared = np.bincount(cells, minlength=(int(labels.max()) + 1) * width)
    return shared.reshape(-1, width).argmax(axis=1)


def membership_probabilities(
    labellings: Iterable[np.ndarray], weights: np.ndarray, best: np.ndarray
) -> np.ndarray:
    """Return the probability that each item's group is `matched` to each of the ``best``."""
    chances, items = np.zeros((len(best), best.max() + 1)), np.arange(len(best))
    for labels, weight in zip(labellings, weights, strict=True):
        chances[items, matched(labels, best)[labels]] += weight
    return chances.clip(0, 1)


def most_central(labellings: np.ndarray) -> int:
    """Return the row, of an even sample, with the least variation of information to the others.

    The most frequent partition says little when nearly every draw is different.
    """
    rows = np.unique(np.linspace(0, len(labellings) - 1, _MOST_COMPARED).astype(int))
    sample = labellings[rows].astype(np.int64)
    distances, own = np.zeros((len(rows), len(rows))), [_entropy(each) for each in sample]
    for first, second in zip(*np.triu_indices(len(rows), 1), strict=True):
        joint = _joint_entropy(sample[first], sample[second])
        distances[first, second] = max(2 * joint - own[first] - own[second], 0.0)
    return int(rows[(distances + distances.T).sum(axis=1).argmin()])


def variation_of_information(a: np.ndarray, b: np.ndarray) -> float:
    """Return the distance in nats between two labellings from 0."""
    return max(2 * _joint_entropy(a, b) - _entropy(a) - _entropy(b), 0.0)


def _joint_entropy(a: np.ndarray, b: np.ndarray) -> float:
    return _entropy(pd.factorize(a * (b.max() + 1) + b)[0])


def _entropy(labels: np.ndarray) -> float:
    return float(entr(np.bincount(labels) / len(labels)).sum())
