"""The Markov kernel of reduced isotonic regression.

The order leaves no closed form for a partition's evidence, so the chain keeps the levels, and
each move integrates out only those that it changes.
"""

import math
from typing import NamedTuple

import numpy as np

from ....models.compiled import kernel
from ...core.variances import Hyperpriors, Variances, draw_variances
from ..chain.running import Series
from ..chain.sampler import NO_PIECE, add_and_remove, bounds_of, draw_levels, linked, shift
from .jumps import contrast_precision, draw_jump, log_bayes_factor
from .ordered_values import Groups
from .problem import OrderedProblem


class Staircase(NamedTuple):
    """Each node's level, whether each edge is cut, σ² and v1, on the problem's own scale."""

    levels: np.ndarray
    cut: np.ndarray
    noise_variance: float
    slab_variance: float

    @property
    def labels(self) -> np.ndarray:
        """The piece of each node."""
        return np.concatenate([[0], np.cumsum(self.cut)])


def dispersed_state(problem: OrderedProblem, rng: np.random.Generator) -> Staircase:
    """Keep a random share, from none to all, of the cuts of plain isotonic regression."""
    nodes = problem.data.nodes
    cut = (np.diff(nodes.isotonic_levels()) > 0) & (
        rng.random(problem.graph.n_edges) < rng.random()
    )
    labels = np.concatenate([[0], np.cumsum(cut)])
    pieces = nodes.pooled(labels)
    return Staircase(pieces.isotonic_levels()[labels], cut, *problem.rough_variances(pieces))


def advance(
    problem: OrderedProblem, state: Staircase, n_sweeps: int, rng: np.random.Generator
) -> Staircase:
    """Make every kind of move, and draw σ² and v1, ``n_sweeps`` times."""
    data, levels, cut = problem.data, state.levels.copy(), state.cut.copy()
    variances = Variances(np.array([state.noise_variance]), float(state.slab_variance), 0.0)
    given = data.nodes, data.series, problem.hyperpriors(data.n_terms), np.diff(problem.log_priors)
    (noise,), slab, _ = _advance(*given, levels.reshape(-1, 1), cut, variances, n_sweeps, rng)
    return Staircase(levels, cut, noise, slab)


def redraw_effects(
    problem: OrderedProblem, state: Staircase, rng: np.random.Generator
) -> tuple[np.ndarray, Staircase]:
    """Draw a change to the effects, and half of the time to the levels, which they can mimic."""
    labels, follow = state.labels, rng.random() < 0.5
    levels = state.levels[np.append(True, state.cut)]
    mean, precision, falls = problem.data.change_of_effects(
        labels, levels, state.slab_variance, follow
    )
    noise = np.linalg.solve(np.linalg.cholesky(precision).T, rng.standard_normal(len(mean)))
    levels = levels - falls @ (change := mean + np.sqrt(state.noise_variance) * noise)
    if (np.diff(levels) <= 0).any():
        return 0 * change, state
    return change, state._replace(levels=levels[labels])


@kernel
def _advance(
    nodes: Groups,
    series: Series,
    priors: Hyperpriors,
    odds: np.ndarray,
    column: np.ndarray,
    cut: np.ndarray,
    variances: Variances,
    n_sweeps: int,
    rng: np.random.Generator,
) -> Variances:
    """Update the ``column`` of levels and ``cut`` in place."""
    (counts, means, within), levels = nodes, column[:, 0]
    scaled, squares, roughness = np.empty(len(levels)), np.empty(1), np.empty(1)
    for _ in range(n_sweeps):
        sigma, slab = math.sqrt(variances.noise[0]), variances.slab
        for node in range(len(levels)):
            levels[node], scaled[node] = levels[node] / sigma, means[node] / sigma
        redraw_jumps(counts, scaled, levels, cut, slab, odds, rng)
        squares[0], roughness[0] = within, 0.0
        for node in range(len(levels)):
            levels[node] *= sigma
            squares[0] += counts[node] * (means[node] - levels[node]) ** 2
            if node:
                roughness[0] += (levels[node] - levels[node - 1]) ** 2
        after = linked(cut)
        n_cuts = len(bounds_of(after)) - 2
        variances = draw_variances(rng, priors, slab, squares, roughness, n_cuts, 1.0 * n_cuts)
        add_and_remove(rng, series, after, column, variances)
        bounds, previous = bounds_of(after), NO_PIECE
        shift(rng, series, bounds, after, column, variances.noise)
        for piece in range(len(bounds) - 1):
            start = bounds[piece]
            draw_levels(rng, series, bounds[piece : piece + 2], previous, column, variances)
            for node in range(start, after[start]):
                levels[node] = levels[start]
                if node:
                    cut[node - 1] = node == start
            previous = start
    return variances


@kernel
def redraw_jumps(
    counts: np.ndarray,
    means: np.ndarray,
    levels: np.ndarray,
    cut: np.ndarray,
    slab: float,
    odds: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Draw each jump, or its absence, given the other jumps. The overall level is integrated out.

    Both sides move as wholes, so no order can break, however poor the present fit. Everything is
    in units of σ, and ``odds[k]`` is the log prior odds of one more cut beside k others.
    """
    total, residual, n_cuts = 0.0, 0.0, 0
    for node in range(len(levels)):
        total += counts[node]
        residual += counts[node] * (means[node] - levels[node])
        n_cuts += node > 0 and cut[node - 1]
    left, left_residual, previous = 0.0, 0.0, levels[0]
    for edge in range(len(cut)):
        left += counts[edge]
        left_residual += counts[edge] * (means[edge] - levels[edge])
        right, old = total - left, levels[edge + 1] - previous
        precision = contrast_precision(left, right)
        gap = old + (residual - left_residual) / right - left_residual / left if precision else 0.0
        n_cuts -= cut[edge]
        log_odds = odds[n_cuts] + log_bayes_factor(precision, gap, slab)
        cut[edge] = rng.random() * (1 + math.exp(min(-log_odds, 700.0))) < 1
        n_cuts += cut[edge]
        new = draw_jump(precision, gap, slab, rng) if cut[edge] else 0.0
        residual -= right * (new - old)
        previous, levels[edge + 1] = levels[edge + 1], levels[edge] + new
    lift = residual / total + rng.standard_normal() / math.sqrt(total)
    for node in range(len(levels)):
        levels[node] += lift
