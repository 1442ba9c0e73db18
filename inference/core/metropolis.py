"""Metropolis-Hastings over labellings, and the proposal that splits one group or merges two."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...models.compiled import kernel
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
    """Propose to split a group or to merge two, among at most ``most``.

    ``deal(items, sides, is_split)`` returns the log chance of the sides of all items but the first
    two, and for a split first draws them in place.
    """
    labels = renumbered(labels)
    sizes = np.bincount(labels).astype(float)
    is_split, items, sides = pick_division(rng, labels, sizes, most)
    if not len(items):
        return None
    log_dealt = deal(items, sides, is_split)
    return Division(
        is_split, items, sides, division_log_ratio(is_split, len(sizes), sides, log_dealt)
    )


@kernel(error_model="numpy")
def pick_division(
    rng: np.random.Generator, labels: np.ndarray, sizes: np.ndarray, most: int
) -> tuple[bool, np.ndarray, np.ndarray]:
    """Return whether to split, the items in random order or else none, and their present sides.

    Groups are picked before their items, so that small ones come and go as easily as large ones.
    The first two items found the sides.
    """
    count, is_split = len(sizes), rng.random() < 0.5
    first = second = int(rng.random() * count)
    if count == (most if is_split else 1) or (is_split and sizes[first] < 2):
        return is_split, np.zeros(0, np.int64), np.zeros(0, np.int64)
    if not is_split:
        second = (first + 1 + int(rng.random() * (count - 1))) % count
    n_first = int(sizes[first])
    n_items = n_first if is_split else n_first + int(sizes[second])
    items, sides, front, back = np.zeros(n_items, np.int64), np.zeros(n_items, np.int64), 0, n_first
    for item in range(len(labels)):
        if labels[item] == first:
            items[front], front = item, front + 1
        elif labels[item] == second:
            items[back], back = item, back + 1
    # A shuffle, which for a merge begins with an item of each group.
    for at in range(n_items):
        low, high = n_first if at == 1 and not is_split else at, n_items if at else n_first
        other = low + int(rng.random() * (high - low))
        items[at], items[other] = items[other], items[at]
        sides[at] = at == 1 or labels[items[at]] != first
    return is_split, items, sides


@kernel(error_model="numpy")
def division_log_ratio(is_split: bool, n_groups: int, sides: np.ndarray, log_dealt: float) -> float:
    """Return Hastings' ratio of a division from `pick_division`."""
    fewer, n_items, n_second = n_groups if is_split else n_groups - 1, len(sides), 0
    for side in sides:
        n_second += side
    log_split = log_dealt - math.log(fewer * n_items * (n_items - 1))
    log_merge = -math.log((fewer + 1) * fewer * (n_items - n_second) * n_second)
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
