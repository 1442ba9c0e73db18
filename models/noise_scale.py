"""What differences between neighbours show of the noise's scale."""

import numpy as np
from scipy.special import ndtri

from .graphs.graph import Graph

# As shares of the variance. Small enough to let a signal without noise show its exact pieces,
# and large enough to stay clear of rounding errors.
_FLOOR_ON_GRAPH = 1e-12
_FLOOR_IN_REGRESSION = 1e-8
# The share of the edges that is taken to lie within pieces. Among k pieces of a dense graph only
# 1 / k of them do.
_LOW_QUANTILE, _QUANTILE_IF_DENSE = 0.25, 0.05


def noise_sum_in_regression(response: np.ndarray) -> np.ndarray:
    """Return a vague b for each column: nothing is known of the noise before the fit."""
    return _FLOOR_IN_REGRESSION * _variances(response)


def noise_sums_on_graph(values: np.ndarray, graph: Graph, is_dense: bool = False) -> np.ndarray:
    """Return for each column a guess of the noise variance."""
    quantile = _QUANTILE_IF_DENSE if is_dense else _LOW_QUANTILE
    guesses = np.array([_from_differences(column, graph, quantile) for column in values.T])
    return np.maximum(guesses, _FLOOR_ON_GRAPH * _variances(values))


def _variances(values: np.ndarray) -> np.ndarray:
    variances = np.nanvar(values - np.nanmax(values, axis=0), axis=0)
    return np.where(variances > 0, variances, variances.max() or 1.0)


def _from_differences(column: np.ndarray, graph: Graph, quantile: float) -> float:
    jumps = np.abs(graph.differences(column))
    is_known, is_tie = ~np.isnan(jumps), jumps == 0
    steps = jumps[is_known & ~is_tie]
    if not len(steps):
        return 0.0
    tie_share = is_tie.sum() / is_known.sum()
    # A low quantile still measures the noise when most edges cross between pieces.
    noise = (np.quantile(steps, quantile) / ndtri(0.5 + quantile / 2)) ** 2 / 2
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
