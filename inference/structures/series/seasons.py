"""Propose each season's period and its number of harmonics, near those of a peak."""

import math
from typing import Any

import numpy as np

from ....models.series.season import RUNGS
from ...kernels.heavy_proposal import draw_about, log_density_about
from .climbing import Peak
from .series import Season, State

# The chance to propose the peak's own rung, and a period that is exact if the peak's is.
_SAME = 0.7


class SeasonProposal:
    """An independent proposal. A period that is not exact has the density of its frequency."""

    def __init__(self, peak: Peak) -> None:
        self._series, self._seasons = peak.series, peak.state.seasons

    def draw(self, state: State, rng: Any) -> State:
        """Give a state other seasons, without coefficients."""
        seasons = []
        for own in self._seasons:
            rung = own.rung if rng.random() < _SAME else int(rng.integers(len(RUNGS)))
            period, chance = self._nearest_exact(own)
            if rng.random() > chance:
                period = 1 / float(draw_about(1 / own.period, own.spread, rng))
            # The prior rules out a period below 2.
            seasons.append(Season(max(period, 1.5), rung, own.spread))
        return self._series.with_seasons(state, *seasons)

    def log_density(self, state: State) -> float:
        """Return that of a state's seasons."""
        total = 0.0
        for own, (period, rung, _) in zip(self._seasons, state.seasons, strict=True):
            total += math.log((1 - _SAME) / len(RUNGS) + _SAME * (rung == own.rung))
            exact, chance = self._nearest_exact(own)
            if self._series.is_exact(period):
                total += math.log(chance) if period == exact else -np.inf
            else:
                total += math.log(1 - chance)
                total += log_density_about(1 / period, 1 / own.period, own.spread)
        return total

    def _nearest_exact(self, own: Season) -> tuple[float, float]:
        """Return that period, and the chance to propose it."""
        if self._series.is_exact(own.period):
            return own.period, 1.0 if self._series.priors.periods else _SAME
        return float(round(own.period)), 1 - _SAME
