"""Propose a season's period and its number of harmonics, near those of a peak."""

import math
from typing import Any

import numpy as np

from ....models.series.season import RUNGS
from ...kernels.heavy_proposal import draw_about, log_density_about
from .climbing import Peak
from .series import State

# The chance to propose the peak's own rung, and a period that is whole if the peak's is.
_SAME = 0.7


class SeasonProposal:
    """An independent proposal. A period that is not whole has the density of its frequency."""

    def __init__(self, peak: Peak) -> None:
        self._series, (self._period, self._rung) = peak.series, (peak.state.period, peak.state.rung)
        self._spread = 0.0 if peak.series.priors.period else peak.state.frequency_spread
        self._of_whole = 1 - _SAME if self._period % 1 else _SAME

    def draw(self, state: State, rng: Any) -> State:
        """Give a state another season, without coefficients."""
        rung = self._rung if rng.random() < _SAME else int(rng.integers(len(RUNGS)))
        period = self._series.priors.period or float(round(self._period))
        if self._spread and rng.random() > self._of_whole:
            period = 1 / float(draw_about(1 / self._period, self._spread, rng))
        if period < 2:
            return state._replace(period=period)  # The prior rules it out.
        return self._series.with_season(state, period, rung)

    def log_density(self, state: State) -> float:
        """Return that of a state's season."""
        total = math.log((1 - _SAME) / len(RUNGS) + _SAME * (state.rung == self._rung))
        if not self._spread:
            return total
        if state.period % 1:
            of_frequency = log_density_about(1 / state.period, 1 / self._period, self._spread)
            return total + math.log(1 - self._of_whole) + of_frequency
        return total + math.log(self._of_whole) if state.period == round(self._period) else -np.inf
