"""The probability of each change under the paper's model, averaged over its hyperparameters.

Given those, all partitions are summed. A seeded Gibbs chain moves them. The longer the series, the
better they are known, and the fewer values are needed.
"""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from ....models.graphs.solvers import solve_on_chain
from ...core.variances import Estimates, Hyperpriors
from .filtering import filter_levels
from .running import Series
from .sums import Summer, refined_sums, sums_on

_MOST_STATES, _VALUES_PASSED = 150, 40_000
_MOST_DRAWS, _FEWEST_DRAWS, _DRAWN_CHANGES = 300, 20, 20_000


class Survey(NamedTuple):
    """The probability of each change, a sample of the number of pieces, and the mean levels.

    ``drawn`` counts the sample's partitions, by the bytes of their pieces' lengths. For
    each of them, ``endings`` has the last level's posterior mean and variance, and the noise's.
    """

    inclusion: np.ndarray
    sizes: list[int]
    levels: np.ndarray
    drawn: Counter[bytes]
    endings: np.ndarray


def survey_changes(
    series: Series,
    bounds: np.ndarray,
    best: Estimates,
    priors: Hyperpriors,
) -> Survey:
    """Start from the best partition and its estimates."""
    chain, rng = _Chain(series, best, priors), np.random.default_rng(0)
    values = series.values
    sums = refined_sums(chain.summer(), bounds, chain.log_odds)
    n_states = int(np.clip(_VALUES_PASSED // values.size, 1, _MOST_STATES))
    n_draws = np.clip(_DRAWN_CHANGES // len(bounds), _FEWEST_DRAWS, _MOST_DRAWS) // n_states or 1
    inclusion, sizes, jumps = sums.probabilities(), [], np.zeros(values.shape)
    drawn: Counter[bytes] = Counter()
    endings = []
    for state in range(n_states):
        if state:
            sums = sums_on(chain.summer(), sums.pool, chain.advance(bounds, rng))
            inclusion += sums.probabilities()
        for _ in range(n_draws):
            bounds = sums.draw(rng)
            levels = chain.levels(bounds)
            endings.append((levels[-1].copy(), *chain.last_variances(bounds)))
            levels[1:] -= levels[:-1].copy()
            jumps[bounds[:-1]] += levels
            drawn[(bounds[1:] - bounds[:-1]).astype(np.int32).tobytes()] += 1
            sizes.append(len(bounds) - 1)
    means = jumps.cumsum(axis=0, out=jumps) / len(sizes)
    return Survey(inclusion / n_states, sizes, means, drawn, np.array(endings))


class _Chain:
    def __init__(self, series: Series, best: Estimates, priors: Hyperpriors) -> None:
        self._series, self._priors = series, priors
        self._noise, self._slab = best.noise_variances, float(best.slab_variance)

    def summer(self) -> Summer:
        def trellis_on(pool: np.ndarray, log_odds: np.ndarray) -> Any:
            weights, totals = self._series.totals(pool[:-1], pool[1:])
            return filter_levels(weights, totals / np.sqrt(self._noise), self._slab, log_odds)

        return trellis_on

    def log_odds(self, n_changes: float, rng: Any = None) -> float:
        priors = self._priors
        n_edges = len(self._series.values) - 1
        counts = priors.cut_count + n_changes, priors.kept_count + n_edges - n_changes
        cuts, kept = (max(rng.standard_gamma(each), 1e-300) for each in counts) if rng else counts
        return float(np.log(cuts / kept))

    def last_variances(self, bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the variance of the last level given the one before it, and the noise's."""
        counts = self._series.running_counts
        return self._noise / (
            counts[-1] - counts[bounds[-2]] + (len(bounds) > 2) / self._slab
        ), self._noise

    def levels(self, bounds: np.ndarray, rng: Any = None) -> np.ndarray:
        """Return the posterior mean of the pieces' levels or, given a generator, a draw."""
        weights, totals = self._series.totals(bounds[:-1], bounds[1:])
        links = np.full(len(weights) - 1, 1 / self._slab)
        if rng:
            # Perturbing every term of a least-squares problem makes its solution a draw.
            sigma = np.sqrt(self._noise)
            pulls = sigma / self._slab**0.5 * rng.standard_normal((len(links), len(sigma)))
            totals += sigma * np.sqrt(weights) * rng.standard_normal(totals.shape)
            totals[:-1] += pulls
            totals[1:] -= pulls
        for column in range(totals.shape[1]):
            own, total = weights[:, column].copy(), totals[:, column].copy()
            totals[:, column] = solve_on_chain(own, links, total)[0]
        return totals

    def advance(self, bounds: np.ndarray, rng: Any) -> float:
        """Draw σ² and v1 given a partition. Returns a draw of the log odds of a change."""
        priors, levels = self._priors, self.levels(bounds, rng)
        residuals = self._series.values - levels.repeat(bounds[1:] - bounds[:-1], axis=0)
        jumps, n_jumps = ((levels[1:] - levels[:-1]) ** 2).sum(axis=0), len(levels) - 1
        squares = (self._series.present * residuals**2).sum(axis=0) + jumps / self._slab
        counts = priors.n_terms + n_jumps
        if len(priors.noise_sums) == 1:
            squares, counts = squares.sum(keepdims=True), counts.sum(keepdims=True)
        noise = (priors.noise_sums + squares) / [
            rng.chisquare(priors.noise_count + n) for n in counts
        ]
        self._noise = noise * np.ones(len(jumps))
        if not priors.slab_is_fixed:
            total = priors.slab_scale + (jumps / self._noise).sum()
            self._slab = min(total / rng.chisquare(1 + n_jumps * len(jumps)), 1e100)
        return self.log_odds(n_jumps, rng)
