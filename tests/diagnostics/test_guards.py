"""A structure that stands in for an unforeseen trouble is questioned, and a true one is not."""

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from scipy.signal import lfilter

import slabwise as sw
from slabwise.diagnostics.criticism.guards import (
    close_strangers,
    copied_rows,
    no_gaps,
    repetition,
    shared_leanings,
    soft_borders,
)
from slabwise.diagnostics.criticism.leftovers import Leftovers

pytestmark = pytest.mark.filterwarnings("ignore:The model does not suit")


def on_a_grid(y, pieces):
    """Fit a level to each piece of a series or an image."""
    graph = nx.convert_node_labels_to_integers(nx.grid_graph(y.shape[::-1]), ordering="sorted")
    values, pieces = y.reshape(-1, 1), np.unique(pieces.ravel(), return_inverse=True)[1]
    residuals = Leftovers(values, values, pieces).about_pieces(values)
    places, pairs = np.indices(y.shape).reshape(y.ndim, -1).T, np.sort(list(graph.edges))
    return Leftovers(residuals, values - residuals, pieces, places, pairs)


def on_a_ring(rng):
    angles = rng.uniform(0, 2 * np.pi, 600)
    return rng.normal(np.column_stack([np.cos(angles), np.sin(angles)]), 0.08)


@pytest.mark.parametrize("shape", [(400,), (10, 120)])
def test_a_wave_repeats_and_uneven_steps_do_not(shape, rng):
    times = np.indices(shape)[-1]
    pieces = 2 * (times // 14) + (times % 14 > 4)
    assert "every 14 steps" in repetition(on_a_grid(rng.normal(5.0 * (pieces % 2)), pieces))
    pieces = np.searchsorted(np.sort(rng.choice(shape[-1], 16, replace=False)), times)
    assert not repetition(on_a_grid(rng.normal(5.0 * (pieces % 2)), pieces))


@pytest.mark.parametrize("shape", [(300,), (12, 30)])
def test_terraces_have_soft_borders_even_beside_a_cliff(shape, rng):
    along = np.indices(shape)[-1] / shape[-1]
    pieces, noise = (5 * along).astype(int), rng.normal(size=shape)
    assert soft_borders(on_a_grid(noise + 7 * along + 50 * (pieces == 4), pieces))
    assert not soft_borders(on_a_grid(noise + 1.4 * pieces, pieces))


def test_slices_have_no_gaps_in_any_units(rng):
    labels, units = np.arange(300) % 3, [1, 1e4]
    across = rng.normal(size=300)
    assert no_gaps(units * np.column_stack([labels + rng.random(300), across]), labels)
    assert not no_gaps(units * np.column_stack([labels + rng.random(300) / 2, across]), labels)
    assert not no_gaps(units * np.column_stack([rng.normal(4 * labels), across]), labels)


def test_arcs_of_a_ring_lean_and_planted_blocks_do_not():
    labels = np.arange(200) // 40
    ring = nx.watts_strogatz_graph(200, 10, 0.05, seed=1)
    blocks = nx.planted_partition_graph(5, 40, 0.25, 0.01, seed=1)
    assert shared_leanings(sparse.csr_array(nx.to_numpy_array(ring)), labels)
    assert not shared_leanings(sparse.csr_array(nx.to_numpy_array(blocks)), labels)


def test_a_chain_of_variables_has_close_strangers_and_factors_do_not(rng):
    labels, noise = np.arange(12) // 4, rng.normal(size=(400, 12))
    factors = (rng.normal(size=(400, 3)) + rng.normal(size=(400, 1)))[:, labels]
    assert close_strangers(np.corrcoef(lfilter([1], [1, -0.8], noise).T), labels, 400)
    assert not close_strangers(np.corrcoef((factors + noise).T), labels, 400)
    # Variables that belong to two groups at once do not make a continuum of them.
    factors[:, [3, 7]] += factors[:, [4, 8]]
    assert not close_strangers(np.corrcoef((factors + noise).T), labels, 400)


def test_residuals_whose_size_follows_a_predictor_are_reported(rng):
    X, noise = rng.normal(size=(400, 5)), rng.normal(size=400)
    for y, names in [(noise * X[:, 3], ["unevenness"]), (noise, [])]:
        fit = sw.fit(sw.models.sparse_regression(X, X[:, 0] + y))
        assert [each.name for each in sw.diagnostics.check(fit).misfits] == names


@pytest.mark.parametrize(
    ("build", "names"),
    [
        (
            lambda rng: sw.models.change_points(
                rng.normal(4 * (np.arange(1000) % 24 < 9)), likelihood="normal"
            ),
            {"size", "repeats"},
        ),
        (lambda rng: sw.models.clustering(on_a_ring(rng), likelihood="normal"), {"borders"}),
        (
            lambda rng: sw.models.spiked_laplacian(nx.watts_strogatz_graph(200, 10, 0.02, seed=1)),
            {"borders"},
        ),
    ],
)
def test_check_reports_them(build, names, rng):
    assert names <= {each.name for each in sw.diagnostics.check(sw.fit(build(rng))).misfits}


@pytest.mark.parametrize("seed", [1, 2])
def test_an_even_spread_is_one_cluster_or_is_questioned(seed):
    fit = sw.fit(sw.models.clustering(np.random.default_rng(seed).random((400, 2))))
    assert sw.diagnostics.best_structure(fit).labels.max() == 0 or not sw.diagnostics.check(fit)


def test_copied_rows_are_counted_and_a_designed_experiment_has_none(rng):
    X, y = rng.normal(size=(60, 4)), rng.normal(size=60)
    assert copied_rows(X.repeat(3, axis=0), y.repeat(3)).startswith("120 of the 180 rows")
    assert not copied_rows(X.repeat(3, axis=0), rng.normal(size=180).round(1))
    with pytest.warns(UserWarning, match="Keep one of each"):
        sw.fit(sw.models.sparse_regression(X.repeat(3, axis=0), y.repeat(3), likelihood="normal"))
