"""Local search on the exact score. A family supplies the moves."""

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from itertools import islice, zip_longest
from typing import Protocol

import numpy as np

from .candidates import NEGLIGIBLE_NATS, Candidate, Candidates, most_probable
from .work import Work

_MAX_ROUNDS = 500
# Where no leap gains, a climb tries so many single steps. The second stage tries the rest.
_STEPS_WHEN_STUCK = 4
# A gain below this is a tie: it must not let rounding errors steer the search.
_TIE = 1e-7
# The neighbours of a candidate that is this many nats below the best add next to nothing.
_UNPROMISING, _FEWEST_EXPANDED = 5.0, 4
# Steps come in the order of their promise: after so many negligible ones in a row, so are the rest.
_MOST_NEGLIGIBLE = 8
# A climb may score this many candidates, each of which takes about a pass over the data.
_MOST_SCORED = 3_000


class Neighbourhood(Protocol):
    """The labellings near one candidate, most promising first."""

    def leaps(self) -> Iterator[np.ndarray]:
        """Yield labellings that make many promising changes at once."""

    def steps(self) -> Iterator[np.ndarray]:
        """Yield labellings that make one change, promising or not."""


#: Returns the neighbourhood of a candidate.
Around = Callable[[Candidate], Neighbourhood]


def search(
    candidates: Candidates,
    around: Around,
    starts: Iterable[Candidate],
    budget: int,
    work: Work,
    deepest: float = _UNPROMISING,
) -> bool:
    """Climb from each start, then score about ``budget`` more around the best candidates.

    The second stage crosses shallow valleys, and gathers the rivals that share the posterior.
    After its first few centres, it takes none that is over ``deepest`` nats below the best.
    Returns whether the best candidate is one that none of its tried moves improves.
    """
    around = lru_cache(1)(around)  # A climb's summit is usually the next centre.
    summits = {_climb(candidates, around, start, work) for start in dict.fromkeys(starts)}
    expanded: set[Candidate] = set()
    limit = len(candidates) + budget
    width = budget // 3
    while len(candidates) < limit and len(expanded) < min(budget // 8, len(candidates)):
        work.report(f"Scoring rivals: {len(candidates)} candidates")
        leader = candidates.best
        centre = most_probable(each for each in candidates if each not in expanded)
        is_faint = centre.log_posterior < leader.log_posterior - deepest
        if is_faint and len(expanded) >= _FEWEST_EXPANDED:
            break
        expanded.add(centre)
        floor = leader.log_posterior - max(NEGLIGIBLE_NATS, deepest)
        _visit_while_promising(candidates, islice(around(centre).steps(), width), floor)
        width = max(budget // 24, 2)
        if _improves(candidates.best, leader):
            summits.add(_climb(candidates, around, candidates.best, work))
            width = budget // 6
    return any(summit and not _improves(candidates.best, summit) for summit in summits)


def _visit_while_promising(
    candidates: Candidates, steps: Iterator[np.ndarray], floor: float
) -> None:
    n_below = 0
    for labels in steps:
        n_below = n_below + 1 if candidates.visit(labels, "search").log_posterior < floor else 0
        if n_below == _MOST_NEGLIGIBLE:
            return


def _climb(
    candidates: Candidates, around: Around, current: Candidate, work: Work
) -> Candidate | None:
    """Take the first improving move until there is none. Returns None if it meets a limit."""
    limit = len(candidates) + _MOST_SCORED
    for _ in range(_MAX_ROUNDS):
        if len(candidates) > limit:
            break
        work.report(f"Local search: size {current.score.size}")
        near = around(current)
        moves = (
            move
            for kind in (near.leaps(), islice(near.steps(), _STEPS_WHEN_STUCK))
            for move in kind
        )
        visited = (candidates.visit(labels, "search") for labels in moves)
        better = next((each for each in visited if _improves(each, current)), None)
        if better is None:
            return current
        current = better
    return None


def _improves(candidate: Candidate, other: Candidate) -> bool:
    return candidate.log_posterior > other.log_posterior + _TIE


def in_turn(*sources: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    """Take one from each source in turn."""
    return (each for turn in zip_longest(*sources) for each in turn if each is not None)
