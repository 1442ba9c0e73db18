"""The step method of ``isotonic``."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...core.candidates import Candidate
from ...core.model_reader import ModelReader
from ...core.step import Point
from ...core.structure_step import ResumableStep
from ...likelihoods.skeletons import StepWithLink
from .chain import Staircase, advance, dispersed_state, redraw_effects
from .problem import read_problem
from .under_link import read_steps

# PyMC's own cost for a draw is about that of sweeping this many nodes.
_NODES_PER_DRAW = 2_000
_MOST_SWEEPS = 20
# With so many turns, most draws have both kinds of move of the effects.
_TURNS_OF_EFFECTS = 3


class MonotoneStep(ResumableStep):
    """Adds, removes and shifts the steps of a monotone curve, and draws its levels and σ."""

    name = "isotonic"

    def read(self, reader: ModelReader) -> None:
        """Read the model."""
        self._problem = read_problem(reader)
        self._n_sweeps = int(
            np.clip(_NODES_PER_DRAW / self._problem.graph.n_nodes, 1, _MOST_SWEEPS)
        )
        # Compile the kernel once, before any process is forked.
        rng = np.random.default_rng(0)
        advance(self._problem, dispersed_state(self._problem, rng), 0, rng)

    def begin(self, point: Point, best: Any) -> None:
        """Set up a chain. The first move integrates the overall level out, so it needs none."""
        problem, scale = self._problem, self._problem.scales[0]
        if self.dispersed:
            self._state = dispersed_state(problem, self.rng)
            return
        self._state = Staircase(
            point["deviation"] / scale,
            np.diff(point["labels"]) != 0,
            float(point["noise_variance"]) / scale**2,
            float(point.get("slab_variance", problem.slab.scale)),
        )

    def resume(self, best: Candidate) -> None:
        """Set up a chain at a scored structure."""
        (levels, noise, slab), self._problem = (
            best.score.estimates,
            self._problem.adjusted(best.labels)[0],
        )
        is_cut = np.diff(best.labels) != 0
        self._state = Staircase(levels[best.labels].ravel(), is_cut, noise.item(), float(slab))

    def labelling(self) -> np.ndarray:
        """Return the present structure."""
        return self._state.labels

    def move(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Advance the chain."""
        problem, scale = self._problem, self._problem.scales[0]
        state, has_effects = self._state, bool(problem.data.effects.size)
        for _ in range(_TURNS_OF_EFFECTS * has_effects):
            change, state = redraw_effects(problem, state, self.rng)
            problem = self._problem = replace(problem, data=problem.data.moved(change))
            state = advance(problem, state, 1, self.rng)
        self._state = state = advance(problem, state, self._n_sweeps, self.rng)
        # Measured from the first level, a flat curve has a deviation of exactly 0.
        rise = state.levels - state.levels[0]
        level = problem.data.centre + problem.data.direction * (state.levels[0] + rise.mean())
        values = {
            "labels": state.labels,
            "deviation": scale * (rise - rise.mean()),
            "level": scale * level,
            "noise_variance": scale**2 * state.noise_variance,
            "slab_variance": state.slab_variance,
            "effects": scale * problem.data.effects,
        }
        return values, {"log_prior": problem.log_priors[state.cut.sum()]}

    def squares(self) -> tuple[np.ndarray, np.ndarray]:
        """Measure the residuals of the last draw."""
        return self._problem.data.squares(self._state.levels, self._state.noise_variance)

    def reweigh(self, weights: np.ndarray | None) -> None:
        """Weigh the rows."""
        ones = np.ones(len(self._problem.data.positions))
        self._problem = self._problem.reweighted(ones if weights is None else weights)


class IsotonicStep(StepWithLink, MonotoneStep):
    """The step of ``isotonic``, whose values may have a link."""

    read_under_link = staticmethod(read_steps)
