"""The step method of a series with departures."""

from typing import Any

import numpy as np

from ....models.series.climbing import settle
from ....models.series.conditionals import lines_of
from ....models.series.densities import bounds_of
from ...core.model_reader import ModelReader
from ...core.step import ModelStep, Point
from .reading import read_problem
from .restating import variables_of
from .sampler import Sampler

# A chain may start with no change if that is this close to the best, in nats.
_RIVAL_MODE = 25.0
_SWEEPS = 2


class SeriesStep(ModelStep):
    """Chains start from the best changes that `fit` finds, unless ``initvals`` gives others."""

    name = "series"

    def prepare(self, reader: ModelReader) -> None:
        """Find the best changes. One sweep compiles the kernels before any process is forked."""
        self._problem = read_problem(reader)
        peak = self._problem.peak
        self._sampler, self._series = Sampler(peak), peak.series
        self._sampler.advance(peak.state, np.random.default_rng(0))
        nothing = settle(peak.series, peak.state._replace(bounds=peak.state.bounds[[0, -1]]))
        is_rival = nothing.log_posterior > peak.log_posterior - _RIVAL_MODE
        self._starts = [peak.state, nothing.state][: 1 + is_rival]

    def start(self, point: Point) -> None:
        """Choose the first changes."""
        state = self._starts[self.rng.integers(len(self._starts)) if self.dispersed else 0]
        given = bounds_of(point.get("segments", point.get("labels", np.zeros(1))))
        if len(given) > 2 and not self.dispersed:
            state = settle(self._series, state._replace(bounds=given)).state
        lines = lines_of(self._series, state, self.rng)
        self._state = self._sampler.draw_tails(state, lines, self.rng)

    def draw(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Advance the chain, and restate it as the model's variables."""
        for _ in range(_SWEEPS):
            self._state, lines = self._sampler.advance(self._state, self.rng)
        log_prior = self._series.log_prior(len(self._state.bounds) - 2)
        return variables_of(self._series, self._state, lines), {"log_prior": log_prior}
