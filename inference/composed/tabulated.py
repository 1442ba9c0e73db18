"""Each node's log likelihood as a function of its own value, from gradients on a grid.

The grid is dense near a reference value of each node. Between its points the gradient is linear, so
a normal likelihood is exact.
"""

import math
from typing import NamedTuple

import numpy as np

from ...models.compiled import kernel

_GROWTH, _SIDE = 1.4, 11
_LADDER = (_GROWTH ** np.arange(_SIDE + 1) - 1) / (_GROWTH - 1)
#: The grid's offsets from the reference, in units of its finest step.
OFFSETS = np.concatenate([-_LADDER[:0:-1], _LADDER])
_STEEPEST = 1e12


class Table(NamedTuple):
    """``slopes`` and ``heights`` have a row for each node, and a column for each offset."""

    reference: np.ndarray
    step: float
    slopes: np.ndarray
    heights: np.ndarray
    curvatures: np.ndarray


def tabulate(reference: np.ndarray, step: float, gradients: np.ndarray) -> Table:
    """Integrate the gradients, which have a row for each offset, outwards from the reference."""
    walls = -_STEEPEST * np.sign(OFFSETS)[:, None]
    slopes = np.where(np.isfinite(gradients), gradients, walls).clip(-_STEEPEST, _STEEPEST).T.copy()
    areas = step * np.diff(OFFSETS) * (slopes[:, 1:] + slopes[:, :-1]) / 2
    heights = np.zeros(slopes.shape)
    heights[:, _SIDE + 1 :] = areas[:, _SIDE:].cumsum(axis=1)
    heights[:, :_SIDE] = -areas[:, _SIDE - 1 :: -1].cumsum(axis=1)[:, ::-1]
    curvatures = (slopes[:, _SIDE - 1] - slopes[:, _SIDE + 1]).clip(0) / (2 * step)
    return Table(reference, step, slopes, heights, curvatures)


@kernel(inline="always", error_model="numpy")
def look_up(table: Table, node: int, value: float) -> tuple[float, float, float]:
    """Return the log likelihood, its slope and its downward curvature."""
    offset, cell = (value - table.reference[node]) / table.step, 0
    while cell < _SIDE - 1 and abs(offset) > _LADDER[cell + 1]:
        cell += 1
    side = 1 if offset >= 0 else -1
    near, far = _SIDE + side * cell, _SIDE + side * (cell + 1)
    slope, apart = table.slopes[node, near], (offset - OFFSETS[near]) * table.step
    bend = (slope - table.slopes[node, far]) / ((OFFSETS[far] - OFFSETS[near]) * table.step)
    if cell == _SIDE - 1:
        bend = max(bend, 0.0)
    return (
        table.heights[node, near] + apart * (slope - bend * apart / 2),
        slope - bend * apart,
        bend,
    )


@kernel(error_model="numpy")
def log_likelihood(table: Table, nodes: np.ndarray, value: float) -> float:
    """Return that of some nodes at one value."""
    total = 0.0
    for node in nodes:
        total += look_up(table, node, value)[0]
    return total


@kernel(error_model="numpy")
def likely_level(table: Table, nodes: np.ndarray, spread: float) -> tuple[float, float]:
    """Return the centre and the scale of a logistic proposal, which depend on the nodes alone."""
    start = least = 0.0
    for node in nodes:
        start += table.reference[node] / len(nodes)
        least += table.curvatures[node] / 4
    level, precision = start, 1.0
    for _ in range(3):
        pull, precision = (start - level) / spread**2, 0.0
        for node in nodes:
            _, slope, bend = look_up(table, node, level)
            pull, precision = pull + slope, precision + bend
        precision = max(precision, least) + 1 / spread**2
        level += pull / precision
        if pull**2 < precision:
            break
    return level, 0.62 / math.sqrt(precision)


@kernel(error_model="numpy")
def log_proposal(value: float, centre: float, scale: float) -> float:
    """Return the logistic log density."""
    distance = abs(value - centre) / scale
    return -distance - 2 * math.log1p(math.exp(-distance)) - math.log(scale)
