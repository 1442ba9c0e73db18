import numpy as np
import pandas as pd
import pytest
from scipy import stats

import slabwise as sw
from slabwise.models.inputs.correlations import behind_thresholds, pairwise

TRUTH = np.arange(18) // 6


def scores(rng, n):
    return rng.normal(size=(n, 3))[:, TRUTH] + 0.7 * rng.normal(size=(n, 18))


def groups_of(table):
    return sw.diagnostics.best_structure(sw.fit(sw.models.variable_clustering(table))).labels.values


def test_pairs_are_those_of_pandas(rng):
    values = np.where(rng.random((40, 18)) < 0.3, np.nan, scores(rng, 40))
    np.testing.assert_allclose(pairwise(values)[0], pd.DataFrame(values).corr())


@pytest.mark.parametrize("latent", [-0.7, 0.1, 0.9])
def test_a_latent_correlation_is_recovered_from_exact_shares(latent):
    cuts, normal = np.array([-0.4, 0.8]), stats.multivariate_normal(cov=[[1, latent], [latent, 1]])
    p = stats.norm.cdf(cuts)
    spreads, observed = np.sqrt(p * (1 - p)), np.eye(3)
    observed[0, 1] = (normal.cdf(cuts) - p.prod()) / spreads.prod()
    observed[0, 2] = latent * stats.norm.pdf(cuts[0]) / spreads[0]
    found = behind_thresholds(observed + np.triu(observed, 1).T, np.append(p, np.nan), 1e9)[0]
    np.testing.assert_allclose(found[0, 1:], latent, atol=0.002)


@pytest.mark.parametrize("gaps", [0, 0.1])
def test_items_are_not_grouped_by_their_difficulty(gaps, rng):
    answers = 1.0 + (scores(rng, 2_000) > np.tile([-1.5, -1.3, 0, 0.2, 1.3, 1.5], 3))
    answers[rng.random(answers.shape) < gaps] = np.nan
    np.testing.assert_array_equal(groups_of(answers), TRUTH)


def test_no_row_need_be_complete(rng):
    values = scores(rng, 200)
    values[np.arange(200)[:, None] % 6 == np.arange(18) % 6] = np.nan
    np.testing.assert_array_equal(groups_of(values), TRUTH)
    values[:100, 0] = values[100:, 1] = np.nan
    with pytest.raises(ValueError, match="0, 1 of data have fewer than 3 rows in common"):
        sw.models.variable_clustering(values)
