"""The step method for disjunct-support regression."""

from typing import Any

import numpy as np

from ...core.model_reader import ModelReader
from ...core.step import ModelStep, Point
from .chain import Chain, dispersed_start, start_with, state_at
from .gibbs import NOISE, SLAB, EffectsDraw
from .reading import on_all_predictors, read_problem


class DisjunctStep(ModelStep):
    """Collapsed Gibbs sampling of each indicator with its effect, with swap and block moves.

    Its statistic ``conditional_inclusion`` is each predictor's probability of inclusion given all
    else. The mean of that is a more precise estimate than the mean of the indicators.
    """

    name = "disjunct"

    def prepare(self, reader: ModelReader) -> None:
        """Read the model once for all chains."""
        self._problem, self._units = read_problem(reader)
        shape = self._units.eligible.shape
        self.stats_dtypes_shapes = {  # type: ignore[misc]
            **ModelStep.stats_dtypes_shapes,
            "conditional_inclusion": (np.float32, list(shape)),
        }
        # PyMC's default trace ignores the shape of a statistic, unless its dtype carries it.
        stats = self.stats_dtypes_shapes.items()
        self.stats_dtypes = [{name: np.dtype((kind, tuple(dims))) for name, (kind, dims) in stats}]

    def start(self, point: Point) -> None:
        """Set up a chain."""
        state = dispersed_start(self._problem, self.rng) if self.dispersed else self._state(point)
        self._chain = Chain(self._problem, state)

    def draw(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Advance the chain, then draw what it integrates out."""
        chances = self._chain.advance(self.rng, self.tune)
        problem, state, units = self._problem, self._chain.state, self._units
        size, coefficients = np.count_nonzero(state.included), units.coefficients(state.effects)
        spread = np.sqrt(state.variances[NOISE] / (problem.n_rows + 1))
        values = {
            "included": on_all_predictors(units.eligible, state.included),
            "coefficients": coefficients,
            "intercept": self.rng.normal(units.intercept(coefficients), spread),
            "inclusion_rate": self.rng.beta(1 + size, 1 + len(chances) - size),
            "noise_variance": state.variances[NOISE],
            "slab_variance": state.variances[SLAB],
        }
        return values, {
            "log_prior": problem.log_prior(int(size)),
            "conditional_inclusion": on_all_predictors(units.eligible, chances),
        }

    def _state(self, point: Point) -> EffectsDraw:
        problem, units = self._problem, self._units
        included = point["included"][units.eligible] > 0
        effects = (point["coefficients"] * units.scales)[units.eligible]
        variances = float(point["noise_variance"]), float(point["slab_variance"])
        # PyMC's own start includes every predictor at one large effect, which is slow to leave.
        if np.allclose(effects / (problem.prior.delta + np.sqrt(variances[SLAB])), 1):
            return start_with(problem, np.zeros_like(included), self.rng)
        return state_at(problem, included, effects, variances)
