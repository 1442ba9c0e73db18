"""Rising levels under a link. They are exchangeable draws, put in order."""

from dataclasses import dataclass
from math import lgamma
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from ...core.model_reader import ModelReader
from ...likelihoods.laplace import Solved
from ...likelihoods.structures import UNIT_NOISE, State
from ..graph.background import Background
from ..graph.link_chain import RegionsChain
from ..graph.reading import read_background
from ..graph.under_link import APART, ByPiece, RegionsUnderLink, read_levels
from .ordered_values import Groups, OrderedValues
from .problem import OrderedProblem, read_positions
from .solver import Staircases


@dataclass(frozen=True, eq=False)
class StepsUnderLink(RegionsUnderLink):
    """Each observation has the level at its position, times the ``direction``."""

    positions: np.ndarray
    direction: float

    def on_rows(self, nodes: np.ndarray) -> np.ndarray:
        return self.direction * nodes[self.positions]

    def by_piece(self, labels: np.ndarray, weights: np.ndarray, columns: np.ndarray) -> ByPiece:
        masses, means, residuals, _ = super().by_piece(labels[self.positions], weights, columns)
        return ByPiece(masses, self.direction * means, residuals)

    def slopes(self, values: np.ndarray, dispersion: float) -> Any:
        effects = self.parts(values)[1]

        def at(nodes: np.ndarray) -> np.ndarray:
            rows = self.likelihood.slopes(self.linear(np.append(nodes, effects)), dispersion)
            return self.direction * np.bincount(self.positions, rows, len(nodes))

        return at

    def on_working_data(self, targets: np.ndarray, weights: np.ndarray) -> Staircases:
        data = OrderedValues(targets, self.positions, len(self.nothing), self.direction)
        problem = OrderedProblem(data, self.prior, UNIT_NOISE, self.slab, np.ones(1))
        return Staircases(problem.reweighted(weights))

    def about(self, state: State, choice: int | None = None) -> Staircases:
        """Return the nearest normal staircases, beside the state's own effects."""
        targets, weights = self.likelihood.working(self.linear(state.values), state.dispersion)
        return self.on_working_data(
            targets - self.background.design @ self.parts(state.values)[1], weights
        )

    def solved(self, labels: np.ndarray, targets: np.ndarray, weights: np.ndarray) -> Solved:
        """Multiply the evidence of free levels by the chance that each step rises, if alone."""
        free = super().solved(labels, targets, weights)
        (values, slab), count = free.found, int(labels[-1]) + 1
        levels = values[labels.searchsorted(np.arange(count))]
        precisions = np.bincount(labels[self.positions], weights, count) + 1 / slab
        rises = np.diff(levels) / np.sqrt(1 / precisions[1:] + 1 / precisions[:-1])
        log_evidence = free.log_evidence + lgamma(count + 1) + log_ndtr(rises).sum()
        levels = Groups(precisions, levels, 0.0).isotonic_levels() + APART * np.arange(count)
        return free._replace(
            log_evidence=log_evidence,
            found=(np.append(levels[labels], self.parts(values)[1]), slab),
        )

    def new_chain(self) -> RegionsChain:
        return RegionsChain(self, must_rise=True)

    def variables(self, values: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
        """Shuffle the levels, since the model sorts them itself."""
        nodes, effects = self.parts(values)
        levels, labels = np.unique(nodes, return_inverse=True)
        return {"deviation": rng.permutation(levels)[labels], "effects": effects}

    def averages_of(self, states: list[tuple[State, float]]) -> dict[str, Any]:
        """Add the ``steps``: each row's mean at the covariates' means."""
        links = [(self.origin + self.on_rows(self.parts(e.values)[0]), w) for e, w in states]
        steps = sum(weight * self.likelihood.mean(each) for each, weight in links)
        return super().averages_of(states) | {"steps": steps}


def read_steps(reader: ModelReader, **options: Any) -> StepsUnderLink:
    """Read the present data and hyperparameters of an isotonic regression with a link."""
    first = read_levels(reader)
    positions, direction = read_positions(reader, len(first[0].y), first[2].graph.n_nodes)
    background = read_background(reader) or Background.of(np.empty((len(positions), 0)), 1.0)
    return StepsUnderLink(*first, background, positions, direction, **options)
