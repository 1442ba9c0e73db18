"""Reversible moves on values that are constant on pieces, under a tabulated likelihood.

A piece is a connected set of equal values. Every move is drawn with fixed chances, so any number of
them in a row is reversible too.
"""

import math
from typing import NamedTuple

import numpy as np

from ...models.compiled import kernel
from ..kernels.choices import accepts
from ..kernels.growth import Guide, can_leave, grow_sides
from .tabulated import Table, likely_level, log_likelihood, log_proposal, look_up

# The prior needs only the number of levels, their sum, their sum of squares, and the amount cut.
_COUNT, _SUM, _SQUARES, _AMOUNT = range(4)
_OUTSIDE, _WAITING = range(2)
# A node without data counts as this share of the prior, so that it has a target.
_LEAST_WEIGHT = 0.01


class Arcs(NamedTuple):
    """Each edge in both directions, by source. ``chances`` are equal both ways, and sum to 1."""

    offsets: np.ndarray
    sources: np.ndarray
    targets: np.ndarray
    resistances: np.ndarray
    chances: np.ndarray


class LevelPrior(NamedTuple):
    """As `Pieces` has it. ``kept`` includes the total amount, and the sums are about ``origin``.

    If the levels ``must_rise``, the graph is a chain, and each of their orders gives one curve.
    With a ``price`` for the amount, the Beta term counts the levels.
    """

    spread: float
    vague: float
    kept: float
    cut: float
    origin: float
    must_rise: bool = False
    price: float = 0.0


@kernel(error_model="numpy")
def move_pieces(
    values: np.ndarray,
    arcs: Arcs,
    table: Table,
    prior: LevelPrior,
    chosen: np.ndarray,
    large_share: float,
    rng: np.random.Generator,
) -> float:
    """Try a move at each chosen arc. Returns the gain in the tabulated log likelihood."""
    marks, room = np.zeros(len(values), np.int64), np.empty(len(values), np.int64)
    guide = Guide(np.empty((len(values), 1)), np.empty((len(values), 1)), np.ones(1))
    sums, gain = np.zeros(4), 0.0
    for node in range(len(values)):
        gain -= look_up(table, node, values[node])[0]
        # One Newton step from the reference, which the prior keeps within bounds.
        weight = guide.weights[node, 0] = table.curvatures[node] + _LEAST_WEIGHT / prior.spread**2
        slope = look_up(table, node, table.reference[node])[1]
        guide.targets[node, 0] = table.reference[node] + slope / weight
        if marks[node] == _OUTSIDE:
            _flood(values, arcs, node, marks, room)
            _add_level(sums, values[node] - prior.origin, 1)
    for arc in range(len(arcs.sources)):
        sums[_AMOUNT] += (
            (values[arcs.sources[arc]] != values[arcs.targets[arc]]) * arcs.resistances[arc] / 2
        )
    marks[:] = _OUTSIDE
    for arc in chosen:
        kind = rng.random() / large_share
        if kind < 0.35:
            node = arcs.sources[arc] if kind < 0.2 else int(rng.random() * len(values))
            _redraw_level(rng, values, arcs, table, prior, sums, node, marks, room)
        elif kind < 1:
            _split_or_merge(rng, values, arcs, table, prior, sums, arc, guide)
        else:
            _move_node(rng, values, arcs, table, prior, sums, arc, marks, room)
    for node in range(len(values)):
        gain += look_up(table, node, values[node])[0]
    return gain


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
    levels -= 2 * math.lgamma(count + 1) if prior.must_rise else 0.0
    counted = count if prior.price else amount
    cuts = math.lgamma(prior.kept - counted) + math.lgamma(prior.cut + counted)
    return cuts - prior.price * (amount - counted) - levels / 2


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
def _flood(values: np.ndarray, arcs: Arcs, start: int, marks: np.ndarray, found: np.ndarray) -> int:
    """List and mark the piece of a node. Returns its size."""
    found[0], marks[start], done, size = start, _WAITING, 0, 1
    while done < size:
        for arc in range(arcs.offsets[found[done]], arcs.offsets[found[done] + 1]):
            other = arcs.targets[arc]
            if marks[other] == _OUTSIDE and values[other] == values[start]:
                found[size], marks[other], size = other, _WAITING, size + 1
        done += 1
    return size


@kernel
def _breaks_order(
    prior: LevelPrior, values: np.ndarray, nodes: np.ndarray, low: float, high: float
) -> bool:
    """Tell whether a stretch that starts at ``low`` and ends at ``high`` would make a fall."""
    if not prior.must_rise:
        return False
    before, after = nodes.min() - 1, nodes.max() + 1
    is_below = before >= 0 and low < values[before]
    return low > high or is_below or (after < len(values) and high > values[after])


@kernel
def _fill(array: np.ndarray, nodes: np.ndarray, value: float) -> None:
    for node in nodes:
        array[node] = value


