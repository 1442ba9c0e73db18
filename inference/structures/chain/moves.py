"""The neighbours of a partition of a chain: add, remove or shift a cut, or set a bump apart."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....models.series.lines import labels_of

_MOST_STEPS = 400


class Moves(NamedTuple):
    """Each move replaces the bounds between its ``first`` and its ``last`` by a row of ``added``.

    Piece k runs from bound k to bound k + 1. To add a bound that stays anyway is to add none.
    """

    first: np.ndarray
    last: np.ndarray
    added: np.ndarray
    gain: np.ndarray


class Neighbours:
    """The partitions near one, most promising first."""

    def __init__(self, bounds: np.ndarray, moves: Moves) -> None:
        self._bounds, self._moves, gains = bounds, moves, moves.gain
        self._n_promising = int((gains > 0).sum())
        n_kept = max(self._n_promising, _MOST_STEPS)
        least = np.partition(gains, -n_kept)[-n_kept] if n_kept < len(gains) else -np.inf
        kept = np.flatnonzero(gains >= least)
        self._order = kept[np.argsort(-gains[kept].round(9), kind="stable")]

    def leaps(self) -> Iterator[np.ndarray]:
        """Yield all promising moves on separate pieces, then the better half, and so on."""
        promising, batch = self._order[: self._n_promising], []
        spans = (each[promising].tolist() for each in self._moves[:2])
        changed: set[int] = set()
        for move, first, last in zip(promising.tolist(), *spans, strict=True):
            if first not in changed and last - 1 not in changed:
                changed |= {first, last - 1}
                batch.append(move)
        while len(batch) > 1:
            yield self._applied(batch)
            batch = batch[: len(batch) // 2]

    def steps(self) -> Iterator[np.ndarray]:
        """Yield single moves."""
        return (self._applied([move]) for move in self._order)

    def _applied(self, batch: list[int]) -> np.ndarray:
        first, last, added = (each[batch] for each in self._moves[:3])
        is_kept = np.ones(len(self._bounds), bool)
        is_kept[first + 1] = last - first == 1
        return labels_of(merged(self._bounds[is_kept], added.ravel()))


def merged(*places: np.ndarray) -> np.ndarray:
    """Return each of the places once, in order. ``np.unique`` would hash them, which is slower."""
    ordered = np.sort(np.concatenate(places))
    return np.concatenate([ordered[:1], ordered[1:][ordered[1:] > ordered[:-1]]])
