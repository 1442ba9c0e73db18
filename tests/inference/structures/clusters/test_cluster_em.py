import numpy as np
import pytest

import slabwise as sw
from slabwise.case_studies.cluster_signals import blobs, checkerboard
from slabwise.diagnostics.views import view_of
from slabwise.inference.core.priors import NoisePrior
from slabwise.inference.structures.clusters.em import Relaxed


@pytest.mark.parametrize(
    ("product", "n_sides"), [("cartesian", 1), ("cartesian", 2), ("kronecker", 2)]
)
@pytest.mark.parametrize(("spike", "ratio"), [(0.3, 1.0), (5.0, 0.2), (40.0, 5.0)])
def test_em_never_lowers_its_objective(product, n_sides, spike, ratio, rng):
    Y = checkerboard(24, seed=1).Y / 5
    Y[rng.random(Y.shape) < 0.1] = np.nan
    model = Relaxed(Y, NoisePrior(1.0, np.array([0.1])), spike, 500.0, product, ratio)
    state = model.start(tuple(rng.permutation(n) % 4 for n in Y.shape[:n_sides]))
    objectives = []
    for _ in range(25):
        objectives.append(model.objective(state))
        state = model.step(state)
    assert np.diff(objectives).min() > -1e-8
    assert objectives[-1] > objectives[0] + 1


def path_of(fit):
    structures = view_of(fit).structures
    return [tuple(structures.labels(rank)) for rank in fit["path"]["candidate"].values]


def test_the_papers_toy_passes_through_its_two_pairs():
    path = path_of(sw.fit(sw.models.clustering([4, 2, -2, -4])))
    assert list(dict.fromkeys(path)) == [(0, 1, 2, 3), (0, 0, 1, 1), (0, 0, 0, 0)]


def test_the_path_alone_finds_distant_clusters():
    data = blobs(90, 3, seed=1)
    model = sw.models.clustering(data.Y, shapes="shared")
    fit = sw.fit(model, refine=False, spike_variances=[1, 10, 100])
    assert set(fit["candidates"]["origin"].values) == {"path", "no structure"}
    assert fit["path"]["spike_variance"].values[0] == 1
    labels = sw.diagnostics.best_structure(fit).labels
    assert sw.diagnostics.compare_partitions(labels, data.row_labels).adjusted_rand == 1
    with pytest.raises(ValueError, match="spike_variances"):
        sw.fit(sw.models.clustering(data.Y), spike_variances=[0])
