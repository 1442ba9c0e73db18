import numpy as np
import pytest
from sklearn.metrics.pairwise import nan_euclidean_distances

from slabwise.models.graphs import neighbors
from slabwise.models.graphs.neighbors import KernelRule, kernel_weights


def dense(values, **rule):
    graph, weights = kernel_weights(values, KernelRule(**rule))
    return -np.triu(graph.dense_laplacian(weights), 1) - np.tril(graph.dense_laplacian(weights), -1)


@pytest.mark.parametrize("missing", [0, 0.1])
def test_the_weights_are_the_papers_in_blocks_of_any_size(rng, monkeypatch, missing):
    monkeypatch.setattr(neighbors, "_BLOCK_ENTRIES", 200)
    values = rng.normal(size=(30, 9))
    values[rng.random(values.shape) < missing] = np.nan
    squares = nan_euclidean_distances(values) ** 2 + np.diag(np.full(30, np.inf))
    is_near = squares <= np.sort(squares)[:, [3]]
    is_near |= is_near.T
    kernel = is_near * np.exp(-2 * squares / np.median(squares[is_near]))
    expected = 2 * kernel / kernel.sum() / np.sqrt(9)
    np.testing.assert_allclose(dense(values, neighbors=4, phi=2, denoise=False), expected)


def test_distant_groups_are_joined_by_a_spanning_tree(rng):
    groups = np.arange(60) % 6
    graph, _ = kernel_weights(rng.normal(size=(60, 2)) + 100 * groups[:, None] ** 2, KernelRule())
    ends = np.sort(groups[graph.edges], axis=1)
    assert sorted(ends[ends[:, 0] != ends[:, 1]].tolist()) == [[g, g + 1] for g in range(5)]


def test_ties_are_not_broken_by_order(rng):
    values = np.unique(rng.integers(2, size=(40, 12)), axis=0).astype(float)
    order = rng.permutation(len(values))
    moved = dense(values[order, ::-1])
    np.testing.assert_allclose(moved, dense(values)[np.ix_(order, order)])


def test_denoising_joins_fewer_rows_of_different_groups(rng):
    groups = np.arange(200) % 2
    values = rng.normal(size=(200, 200)) + 0.3 * groups[:, None]
    plain, denoised = (dense(values, denoise=d)[groups[:, None] != groups].sum() for d in (0, 1))
    assert denoised < plain / 2


def test_rows_that_share_no_entry_are_still_connected():
    values = np.array([[1, np.nan], [2, np.nan], [np.nan, 3], [np.nan, 5]])
    graph, weights = kernel_weights(values, KernelRule())
    assert graph.n_components == 1
    assert (weights > 0).all()
