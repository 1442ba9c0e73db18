import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.special import softmax
from support import cluster_oracle as oracle

import slabwise as sw
from slabwise.case_studies.cluster_signals import blobs


def best(Y, **options):
    return sw.diagnostics.best_structure(sw.fit(sw.models.clustering(Y, **options)))


def labels_of(Y, **options):
    return tuple(best(Y, **options).labels.values)


@pytest.mark.parametrize("n_rows", [60, 3000])
@pytest.mark.parametrize("n_clusters", [1, 3])
def test_blobs_are_counted(n_rows, n_clusters):
    data = blobs(n_rows, n_clusters, seed=4)
    found = best(data.Y)
    assert tuple(found.labels.values) == oracle.first_appearance(data.row_labels)
    assert np.abs(found.fitted.values - data.mean).max() < 4 * (n_clusters / n_rows) ** 0.5
    np.testing.assert_allclose(found.centres.values[found.labels], found.fitted)


def test_parallel_cigars_need_the_full_covariance(rng):
    truth = np.arange(300) % 3
    Y = (rng.normal(size=(300, 4)) + 9 * np.outer(truth, [1, 0, 0, 0])) @ (np.eye(4) + 5)
    assert labels_of(Y) == tuple(truth)


def test_a_few_distant_rows_among_many_are_found(rng):
    Y = np.vstack([rng.normal(size=(8000, 3)), 12 + rng.normal(size=(3, 3))])
    assert np.bincount(labels_of(Y)).tolist() == [8000, 3]


def test_a_small_table_has_exact_probabilities(rng):
    Y = rng.normal(size=(5, 2))
    options = {"max_clusters": 5, "slab_variance": 9.0, "noise_prior": (2, 1)}
    model = sw.models.clustering(Y, noise="diagonal", **options)
    table = sw.diagnostics.model_probabilities(sw.fit(model))
    scores = [
        np.log(prior) + oracle.clustering_evidence(Y, labels, 9.0, 2, 1, "diagonal")
        for labels, prior in oracle.partition_priors(5, 5).items()
    ]
    np.testing.assert_allclose(table.probability, np.sort(softmax(scores))[::-1])
    assert table.attrs["probabilities"].startswith("exact")


def test_units_offsets_and_order_change_nothing(rng):
    Y = rng.normal(size=(90, 3)) + 5 * np.eye(3)[np.arange(90) % 3]
    expected, order = labels_of(Y), rng.permutation(90)
    assert max(expected) == 2
    assert labels_of(Y * [1e-9, 1e9, 1] + [0, 0, 1e9]) == expected
    assert labels_of(Y[order]) == oracle.first_appearance(np.array(expected)[order])


@pytest.mark.parametrize("noise", ["spherical", "diagonal", "full"])
def test_degenerate_tables(noise):
    assert set(labels_of(np.full((12, 2), 3.3), noise=noise)) == {0}
    assert labels_of(np.repeat([[0, 1], [5, 2], [1, 1]], 3, axis=0), noise=noise) == (
        *(0, 0, 0, 1, 1, 1, 2, 2, 2),
    )
    data = blobs(45, 3, seed=2)
    with pytest.warns(UserWarning, match="constant in column 4"):
        found = labels_of(np.column_stack([data.Y, data.Y, np.zeros(45)]), noise=noise)
    assert noise != "full" or found == oracle.first_appearance(data.row_labels)


def test_a_sum_of_other_columns_changes_nothing():
    data = blobs(45, 3, seed=2)
    for extra in (data.Y[:, 0], data.Y.sum(axis=1)):
        assert labels_of(np.column_stack([data.Y, extra])) == labels_of(data.Y)


def test_counts_and_wide_tables_of_noise_are_one_cluster(rng):
    for Y in (rng.poisson(3, 600), rng.integers(1, 6, (300, 3)), rng.normal(size=(15, 200))):
        assert set(labels_of(Y)) == {0}


def test_the_limit_is_reported_and_the_papers_prior_reaches_it():
    with pytest.warns(UserWarning, match="2 clusters, which is max_clusters"):
        assert max(labels_of(blobs(60, 4, seed=0).Y, max_clusters=2)) == 1
    with pytest.warns(UserWarning, match="max_clusters"):
        best(blobs(200, 1, seed=0).Y, max_clusters=6, partition_prior="uniform")


def test_missing_rows_are_refused_or_dropped():
    table = pd.DataFrame(blobs(20, 2, seed=0).Y, pd.Index(range(100, 120), name="id"), ["a", "b"])
    table.loc[103, "b"] = np.nan
    with pytest.raises(ValueError, match=r"column 'b' \(1\)"):
        sw.models.clustering(table, missing="error")
    with pytest.raises(ValueError, match=r"column 'b' \(1\)"):
        sw.models.clustering(table, likelihood="normal")
    with pytest.warns(UserWarning, match="Dropped 1 of 20"):
        assert best(table, missing="drop").id.values.tolist() == table.dropna().index.tolist()


@pytest.mark.parametrize(
    ("Y", "options", "message"),
    [
        ([[1.0, 2.0]], {}, "shape"),
        ([1.0, np.inf], {}, "infinite at row 1"),
        (np.eye(3), {"noise": "tied"}, "noise must be"),
        (np.eye(3), {"max_clusters": 0}, "max_clusters"),
        (np.eye(3), {"max_clusters": 2.5}, "whole number"),
        (np.eye(3), {"partition_prior": "crp"}, "partition_prior"),
        (np.arange(6003).reshape(3, -1), {"noise": "full"}, "at most 2,000"),
    ],
)
def test_bad_input_is_named(Y, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sw.models.clustering(Y, **options)


def test_new_data_are_honoured_and_new_variables_refused():
    model, data = sw.models.clustering(blobs(30, 1, seed=0).Y), blobs(30, 2, seed=0)
    pm.set_data({"y": data.Y}, model=model)
    found = sw.diagnostics.best_structure(sw.fit(model.copy())).labels.values
    assert tuple(found) == oracle.first_appearance(data.row_labels)
    with model:
        pm.Potential("extra", model["slab_variance"])
    with pytest.raises(ValueError, match="'extra'"):
        sw.fit(model)
