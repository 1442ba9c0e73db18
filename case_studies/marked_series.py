"""Series with changes marked by people, and the scores of van den Burg and Williams (2020)."""

import json
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from .public_data import data_file

_MARGIN = 5


def marked_series() -> dict[str, tuple[pd.DataFrame, list[list[int]]]]:
    """Return each series, by position, and the changes that each of its annotators marked."""
    path = data_file("series/annotations.json")
    return {
        name: (pd.read_csv(path.with_name(f"{name}.csv")).drop(columns="time"), marks)
        for name, marks in json.loads(path.read_text()).items()
    }


def f1_score(found: Sequence[int], marks: list[list[int]]) -> float:
    """Match changes within five points, each once. The start counts as a change.

    Examples
    --------
    >>> f1_score([52], [[50], [50, 80]]).__round__(2)
    0.91
    """

    def matched(truth: set[int]) -> int:
        free = {0, *found}
        for change in sorted(truth):
            near = [each for each in free if abs(each - change) <= _MARGIN]
            free -= {min(near, key=lambda each: (abs(each - change), each))} if near else set()
        return len({0, *found}) - len(free)

    truths = [{0, *each} for each in marks]
    precision = matched(set().union(*truths)) / len({0, *found})
    recall = float(np.mean([matched(truth) / len(truth) for truth in truths]))
    return 2 * precision * recall / (precision + recall)


def cover(found: Sequence[int], marks: list[list[int]], size: int) -> float:
    """Average over points the best Jaccard index of a marked piece with a found one.

    Examples
    --------
    >>> cover([], [[50]], 100)
    0.5
    """

    def pieces(changes: Sequence[int]) -> list[tuple[int, int]]:
        return list(pairwise(sorted({0, *changes, size})))

    def best(start: int, stop: int) -> float:
        return max(
            (min(stop, b) - max(start, a)) / (max(stop, b) - min(start, a))
            for a, b in pieces(found)
        )

    totals = [sum((b - a) * best(a, b) for a, b in pieces(each)) for each in marks]
    return float(np.mean(totals)) / size
