"""One partition that sums up many noisy ones, item by item."""

import numpy as np
import pandas as pd
from scipy import sparse

_MOST_ITERATIONS = 20


def consensus_partition(labellings: np.ndarray) -> np.ndarray:
    """Return a partition with the most frequent number of parts, from rows of labels.

    It starts from the row that agrees best with the co-assignment frequencies (Binder's loss), and
    moves each item to the part that it is with most often. Any single row misplaces a few items.
    """
    codes = [pd.factorize(row)[0] for row in labellings]
    counts = np.array([row.max() + 1 for row in codes])
    n_parts = np.bincount(counts).argmax()
    rows = np.array(codes)[counts == n_parts]
    if (rows == rows[0]).all():
        return rows[0]
    places = (
        (rows + n_parts * np.arange(len(rows))[:, None]).ravel(),
        np.indices(rows.shape)[1].ravel(),
    )
    parts = sparse.csr_array((np.ones(rows.size), places))
    agreement = (parts @ parts.T).power(2).sum(axis=1) / len(rows) - parts.sum(axis=1) ** 2 / 2
    labels = rows[agreement.reshape(len(rows), -1).sum(axis=1).argmax()]
    for _ in range(_MOST_ITERATIONS):
        membership = labels[:, None] == np.arange(n_parts)
        membership = membership / membership.sum(axis=0)
        affinity = parts.T @ (parts @ membership) / len(rows)
        moved = (2 * affinity - (affinity * membership).sum(axis=0)).argmax(axis=1)
        if np.array_equal(moved, labels) or len(np.unique(moved)) < n_parts:
            break
        labels = moved
    return pd.factorize(labels)[0]
