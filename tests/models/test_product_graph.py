import networkx as nx
import numpy as np
import pandas as pd
import pytest
from support.cluster_oracle import first_appearance

import slabwise as sw
from slabwise.case_studies.cluster_signals import raised_block
from slabwise.inference.structures.product.solver import Products
from slabwise.inference.structures.product.step import ProductStep


def best(*arguments, **options):
    return sw.diagnostics.best_structure(sw.fit(sw.models.product_graph(*arguments, **options)))


@pytest.mark.parametrize("product", ["cartesian", "kronecker"])
def test_change_points_in_space_and_time(product, rng):
    """A grid and a chain are both bipartite."""
    districts = nx.relabel_nodes(nx.grid_2d_graph(4, 5), lambda node: f"{node[0]}{node[1]}")
    names = rng.permutation(list(districts))
    is_east, is_late = np.array([name[1] > "1" for name in names]), np.arange(16) >= 11
    Y = pd.DataFrame(2 * np.outer(is_east, is_late) + rng.normal(size=(20, 16)), names)
    found = best(Y, districts, "chain", product=product)
    assert tuple(found.row_labels.values) == first_appearance(is_east)
    assert tuple(found.column_labels.values) == first_appearance(is_late)


def test_a_raised_block_is_located():
    data = raised_block(seed=1)
    found = best(data.Y + 100, "star", "star")
    wrong = (found.row_included != data.row_labels).sum()
    assert wrong + (found.column_included != data.column_labels).sum() <= 1
    assert found.intercept == pytest.approx(100, abs=0.05)
    assert np.mean((found.fitted.values - 100 - data.mean) ** 2) < 0.002


def test_two_stars_with_gaps_have_no_limit_on_their_blocks():
    data = raised_block(seed=0, side=100, block=45, height=3.0)
    found = best(np.where(np.eye(100), np.nan, data.Y), "star", "star", likelihood="normal")
    np.testing.assert_array_equal(found.row_included, data.row_labels)
    np.testing.assert_array_equal(found.column_included, data.column_labels)


def test_sparse_clustering_finds_the_clusters_and_their_columns(rng):
    truth, Y = np.arange(60) % 3, rng.normal(size=(60, 80))
    Y[:, :6] += 2.5 * np.tile([[1, 0, -1], [0, -1, 1], [-1, 1, 0]], 2)[truth]
    found = best(Y, "clusters", "star")
    assert tuple(found.row_labels.values) == tuple(truth)
    assert np.flatnonzero(found.column_included).tolist() == list(range(6))


@pytest.mark.parametrize("predictors", [None, "star"])
def test_multitask_learning_clusters_the_tasks(predictors, rng):
    tasks, X = np.array([0, 1, 0, 2, 1, 1, 2, 0]), rng.normal(size=(60, 10))
    coefficients = np.pad(2 * rng.normal(size=(4, 3)), [(0, 6), (0, 0)])[:, tasks]
    Y, units = 3 + X @ coefficients + rng.normal(size=(60, 8)), np.logspace(-4, 4, 10)
    found = best(Y, predictors, "clusters", row_design=X * units)
    assert tuple(found.column_labels.values) == tuple(tasks)
    np.testing.assert_allclose(found.coefficients * units[:, None], coefficients, atol=0.35)
    np.testing.assert_allclose(
        found.intercept.item() + (X * units) @ found.coefficients.values, found.fitted
    )
    assert predictors is None or np.flatnonzero(found.row_included).tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("rows", ["chain", "clusters"])
def test_designs_on_both_sides_with_gaps(rows, rng):
    first, second = rng.dirichlet(np.ones(8), 50), rng.dirichlet(np.ones(6), 30)
    theta = 10 + 5.0 * np.outer(np.arange(8) >= 3, np.arange(6) >= 4)
    Y = first @ theta @ second.T + 0.1 * rng.normal(size=(50, 30))
    Y[rng.random(Y.shape) < 0.1] = np.nan
    found = best(Y, rows, "chain", row_design=first, column_design=second)
    assert "intercept" not in found
    assert (found.row_labels.max(), found.column_labels.max()) == (1, 1)
    np.testing.assert_allclose(found.coefficients, theta, atol=0.2)


@pytest.mark.parametrize(
    "graphs", [("chain", "chain"), ("star", "star"), ("clusters", "star"), ("chain", None)]
)
def test_noise_and_constants_have_no_structure(graphs, rng):
    for Y in (rng.normal(size=(30, 20)), np.ones((6, 5))):
        fit = sw.fit(sw.models.product_graph(Y, *graphs))
        assert fit["candidates"]["origin"].values[0] == "no structure"


def test_components_are_never_fused():
    found = best(np.ones((5, 8)), [(0, 1), (2, 3)], "chain", product="kronecker")
    assert found.row_labels.values.tolist() == [0, 0, 1, 1, 2]


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("ring", None), {}, "row_graph must be one of"),
        (("chain", nx.path_graph(7)), {}, "In column_graph.*7 nodes"),
        (("chain", None), {"product": "strong"}, "product must be"),
        (("chain", None), {"ratio": 2.0}, "ratio needs"),
        (("chain", None), {"row_design": np.eye(3)}, "needs 4 rows"),
        ((None, "chain"), {"row_design": np.ones((4, 2))}, "cannot determine"),
        (("star", None), {"row_design": np.full((4, 2), np.nan)}, "lacks 8 values"),
    ],
)
def test_bad_input_is_named(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        sw.models.product_graph(np.eye(4), *arguments, **options)


def test_what_cannot_be_fitted_is_refused(rng):
    Y = rng.normal(size=(4, 2000))
    Y[0, 3] = np.nan
    with pytest.raises(ValueError, match="the limit is 1,500"):
        best(Y, "chain", None)
    Y[:, 3] = np.nan
    with pytest.raises(ValueError, match="the columns 3, and no edge"):
        sw.models.product_graph(Y, "chain", None)
    with pytest.raises(ValueError, match="the limit is 100,000"):
        ProductStep(model=sw.models.product_graph(np.eye(400), "star", "chain"))
    with pytest.raises(ValueError, match="need a path"):
        sw.fit(sw.models.product_graph(np.eye(4), "chain", "clusters"), refine=False)


def test_the_lone_cells_of_a_raised_block_start_no_long_hunt_for_outliers(monkeypatch):
    Y, score, counts = raised_block(0, side=80, block=10).Y, Products.score, []

    def counted(self, labels):
        counts[-1] += 1
        return score(self, labels)

    monkeypatch.setattr(Products, "score", counted)
    for likelihood in ("normal", "auto"):
        counts.append(0)
        best(Y, "star", "star", likelihood=likelihood)
    assert counts[1] < 5 * counts[0]
