import numpy as np
import pandas as pd
import polars as pl
import pymc as pm
import pytest
import xarray as xr
from support.graph_models import best_of, structure_of

import slabwise as sw
from slabwise.case_studies.monotone_signals import staircase
from slabwise.models import isotonic

X = np.array([3, 1, 2, 4, 1, 3, 4, 2])
Y = np.array([5.1, 0.9, 1.0, 5.0, 1.1, 4.9, 5.2, 1.2])
LABELS = [0, 1, 1, 0, 1, 0, 0, 1]
DOSES = ["none", "low", "medium", "high"]
DAYS = pd.date_range("2024-01-01", periods=4)


@pytest.mark.parametrize(
    "x",
    [
        list(X),
        X.astype("float32"),
        X + 2**60,
        np.exp(X),
        X > 2,
        pd.Series(X, dtype="Int64"),
        pd.DataFrame({"dose": X}),
        pd.Index(X),
        pl.Series(X),
        xr.DataArray(X),
        DAYS[X - 1],
        DAYS[X - 1].tz_localize("UTC"),
        DAYS[X - 1].to_period("D"),
        list(DAYS[X - 1].date),
        pd.to_timedelta(X, "h"),
        pd.Categorical.from_codes(X - 1, DOSES, ordered=True),
    ],
)
def test_any_sortable_x_orders_the_rows(x):
    assert structure_of(isotonic(Y, x=x)) == LABELS


def test_x_is_aligned_by_label():
    y, x = (pd.Series(values, pd.Index(list("abcdefgh"), name="rat")) for values in (Y, X))
    best = best_of(isotonic(y, x=x[::-1]))
    assert best.labels.values.tolist() == LABELS
    assert best.fitted.sel(rat="b") == pytest.approx(1.05, abs=0.02)
    with pytest.raises(ValueError, match="only x has 'z'"):
        isotonic(y, x=x.rename({"a": "z"}))


@pytest.mark.parametrize("name", ["position", "probability", "labels", "size", "run", "year"])
def test_x_may_have_any_name(name):
    y = pd.Series(Y).rename_axis("year")
    fit = sw.fit(isotonic(y, x=pd.Series(X, name=name)))
    assert sw.diagnostics.model_probabilities(fit).structure[0] == "change at 3"


@pytest.mark.parametrize("n_distinct", [15, 150])
def test_units_direction_and_row_order_change_nothing(n_distinct, rng):
    y, x = staircase(200, 4, seed=3).y, np.sort(rng.integers(0, n_distinct, 200))
    reference, order = best_of(isotonic(y, x=x)), rng.permutation(200)
    labels = reference.labels.values.tolist()
    assert max(labels) > 1
    for changed in (y * 1e-9, y * 1e9, y + 1e9):
        assert structure_of(isotonic(changed, x=x)) == labels
    assert structure_of(isotonic(y, x=-x, increasing=False)) == labels
    mirrored = best_of(isotonic(-y[order], x=x[order], increasing=False))
    np.testing.assert_allclose(-mirrored.fitted, reference.fitted[order], atol=1e-6)


@pytest.mark.parametrize("repeats", [1, 3])
@pytest.mark.parametrize("levels", [[0.1], [0.1, 0.7, 0.701, 30]])
def test_a_signal_without_noise_gives_its_pieces(levels, repeats):
    y = np.repeat(levels, 12 * repeats)
    best = best_of(isotonic(y, x=np.arange(len(y)) // repeats))
    assert best.labels.values.tolist() == pd.factorize(y)[0].tolist()
    np.testing.assert_allclose(best.fitted, y, atol=1e-6)


def test_gaps_in_y_are_filled_and_the_input_is_left_alone(rng):
    y = np.repeat([0.0, 5.0], 15) + rng.normal(0, 0.2, 30)
    y[[0, 7, 28, 29]] = np.nan
    before = y.copy()
    np.testing.assert_allclose(best_of(isotonic(y)).fitted, np.repeat([0, 5], 15), atol=0.2)
    np.testing.assert_array_equal(y, before)


def test_rows_without_x_are_refused_or_dropped():
    x = np.where(np.arange(8) == 2, np.nan, X)
    with pytest.raises(ValueError, match=r"x \(1\)"):
        isotonic(Y, x=x)
    with pytest.warns(UserWarning, match="Dropped 1 of 8"):
        best = best_of(isotonic(Y, x=x, missing="drop"))
    assert best.observation.values.tolist() == [0, 1, 3, 4, 5, 6, 7]


@pytest.mark.parametrize(
    ("y", "options", "cause"),
    [
        ([1.0], {}, "shape"),
        (np.ones((4, 2)), {}, "y must be one column"),
        ([1, np.inf, 2], {}, "infinite at row 1"),
        ([1, np.nan, np.nan], {}, "fewer than two"),
        (Y, {"x": X[1:]}, r"\(7,\).*\(8,\)"),
        (Y, {"x": np.ones(8)}, "no order"),
        (Y, {"x": np.ones((8, 2))}, "x must be one column"),
        (Y, {"x": np.array(DOSES)[X - 1]}, "'medium' at row 0"),
        (Y, {"x": np.where(X == 4, np.inf, X)}, "x is infinite"),
        (Y, {"increasing": "auto"}, "True or False"),
        (Y, {"missing": "keep"}, "missing must be"),
        (Y, {"slab_variance": 0}, "slab_variance"),
        (pd.Series(Y[:4], DAYS[::-1]), {}, "x=y.index"),
        (pd.Series(Y[:3], pd.Index([2002, 2001, 2000], name="year")), {}, "x=y.index"),
    ],
)
def test_bad_input_is_refused_with_its_cause(y, options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        isotonic(y, **options)


def test_the_noise_prior_follows_new_data(rng):
    x, y = np.arange(40) // 2, rng.normal(size=40)
    model, other = sw.models.isotonic(y, x=x), 1e-3 * (y + 4 * (x > 9))
    pm.set_data({"y": other}, model)
    reused, fresh = sw.fit(model), sw.fit(sw.models.isotonic(other, x=x))
    assert reused["constant_data"]["noise_prior_sum"] == fresh["constant_data"]["noise_prior_sum"]
    np.testing.assert_array_equal(reused["best"]["labels"], fresh["best"]["labels"])
