"""Reversible moves on values that are constant on pieces, under a tabulated likelihood.

A piece is a connected set of equal values. Every move is drawn with fixed chances, so any number of
them in a row is reversible too.
"""

import math
from typing import NamedTuple

import numpy as np

from ...models.compiled import kernel
from .tabulated import Table, likely_level, log_likelihood, log_proposal, look_up

# The prior needs only the number of levels, their sum, their sum of squares, and the amount cut.
_COUNT, _SUM, _SQUARES, _AMOUNT = range(4)
_OUTSIDE, _WAITING, _QUEUED, _FIRST, _SECOND = range(5)


class Arcs(NamedTuple):
    """Each edge in both directions, by source. ``chances`` are equal both ways, and sum to 1."""

    offsets: np.ndarray
    sources: np.ndarray
    targets: np.ndarray
    resistances: np.ndarray
    chances: np.ndarray


class LevelPrior(NamedTuple):
    """As `Pieces` has it. ``kept`` includes the total amount, and the sums are about ``origin``."""

    spread: float
    vague: float
    kept: float
    cut: float
    origin: float


@kernel(error_model="numpy")
def move_pieces(
    values: np.ndarray,
    arcs: Arcs,
    table: Table,
    prior: LevelPrior,
    chosen: np.ndarray,
    large_share: float,
    seed: int,
) -> float:
    """Try a move at each chosen arc. Returns the gain in the tabulated log likelihood."""
    np.random.seed(seed)  # noqa: NPY002
    marks, nodes = np.zeros(len(values), np.int64), np.empty((3, len(values)), np.int64)
    sums, gain = np.zeros(4), 0.0
    for node in range(len(values)):
        gain -= look_up(table, node, values[node])[0]
        if marks[node] == _OUTSIDE:
            _flood(values, arcs, node, -1, marks, nodes[0])
            _add_level(sums, values[node] - prior.origin, 1)
    for arc in range(len(arcs.sources)):
        sums[_AMOUNT] += (
            (values[arcs.sources[arc]] != values[arcs.targets[arc]]) * arcs.resistances[arc] / 2
        )
    marks[:] = _OUTSIDE
    for arc in chosen:
        kind = _uniform() / large_share
        if kind < 0.35:
            node = arcs.sources[arc] if kind < 0.2 else int(_uniform() * len(values))
            _redraw_level(values, arcs, table, prior, sums, node, marks, nodes[0])
        elif kind < 1:
            _split_or_merge(values, arcs, table, prior, sums, arc, marks, nodes)
        else:
            _move_node(values, arcs, table, prior, sums, arc, marks, nodes[0])
    for node in range(len(values)):
        gain += look_up(table, node, values[node])[0]
    return gain


@kernel
def _uniform() -> float:
    return max(np.random.random(), 1e-300)  # noqa: NPY002


@kernel
def _draw_level(centre: float, scale: float) -> float:
    uniform = _uniform()
    return centre + scale * math.log(uniform / (1 - uniform))


@kernel
def _add_level(sums: np.ndarray, level: float, sign: int) -> None:
    sums[_COUNT] += sign
    sums[_SUM] += sign * level
    sums[_SQUARES] += sign * level**2


@kernel(error_model="numpy")
def _log_prior(
    prior: LevelPrior, count: float, total: float, squares: float, amount: float
) -> float:
    variance = prior.spread**2
    of_mean = variance + count * prior.vague**2
    levels = (squares - total**2 / count) / variance + math.log(of_mean / variance)
    levels += count * (
        (total / count + prior.origin) ** 2 / of_mean + math.log(2 * np.pi * variance)
    )
    return math.lgamma(prior.kept - amount) + math.lgamma(prior.cut + amount) - levels / 2


@kernel(error_model="numpy")
def _changed(
    prior: LevelPrior, sums: np.ndarray, levels: tuple[float, ...], more_cut: float
) -> tuple[tuple[float, float, float, float], float]:
    """Remove two levels and add two, of which any may be NaN. Returns the sums, and the gain."""
    count, total, squares = sums[_COUNT], sums[_SUM], sums[_SQUARES]
    before = _log_prior(prior, count, total, squares, sums[_AMOUNT])
    for place in range(4):
        if not math.isnan(levels[place]):
            sign, level = (-1 if place < 2 else 1), levels[place] - prior.origin
            count, total, squares = count + sign, total + sign * level, squares + sign * level**2
    after = count, total, squares, sums[_AMOUNT] + more_cut
    return after, _log_prior(prior, *after) - before


