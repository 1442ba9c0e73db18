"""Metropolis-Hastings moves on effects with the disjunct prior.

Nothing is tuned. Each proposal takes a width at random over several decades, and some of those
suit any likelihood.
"""

import math
from collections.abc import Callable

import numpy as np

from ..kernels.choices import accepts
from ..kernels.truncated_normal import TruncatedNormal, draw_between

_DECADES_OF_JUMPS, _DECADES_OF_STEPS = 1.5, 2.5
_ROUNDS = 2
_LOG_HALF_NORMAL = math.log(2 / math.pi) / 2


class Effects:
    """The effects and their prior. ``log_rest`` gives the density of the rest of the model."""

    def __init__(
        self,
        values: np.ndarray,
        inclusion: np.ndarray,
        delta: np.ndarray,
        slab_sigma: np.ndarray,
        spike_sigma: np.ndarray,
        log_rest: Callable[[np.ndarray], float],
    ) -> None:
        self.values, self._delta, self._slab, self._log_rest = values, delta, slab_sigma, log_rest
        # At δ = 0 the spike is a point, whose scale plays no part.
        self._spike = np.where(delta > 0, spike_sigma, 1.0)
        log_half = TruncatedNormal(0.0, slab_sigma**2, delta, np.inf).log_mass()
        with np.errstate(divide="ignore"):
            self._log_out = np.log1p(-inclusion)
            self._log_in = np.log(inclusion / (math.sqrt(8 * math.pi) * slab_sigma)) - log_half
        self._height = log_rest(values)

    def sweep(self, rng: np.random.Generator) -> int:
        """Try each kind of move on each effect, and return how many changed the selection."""
        changes = 0
        for place in np.tile(rng.permutation(len(self.values)), _ROUNDS).tolist():
            changes += self.jump(place, rng) + self.swap(place, rng)
            self.nudge(place, rng)
        return changes

    def jump(self, place: int, rng: np.random.Generator) -> bool:
        """Leave the slab for a draw from the spike, or the spike for a value just beyond δ."""
        delta, value = self._delta[place], self.values[place]
        width = self._slab[place] * 10 ** rng.uniform(-_DECADES_OF_JUMPS, 0)
        is_leaving = abs(value) > delta
        inside = value if is_leaving else rng.choice([-1, 1]) * (delta + width * abs(rng.normal()))
        log_proposal = (
            _LOG_HALF_NORMAL - math.log(2 * width) - ((abs(inside) - delta) / width) ** 2 / 2
        )
        log_odds = self._log_slab(place, inside) - log_proposal - self._log_out[place]
        if is_leaving:
            return self._offer({place: self._from_spike(place, rng)}, -log_odds, rng)
        return self._offer({place: inside}, log_odds, rng)

    def nudge(self, place: int, rng: np.random.Generator) -> None:
        """Take a random step within the spike or within the slab."""
        delta, old = self._delta[place], self.values[place]
        is_in = abs(old) > delta
        if not (is_in or delta):
            return
        scale = self._slab[place] if is_in else self._spike[place]
        new = old + rng.normal() * scale * 10 ** rng.uniform(-_DECADES_OF_STEPS, 0)
        if is_in == (abs(new) > delta):
            self._offer({place: new}, (old**2 - new**2) / (2 * scale**2), rng)

    def swap(self, place: int, rng: np.random.Generator) -> bool:
        """Hand an effect in the slab, or its negative, to one in the spike."""
        pair = place, int(rng.integers(len(self.values)))
        giver, taker = sorted(pair, key=lambda each: abs(self.values[each]) <= self._delta[each])
        value = rng.choice([-1, 1]) * self.values[giver]
        if abs(value) <= self._delta[[giver, taker]].max():
            return False
        if abs(self.values[taker]) > self._delta[taker]:
            return False
        log_ratio = self._log_slab(taker, value) + self._log_out[giver]
        log_ratio -= self._log_slab(giver, value) + self._log_out[taker]
        return self._offer({taker: value, giver: self._from_spike(giver, rng)}, log_ratio, rng)

    def _log_slab(self, place: int, value: float) -> float:
        """Return the log of the inclusion probability times the slab's density."""
        return self._log_in[place] - (value / self._slab[place]) ** 2 / 2

    def _from_spike(self, place: int, rng: np.random.Generator) -> float:
        edge = self._delta[place] / self._spike[place]
        return self._spike[place] * draw_between(-edge, edge, rng) if edge else 0.0

    def _offer(self, changes: dict[int, float], log_ratio: float, rng: np.random.Generator) -> bool:
        values = self.values.copy()
        values[list(changes)] = list(changes.values())
        height = self._log_rest(values)
        if not accepts(height - self._height + log_ratio, rng):
            return False
        self.values, self._height = values, height
        return True
