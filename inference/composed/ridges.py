"""Move a term's values together with whatever else in the model can stand in for them.

A level trades off against an intercept, a season or another term. Steps that take turns crawl along
such a ridge, so this one finds it from the curvature, and slice-samples along it (Neal, 2003).
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..core.step import Point

# Each direction costs a gradient in every draw, so only the largest pieces or effects move.
_MOST_OF_A_TERM, _MOST_RIDGES = 20, 4
# A slice costs less than finding its direction, and one step leaves a correlation of about a third.
_PASSES = 2
# Along a ridge, the curvature is below this share of that along each of its own directions.
_FLAT = 0.3
# So long a ridge, in the deviations across it, is crossed in one step. Tuning takes such a look.
_LONGEST, _FIRST_LOOKS, _LOOKS_APART = 300.0, 50, 10
# The point at which the curvature is taken follows the last ten draws or so of the tuning.
_FOLLOWING = 0.1
# A forward difference over this share of a value loses half of a float's digits.
_NUDGE = 1e-7

#: Labels the values of a term that move as one, and with -1 those that cannot move.
Grouping = Callable[[np.ndarray], np.ndarray]


class Ridges:
    """Moves the ``terms``, within their structures, and the ``others``.

    ``gradient`` is that of the `density` less the terms' priors, in all of those in turn.
    """

    def __init__(
        self,
        terms: Mapping[str, Grouping],
        others: list[str],
        density: Callable[[Point], float],
        gradient: Callable[[Point], np.ndarray],
    ) -> None:
        self._terms, self._names = terms, [*terms, *others]
        self._density, self._gradient = density, gradient
        self.reset()

    def reset(self) -> None:
        """Forget what was tuned."""
        self._count, self._last_found = 0, 0
        self._reference: Any = 0.0

    def advance(self, point: Point, rng: np.random.Generator, tune: bool) -> Point:
        """Step along each ridge. A model that showed none in tuning is left alone."""
        values = np.concatenate([np.ravel(point[name]) for name in self._names])
        if tune or not self._count:
            self._count += 1
            # The curvature is taken here, so that no direction depends on the present values.
            self._reference += max(1 / self._count, _FOLLOWING) * (values - self._reference)
        is_idle = self._count - self._last_found > _FIRST_LOOKS
        if is_idle and (not tune or self._count % _LOOKS_APART):
            return point
        groups, height = self._groups(point), np.nan
        for ridge in self._ridges(point, groups) * _PASSES:
            self._last_found = self._count
            height = self._density(point) if np.isnan(height) else height
            floor, low = height - rng.standard_exponential(), -rng.random()
            high = low + 1
            while np.isfinite(floor):
                trial = self._at(point, moved := values + (step := rng.uniform(low, high)) * ridge)
                height = self._density(trial)
                if height >= floor and np.array_equal(self._groups(trial), groups):
                    point, values = trial, moved
                    break
                low, high = (step, high) if step < 0 else (low, step)
        return point

    def _groups(self, point: Point) -> np.ndarray:
        """Label the values that move as one."""
        found, count = [], 0
        for name in self._names:
            values = np.ravel(point[name])
            own = self._terms[name](values) if name in self._terms else np.arange(len(values))
            found.append(np.where(own < 0, -1, own + count))
            count += int(own.max()) + 1
        return np.concatenate(found)

    def _ridges(self, point: Point, groups: np.ndarray) -> list[np.ndarray]:
        """Return the flattest directions, each long enough to hold its ridge."""
        sizes, moving = np.bincount(groups + 1)[1:], []
        for name, own in self._at(point, groups).items():
            if name in self._names:
                own = np.unique(own[own >= 0])
                most = _MOST_OF_A_TERM if name in self._terms else None
                moving += own[np.argsort(-sizes[own], kind="stable")[:most]].tolist()
        basis, at = 1.0 * (groups == np.array(moving, int)[:, None]), self._reference
        nudges = _NUDGE * (1 + np.abs(basis * at).max(axis=1))
        with np.errstate(all="ignore"):
            slopes = [self._gradient(self._at(point, at + e)) for e in nudges[:, None] * basis]
            rises = np.reshape(slopes, basis.shape) - self._gradient(self._at(point, at))
            curvature = -rises @ basis.T / nudges[:, None]
            scales = np.nan_to_num(curvature.diagonal() ** -0.5, posinf=0.0)
        scaled = np.nan_to_num(scales[:, None] * (curvature + curvature.T) / 2 * scales)
        shares, axes = np.linalg.eigh(scaled + np.diag(scales == 0))
        flattest = np.flatnonzero(shares < _FLAT)[:_MOST_RIDGES]
        # A slice of a normal is seldom wider than six deviations.
        lengths = 6 / np.sqrt(np.abs(shares[flattest]) + _LONGEST**-2)
        steps = np.zeros((len(flattest), len(sizes) + 1))
        steps[:, moving] = lengths[:, None] * axes.T[flattest] * scales
        return list(steps[:, groups])

    def _at(self, point: Point, values: np.ndarray) -> Point:
        stops = np.cumsum([np.size(point[name]) for name in self._names])
        parts = zip(self._names, np.split(values, stops[:-1]), strict=True)
        return point | {name: part.reshape(np.shape(point[name])) for name, part in parts}
