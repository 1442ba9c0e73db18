"""Outliers are noise and not structure, and normal noise keeps the paper's answer."""

import dask.array as da
import networkx as nx
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from support.every_model import structure

import slabwise as sw
from slabwise import diagnostics, models
from slabwise.case_studies.graph_signals import table_1_series
from slabwise.case_studies.outliers import DESIGNS, noise_with_outliers

STEPS = np.repeat([0.0, 3, 1], 60)


def heavy_tails(result):
    return diagnostics.assumptions(result).loc["heavy tails"]


@pytest.mark.parametrize("name", DESIGNS)
def test_outliers_are_not_structure(name, rng):
    # Rows that are ±15 in the same column lie together, and are a cluster.
    design, are_equal = DESIGNS[name], name != "clustering"
    fit = sw.fit(design.build(rng, lambda shape: noise_with_outliers(rng, shape, 0.03, are_equal)))
    assert design.is_right(diagnostics.best_structure(fit))
    assert heavy_tails(fit).probability > 0.9
    assert fit["candidates"].attrs["basis"] == "approximate"


@pytest.mark.parametrize("name", DESIGNS)
def test_normal_noise_keeps_the_papers_answer(name):
    # Apart from their noise, these defaults have another price of borders, and a surface.
    flat = {"image": {"shading": False}, "ring": {"smooth": False}}
    alike = {"partition_prior": "resistance", **flat[name]} if name in flat else {}
    default, papers = (
        sw.fit(DESIGNS[name].build(rng, lambda shape, rng=rng: rng.normal(size=shape), **options))
        for options in (alike, alike | {"likelihood": "normal"})
        for rng in [np.random.default_rng(0)]
    )
    if name == "clustering":
        # Its default is another mixture, whose centres are estimated from a run.
        assert default["best"].labels.equals(papers["best"].labels)
        xr.testing.assert_allclose(default["best"].fitted, papers["best"].fitted, atol=0.08)
        assert heavy_tails(default).probability < 0.3
        return
    # A series averages over its switches, so only its best structure is exactly the paper's.
    xr.testing.assert_allclose(default["best"].fitted, papers["best"].fitted)
    for group in ("best", "average", "candidates") * (name != "series"):
        xr.testing.assert_identical(default[group], papers[group])
    assert heavy_tails(default).probability < 0.3
    assert diagnostics.assumptions(papers).empty


@pytest.mark.parametrize("height", [8, 15, 1e4])
@pytest.mark.parametrize("kind", ["series", "ring", "image"])
def test_three_equal_extreme_values_in_a_row_are_a_piece(kind, height, rng):
    y = rng.normal(size=400)
    y[205:208] = height
    model = {
        "series": lambda: models.change_points(y),
        "ring": lambda: models.graph_sparsity(y, nx.circulant_graph(400, [1, 2])),
        "image": lambda: models.image_segments(y.reshape(20, 20)),
    }[kind]()
    labels = diagnostics.best_structure(sw.fit(model)).labels.values.ravel()
    assert np.flatnonzero(labels == labels[205]).tolist() == [205, 206, 207]


@pytest.mark.parametrize("size", [20, 1e3, 1e6])
def test_the_outliers_are_named_by_their_labels_at_any_size(size, rng, tmp_path):
    y = pd.Series(STEPS + rng.normal(size=180), pd.date_range("2020-01-01", periods=180))
    places = [0, 20, 21, 90, 140, 179]
    y.iloc[places] += size * np.array([1, -1, 1, 1, -1, 1])
    sw.save(sw.fit(models.change_points(y)), tmp_path / "fit.nc")
    fit = sw.load(tmp_path / "fit.nc")
    assert diagnostics.best_structure(fit).labels.max() == 2
    assert heavy_tails(fit)["where"] == y.index[places].tolist()
    assert "6 outliers are treated as noise: 2020-01-01, 2020-01-21" in str(sw.summary(fit))


@pytest.mark.parametrize("sigma", [0.1, 0.5])
def test_the_papers_pieces_of_two_points_are_no_outliers(sigma):
    y, truth, *_ = table_1_series("very uneven", sigma, 0)
    fitted = diagnostics.best_structure(sw.fit(models.change_points(y))).fitted.values
    assert np.mean((fitted - truth) ** 2) < 0.1 * sigma**2


