from types import SimpleNamespace

import numpy as np
import pytest

from slabwise.inference.core.candidates import Candidates, Score
from slabwise.inference.core.search import search
from slabwise.inference.core.work import Work


def n_scored(heights):
    """Search where each structure is a number, and only the best, 0, has neighbours."""
    candidates = Candidates(lambda labels: Score([0, *heights][labels[0]], 0.0, 1))

    def around(candidate):
        steps = np.arange(1, len(heights) + 1)[:, None] if candidate.labels[0] == 0 else []
        return SimpleNamespace(leaps=lambda: iter([]), steps=lambda: iter(steps))

    assert search(candidates, around, [candidates.visit(np.zeros(1, int), "path")], 240, Work())
    return len(candidates) - 1


@pytest.mark.parametrize(
    ("heights", "expected"),
    [([-3] * 40, 40), ([-3] * 5 + [-90] * 35, 13), ([-90, -90, -90, -3] * 10, 40)],
    ids=["close rivals", "few rivals", "scattered rivals"],
)
def test_rivals_are_scored_until_a_run_of_them_is_negligible(heights, expected):
    assert n_scored(heights) == expected
