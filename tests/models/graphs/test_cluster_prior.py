from collections import Counter

import numpy as np
import pytest
from scipy import stats
from support.cluster_oracle import partition_priors

from slabwise.models.graphs.cluster_prior import KINDS, ClusterPrior


@pytest.mark.parametrize("kind", KINDS)
def test_probabilities_and_draws_match_the_sum_over_assignments(kind, rng):
    prior, expected = ClusterPrior(5, 3, kind), partition_priors(5, 3, kind)
    found = [np.exp(prior.log_probability(np.bincount(labels))) for labels in expected]
    np.testing.assert_allclose(found, list(expected.values()))
    assert sum(found) == pytest.approx(1)
    assert prior.log_probability(np.array([1, 1, 1, 2])) == -np.inf
    drawn = Counter(tuple(prior.draw(rng)) for _ in range(3000))
    assert stats.chisquare([drawn[each] for each in expected], 3000 * np.array(found)).pvalue > 0.01
