"""What differences between neighbours show of the noise: its scale, and any spikes."""

from enum import Enum, auto

import numpy as np
from scipy.special import ndtri

from .graphs.graph import Graph

# As shares of the variance. Small enough to let a signal without noise show its exact pieces,
# and large enough to stay clear of rounding errors.
_FLOOR_ON_GRAPH = 1e-12
_FLOOR_IN_REGRESSION = 1e-8
_LOW_QUANTILE = 0.25
# In deviations, beyond the usual height of the tallest spike of normal noise. That noise passes the
# first in about one series of a hundred, and never the second.
_LOW_MARGIN, _TALL_MARGIN = 0.8, 3.0
_FEWEST_TO_TELL_A_SPIKE = 30


class Spikes(Enum):
    """Whether some value is far above all of its two or more neighbours, or far below them."""

    UNKNOWN = auto()
    NONE = auto()
    LOW = auto()
    TALL = auto()


def noise_sum_in_regression(response: np.ndarray) -> np.ndarray:
    """Return a vague b for each column: nothing is known of the noise before the fit."""
    return _FLOOR_IN_REGRESSION * _variances(response)


def noise_sums_on_graph(values: np.ndarray, graph: Graph) -> np.ndarray:
    """Return for each column a guess of the noise variance."""
    guesses = np.array([_from_differences(column, graph) for column in values.T])
    return np.maximum(guesses, _FLOOR_ON_GRAPH * _variances(values))


def noise_on_graph(values: np.ndarray, graph: Graph) -> tuple[np.ndarray, Spikes]:
    """Return for each column a guess of the noise variance, and the spikes of all the columns."""
    guesses = np.array([_from_differences(column, graph) for column in values.T])
    sums = np.maximum(guesses, _FLOOR_ON_GRAPH * _variances(values))
    # Most nodes must have two neighbours to be compared with.
    n_inner = np.count_nonzero(graph.degrees > 1)
    if n_inner < max(_FEWEST_TO_TELL_A_SPIKE, 0.9 * len(values)) or not guesses.all():
        return sums, Spikes.UNKNOWN
    # A value less the mean of two neighbours has 3/2 of the noise's variance.
    usual, spikes = np.sqrt(3 * np.log(values.size)), Spikes.NONE
    for margin, height in ((_LOW_MARGIN, Spikes.LOW), (_TALL_MARGIN, Spikes.TALL)):
        gaps = (usual + margin) * np.sqrt(guesses)
        if not any(_stands_out(*pair, graph) for pair in zip(values.T, gaps, strict=True)):
            break
        spikes = height
    return sums, spikes


def _stands_out(column: np.ndarray, gap: float, graph: Graph) -> bool:
    """Tell whether a value is beyond all of its neighbours that are not missing."""
    jumps = graph.differences(column)
    far = np.flatnonzero(np.abs(jumps) > gap)
    nodes, places = np.unique(graph.edges[far], return_inverse=True)
    votes = np.bincount(places.ravel(), np.outer(np.sign(jumps[far]), [1, -1]).ravel())
    is_gap = np.isnan(jumps)
    degrees = graph.node_totals(~is_gap) if is_gap.any() else graph.degrees
    return bool((np.abs(votes) >= degrees[nodes].clip(2)).any())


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