@pytest.mark.parametrize("n_points", [60, 3_000])
def test_one_tall_spike_is_an_outlier(n_points, rng):
    y = np.repeat([0.0, 4], n_points // 2) + rng.normal(size=n_points)
    y[10] += 15
    fit = sw.fit(models.change_points(y))
    assert diagnostics.best_structure(fit).labels.max() == 1
    assert heavy_tails(fit)["where"] == [10]


def test_the_lone_spikes_of_the_well_log_are_outliers(data_folder):
    fit = sw.fit(
        models.change_points(sw.read_table(data_folder / "series" / "well_log.csv").squeeze())
    )
    changes = np.flatnonzero(np.diff(diagnostics.best_structure(fit).labels)) + 1
    assert 238 in heavy_tails(fit)["where"]
    assert {179, 255, 281, 311, 343, 402, 412, 422, 432} <= set(changes)
    assert not {238, 239} & set(changes)


def test_a_cell_is_named_by_its_row_and_column(rng):
    image = rng.normal(size=(15, 15))
    image[[2, 7, 11], [3, 9, 4]] = [300, -400, 900]
    fit = sw.fit(models.image_segments(image))
    assert heavy_tails(fit)["where"] == [(2, 3), (7, 9), (11, 4)]
    assert "(2, 3), (7, 9), (11, 4)." in str(sw.summary(fit))


@pytest.mark.parametrize("freedom", [1.4, 4])
def test_the_degrees_of_freedom_are_inferred(freedom, rng):
    y = np.repeat([0.0, 3], 1500) + rng.standard_t(freedom, 3000)
    fit = sw.fit(models.change_points(y, likelihood="student"))
    assert heavy_tails(fit)["size"] == pytest.approx(freedom, rel=0.25)
    assert fit["candidates"]["sigma"][0] == pytest.approx(1, abs=0.08)
    assert diagnostics.best_structure(fit).labels.max() == 1


@pytest.mark.parametrize("options", [None, {"delta": 0.1}], ids=["sparse", "disjunct"])
def test_outliers_on_one_side_move_no_intercept_in_the_fit_or_the_draws(options, rng):
    X = rng.normal(2, 3, size=(120, 4))
    y = 7 + X[:, 1] + rng.normal(size=120) + 5_000 * (np.arange(120) < 5)
    model = (
        models.disjunct_regression(X, y, **options) if options else models.sparse_regression(X, y)
    )
    quietly = {"progressbar": False, "compute_convergence_checks": False}
    for result in (
        sw.fit(model),
        pm.sample(150, tune=100, chains=1, model=model, random_seed=1, **quietly),
    ):
        best = diagnostics.best_structure(result)
        assert best.included.values.tolist() == [False, True, False, False]
        assert best.intercept.item() == pytest.approx(7, abs=0.5)
        assert heavy_tails(result)["where"] == [0, 1, 2, 3, 4]


def test_units_change_no_answer_under_heavy_tails(rng):
    y = STEPS + noise_with_outliers(rng, STEPS.shape, 0.04, True)
    first, *others = (sw.fit(models.change_points(each)) for each in (y, 1e-9 * y, y + 1e9))
    for other in others:
        assert structure(other) == structure(first)
        assert heavy_tails(other)["where"] == heavy_tails(first)["where"]


def test_a_mostly_tied_response_is_not_taken_for_outliers(rng):
    X = rng.normal(size=(200, 3))
    y = 1.0 * (X[:, 0] + 0.5 * rng.normal(size=200) > 1)
    with pytest.warns(UserWarning, match="bernoulli"):
        fit = sw.fit(models.sparse_regression(X, y))
    assert diagnostics.best_structure(fit).included.values.tolist() == [True, False, False]
    assert heavy_tails(fit).probability == 0
    with pytest.warns(UserWarning, match="third of the data have one value"):
        models.sparse_regression(X, y, likelihood="student")


def test_what_cannot_be_honoured_is_refused_by_name(rng):
    X, y = rng.normal(size=(30, 2)), rng.normal(size=30)
    with pytest.raises(ValueError, match="likelihood must be one of 'auto', 'normal', 'student'"):
        models.change_points(y, likelihood="cauchy")
    with pytest.raises(ValueError, match="needs every row"):
        models.sparse_regression(da.from_array(X), da.from_array(y), likelihood="student")
    with pytest.raises(ValueError, match="compares squared errors"):
        sw.select_delta(X, y, likelihood="student")
    with pytest.raises(ValueError, match="'tail_index' was added, removed or fixed"):
        sw.fit(pm.do(models.isotonic(y), {"tail_index": 3}))
    model = models.isotonic(y)
    pm.set_data({"tail_prior": 2 * model["tail_prior"].get_value()}, model=model)
    with pytest.raises(ValueError, match="'tail_prior' must be 24 probabilities"):
        sw.fit(model)
    wide = rng.standard_t(2, size=(1600, 3))
    with pytest.raises(ValueError, match="too many levels"):
        sw.fit(models.product_graph(wide, None, "chain", likelihood="student"))
