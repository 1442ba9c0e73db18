"""A matrix of negative binomial counts, whose log mean is a block's level plus two shifts.

A point lists the rows' shifts, the columns', the levels, and last the log of the dispersion.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .....models.block_counts import log_margins
from .....models.likelihoods.negative_binomial import NegativeBinomial
from ...clusters.points import Points
from ..matrix import Parts

# Newton's method has converged once a step gains less, and has not if it takes more steps.
_SETTLED_NATS, _MOST_STEPS = 0.01, 40
# A count's log density is logistic in the log mean, where longer steps can overshoot for ever.
_LONGEST_STEP = 1.5
# The dispersion's derivatives are differences over this width of its log.
_WIDTH = 0.05


class Peak(NamedTuple):
    """The normal approximation to the posterior, given the partitions.

    The rows' shifts have the precisions ``roots`` squared, and ``cross`` times ``roots`` with the
    other effects. With them eliminated, the others have the Cholesky ``factor``.
    """

    point: np.ndarray
    roots: np.ndarray
    cross: np.ndarray
    factor: np.ndarray
    dispersion_error: float
    converged: bool = False

    def at(self, normals: np.ndarray) -> np.ndarray:
        """Turn standard normals into a draw."""
        first, others = np.split(normals[:-1], [len(self.roots)])
        others = linalg.solve_triangular(self.factor.T, others, check_finite=False)
        first = (first - self.cross @ others) / self.roots
        return self.point + np.hstack([first, others, self.dispersion_error * normals[-1]])

    @property
    def log_volume(self) -> float:
        """Minus the log of its density at the mode."""
        log_precision = np.log(self.roots).sum() + np.log(self.factor.diagonal()).sum()
        return (
            len(self.point) / 2 * np.log(2 * np.pi) + np.log(self.dispersion_error) - log_precision
        )


@dataclass(frozen=True, eq=False)
class CountMatrix:
    """Counts with NaN in the gaps. The cost is cubic in the columns, so they should be the fewer.

    The levels are normal about ``centre``, and the dispersion is InvGamma(1/2, its scale / 2).
    """

    counts: np.ndarray
    centre: float
    level_spread: float
    shift_spread: float
    dispersion_scale: float

    @cached_property
    def cells(self) -> NegativeBinomial:
        """The likelihood."""
        return NegativeBinomial(np.nan_to_num(self.counts), 1.0 * ~np.isnan(self.counts))

    @cached_property
    def expected(self) -> np.ndarray:
        """Each cell's mean without clusters, and 0 in a gap."""
        centre, rows, columns = self._margins
        return self.cells.sizes * np.exp(centre + rows[:, None] + columns)

    def effects(self, parts: Parts, point: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the rows' shifts, the columns' and the levels."""
        rows, columns, levels = np.split(point[:-1], np.cumsum(self.counts.shape))
        return rows, columns, self.centre + levels.reshape(parts[0].max() + 1, -1)

    def linear(self, parts: Parts, point: np.ndarray) -> np.ndarray:
        """Return each cell's log mean."""
        rows, columns, levels = self.effects(parts, point)
        return rows[:, None] + columns + levels[:, parts[1]][parts[0]]

    def log_density(self, parts: Parts, point: np.ndarray) -> float:
        """Return that of the counts and the point."""
        spreads = self._spreads(len(point))
        of_effects = np.sum((point[:-1] / spreads) ** 2 + np.log(2 * np.pi * spreads**2)) / 2
        height = self.cells.log_likelihood(self.linear(parts, point), np.exp(point[-1]))
        return height - of_effects + self._log_dispersion_prior(point[-1])

    def peak(self, parts: Parts) -> Peak:
        """Find the mode by Newton's method."""
        rows, columns = map(_indicators, parts)
        rates, dispersion = self._rates(parts)
        centre, *shifts = self._margins
        point = np.hstack(
            [*shifts, np.log(rates).ravel() + centre - self.centre, np.log(dispersion)]
        )
        (n, m), precisions = self.counts.shape, self._spreads(len(point)) ** -2
        linear = self.linear(parts, point)

        def sums(cells: np.ndarray) -> np.ndarray:
            return np.hstack(
                [cells.sum(axis=1), cells.sum(axis=0), (rows.T @ cells @ columns).ravel()]
            )

        for _ in range(_MOST_STEPS):
            weights = self.cells.weights(linear, np.exp(point[-1]))
            slope = sums(self.cells.slopes(linear, np.exp(point[-1]))) - precisions * point[:-1]
            diagonal = sums(weights) + precisions
            with_levels = (rows[:, :, None] * (weights @ columns)[:, None]).reshape(n, -1)
            cross = np.hstack([weights, with_levels]) / (roots := np.sqrt(diagonal[:n]))[:, None]
            rest = np.diag(diagonal[n:]) - cross.T @ cross
            rest[m:, :m] += ((rows.T @ weights)[:, None] * columns.T).reshape(-1, m)
            factor, first = linalg.cholesky(rest, lower=True), slope[:n] / roots
            others = linalg.solve_triangular(factor, slope[n:] - first @ cross, lower=True)
            white = np.hstack([first, others, 0])
            step = Peak(0 * point, roots, cross, factor, 0.0).at(white)
            change = self.linear(parts, step) - self.centre
            stride = 1 / max(1, np.abs(change).max() / _LONGEST_STEP)
            point, linear = point + stride * step, linear + stride * change
            leverages = weights / diagonal[:n, None] + weights / diagonal[n : n + m]
            shift, error = self._dispersion_step(linear, leverages, point[-1])
            point[-1] += shift
            if is_settled := white @ white + (shift / error) ** 2 < 2 * _SETTLED_NATS:
                break
        return Peak(point, roots, cross, factor, error, bool(is_settled))

    def log_odds(self, parts: Parts, side: int, dispersion: float) -> np.ndarray:
        """Approximate those of each line's being in each cluster, whatever its shift."""
        rates, other = self._rates(parts, dispersion)[0], _indicators(parts[1 - side])
        weights = 1 / (1 + dispersion * self.expected * rates[np.ix_(*parts)])
        found, expected = (
            (each.T if side else each) @ other
            for each in (weights * self.cells.y, weights * self.expected)
        )
        rates = rates if side else rates.T
        totals = found.sum(axis=1, keepdims=True) * np.log(expected @ rates + 1e-300)
        return np.log(np.bincount(parts[side])) + found @ np.log(rates) - totals

    def points(self, side: int, other: np.ndarray, dispersion: float) -> Points:
        """Sum up each line by the roots of its relative rates in the other side's clusters."""
        weights = 1 / (1 + dispersion * self.expected)
        found, expected = (
            (each.T if side else each) @ _indicators(other)
            for each in (weights * self.cells.y, weights * self.expected)
        )
        expected *= found.sum(axis=1, keepdims=True) / (expected.sum(axis=1, keepdims=True) + 1e-9)
        return Points(np.sqrt(found / (expected + 1e-9)), 4 * expected)

    @cached_property
    def _margins(self) -> tuple[float, np.ndarray, np.ndarray]:
        return log_margins(self.counts)

    def _rates(self, parts: Parts, dispersion: float = 0.0) -> tuple[np.ndarray, float]:
        """Guess each block's mean over the `expected`, and the dispersion that those leave."""
        (rows, columns), weights = map(_indicators, parts), 1 / (1 + dispersion * self.expected)
        found, expected = (rows.T @ (weights * e) @ columns for e in (self.cells.y, self.expected))
        # Half a count keeps an empty block finite.
        rates = (found + 0.5) / (expected + 0.5)
        means = self.expected * rates[np.ix_(*parts)]
        excess = np.sum(((self.cells.y - means) ** 2 - means) / (1 + means) ** 2)
        return rates, max(excess / np.sum((means / (1 + means)) ** 2), self.dispersion_scale)

    def _dispersion_step(
        self, linear: np.ndarray, leverages: np.ndarray, log_value: float
    ) -> tuple[float, float]:
        """Return Newton's step for its log, and that one's standard error.

        The ``leverages`` allow for the shifts, which would take a part of it (Cox and Reid, 1987).
        """
        means, powers = self.cells.sizes * self.cells.mean(linear), self.cells.y - leverages / 2
        down, here, up = (
            self.cells.constant(np.exp(each))
            - np.vdot(powers + np.exp(-each), np.log1p(np.exp(each) * means))
            + self._log_dispersion_prior(each)
            for each in log_value + _WIDTH * np.arange(-1, 2)
        )
        # The log's prior has about this curvature at its mode.
        curvature = max((2 * here - up - down) / _WIDTH**2, 0.5)
        return float(np.clip((up - down) / (2 * _WIDTH * curvature), -1, 1)), curvature**-0.5

    def _log_dispersion_prior(self, log_value: float) -> float:
        relative = log_value - np.log(self.dispersion_scale)
        return -(np.log(2 * np.pi) + relative + np.exp(-relative)) / 2

    def _spreads(self, size: int) -> np.ndarray:
        is_shift = np.arange(size - 1) < sum(self.counts.shape)
        return np.where(is_shift, self.shift_spread, self.level_spread)


def _indicators(labels: np.ndarray) -> np.ndarray:
    return np.eye(labels.max() + 1)[labels]
