"""Accuracy on the paper's designs: one replicate by default, and the whole study on request."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score
from support.graph_models import best_of, exact_l0_fit

import slabwise as sw
from slabwise.case_studies import graph_signals as signals


def replicates(full):
    return pytest.mark.parametrize("count", [1, pytest.param(full, marks=pytest.mark.study)])


@pytest.mark.study
@pytest.mark.parametrize("kind", signals.SERIES_KINDS)
def test_table_1_is_as_accurate_as_exact_l0_segmentation(kind):
    errors = []
    for seed in range(30):
        y, truth, *_ = signals.table_1_series(kind, 0.5, seed)
        fits = best_of(sw.models.change_points(y)).fitted.values, exact_l0_fit(y, 0.5)
        errors.append([np.mean((fitted - truth) ** 2) for fitted in fits])
    ours, l0 = np.mean(errors, axis=0)
    print(f"Table 1, {kind}: MSE {ours:.4f}, exact L0 {l0:.4f}, ratio {ours / l0:.2f}")
    assert ours <= 1.15 * l0


@replicates(100)
@pytest.mark.parametrize("length", [100, 1000])
def test_pure_noise_seldom_gets_a_change(length, count):
    series = np.random.default_rng(length).normal(size=(count, length))
    changed = sum(int(best_of(sw.models.change_points(y)).labels.max() > 0) for y in series)
    print(f"Noise, n = {length}: {changed} of {count} series get a change")
    assert changed <= 0.05 * count


@replicates(10)
@pytest.mark.parametrize(("graph", "limit"), [("star", 0.40), ("chain", 0.11), ("complete", 0.20)])
def test_table_3(graph, limit, count):
    rows = []
    for seed in range(1, count + 1):
        y, truth, base, X = signals.table_3_regression(graph, seed)
        fit = sw.fit(
            sw.models.graph_sparsity(y, base, X) if base else sw.models.sparse_regression(X, y)
        )
        error = np.linalg.norm(sw.diagnostics.best_structure(fit).coefficients - truth)
        rows.append([error, *sw.diagnostics.discoveries(fit, truth)])
    error, fdp, power = np.mean(rows, axis=0)
    print(f"Table 3, {graph}: error {error:.3f}, FDP {fdp:.3f}, power {power:.3f}")
    assert error <= limit
    assert fdp <= 0.1


@replicates(20)
def test_the_ring_image(count):
    images = [signals.ring_image(4, seed) for seed in range(count)]
    found = [
        sw.diagnostics.discoveries(sw.fit(sw.models.image_segments(i.y)), i.truth) for i in images
    ]
    fdp, power = np.mean(found, axis=0)
    print(f"Rings: FDP {fdp:.3f}, power {power:.3f}")
    assert fdp <= 0.1
    assert power >= 0.9


@replicates(10)
def test_four_anchors_on_the_facebook_graph(count, data_folder):
    graph = nx.from_pandas_edgelist(pd.read_csv(data_folder / "facebook_edges.csv"))
    scores = []
    for seed in range(count):
        y, truth, *_ = signals.anchored_signal(graph, 5, seed)
        scores.append(
            adjusted_rand_score(truth, best_of(sw.models.graph_sparsity(y, graph)).labels)
        )
    print(f"Facebook: adjusted Rand index {np.mean(scores):.4f}, least {min(scores):.4f}")
    assert min(scores) >= 0.95