@kernel
def _keep(sums: np.ndarray, after: tuple[float, float, float, float]) -> None:
    for place in range(4):
        sums[place] = after[place]


@kernel
def _flood(
    values: np.ndarray, arcs: Arcs, start: int, barred: int, marks: np.ndarray, found: np.ndarray
) -> int:
    """List and mark the piece of a node, without passing the barred one. Returns its size."""
    found[0], marks[start], done, size = start, _WAITING, 0, 1
    while done < size:
        for arc in range(arcs.offsets[found[done]], arcs.offsets[found[done] + 1]):
            other = arcs.targets[arc]
            if marks[other] == _OUTSIDE and values[other] == values[start] and other != barred:
                found[size], marks[other], size = other, _WAITING, size + 1
        done += 1
    return size


@kernel
def _fill(array: np.ndarray, nodes: np.ndarray, value: float) -> None:
    for node in nodes:
        array[node] = value


@kernel(error_model="numpy")
def _redraw_level(
    values: np.ndarray,
    arcs: Arcs,
    table: Table,
    prior: LevelPrior,
    sums: np.ndarray,
    node: int,
    marks: np.ndarray,
    room: np.ndarray,
) -> None:
    piece = room[: _flood(values, arcs, node, -1, marks, room)]
    _fill(marks, piece, _OUTSIDE)
    centre, scale = likely_level(table, piece, prior.spread)
    old, new = values[node], _draw_level(centre, scale)
    after, gain = _changed(prior, sums, (old, np.nan, new, np.nan), 0.0)
    gain += log_likelihood(table, piece, new) - log_likelihood(table, piece, old)
    if gain + log_proposal(old, centre, scale) - log_proposal(new, centre, scale) > math.log(
        _uniform()
    ):
        _fill(values, piece, new)
        _keep(sums, after)


@kernel(error_model="numpy")
def _move_node(
    values: np.ndarray,
    arcs: Arcs,
    table: Table,
    prior: LevelPrior,
    sums: np.ndarray,
    arc: int,
    marks: np.ndarray,
    room: np.ndarray,
) -> None:
    """Give the arc's source its target's level or, if it has that already, a level of its own."""
    node = arcs.sources[arc]
    old, new = values[node], values[arcs.targets[arc]]
    is_born, back, forth, more_cut, n_kin, kin = old == new, 0.0, 0.0, 0.0, 0, 0
    for each in range(arcs.offsets[node], arcs.offsets[node + 1]):
        if values[arcs.targets[each]] == old:
            back, n_kin, kin = back + arcs.chances[each], n_kin + 1, arcs.targets[each]
            more_cut += arcs.resistances[each]
        elif values[arcs.targets[each]] == new:
            forth, more_cut = forth + arcs.chances[each], more_cut - arcs.resistances[each]
    if is_born and n_kin > 1 and more_cut > n_kin - 1e-9:
        return
    if is_born or not n_kin:
        room[0] = node
        centre, scale = likely_level(table, room[:1], prior.spread)
        new = _draw_level(centre, scale) if is_born else new
        levels = (np.nan, np.nan, new, np.nan) if is_born else (old, np.nan, np.nan, np.nan)
        ratio = -log_proposal(new, centre, scale) if is_born else log_proposal(old, centre, scale)
    else:
        levels, ratio = (np.nan, np.nan, np.nan, np.nan), math.log(back / forth)
    after, gain = _changed(prior, sums, levels, more_cut)
    gain += ratio + look_up(table, node, new)[0] - look_up(table, node, old)[0]
    if not gain > math.log(_uniform()):
        return
    if n_kin > 1:
        rest = room[: _flood(values, arcs, kin, node, marks, room)]
        for each in range(arcs.offsets[node], arcs.offsets[node + 1]):
            n_kin -= marks[arcs.targets[each]] == _WAITING
        _fill(marks, rest, _OUTSIDE)
        if n_kin:
            return
    values[node] = new
    _keep(sums, after)


