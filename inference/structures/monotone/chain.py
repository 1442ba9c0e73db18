"""The Markov kernel of reduced isotonic regression: a function from one state to the next."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from .problem import OrderedProblem
from .sweeps import redraw_jumps, redraw_levels, shift_cuts, split_and_merge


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
    """Make every kind of move, and then draw σ² and v1, ``n_sweeps`` times."""
    (counts, means, squares), noise, slab = problem.data.nodes, problem.noise, problem.slab
    levels, cut = state.levels.copy(), state.cut.copy()
    variances = _advance(
        *(counts, means, levels, cut, state.noise_variance, state.slab_variance),
        np.diff(problem.log_priors),
        (noise.count + problem.data.n_terms[0], noise.sums[0] + squares),
        0.0 if slab.is_fixed else slab.scale,
        n_sweeps,
        rng,
    )
    return Staircase(levels, cut, *variances)


@njit(cache=True)
def _advance(
    counts: np.ndarray,
    means: np.ndarray,
    levels: np.ndarray,
    cut: np.ndarray,
    noise: float,
    slab: float,
    odds: np.ndarray,
    noise_terms: tuple[float, float],
    slab_scale: float,
    n_sweeps: int,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Update ``levels`` and ``cut`` in place. With a ``slab_scale`` of 0, v1 stays as it is."""
    for _ in range(n_sweeps):
        sigma = math.sqrt(noise)
        scaled = means / sigma
        levels /= sigma
        redraw_jumps(counts, scaled, levels, cut, slab, odds, rng)
        split_and_merge(counts, scaled, levels, cut, slab, odds, rng)
        shift_cuts(counts, scaled, levels, cut, rng)
        redraw_levels(counts, scaled, levels, cut, slab, rng)
        levels *= sigma
        n_cuts, roughness = cut.sum(), np.sum(np.diff(levels) ** 2)
        squares = noise_terms[1] + np.sum(counts * (means - levels) ** 2) + roughness / slab
        noise = squares / rng.chisquare(noise_terms[0] + n_cuts)
        if slab_scale:
            slab = (slab_scale + roughness / noise) / rng.chisquare(1.0 + n_cuts)
    return noise, slab
