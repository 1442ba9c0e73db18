"""A Markov chain on regions under a link, with their effects."""

from typing import Any

import numpy as np
from scipy.special import log_softmax

from ...composed.piece_moves import LevelPrior, move_pieces
from ...composed.stand_ins import PiecesChain, Rest
from ...kernels.choices import accepts, choose
from .background import NestedNormals

# Splits and merges for each draw. Each passes over a piece, so beyond these nodes there are fewer.
_LARGE_MOVES, _NODES_FOR_ALL_OF_THEM = 100, 1_000
# Most moves are tried on the borders, so a draw of a large graph needs no more than these.
_MOST_MOVES = 20_000
# So many of the largest pieces move with the effects. Small ones are too far from normal.
_MOST_LEVELS = 20


class RegionsChain(PiecesChain):
    """Moves the pieces given the effects, and then the effects together with the levels.

    ``regions`` is a `RegionsUnderLink`. With ``must_rise``, its graph is a chain.
    """

    def __init__(self, regions: Any, must_rise: bool = False) -> None:
        prior, graph = regions.prior, regions.prior.graph
        # Under a price the moves count all the levels, and the prior those beyond the components.
        first = graph.n_components * bool(prior.price)
        counts = prior.kept_count + first, prior.cut_count - first
        super().__init__(regions.vague, counts, graph.edges, prior.resistances, graph.n_nodes)
        self._regions, self._must_rise, self._price = regions, must_rise, 0.0
        self.moves = min(self.moves, _MOST_MOVES)
        self._n_large = _LARGE_MOVES * min(1, _NODES_FOR_ALL_OF_THEM / graph.n_nodes)

    def advance(
        self, values: np.ndarray, spread: float, rest: Rest, rng: np.random.Generator, tune: bool
    ) -> np.ndarray:
        """Make one draw."""
        nodes, effects = self._regions.parts(values)
        if (prior := self._regions.prior).price:
            self._price = prior.draw_price(self._regions.labels(values), rng)
        if not self.count:
            self.reference = nodes
        slopes: Any = rest.gradient(np.append(self.reference, effects))
        given = Rest(lambda nodes: rest.density(np.append(nodes, effects)), slopes)
        values = np.append(super().advance(nodes, spread, given, rng, tune), effects)
        return self._redraw(values, spread**2, rest, rng) if len(effects) else values

    def move(self, values: np.ndarray, spread: float, length: int, rng: Any) -> float:
        """Move the pieces."""
        shape = self.reference.mean(), self._must_rise, self._price
        prior = LevelPrior(spread, self._vague, *self._counts, *shape)
        share = max(self._n_large / self.moves, 1 / (length + 1))
        chosen = self._places(length, rng)
        return move_pieces(values, self._arcs, self._table, prior, chosen, share, rng)

    def _redraw(self, values: np.ndarray, slab: float, rest: Any, rng: Any) -> np.ndarray:
        """Propose from the working data (Gamerman, 1997), with the background's choice."""
        regions, background = self._regions, self._regions.background
        (nodes, effects), labels = regions.parts(values), regions.labels(values)
        pieces = np.argsort(-np.bincount(labels), kind="stable")[:_MOST_LEVELS]
        members, levels = 1.0 * (labels[:, None] == pieces), np.zeros(labels.max() + 1)
        levels[labels], count = nodes, len(pieces)
        design = np.hstack([regions.on_rows(members), background.design])
        others = nodes - members @ levels[pieces]
        offset, sizes = regions.origin + regions.on_rows(others), count + background.sizes
        # The prior of these levels given the others, with their centre integrated out.
        tie = 1 / (slab * (len(levels) + slab / regions.vague**2))
        prior = np.diag([*[1 / slab] * count, *background.precisions])
        prior[:count, :count] -= tie
        pull = tie * (levels.sum() - levels[pieces].sum()) * (np.arange(len(prior)) < count)
        constants = background.log_constants()

        def restated(drawn: np.ndarray) -> np.ndarray:
            padded = np.pad(drawn[count:], (0, len(prior) - len(drawn)))
            return np.append(others + members @ drawn[:count], padded)

        def proposal(drawn: np.ndarray) -> tuple[NestedNormals, np.ndarray]:
            targets, weights = rest.curvature(restated(drawn))
            weighted = weights * design.T
            normals = NestedNormals(prior + weighted @ design, pull + weighted @ (targets - offset))
            return normals, log_softmax(normals.log_integrals[sizes] + constants)

        def log_weight(drawn: np.ndarray, choice: int, normals: Any, logs: np.ndarray) -> float:
            size = len(drawn)
            height = drawn @ (pull[:size] - prior[:size, :size] @ drawn / 2) + constants[choice]
            height += rest.density(restated(drawn))
            return float(height - logs[choice] - normals.log_density(drawn))

        was = background.choice_of(effects)
        old = np.append(levels[pieces], effects)[: sizes[was]]
        there = proposal(old)
        new = there[0].draw(sizes[choice := choose(rng, there[1].copy())], rng)
        log_ratio = log_weight(new, choice, *there) - log_weight(old, was, *proposal(new))
        return restated(new) if accepts(log_ratio, rng) else values
