from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import slabwise as sw
from slabwise.models.inputs.correlations import latent_correlation, normal_scores, pairwise

TRUTH = np.arange(18) // 6


def scores(rng, n):
    return rng.normal(size=(n, 3))[:, TRUTH] + 0.7 * rng.normal(size=(n, 18))


def groups_of(table):
    return sw.diagnostics.best_structure(sw.fit(sw.models.variable_clustering(table))).labels.values


def test_pairs_are_those_of_pandas(rng):
    values = np.where(rng.random((40, 18)) < 0.3, np.nan, scores(rng, 40))
    np.testing.assert_allclose(pairwise(values)[0], pd.DataFrame(values).corr())


@pytest.mark.parametrize("latent", [-0.7, 0.1, 0.9])
def test_a_latent_correlation_is_recovered_behind_every_type_of_column(latent):
    covariance = [[1, latent], [latent, 1]]
    normals = stats.qmc.MultivariateNormalQMC([0, 0], covariance, seed=0).random(2**13)
    types = [normals > [-0.4, 0.3], np.digitize(normals, [-1, 0, 0.3]), np.exp(normals)]
    for first, second in product([*types, normals.clip(0.2) ** 3, normals], types):
        found = latent_correlation(np.column_stack([first[:, 0], second[:, 1]]))[0]
        assert found[0, 1] == pytest.approx(latent, abs=0.015)


def test_normal_columns_are_left_as_they_are(rng):
    for n in (10, 300, 30_000):
        assert not any(map(normal_scores, rng.normal(size=(20, n))))


def test_two_rare_answers_that_never_meet_are_hardly_correlated():
    assert -0.2 < latent_correlation(np.eye(100)[:, :2] + np.eye(100)[:, 2:4])[0][0, 1] < 0


def test_skewed_columns_and_answers_in_words_keep_their_groups(rng):
    values, words = scores(rng, 300), ["never", "sometimes", "often"]
    table = pd.DataFrame(np.exp(values * np.tile([2, -2], 9)))
    table[0] = np.where(values[:, 0] > 1, "yes", "no")
    table[7] = pd.cut(values[:, 7], [-np.inf, 0, 1, np.inf], labels=words)
    np.testing.assert_array_equal(groups_of(table), TRUTH)
    with pytest.raises(ValueError, match="column 7 holds categories without an order"):
        sw.models.variable_clustering(table.astype({7: str}))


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