@kernel(error_model="numpy")
def _redraw_level(
    rng: np.random.Generator,
    values: np.ndarray,
    arcs: Arcs,
    table: Table,
    prior: LevelPrior,
    sums: np.ndarray,
    node: int,
    marks: np.ndarray,
    room: np.ndarray,
) -> None:
    piece = room[: _flood(values, arcs, node, marks, room)]
    _fill(marks, piece, _OUTSIDE)
    centre, scale = likely_level(table, piece, prior.spread)
    old, new = values[node], rng.logistic(centre, scale)
    if _breaks_order(prior, values, piece, new, new):
        return
    after, gain = _changed(prior, sums, (old, np.nan, new, np.nan), 0.0)
    gain += log_likelihood(table, piece, new) - log_likelihood(table, piece, old)
    if accepts(gain + log_proposal(old, centre, scale) - log_proposal(new, centre, scale), rng):
        _fill(values, piece, new)
        _keep(sums, after)


@kernel(error_model="numpy")
def _move_node(
    rng: np.random.Generator,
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
    is_born, back, forth, more_cut, n_kin = old == new, 0.0, 0.0, 0.0, 0
    for each in range(arcs.offsets[node], arcs.offsets[node + 1]):
        if values[arcs.targets[each]] == old:
            back, n_kin = back + arcs.chances[each], n_kin + 1
            more_cut += arcs.resistances[each]
        elif values[arcs.targets[each]] == new:
            forth, more_cut = forth + arcs.chances[each], more_cut - arcs.resistances[each]
    if is_born and n_kin > 1 and more_cut > n_kin - 1e-9:
        return
    room[0] = node
    if is_born or not n_kin:
        centre, scale = likely_level(table, room[:1], prior.spread)
        new = rng.logistic(centre, scale) if is_born else new
        levels = (np.nan, np.nan, new, np.nan) if is_born else (old, np.nan, np.nan, np.nan)
        ratio = -log_proposal(new, centre, scale) if is_born else log_proposal(old, centre, scale)
    else:
        levels, ratio = (np.nan, np.nan, np.nan, np.nan), math.log(back / forth)
    if _breaks_order(prior, values, room[:1], new, new):
        return
    after, gain = _changed(prior, sums, levels, more_cut)
    gain += ratio + look_up(table, node, new)[0] - look_up(table, node, old)[0]
    if accepts(gain, rng) and can_leave(arcs.offsets, arcs.targets, values, node, marks, room):
        values[node] = new
        _keep(sums, after)


@kernel(error_model="numpy")
def _split_or_merge(
    rng: np.random.Generator,
    values: np.ndarray,
    arcs: Arcs,
    table: Table,
    prior: LevelPrior,
    sums: np.ndarray,
    arc: int,
    guide: Guide,
) -> None:
    """Grow two pieces from the arc's ends, or merge those at the ends of any cut arc."""
    is_split, n_cut = rng.random() < 0.5, 0
    for each in range(len(arcs.sources)):
        n_cut += values[arcs.sources[each]] != values[arcs.targets[each]]
    if not is_split and n_cut:
        arc, left_to_pass = -1, int(rng.random() * n_cut)
        while left_to_pass >= 0:
            arc += 1
            left_to_pass -= values[arcs.sources[arc]] != values[arcs.targets[arc]]
    first, second = arcs.sources[arc], arcs.targets[arc]
    if is_split != (values[first] == values[second]):
        return
    graph = arcs.offsets, arcs.targets, arcs.resistances
    stiffness = prior.price if prior.price else math.log(prior.kept / (prior.cut + 4))
    sides, log_chance = grow_sides(rng, *graph, values, first, second, guide, stiffness, False)
    if log_chance == -np.inf:
        return
    one, other, whole = (
        np.flatnonzero(sides == 0),
        np.flatnonzero(sides == 1),
        np.flatnonzero(sides >= 0),
    )
    amount = 0.0
    for node in other:
        for each in range(arcs.offsets[node], arcs.offsets[node + 1]):
            if sides[arcs.targets[each]] == 0:
                amount, n_cut = amount + arcs.resistances[each], n_cut + 2 * is_split
    log_chance += math.log(arcs.chances[arc] * n_cut)
    of_whole = likely_level(table, whole, prior.spread)
    of_one, of_other = (
        likely_level(table, one, prior.spread),
        likely_level(table, other, prior.spread),
    )
    joint, left, right = values[first], values[first], values[second]
    if is_split:
        left, right = rng.logistic(*of_one), rng.logistic(*of_other)
        after, gain = _changed(prior, sums, (joint, np.nan, left, right), amount)
    else:
        joint = rng.logistic(*of_whole)
        after, gain = _changed(prior, sums, (left, right, joint, np.nan), -amount)
    low, high = ((left, right) if first < second else (right, left)) if is_split else (joint, joint)
    if _breaks_order(prior, values, whole, low, high):
        return
    apart = log_likelihood(table, one, left) - log_proposal(left, *of_one) - log_chance
    apart += log_likelihood(table, other, right) - log_proposal(right, *of_other)
    apart -= log_likelihood(table, whole, joint) - log_proposal(joint, *of_whole)
    if accepts(gain + (apart if is_split else -apart), rng):
        _fill(values, one, left if is_split else joint)
        _fill(values, other, right if is_split else joint)
        _keep(sums, after)
