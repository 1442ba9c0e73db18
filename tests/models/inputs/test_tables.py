import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from support.graph_models import best_of, structure_of

import slabwise as sw
from slabwise.models.inputs.tables import read_numbers

STEP = [0, 0, 0, 0, 1, 1, 1, 1]


@pytest.mark.parametrize(
    "container",
    [
        list,
        np.float32,
        np.bool_,
        pl.Series,
        xr.DataArray,
        lambda values: pd.Series(values, dtype="Int64"),
        lambda values: pd.Series(values, dtype=object),
        lambda values: pl.DataFrame({"a": values}),
    ],
)
def test_containers_read_as_float64(container):
    values = read_numbers(container(STEP), "y").values
    assert values.dtype == np.float64
    assert values.ravel().tolist() == STEP


@pytest.mark.parametrize(
    "gappy",
    [
        [1, None, 3],
        pd.Series([1, pd.NA, 3], dtype="Int64"),
        pl.Series([1, None, 3]),
        np.ma.masked_equal([1, 2, 3], 2),
    ],
)
def test_every_kind_of_gap_is_nan(gappy):
    np.testing.assert_array_equal(read_numbers(gappy, "y").as_given, [1, np.nan, 3])


@pytest.mark.parametrize(
    ("y", "message"),
    [
        ([1, np.inf, 2], "infinite at row 1"),
        ([1, "two", 3], "'two' at row 1"),
        (pd.DataFrame({"a": [1, 2], "b": [3, "?"]}, index=["p", "q"]), "row 'q', column 'b'"),
        ([1, 2j, 3], "not a real number"),
        (pd.Series(pd.date_range("2020", periods=3)), "not a real number"),
        ([], r"shape \(0,\)"),
        ([1.0], r"shape \(1,\)"),
        ([[1, 2], [3]], "different lengths"),
        (np.zeros((2, 2, 2)), r"shape \(2, 2, 2\)"),
        ([np.nan, np.nan, 1], "fewer than two values"),
        (pd.Series([1, 2, 3], pd.to_datetime(["2021", None, "2022"])), "no date in row 1"),
        (pd.Series([1, 2, 3], pd.to_datetime(["2021", "2020", "2021"])), "2021-01-01 more than"),
        (
            pd.DataFrame({"site": [1, 2, 1, 2]}, pd.Index([1990] * 2 + [1991] * 2, name="year")),
            "'site'",
        ),
    ],
)
def test_bad_series_are_refused_with_their_place(y, message):
    with pytest.raises(ValueError, match=message):
        sw.models.change_points(y)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020-01-01", periods=8, name="day"),
        pd.date_range("2020-01-01", periods=8, tz="Europe/Paris"),
        pd.period_range("2020-01", periods=8, freq="M"),
        pd.Index(list("abcdefgh"), name="y"),
        pd.MultiIndex.from_product([["x", "y"], range(4)]),
    ],
)
def test_labels_carry_through_to_saved_results(index, tmp_path):
    sw.save(sw.fit(sw.models.change_points(pd.Series(STEP, index))), tmp_path / "fit.nc")
    described = sw.diagnostics.model_probabilities(sw.load(tmp_path / "fit.nc")).structure[0]
    assert described.startswith(f"change at {str(index.tolist()[4])[:7]}")


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020-01-01", periods=8, tz="Europe/Paris"),
        pd.period_range("2020-01", periods=8, freq="M"),
        pd.Index(pd.date_range("2020-01-01", periods=8).date),
        pd.Index(range(1990, 1998), name="Year"),
        pd.date_range("2020-01-01", periods=8).astype(str),
        pd.period_range("2020", periods=8, freq="Q").astype(str),
    ],
)
def test_dates_in_any_order_are_sorted(index, rng):
    y = pd.Series(STEP, index)
    for rows in (np.arange(8)[::-1], rng.permutation(8)):
        model = sw.models.change_points(y.iloc[rows])
        np.testing.assert_array_equal(model["y"].get_value(), STEP)


def test_gaps_are_filled_and_the_callers_data_is_untouched(rng):
    y = np.repeat([0.0, 9.0], 20) + rng.normal(0, 0.3, 40)
    y[[0, 7, 30]] = np.nan
    before = y.copy()
    fitted = best_of(sw.models.change_points(y)).fitted
    np.testing.assert_allclose(fitted, np.repeat([0, 9], 20), atol=0.25)
    np.testing.assert_array_equal(y, before)


@pytest.mark.parametrize("value", [0.0, 0.1, 1e9])
def test_constant_data_is_one_piece(value):
    assert set(structure_of(sw.models.change_points(np.full(30, value)))) == {0}
    np.testing.assert_array_equal(
        best_of(sw.models.image_segments(np.full((5, 6), value))).fitted, value
    )


def test_a_signal_without_noise_gives_its_exact_pieces():
    lengths = [30, 2, 17, 1, 50]
    y = np.repeat([0, 1000, 0.1, 5, 5.01], lengths)
    best = best_of(sw.models.change_points(y))
    assert np.bincount(best.labels).tolist() == lengths
    np.testing.assert_allclose(best.fitted, y, atol=1e-6)


def test_ties_among_counts_are_not_taken_for_a_signal_without_noise(rng):
    labels = best_of(sw.models.change_points(rng.poisson(np.repeat([0.7, 4], [400, 40])))).labels
    assert labels.max() < 12


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"noise": "each"}, ValueError, "noise must be one of"),
        ({"slab_variance": 0}, ValueError, "slab_variance must be positive"),
        ({"slab_variance": "big"}, TypeError, "must be a number"),
        ({"cut_prior": 3}, TypeError, "pair"),
        ({"noise_prior": (1, np.nan)}, ValueError, r"noise_prior\[1\]"),
    ],
)
def test_bad_options_are_named(options, error, message):
    with pytest.raises(error, match=message):
        sw.models.change_points(STEP, **options)
