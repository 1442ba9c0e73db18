"""Climb to a probable partition of a network, by moving nodes and then whole blocks.

That is the Louvain method (Blondel et al., 2008). The height is modularity, or the log
posterior at the present gap.
"""

import math

import numpy as np

from ....models.compiled import kernel
from ....models.graphs.cluster_prior import renumbered
from ....models.graphs.nesting import LEVELS, parents_of
from ....models.graphs.planted import ROUNDING
from .evidence import Rows
from .problem import EdgeProblem

#: The boost of a block of unit volume, the weight of its loops, and its price. Without a boost,
#: the height is modularity, and the weight is that of its pairs.
Terms = tuple[float, float, float]

# Belief propagation goes on from where a climb ends, so a climb need not reach its summit.
_MOST_ROUNDS = 8
# In nats for each node: a round that gains less is the last.
_SMALL_GAIN = 1e-3
# Gains that differ by less are equal but for rounding.
_TIE = 1e-6


def summit(
    problem: EdgeProblem, finer: np.ndarray, rng: np.random.Generator, *resolutions: float
) -> list[np.ndarray]:
    """Add a level to the ``finer`` ones, of which there may be none. Return one for each climb.

    Climbs start from modularity at these resolutions. They never split a block, so one more starts
    where modularity agrees with the likelihood of the best (Newman, 2016).
    """
    graph = problem.graph
    units = finer[-1] if len(finer) else np.arange(graph.n_nodes)
    rows = contracted(graph.rows, units) if len(finer) else graph.rows
    volumes = np.bincount(units, graph.degrees) + ROUNDING
    whole, alone = volumes.sum(), np.arange(len(volumes))
    sums = np.column_stack([0 * volumes, volumes, volumes**2, np.ones(len(volumes))])

    def moved(blocks: np.ndarray, terms: Terms) -> np.ndarray:
        return np.vstack([finer, _louvain(rows, sums, blocks, terms, rng)[units]])

    def climbed(resolution: float) -> np.ndarray:
        by_chance = rows[2].sum() / max(whole**2 - volumes @ volumes, ROUNDING)
        levels = moved(alone.copy(), (0.0, resolution * by_chance, 0.0))
        height = problem.log_posterior(levels)
        for _ in range(_MOST_ROUNDS if levels[-1].any() else 0):
            tally, count = problem.tallies(levels)[-1], levels[-1].max() + 1
            boost = whole * tally.gap / (1 - tally.gap)
            # What the prior charges for one more block, beside the sizes.
            price = math.log(2 * (len(volumes) + count) / (count * (count + 1.0)))
            terms = boost, boost * tally.slopes()[2] / 2, price
            new = moved(parents_of(units, levels[-1]), terms)
            gain = problem.log_posterior(new) - height
            if gain <= 0 or not new[-1].any():
                break
            levels, height = new, height + gain
            if gain < _SMALL_GAIN * graph.n_nodes:
                break
        return levels

    found = [climbed(each) for each in resolutions]
    best = problem.tallies(max(found, key=problem.log_posterior))[-1]
    excess = best.gap / (best.shares @ best.shares)
    return [*found, climbed(excess / math.log1p(excess / (1 - best.gap)))]


