"""The step method of a model of edges."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ....models.graphs.cluster_prior import renumbered
from ....models.graphs.nesting import CONCENTRATION, LEVELS, in_use, padded, parents_of
from ....models.graphs.planted import ROUNDING
from ...core.metropolis import Proposal, metropolis, propose_division
from ...core.model_reader import ModelReader
from ...core.step import ModelStep, Point
from ...core.work import Work
from .climbing import contracted
from .moves import deal_nodes, move_nodes
from .problem import EdgeProblem
from .reading import read_edges
from .search import RIVAL_NATS, search_blocks

# In each draw, so that they cost about as much as its split or merge does.
_SWEEPS = 2
# Dealing takes the square of a block's size, and splits larger ones too seldom to be worth it.
_MOST_DEALT = 600
# Each further block halves the prior, so no node founds one so far beyond the best's number.
_MOST_BORN = 50


class Sampler:
    """Moves the blocks of every level, and draws the gaps."""

    def __init__(self, problem: EdgeProblem, best: np.ndarray) -> None:
        """Deal splits as suits the gap of the ``best`` levels."""
        self._gap = problem.tallies(best)[0].gap if best.any() else problem.least_gap
        self._problem, most = problem, problem.most_blocks
        counts, room = np.arange(most + 1), min(most, best.max() + _MOST_BORN)
        logs = np.diff([problem.prior.log_count_term(k + 1) for k in range(room)])
        # The log prior of one more block at each level, which must also find a parent.
        self._births = np.full((LEVELS, most + 1), np.log(CONCENTRATION))
        self._births[0] = np.pad(logs, (1, most - len(logs)), constant_values=-np.inf)
        self._births[:-1, 1:] -= np.log1p(CONCENTRATION / counts[1:])

    def run(self, levels: np.ndarray, count: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the draws of a seeded chain."""
        levels, rng = padded(levels), np.random.default_rng(0)
        for _ in range(count):
            levels, gaps = self.advance(levels, rng)
            yield levels, gaps

    def advance(
        self, levels: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the next levels and gaps. Blocks move among parents as nodes among blocks."""
        problem, graph = self._problem, self._problem.graph
        divide = [lambda each: self._divide(each, rng)]
        levels = metropolis(levels, divide, problem.log_posterior, rng).copy()
        # The gap of a level that is not in use has its prior.
        gaps, tallies = rng.random(LEVELS), problem.tallies(levels)
        gaps[: len(tallies)] = [each.draw_gap(rng) for each in tallies]
        units, rows, volumes = np.arange(graph.n_nodes), graph.rows, graph.degrees
        for level in range(LEVELS):
            end = level + len(in_use(levels[level:]))
            moved = np.ascontiguousarray(parents_of(units, levels[level:end]))
            prior, uniforms = (self._births[level], 1.0 * (level == 0)), (_SWEEPS * len(volumes), 2)
            move_nodes(
                rows, volumes, moved, (gaps / (1 - gaps))[level:], prior, rng.random(uniforms)
            )
            levels[level:end] = [renumbered(row)[units] for row in moved]
            if not levels[level].any():
                break
            blocks, units = parents_of(units, levels[level]), levels[level]
            rows, volumes = contracted(rows, blocks), np.bincount(blocks, volumes)
        return levels, gaps

    def _divide(self, levels: np.ndarray, rng: np.random.Generator) -> Proposal:
        """Split a block, or merge two with one parent."""

        def can_deal(items: np.ndarray) -> bool:
            return len(items) <= _MOST_DEALT and levels[1, items[0]] == levels[1, items[1]]

        def deal(items: np.ndarray, sides: np.ndarray, is_split: bool) -> float:
            if not can_deal(items):
                return 0.0
            uniforms, graph = rng.random(len(items) * is_split), self._problem.graph
            # The excess of edges in each of two equal halves.
            excess = 4 * self._gap * graph.total / max(graph.degrees[items].sum(), ROUNDING)
            forces = math.log1p(excess / (1 - self._gap)), excess / (2 * graph.total)
            return deal_nodes(graph.rows, graph.degrees, forces, items, sides, uniforms)

        division = propose_division(levels[0], self._problem.most_blocks, deal, rng)
        if division and can_deal(division.items) and (moved := division.applied_to(levels[0])):
            return np.vstack([moved[0], levels[1:]]), moved[1]
        return None


class EdgeStep(ModelStep):
    """Chains start from the fit's best blocks, unless ``initvals`` gives others."""

    name = "edges"

    def prepare(self, reader: ModelReader) -> None:
        """Find the starts. One draw compiles the kernels before any process is forked."""
        self._problem = problem = read_edges(reader)
        found = search_blocks(problem, Work())
        floor = found[0].log_posterior - RIVAL_NATS
        self._starts = [padded(each.levels) for each in found if each.log_posterior > floor]
        self._sampler = Sampler(problem, found[0].levels)
        self._sampler.advance(self._starts[0], np.random.default_rng(0))

    def start(self, point: Point) -> None:
        """Choose the first blocks."""
        self._levels = self._starts[self.rng.integers(len(self._starts)) * self.dispersed]
        if point["blocks"].any() and not self.dispersed:
            given = np.vstack([point["blocks"], point["parents"]]).astype(np.int64)
            self._levels = np.array([renumbered(row) for row in given])

    def draw(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Advance the chain."""
        self._levels, gaps = self._sampler.advance(self._levels, self.rng)
        values = {"blocks": self._levels[0], "parents": self._levels[1:]}
        stats = {"log_prior": self._problem.log_prior(self._levels)}
        return values | {"gap": gaps[0], "parent_gap": gaps[1:]}, stats
