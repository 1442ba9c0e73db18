import itertools

import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import chisquare

from slabwise.inference.core.variances import Variances
from slabwise.inference.structures.chain import sampler
from slabwise.inference.structures.chain.running import Series


def log_evidence(values, weights, cuts, noise, slab, beside=()):
    """By dense algebra, under a flat first level. ``beside`` holds the two neighbours' levels."""
    places, variances = np.flatnonzero(weights), 1 / weights[weights > 0]
    values = values[places]
    if len(beside):
        places, values = np.r_[places, -1, len(weights)], np.r_[values, beside]
        variances = np.r_[variances, slab, slab]
    steps = 1.0 * (places[:, None] >= np.array(cuts, int))
    covariance = noise * (np.diag(variances) + slab * steps @ steps.T)
    differences = np.diff(np.eye(len(values)), axis=0)
    covariance, values = differences @ covariance @ differences.T, differences @ values
    return -(np.linalg.slogdet(covariance)[1] + values @ np.linalg.solve(covariance, values)) / 2


@pytest.mark.parametrize("longest", [0, 6])
@pytest.mark.parametrize("has_neighbours", [False, True])
def test_no_cut_gains_more_than_its_bound(longest, has_neighbours, rng):
    start, stop, size = (1, 25, 26) if has_neighbours else (0, 24, 24)
    variances, slacks = Variances(np.array([0.5, 2.0]), 3.0, 0.0), []
    for _ in range(20):
        values, levels = rng.normal(size=(2, size, 2))
        weights = rng.choice([0.0, 0.3, 1.0, 2.0], (size, 2))
        first, most = start + rng.integers(1, 12), np.empty(rng.integers(1, 7))
        lengths = rng.integers(min(longest, 1), longest + 1, len(most))
        piece, series = (start - 1, start, stop), Series.of(values, weights)
        sampler._bound_gains(series, piece, first, lengths, levels, variances, most)
        for at, length in enumerate(lengths):
            point, gain = first + at - start, 0.0
            for column, noise in enumerate(variances.noise):
                data = values[start:stop, column], weights[start:stop, column]
                prior = noise, variances.slab, levels[[0, -1], column] if has_neighbours else ()
                gain += log_evidence(*data, list({point, point + length}), *prior)
                gain -= log_evidence(*data, [], *prior)
            slacks.append(most[at] / 2 - gain)
    assert -1e-9 < min(slacks) < 3


@pytest.mark.parametrize("penalty", [-0.5, 1.5, 3.0])
def test_moves_that_are_skipped_keep_the_posterior(penalty, rng):
    values, weights = np.array([0.3, -0.2, 2.5, 2.0, 0.0, 0.4, -0.5]), np.r_[1, 1, 2, 1, 0, 0.5, 1]
    series = Series.of(values[:, None], weights[:, None])
    variances = Variances(np.ones(1), 2.0, penalty)
    cuts = np.array(list(itertools.product([False, True], repeat=6)))
    scores = [log_evidence(values, weights, np.flatnonzero(cut) + 1, 1.0, 2.0) for cut in cuts]
    exact = softmax(scores - penalty * cuts.sum(axis=1))
    starts, ends, levels = rng.choice(64, 20_000, p=exact), [], np.empty((7, 1))
    for start in starts:
        after = sampler.linked(cuts[start])
        for _ in range(3):
            bounds = sampler.bounds_of(after)
            sampler.draw_levels(rng, series, bounds, sampler.NO_PIECE, levels, variances)
            sampler.add_and_remove(rng, series, after, levels, variances)
        ends.append(np.sum(2 ** (6 - sampler.bounds_of(after)[1:-1])))
    assert np.mean(ends != starts) > 0.2
    cells = np.where(exact > 5e-4, np.arange(64), exact.argmax())
    expected, found = np.bincount(cells, exact), np.bincount(cells[ends], minlength=cells.max() + 1)
    assert chisquare(found[expected > 0], len(ends) * expected[expected > 0]).pvalue > 1e-3