def nested(problem: EdgeProblem, blocks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Gather the blocks into coarser levels, while that raises the posterior."""
    levels = blocks[None]
    while len(levels) < LEVELS and levels[-1].max() > 1:
        options = summit(problem, levels, rng, 1.0)
        options = [each for each in options if 0 < each[-1].max() < levels[-1].max()]
        if (best := max([levels, *options], key=problem.log_posterior)) is levels:
            break
        levels = best
    return levels


def _louvain(
    rows: Rows, sums: np.ndarray, blocks: np.ndarray, terms: Terms, rng: np.random.Generator
) -> np.ndarray:
    unit_of = np.arange(len(blocks))
    while True:
        sums = _move_units(rows, sums, blocks, terms, rng.permutation(len(blocks)))
        firsts, blocks = np.unique(blocks, return_inverse=True)
        unit_of = blocks[unit_of]
        if len(firsts) == len(blocks):
            return renumbered(unit_of)
        rows, sums, blocks = contracted(rows, blocks), sums[firsts], np.arange(len(firsts))


def contracted(rows: Rows, blocks: np.ndarray) -> Rows:
    """Return the graph whose nodes are the blocks, without the edges inside them."""
    return _contracted(*rows, blocks, np.argsort(blocks, kind="stable"))


@kernel
def _contracted(
    starts: np.ndarray,
    neighbours: np.ndarray,
    counts: np.ndarray,
    blocks: np.ndarray,
    order: np.ndarray,
) -> Rows:
    n_blocks, end = blocks[order[-1]] + 1, 0
    firsts, places = np.zeros(n_blocks + 1, np.int64), np.full(n_blocks, -1)
    others, sums = np.empty(len(counts), np.int64), np.empty(len(counts))
    for node in order:
        block = blocks[node]
        for entry in range(starts[node], starts[node + 1]):
            other = blocks[neighbours[entry]]
            if other != block:
                if places[other] < firsts[block]:
                    places[other], others[end], sums[end] = end, other, 0.0
                    end += 1
                sums[places[other]] += counts[entry]
        firsts[block + 1] = end
    return firsts, others[:end], sums[:end]


@kernel(error_model="numpy", inline="always")
def _height(
    totals: np.ndarray, block: int, sums: np.ndarray, unit: int, links: float, terms: Terms
) -> float:
    """Return a block's part of the height, with a unit that has ``links`` to it, or none: -1."""
    (boost, weight, price), has = terms, unit >= 0
    inside = totals[block, 0] + has * sums[unit, 0] + links
    volume, size = totals[block, 1] + has * sums[unit, 1], totals[block, 3] + has * sums[unit, 3]
    if boost == 0:
        return inside - weight * volume**2 / 2
    if size == 0:
        return 0.0
    volume = max(volume, ROUNDING)
    loops = weight * min((totals[block, 2] + has * sums[unit, 2]) / volume, volume)
    return inside * math.log(1 + boost / volume) + loops + math.lgamma(size + 1) - price


@kernel(error_model="numpy")
def _move_units(
    rows: Rows,
    sums: np.ndarray,
    blocks: np.ndarray,
    terms: Terms,
    queue: np.ndarray,
) -> np.ndarray:
    """Put each unit in its best block, and visit again the neighbours of those that move.

    ``sums`` has each unit's count inside, volume, squared degrees and size. Return the blocks'.
    """
    (starts, neighbours, counts), n_units, largest = rows, len(blocks), blocks[0]
    totals, links = np.zeros((n_units, 4)), np.zeros(n_units)
    for unit in range(n_units):
        block = blocks[unit]
        for column in range(4):
            totals[block, column] += sums[unit, column]
        for entry in range(starts[unit], starts[unit + 1]):
            totals[block, 0] += counts[entry] * (blocks[neighbours[entry]] == block) / 2
        largest = block if totals[block, 3] > totals[largest, 3] else largest
    is_queued, options = np.ones(n_units, np.bool_), np.empty(n_units + 2, np.int64)
    front, end, heights = 0, n_units, np.empty(n_units)
    for block in range(n_units):
        heights[block] = _height(totals, block, sums, -1, 0.0, terms)
    while front < end:
        unit = queue[front % n_units]
        front, is_queued[unit], source = front + 1, False, blocks[unit]
        # The prior may prefer the largest block to any that the unit has an edge to.
        options[0], options[1], n_options = source, largest, 2
        for entry in range(starts[unit], starts[unit + 1]):
            block = blocks[neighbours[entry]]
            if links[block] == 0:
                options[n_options] = block
                n_options += 1
            links[block] += counts[entry]
        for column in range(4):
            totals[source, column] -= sums[unit, column] + links[source] * (column == 0)
        heights[source] = _height(totals, source, sums, -1, 0.0, terms)
        best, top = source, -np.inf
        for block in options[:n_options]:
            gain = _height(totals, block, sums, unit, links[block], terms) - heights[block]
            if gain > top + _TIE:
                best, top = block, gain
        heights[best] += top
        for column in range(4):
            totals[best, column] += sums[unit, column] + links[best] * (column == 0)
        for block in options[:n_options]:
            links[block] = 0
        blocks[unit], largest = best, best if totals[best, 3] > totals[largest, 3] else largest
        if best != source:
            for other in neighbours[starts[unit] : starts[unit + 1]]:
                if not is_queued[other] and blocks[other] != best:
                    queue[end % n_units], is_queued[other] = other, True
                    end += 1
    return totals
