"""The step method of a model of edges."""

from typing import Any

import numpy as np
from scipy import special

from ....models.graphs.cluster_prior import renumbered
from ...core.metropolis import Proposal, metropolis, propose_division
from ...core.model_reader import ModelReader
from ...core.step import ModelStep, Point
from ...core.work import Work
from .beliefs import Beliefs
from .evidence import Tally
from .moves import deal_nodes, move_nodes
from .problem import EdgeProblem
from .reading import read_edges
from .search import search_blocks

_SWEEPS, _DIVISIONS = 2, 2
# Chains start from the numbers of blocks that are this close to the best, in nats.
_RIVAL_MODE = 5.0
# Dealing takes the square of a block's size, and splits larger ones too seldom to be worth it.
_MOST_DEALT = 600
# A single node founds no block beyond this number of them.
_MOST_BORN = 2_000


class Sampler:
    """Moves the blocks, and draws the gap."""

    def __init__(self, problem: EdgeProblem, forces: tuple[float, float]) -> None:
        self._problem, self._forces, self._rows = problem, forces, problem.rows
        counts = range(1, min(problem.most_blocks, _MOST_BORN) + 1)
        logs = np.diff([problem.prior.log_probability(np.ones(count)) for count in counts])
        self._births = np.full(problem.most_blocks + 1, -np.inf)
        self._births[1 : len(logs) + 1] = logs

    @classmethod
    def near(cls, problem: EdgeProblem, best: Beliefs) -> "Sampler":
        """Deal splits as suits a fit, or else two equal communities that can just be seen."""
        faint = Tally(problem.graph.total * (1 + problem.least_gap) / 2, 0.5)
        return cls(
            problem,
            problem.graph.forces(best.tally if best.count > 1 else faint, problem.least_gap),
        )

    def advance(self, blocks: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        """Return the next blocks, and a gap given them."""
        problem = self._problem
        divide = [lambda labels: self._divide(labels, rng)] * _DIVISIONS
        blocks = metropolis(blocks, divide, problem.log_posterior, rng)
        for _ in range(_SWEEPS):
            blocks, gap = blocks.copy(), self._draw_gap(blocks, rng)
            uniforms, births = rng.random(len(blocks)), self._births
            move_nodes(self._rows, problem.graph.degrees, blocks, gap, births, uniforms)
            blocks = renumbered(blocks)
        return blocks, gap

    def _draw_gap(self, blocks: np.ndarray, rng: np.random.Generator) -> float:
        """Draw the share of edges between blocks, (1 - f)(1 - gap), which is a truncated beta."""
        graph, least = self._problem.graph, self._problem.least_gap
        inside, chance = graph.tally(blocks)
        if not 1e-12 < chance < 1 - 1e-12:
            return rng.uniform(least, 1)
        outside, most = max(graph.total - inside, 0.0), (1 - chance) * (1 - least)
        mass = special.betainc(outside + 1, inside + 1, most)
        if mass < 1e-280:
            share = max(most - rng.exponential(1 / (outside / most - inside / (1 - most))), 1e-12)
        else:
            share = special.betaincinv(outside + 1, inside + 1, mass * (1 - rng.random()))
        return float(np.clip(1 - share / (1 - chance), least, 1 - 1e-12))

    def _divide(self, blocks: np.ndarray, rng: np.random.Generator) -> Proposal:
        def deal(items: np.ndarray, sides: np.ndarray, is_split: bool) -> float:
            if len(items) > _MOST_DEALT:
                return 0.0
            uniforms, degrees = rng.random(len(items) * is_split), self._problem.graph.degrees
            return deal_nodes(self._rows, degrees, self._forces, items, sides, uniforms)

        division = propose_division(blocks, self._problem.most_blocks, deal, rng)
        if division is None or len(division.items) > _MOST_DEALT:
            return None
        return division.applied_to(blocks)


class EdgeStep(ModelStep):
    """Chains start from the fit's best blocks, unless ``initvals`` gives others."""

    name = "edges"

    def prepare(self, reader: ModelReader) -> None:
        """Find the starts. One draw compiles the kernels before any process is forked."""
        self._problem = problem = read_edges(reader)
        found = search_blocks(problem, Work())
        floor = found[0].log_posterior - _RIVAL_MODE
        self._starts = [renumbered(each.blocks) for each in found if each.log_posterior > floor]
        self._sampler = Sampler.near(problem, found[0])
        self._sampler.advance(self._starts[0], np.random.default_rng(0))

    def start(self, point: Point) -> None:
        """Choose the first blocks."""
        self._blocks = self._starts[self.rng.integers(len(self._starts)) * self.dispersed]
        if point["blocks"].any() and not self.dispersed:
            self._blocks = renumbered(point["blocks"].astype(np.int64))

    def draw(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Advance the chain."""
        self._blocks, gap = self._sampler.advance(self._blocks, self.rng)
        log_prior = self._problem.prior.log_probability(np.bincount(self._blocks))
        return {"blocks": self._blocks, "gap": gap}, {"log_prior": log_prior}
