"""The probability of each change under the paper's model, averaged over its hyperparameters.

Given those, all partitions are summed. A seeded Gibbs chain moves them. The longer the series, the
better they are known, and the fewer values are needed.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from ....models.series.lines import bounds_of, labels_of
from ...core.marginals import marginals_group
from ...core.variances import Estimates, Hyperpriors, Variances
from ...kernels.choices import accepts
from .blocks import LEVEL, PiecePrior, blocks_of_totals, filtered, solve_lines
from .recursion import Trellis, forward
from .running import Series
from .sampler import sweep_chain
from .sums import CORRECTED_FROM, refined_sums, sums_on

# Each state costs a pass over the values, and each draw one over the changes. These bound the sums.
_MOST_STATES, _VALUES_PASSED = 150, 20_000
_MOST_DRAWS, _FEWEST_DRAWS, _DRAWN_CHANGES = 300, 20, 20_000
# After so many sweeps, which are cheap, the next state is all but independent.
_SWEEPS = 12


class Survey(NamedTuple):
    """The probability of each change, a sample of the number of pieces, and the mean levels.

    ``chance`` is the probability of the best partition. ``drawn`` has a sample of the partitions'
    bounds, each with its levels and the noise's variances.
    """

    inclusion: np.ndarray
    sizes: list[int]
    levels: np.ndarray
    chance: float
    drawn: list[tuple[np.ndarray, np.ndarray, np.ndarray]]

    def marginals(self, share_of_best: float) -> xr.Dataset:
        """Lay out the group ``marginals``, given the best partition's share of the candidates."""
        group = marginals_group(self.inclusion, self.sizes, "summed")
        return group.assign_attrs(coverage=min(self.chance / share_of_best, 1.0))


def survey_changes(
    series: Series, bounds: np.ndarray, best: Estimates, priors: Hyperpriors
) -> Survey:
    """Start from the best partition and its estimates."""
    rng, values, first = np.random.default_rng(0), series.values, bounds
    prior = PiecePrior(
        True, False, False, float(best.slab_variance), best.noise_variances + 0 * values[0]
    )

    def blocks_on(pool: np.ndarray) -> np.ndarray:
        return blocks_of_totals(*series.totals(pool[:-1], pool[1:]))

    def summer(pool: np.ndarray, log_odds: np.ndarray) -> Trellis:
        return forward(blocks_on(pool), prior, log_odds, np.full(len(pool), len(values)), True)

    def log_odds(n_changes: float) -> float:
        kept = priors.kept_count + len(values) - 1 - n_changes
        return float(np.log((priors.cut_count + n_changes) / kept))

    def log_weight(bounds: np.ndarray) -> float:
        """Return a partition's posterior over its chance in the sums, which are nearly exact."""
        if n_states < CORRECTED_FROM:
            return 0.0
        weights, totals = series.totals(bounds[:-1], bounds[1:])
        explained = (totals**2 / weights.clip(1e-300) / prior.scales).sum() / 2
        evidence = filtered(blocks_of_totals(weights, totals), prior)[0] + explained
        return sums.log_excess(bounds, evidence)

    variances = Variances(prior.scales, prior.slab, -log_odds(len(bounds) - 2))
    sums = refined_sums(summer, bounds, log_odds)
    n_states = int(np.clip(_VALUES_PASSED // values.size, 1, _MOST_STATES))
    n_draws = np.clip(_DRAWN_CHANGES // len(bounds), _FEWEST_DRAWS, _MOST_DRAWS) // n_states or 1
    inclusion, chance, sizes, drawn = np.zeros(len(values) + 1), 0.0, [], []
    jumps = np.zeros(values.shape)
    for state in range(n_states):
        inclusion[1:-1] += sums.probabilities() / n_states
        chance += np.exp(sums.log_chance(first)) / n_states
        sizes += sums.sizes(rng, n_states).tolist()
        height = log_weight(bounds)
        for _ in range(n_draws):
            if accepts((reached := log_weight(trial := sums.draw(rng))) - height, rng):
                bounds, height = trial, reached
            # The sums give the mean of the proposals, so only the refusals add noise.
            inclusion[bounds] += 1 / (n_states * n_draws)
            inclusion[trial] -= 1 / (n_states * n_draws)
            blocks, normals = (
                blocks_on(bounds),
                rng.standard_normal((3, values.shape[1], len(bounds) - 1)),
            )
            means, levels = (solve_lines(blocks, prior, e)[LEVEL].T for e in (0 * normals, normals))
            jumps[bounds[:-1]] += means
            jumps[bounds[1:-1]] -= means[:-1]
            drawn.append((bounds, levels, prior.scales))
        if state < n_states - 1:
            labels, _, variances = sweep_chain(
                rng, series, priors, labels_of(bounds), variances, _SWEEPS
            )
            prior = prior._replace(slab=min(variances.slab, 1e100), scales=variances.noise)
            sums, bounds = sums_on(summer, sums.pool, -variances.cut_penalty), bounds_of(labels)
    means = jumps.cumsum(axis=0, out=jumps) / len(drawn)
    return Survey(inclusion[1:-1], sizes, means, chance, drawn)