@kernel(error_model="numpy")
def _split_or_merge(
    values: np.ndarray,
    arcs: Arcs,
    table: Table,
    prior: LevelPrior,
    sums: np.ndarray,
    arc: int,
    marks: np.ndarray,
    nodes: np.ndarray,
) -> None:
    """Grow two pieces from the arc's ends, or merge those at the ends of any cut arc."""
    is_split, n_cut = _uniform() < 0.5, 0
    for each in range(len(arcs.sources)):
        n_cut += values[arcs.sources[each]] != values[arcs.targets[each]]
    if not is_split and n_cut:
        arc, left_to_pass = -1, int(_uniform() * n_cut)
        while left_to_pass >= 0:
            arc += 1
            left_to_pass -= values[arcs.sources[arc]] != values[arcs.targets[arc]]
    first, second = arcs.sources[arc], arcs.targets[arc]
    if is_split != (values[first] == values[second]):
        return
    size = _flood(values, arcs, first, -1, marks, nodes[0])
    if not is_split:
        size += _flood(values, arcs, second, -1, marks, nodes[0, size:])
    log_chance, n_first, amount = _grow(values, arcs, table, prior, first, second, marks, nodes)
    whole, one, other = nodes[0, :size], nodes[1, :n_first], nodes[2, : size - n_first]
    if log_chance == -np.inf:
        marks[:] = _OUTSIDE
        return
    for node in other if is_split else other[:0]:
        for each in range(arcs.offsets[node], arcs.offsets[node + 1]):
            n_cut += 2 * (marks[arcs.targets[each]] == _FIRST)
    log_chance += math.log(arcs.chances[arc] * n_cut)
    _fill(marks, whole, _OUTSIDE)
    of_whole = likely_level(table, whole, prior.spread)
    of_one, of_other = (
        likely_level(table, one, prior.spread),
        likely_level(table, other, prior.spread),
    )
    joint, left, right = values[first], values[first], values[second]
    if is_split:
        left, right = _draw_level(*of_one), _draw_level(*of_other)
        after, gain = _changed(prior, sums, (joint, np.nan, left, right), amount)
    else:
        joint = _draw_level(*of_whole)
        after, gain = _changed(prior, sums, (left, right, joint, np.nan), -amount)
    apart = log_likelihood(table, one, left) - log_proposal(left, *of_one) - log_chance
    apart += log_likelihood(table, other, right) - log_proposal(right, *of_other)
    apart -= log_likelihood(table, whole, joint) - log_proposal(joint, *of_whole)
    if gain + (apart if is_split else -apart) > math.log(_uniform()):
        _fill(values, one, left if is_split else joint)
        _fill(values, other, right if is_split else joint)
        _keep(sums, after)


@kernel(error_model="numpy")
def _grow(
    values: np.ndarray,
    arcs: Arcs,
    table: Table,
    prior: LevelPrior,
    first: int,
    second: int,
    marks: np.ndarray,
    nodes: np.ndarray,
) -> tuple[float, int, float]:
    """Deal the marked nodes, nearest first, to a side that they touch.

    Two pieces are dealt as they stand. Returns the log chance of the deal, the size of the first
    side, and the amount cut between the sides, which are listed in the last two rows of ``nodes``.
    """
    queue, is_split = nodes[0], values[first] == values[second]
    queue[0], queue[1], marks[first], marks[second] = first, second, _QUEUED, _QUEUED
    state = np.zeros((4, 2))
    counts, precisions, pulls, ties = state[0], state[1], state[2], state[3]
    done, size, log_chance, amount = 0, 2, 0.0, 0.0
    stiffness = math.log(prior.kept / (prior.cut + 4))
    while done < size:
        node, ties[0], ties[1] = queue[done], 0.0, 0.0
        for arc in range(arcs.offsets[node], arcs.offsets[node + 1]):
            other = arcs.targets[arc]
            if marks[other] == _WAITING:
                queue[size], marks[other], size = other, _QUEUED, size + 1
            elif marks[other] >= _FIRST:
                ties[marks[other] - _FIRST] += arcs.resistances[arc]
        side = done if done < 2 else int(ties[0] == 0)
        actual = int(values[node] != values[first])
        if done >= 2 and ties[0] > 0 and ties[1] > 0:
            odds = stiffness * (ties[1] - ties[0])
            odds += look_up(table, node, pulls[1] / precisions[1])[0]
            odds -= look_up(table, node, pulls[0] / precisions[0])[0]
            chance = 1 / (1 + math.exp(-min(max(odds, -8.0), 8.0)))
            side = int(_uniform() < chance) if is_split else actual
            log_chance += math.log(chance if side else 1 - chance)
        elif not is_split and side != actual:
            return -np.inf, 0, 0.0
        weight = table.curvatures[node] + (done < 2) / prior.spread**2
        precisions[side] += weight
        pulls[side] += (
            weight * table.reference[node] + look_up(table, node, table.reference[node])[1]
        )
        nodes[1 + side, int(counts[side])], marks[node] = node, _FIRST + side
        counts[side] += 1
        amount, done = amount + ties[1 - side], done + 1
    return log_chance, int(counts[0]), amount
