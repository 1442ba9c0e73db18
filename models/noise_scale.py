"""What differences between neighbours show of the noise's scale."""

import numpy as np
from scipy.special import ndtri

from .graphs.graph import Graph

# As shares of the variance. Small enough to let a signal without noise show its exact pieces,
# and large enough to stay clear of rounding errors.
_FLOOR_ON_GRAPH = 1e-12
_FLOOR_IN_REGRESSION = 1e-8
_LOW_QUANTILE = 0.25


def noise_sum_in_regression(response: np.ndarray) -> np.ndarray:
    """Return a vague b for each column: nothing is known of the noise before the fit."""
    return _FLOOR_IN_REGRESSION * _variances(response)


def noise_sums_on_graph(values: np.ndarray, graph: Graph) -> np.ndarray:
    """Return for each column a guess of the noise variance."""
    guesses = np.array([_from_differences(column, graph) for column in values.T])
    return np.maximum(guesses, _FLOOR_ON_GRAPH * _variances(values))


def _variances(values: np.ndarray) -> np.ndarray:
    variances = np.nanvar(values - np.nanmax(values, axis=0), axis=0)
    return np.where(variances > 0, variances, variances.max() or 1.0)


def _from_differences(column: np.ndarray, graph: Graph) -> float:
    jumps = np.abs(graph.differences(column))
    is_known, is_tie = ~np.isnan(jumps), jumps == 0
    steps = jumps[is_known & ~is_tie]
    if not len(steps):
        return 0.0
    tie_share = is_tie.sum() / is_known.sum()
    # A low quantile still measures the noise when most edges cross between pieces.
    noise = (np.quantile(steps, _LOW_QUANTILE) / ndtri(0.5 + _LOW_QUANTILE / 2)) ** 2 / 2
    if tie_share == 0:
        return noise
    is_compared = graph.node_totals(is_known) > 0
    n_lone = np.sum(graph.node_totals(is_tie)[is_compared] == 0)
    looks_noiseless = n_lone == 0 or tie_share >= 0.7 or (tie_share >= 0.5 and n_lone <= 2)
    if looks_noiseless:
        return 0.0
    # Ties among noisy values come from rounding. Without its variance, the best fit to counts
    # would cut at every change and call the rest noiseless.
    rounding = tie_share * is_compared.sum() * steps.min() ** 2 / 12
    return noise + rounding
