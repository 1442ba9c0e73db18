"""The step method for disjunct-support regression."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...core.candidates import Candidate
from ...core.model_reader import ModelReader
from ...core.step import ModelStep, Point
from ...core.structure_step import ResumableStep
from .chain import Chain, dispersed_start, start_with, state_at
from .gibbs import NOISE, SLAB, EffectsDraw
from .reading import on_all_predictors, read_problem


class DisjunctStep(ResumableStep):
    """Collapsed Gibbs sampling of each indicator with its effect, with swap and block moves.

    Its statistic ``conditional_inclusion`` is each predictor's probability of inclusion given all
    else. The mean of that is a more precise estimate than the mean of the indicators.
    """

    name = "disjunct"

    def read(self, reader: ModelReader) -> None:
        """Read the model once for all chains."""
        self._problem, self._rows = self._unweighted = read_problem(reader)
        self._chain: Any = None
        shape = self._rows.eligible.shape
        self.stats_dtypes_shapes = {  # type: ignore[misc]
            **ModelStep.stats_dtypes_shapes,
            "conditional_inclusion": (np.float32, list(shape)),
        }
        # PyMC's default trace ignores the shape of a statistic, unless its dtype carries it.
        stats = self.stats_dtypes_shapes.items()
        self.stats_dtypes = [{name: np.dtype((kind, tuple(dims))) for name, (kind, dims) in stats}]

    def begin(self, point: Point, best: Any) -> None:
        """Set up a chain."""
        state = dispersed_start(self._problem, self.rng) if self.dispersed else self._state(point)
        self._chain = Chain(self._problem, state)

    def resume(self, best: Candidate) -> None:
        """Set up a chain at a scored structure."""
        self._chain = Chain(self._problem, start_with(self._problem, best.labels > 0, self.rng))

    def labelling(self) -> np.ndarray:
        """Return the present structure."""
        return self._chain.state.included.astype(int)

    def move(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Advance the chain, then draw what it integrates out."""
        chances = self._chain.advance(self.rng, self.tune)
        problem, state, rows = self._problem, self._chain.state, self._rows
        size, spread = np.count_nonzero(state.included), state.variances[NOISE] / rows.total_weight
        self._offset = self.rng.normal(rows.offset(state.effects), np.sqrt(spread))
        values = {
            "included": on_all_predictors(rows.eligible, state.included),
            "coefficients": rows.coefficients(state.effects),
            "intercept": rows.intercept(state.effects, self._offset),
            "inclusion_rate": self.rng.beta(1 + size, 1 + len(chances) - size),
            "noise_variance": state.variances[NOISE],
            "slab_variance": state.variances[SLAB],
        }
        return values, {
            "log_prior": problem.log_prior(int(size)),
            "conditional_inclusion": on_all_predictors(rows.eligible, chances),
        }

    def squares(self) -> tuple[np.ndarray, np.ndarray]:
        """Measure the residuals of the last draw."""
        state = self._chain.state
        return self._rows.squares(state.effects, self._offset, state.variances[NOISE])

    def reweigh(self, weights: np.ndarray | None) -> None:
        """Weigh the rows."""
        self._problem, self._rows = self._unweighted
        if weights is not None:
            self._rows = replace(self._rows, weights=weights)
            self._problem = self._rows.problem(self._problem.prior)
        if self._chain:
            self._chain.change_data(self._problem)

    def _state(self, point: Point) -> EffectsDraw:
        problem, rows = self._problem, self._rows
        included = point["included"][rows.eligible] > 0
        effects = (point["coefficients"] * rows.scales)[rows.eligible]
        variances = float(point["noise_variance"]), float(point["slab_variance"])
        # PyMC's own start includes every predictor at one large effect, which is slow to leave.
        if np.allclose(effects / (problem.prior.delta + np.sqrt(variances[SLAB])), 1):
            return start_with(problem, np.zeros_like(included), self.rng)
        return state_at(problem, included, effects, variances)
