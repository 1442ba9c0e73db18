"""Moves of one or two predictors, in which the included ones correlated with them give way.

Those partners move by their regression on the pair, which is the same as integrating them out of
a slab that is not truncated. A proposal is made under that relaxed posterior, and is rejected if
it carries a partner, or one of the unlisted, across δ.
"""

from typing import NamedTuple

import numpy as np

from .....models.compiled import kernel
from ....kernels.choices import accepts
from ....kernels.vectors import add_multiple, dot
from .conditionals import Parts, draw_slab, draw_spike, parts_of, prior_odds, slab_probability
from .gibbs import NOISE, SLAB, EffectsDraw
from .pairs import propose_flip, propose_swap
from .problem import DisjunctProblem
from .shortlist import Shortlist
from .unlisted import unlisted_follow

_MOST_PARTNERS = 12


class Block(NamedTuple):
    """The log likelihood in the members' effects, and room for one move.

    ``places`` lists the move's partners, then the one or two that it is about. ``system`` is
    their curvature, with the gradient as its last column.
    """

    curvature: np.ndarray
    gradient: np.ndarray
    included: np.ndarray
    effects: np.ndarray
    places: np.ndarray
    system: np.ndarray
    steps: np.ndarray


@kernel
def update_blocks(
    problem: DisjunctProblem, shortlist: Shortlist, state: EffectsDraw, rng: np.random.Generator
) -> None:
    """Give each visited member a move of its own, then a swap or a joint flip with another."""
    parts = parts_of(problem.prior, state.variances[SLAB])
    block = _open_block(shortlist, state, parts)
    included, effects, system, steps = block.included, block.effects, block.system, block.steps
    size, total = state.included.sum(), len(state.effects)
    for move in range(2 * len(shortlist.visits) if len(effects) > 1 else 1):
        first = second = shortlist.visits[move // 2]
        if move % 2:
            second = _draw_other(first, shortlist.neighbours, rng)
            if included[second] and not included[first]:
                first, second = second, first
        k = _eliminate_partners(block, first, second, parts.slab_precision)
        was = (included[first], included[second])
        old = (effects[first], effects[second])
        if first == second:
            precision = max(system[k, k], 0.0)
            pull = system[k, -1] + precision * old[0]
            odds = prior_odds(size - was[0], total)
            is_in = rng.random() < slab_probability(pull, precision, odds, parts)
            if is_in:
                effect = draw_slab(pull, precision, parts, rng)
            else:
                effect = draw_spike(pull, precision, parts, rng)
            now, new, log_ratio = (is_in, is_in), (effect, effect), 0.0
        else:
            form = (max(system[k, k], 0.0), system[k, k + 1], max(system[k + 1, k + 1], 0.0))
            pulls = (
                system[k, -1] + form[0] * old[0] + form[1] * old[1],
                system[k + 1, -1] + form[1] * old[0] + form[2] * old[1],
            )
            now = (not was[0], not was[1])
            if was[0] != was[1]:
                new, log_ratio = propose_swap(old, pulls, form, parts, rng)
            else:
                others = size - 2 * was[0]
                odds = prior_odds(others, total) * prior_odds(others + 1, total)
                new, log_ratio = propose_flip(was[0], old, pulls, form, odds, parts, rng)
        if new == old or not accepts(log_ratio, rng):
            continue
        steps[k], steps[k + 1] = new[0] - old[0], new[1] - old[1]
        end = k + 1 + (first != second)
        if not _partners_follow(block, k, end, parts.delta):
            continue
        if len(shortlist.unlisted):
            unlisted_steps = np.zeros(total)
            for row in range(end):
                add_multiple(unlisted_steps, steps[row], shortlist.shifts[block.places[row]])
            if not unlisted_follow(unlisted_steps, state, parts, rng):
                continue
        for row in range(end):
            effects[block.places[row]] += steps[row]
            add_multiple(block.gradient, -steps[row], block.curvature[block.places[row]])
        size += now[0] - was[0] + (first != second) * (now[1] - was[1])
        included[first], included[second] = now
        effects[first], effects[second] = new
    for place, j in enumerate(shortlist.members):
        add_multiple(state.residual, state.effects[j] - effects[place], shortlist.columns[place])
        state.included[j], state.effects[j] = included[place], effects[place]


@kernel
def _open_block(shortlist: Shortlist, state: EffectsDraw, parts: Parts) -> Block:
    """Count the unlisted effects' prior as likelihood, as if all of them were in the spike."""
    n_members, room = len(shortlist.members), _MOST_PARTNERS + 2
    block = Block(
        np.zeros((n_members, n_members)),
        np.empty(n_members),
        np.empty(n_members, np.bool_),
        np.empty(n_members),
        np.empty(room, np.int64),
        np.empty((room, room + 1)),
        np.empty(room),
    )
    precision = 1 / state.variances[NOISE]
    for place, j in enumerate(shortlist.members):
        block.included[place], block.effects[place] = state.included[j], state.effects[j]
        add_multiple(block.curvature[place], precision, shortlist.column_products[place])
        add_multiple(block.curvature[place], parts.spike_precision, shortlist.shift_products[place])
        block.gradient[place] = precision * dot(shortlist.columns[place], state.residual)
        block.gradient[place] -= parts.spike_precision * dot(shortlist.shifts[place], state.effects)
    return block


@kernel
def _draw_other(place: int, neighbours: np.ndarray, rng: np.random.Generator) -> int:
    """Draw a neighbour or any other member, with no regard to the state."""
    n_members, n_neighbours = neighbours.shape
    if rng.random() < 0.6:
        return neighbours[place, int(rng.random() * n_neighbours)]
    return (place + 1 + int(rng.random() * (n_members - 1))) % n_members


@kernel
def _eliminate_partners(block: Block, first: int, second: int, slab_precision: float) -> int:
    """Choose the partners, eliminate them from the upper triangle, and return their number."""
    curvature, places, system, closeness = block.curvature, block.places, block.system, block.steps
    k = 0
    for place in range(len(block.included)):
        if block.included[place] and place != first and place != second:
            value, slot = abs(curvature[first, place]) + abs(curvature[second, place]), k
            if k == _MOST_PARTNERS:
                slot = 0
                for other in range(k):
                    slot = other if closeness[other] < closeness[slot] else slot
                if closeness[slot] >= value:
                    continue
            places[slot], closeness[slot], k = place, value, max(k, slot + 1)
    places[k], places[k + 1] = first, second
    end, last = k + 1 + (first != second), system.shape[1] - 1
    for row in range(end):
        for column in range(row, end):
            system[row, column] = curvature[places[row], places[column]]
        system[row, last] = block.gradient[places[row]]
    for pivot in range(k):
        system[pivot, pivot] = max(system[pivot, pivot], 0.0) + slab_precision
        system[pivot, last] -= slab_precision * block.effects[places[pivot]]
        for row in range(pivot + 1, end):
            factor = system[pivot, row] / system[pivot, pivot]
            for column in range(row, end):
                system[row, column] -= factor * system[pivot, column]
            system[row, last] -= factor * system[pivot, last]
    return k


@kernel
def _partners_follow(block: Block, k: int, end: int, delta: float) -> bool:
    """Solve for the partners' steps, and tell whether they all stay in the slab."""
    for row in range(k - 1, -1, -1):
        pushed = 0.0
        for column in range(row + 1, end):
            pushed -= block.system[row, column] * block.steps[column]
        block.steps[row] = pushed / block.system[row, row]
        if abs(block.effects[block.places[row]] + block.steps[row]) < delta:
            return False
    return True
