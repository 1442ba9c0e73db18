"""What every sampler of connected pieces needs: to grow a split, and to keep a piece in one.

Node i's neighbours are ``neighbours[offsets[i]:offsets[i + 1]]``. A piece is a connected set of
nodes with equal ``labels``, which may as well be their levels.
"""

from typing import NamedTuple

import numpy as np

from ...models.compiled import kernel

_OUTSIDE, _WAITING = -2, -1
_WANTED, _SEEN = 1, 2


class Guide(NamedTuple):
    """Working data: a target and a weight for each node and column, and each column's variance."""

    targets: np.ndarray
    weights: np.ndarray
    variances: np.ndarray


@kernel(error_model="numpy")
def grow_sides(
    rng: np.random.Generator,
    offsets: np.ndarray,
    neighbours: np.ndarray,
    counted: np.ndarray,
    labels: np.ndarray,
    first: int,
    second: int,
    guide: Guide,
    cut_penalty: float,
    counts_pieces: bool,
) -> tuple[np.ndarray, float]:
    """Grow two connected sides from two seeds, breadth first, and return the chance of doing so.

    If the seeds are in two pieces already, retrace those pieces instead of drawing. A node leans to
    a side by ``cut_penalty`` for each ``counted`` edge or, if the prior ``counts_pieces``, in
    proportion to those edges.
    """
    n_columns = len(guide.variances)
    sides, queue = np.full(len(labels), _OUTSIDE), np.empty(len(labels), np.int64)
    queue[0], queue[1], sides[first], sides[second] = first, second, _WAITING, _WAITING
    weights, sums = np.zeros((2, n_columns)), np.zeros((2, n_columns))
    touching, log_weights = np.empty(2), np.empty(2)
    least_weight = 1e-6 * guide.weights.mean() + 1e-300
    head, tail, log_chance = 0, 2, 0.0
    while head < tail:
        node = queue[head]
        touching[:] = 0
        for place in range(offsets[node], offsets[node + 1]):
            other = neighbours[place]
            if sides[other] >= 0:
                touching[sides[other]] += counted[place]
            elif sides[other] == _OUTSIDE and (
                labels[other] == labels[first] or labels[other] == labels[second]
            ):
                sides[other], queue[tail] = _WAITING, other
                tail += 1
        side = head
        if head >= 2:
            side = int(touching[1] > 0)
            if touching[0] > 0 and touching[1] > 0:
                for each in range(2):
                    log_weights[each] = (
                        np.log(touching[each]) if counts_pieces else cut_penalty * touching[each]
                    )
                    for column in range(n_columns):
                        spread = (
                            1 / (guide.weights[node, column] + least_weight)
                            + 1 / weights[each, column]
                        )
                        miss = (
                            guide.targets[node, column] - sums[each, column] / weights[each, column]
                        )
                        log_weights[each] -= (
                            miss**2 / (spread * guide.variances[column]) + np.log(spread)
                        ) / 2
                log_total = np.logaddexp(log_weights[0], log_weights[1])
                if labels[first] == labels[second]:
                    side = int(log_weights[1] - log_total > -rng.standard_exponential())
                else:
                    side = int(labels[node] == labels[second])
                log_chance += log_weights[side] - log_total
            elif labels[node] != labels[queue[side]]:
                return sides, -np.inf
        sides[node] = side
        for column in range(n_columns):
            weight = guide.weights[node, column] + least_weight
            weights[side, column] += weight
            sums[side, column] += weight * guide.targets[node, column]
        head += 1
    return sides, log_chance


@kernel
def can_leave(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    labels: np.ndarray,
    node: int,
    marks: np.ndarray,
    queue: np.ndarray,
) -> bool:
    """Tell whether the node's neighbours in its piece still reach each other without it.

    ``marks`` are 0 before and after. The search gives up once it has filled the ``queue``.
    """
    missing = -1
    for place in range(offsets[node], offsets[node + 1]):
        if labels[neighbours[place]] == labels[node]:
            marks[neighbours[place]], queue[0], missing = _WANTED, neighbours[place], missing + 1
    if missing < 0:
        return True
    head, tail, marks[node], marks[queue[0]] = 0, 1, _SEEN, _SEEN
    while head < tail and missing:
        for place in range(offsets[queue[head]], offsets[queue[head] + 1]):
            other = neighbours[place]
            if labels[other] == labels[node] and marks[other] != _SEEN and tail < len(queue):
                missing -= marks[other] == _WANTED
                marks[other], queue[tail], tail = _SEEN, other, tail + 1
        head += 1
    marks[node] = 0
    for place in range(tail):
        marks[queue[place]] = 0
    for place in range(offsets[node], offsets[node + 1]):
        marks[neighbours[place]] = 0
    return missing == 0
