"""Metropolis-Hastings over labellings, and the proposal that splits one group or merges two."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from ...models.graphs.cluster_prior import renumbered
from ..kernels.choices import accepts

#: New labels and the log of the reverse move's chance over this one's, or None to stay.
Proposal = tuple[np.ndarray, float] | None

_PATIENCE, _LONGEST_WAIT = 100, 8


class Division(NamedTuple):
    """The ``items`` of a group to split, or of two to merge, and the side, 0 or 1, of each."""

    is_split: bool
    items: np.ndarray
    sides: np.ndarray
    log_ratio: float

    def applied_to(self, labels: np.ndarray) -> Proposal:
        """Return the labels after the split or the merge, renumbered."""
        changed = labels.copy()
        new_label = labels.max() + 1 if self.is_split else labels[self.items[0]]
        changed[self.items[self.sides > 0]] = new_label
        return renumbered(changed), self.log_ratio


def metropolis(
    labels: np.ndarray,
    proposers: Sequence[Callable[[np.ndarray], Proposal]],
    log_posterior: Callable[[np.ndarray], float],
    rng: np.random.Generator,
) -> np.ndarray:
    """Try each proposer in turn."""
    height = None
    for propose in proposers:
        if proposal := propose(labels):
            height = log_posterior(labels) if height is None else height
            new_height = log_posterior(proposal[0])
            if accepts(new_height - height + proposal[1], rng):
                labels, height = proposal[0], new_height
    return labels


def propose_division(
    labels: np.ndarray,
    most: int,
    deal: Callable[[np.ndarray, np.ndarray, bool], float],
    rng: np.random.Generator,
) -> Division | None:
    """Pick a group to split or two to merge, among at most ``most``.

    Groups are picked before their items, so that small ones come and go as easily as large ones.
    The first two items found the sides. ``deal(items, sides, is_split)`` returns the log chance of
    the other items' sides, and for a split first draws them in place.
    """
    groups, is_split = np.bincount(labels).nonzero()[0], rng.random() < 0.5
    if len(groups) == (most if is_split else 1):
        return None
    rng.shuffle(groups)
    chosen = groups[: 1 if is_split else 2]
    members = [(labels == group).nonzero()[0] for group in chosen]
    for each in members:
        rng.shuffle(each)
    items = np.concatenate([[each[0] for each in members], *(each[1:] for each in members)])
    if len(items) < 2:
        return None
    rng.shuffle(items[2:])
    sides = (labels[items] != chosen[0]).astype(np.int64)
    sides[1] = 1
    log_dealt = deal(items, sides, is_split)
    n_first, n_second = np.bincount(sides).tolist()
    log_ratio = division_log_ratio(is_split, len(groups), n_first, n_second, log_dealt)
    return Division(is_split, items, sides, log_ratio)


@register_jitable
def division_log_ratio(
    is_split: bool, n_groups: int, n_first: int, n_second: int, log_dealt: float
) -> float:
    """Return Hastings' ratio, if the groups and then their founders were picked at random."""
    fewer, n_items = n_groups if is_split else n_groups - 1, n_first + n_second
    log_split = log_dealt - math.log(fewer * n_items * (n_items - 1))
    log_merge = -math.log((fewer + 1) * fewer * n_first * n_second)
    return log_merge - log_split if is_split else log_split - log_merge


class Pace:
    """Tries a costly move less often while, in tuning, it keeps failing. One success resets it."""

    def __init__(self) -> None:
        self._failures, self._waited = 0, 0

    def attempt(self, move: Callable[[], bool], tune: bool) -> None:
        """Make the move, which tells whether it was accepted, if its turn has come."""
        self._waited += 1
        if self._waited >= min(2 ** (self._failures // _PATIENCE), _LONGEST_WAIT):
            is_accepted, self._waited = move(), 0
            if tune:
                self._failures = 0 if is_accepted else self._failures + 1
