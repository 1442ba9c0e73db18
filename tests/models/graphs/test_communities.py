import numpy as np
import pytest
from scipy import sparse, stats
from scipy.sparse import csgraph

from slabwise.diagnostics.views.base import canonical
from slabwise.models.graphs.communities import (
    clear_spikes,
    partition_by_direction,
    partition_by_sign,
)
from slabwise.models.graphs.laplacians import normalized_laplacian, split_by_component


def test_the_laplacian_is_scipys(rng):
    weights = np.triu(rng.random((7, 7)), 1)
    weights += weights.T
    laplacian, roots = normalized_laplacian(sparse.csr_array(weights))
    np.testing.assert_allclose(laplacian, csgraph.laplacian(weights, normed=True))
    np.testing.assert_allclose(laplacian @ roots, 0, atol=1e-12)


def test_labels_are_cut_along_components(rng):
    edges = np.triu(rng.random((20, 30, 30)) < 0.05, 1) * 1.0
    edges, labels = edges + edges.swapaxes(1, 2), rng.integers(3, size=(20, 30))
    for graph, own, cut in zip(edges, labels, split_by_component(labels, edges), strict=True):
        np.testing.assert_array_equal(
            cut, canonical(3 * csgraph.connected_components(graph)[1] + own)
        )


def test_the_sign_rule_splits_the_part_that_each_vector_divides_most():
    vectors = np.array([[1, 1, 1, 1, 1, 1], [1, 1, 1, 1, -2, -2], [0.1, -0.1, 0, 0, 1, -1]]).T
    np.testing.assert_array_equal(partition_by_sign(vectors), [0, 0, 0, 0, 1, 2])


def test_the_default_rule_survives_rotations_that_defeat_the_sign_rule(rng):
    truth, is_right_by_sign = np.repeat(np.arange(6), 10), []
    vectors = np.linalg.qr(np.column_stack([np.ones(60), np.eye(6)[truth, :5]]))[0]
    for seed in range(10):
        vectors[:, 1:] = vectors[:, 1:] @ stats.ortho_group.rvs(5, random_state=seed)
        noisy = vectors + 0.02 * rng.normal(size=vectors.shape)
        np.testing.assert_array_equal(canonical(partition_by_direction(noisy)), truth)
        is_right_by_sign.append(np.array_equal(canonical(partition_by_sign(noisy)), truth))
    assert sum(is_right_by_sign) < 5


@pytest.mark.parametrize(("carrier", "is_counted"), [(0, True), (3, False)])
def test_a_spike_must_clear_the_noise_of_the_graph_that_has_it(rng, carrier, is_counted):
    """Its eigenvalue is 3. The bulks end at 2, 2, 2 and 4, and that of their mean at 2.6."""
    spreads = np.array([0.1, 0.1, 0.1, 0.2])
    noise = np.triu(rng.normal(size=(4, 100, 100)), 1) * spreads[:, None, None]
    frame, gaps = stats.ortho_group.rvs(100, random_state=0)[None, :, :2], np.zeros((4, 2))
    gaps[carrier, 1] = 2.2
    sigma, laplacians = np.sqrt((spreads**2).mean()), noise + noise.swapaxes(1, 2)
    counted = clear_spikes(frame, np.zeros(4, int), gaps, sigma, laplacians)
    assert counted[carrier, 1] == is_counted
