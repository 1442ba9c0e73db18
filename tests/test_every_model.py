"""What holds for every builder: its invariances, its bad input, and its saved results."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from support.every_model import CASES, structure

import slabwise as sw

every_model = pytest.mark.parametrize("name", CASES)
SAVED = Path(__file__).parent / "saved"
seeded = settings(
    max_examples=4, derandomize=True, deadline=None, database=None, phases=[Phase.generate]
)


@cache
def fit_of(name):
    return sw.fit(CASES[name].build(CASES[name].table))


def test_every_builder_has_a_case():
    assert set(CASES) == set(sw.models.__all__) - {"distributions"}


@every_model
@seeded
@given(
    power=st.sampled_from([-9, 9, -3, 0.5]),
    offset=st.sampled_from([1e9, -1e4, 0]),
    seed=st.integers(0, 99),
)
def test_units_offsets_and_order_change_no_structure(name, power, offset, seed):
    case, rng = CASES[name], np.random.default_rng(seed)
    table = (case.table + offset * case.takes_offsets) * 10.0**power
    for axis in case.free_axes:
        table = table.take(rng.permutation(table.shape[axis]), axis=axis)
    expected = structure(fit_of(name), case.table)
    assert all(max(labels) > 0 for labels in expected.values())
    assert structure(sw.fit(case.build(table)), case.table) == expected


@every_model
@pytest.mark.parametrize(
    "container",
    [
        lambda table: table.to_numpy().tolist(),
        lambda table: table.to_numpy(np.float32),
        lambda table: table.astype("Float64"),
        lambda table: xr.DataArray(table),
        lambda table: pl.from_pandas(table),
    ],
    ids=["list", "float32", "nullable", "xarray", "polars"],
)
def test_the_container_changes_no_structure(name, container):
    case = CASES[name]
    assert structure(sw.fit(case.build(container(case.table)))) == structure(fit_of(name))


@every_model
@pytest.mark.parametrize("bad", [np.inf, "oops"])
def test_infinity_and_text_are_refused_with_their_place(name, bad):
    table = CASES[name].table.astype(object)
    table.iloc[2, -1] = bad
    with pytest.raises(ValueError, match="r2"):
        CASES[name].build(table)


@every_model
@pytest.mark.parametrize("n_rows", [0, 1])
def test_too_few_rows_are_refused_with_the_shape(name, n_rows):
    with pytest.raises(ValueError, match=rf"shape \({n_rows},"):
        CASES[name].build(CASES[name].table[:n_rows])


@every_model
def test_a_gap_is_filled_or_refused_and_the_callers_data_is_untouched(name):
    case, table = CASES[name], CASES[name].table
    table.iloc[2, -1] = np.nan
    before = table.copy()
    if case.takes_gaps:
        fitted = sw.diagnostics.best_structure(sw.fit(case.build(table))).fitted
        assert fitted.values.reshape(table.shape)[2, -1] == pytest.approx(
            case.values[2, -1], abs=1.5
        )
    elif name.endswith("_regression"):
        assert f"{table.columns[-1]} is missing" in case.build(table).coords["predictor"]
    elif name == "variable_clustering":
        assert case.build(table)["n"].get_value() in (len(table) - 1, len(table))
    else:
        with pytest.raises(ValueError, match=table.columns[-1]):
            case.build(table)
    pd.testing.assert_frame_equal(table, before)


@pytest.mark.parametrize("kind", ["fit", "draws"])
def test_heavy_tails_of_format_1_open_whole(kind):
    saved = sw.load(SAVED / f"format_1_heavy_tails_{kind}.nc")
    assert sw.diagnostics.best_structure(saved).labels.values.tolist() == [0] * 20 + [1] * 20
    assert sw.diagnostics.assumptions(saved).loc["heavy tails", "where"] == [7, 30]
    assert "outlier" in sw.diagnostics.plot_structure(saved).get_legend_handles_labels()[1]


@pytest.mark.parametrize(
    ("kind", "answer", "departures"),
    [
        ("departures", "change at 70", ["slope"]),
        ("bernoulli", "b", []),
        ("edges", "2 communities (nodes: 40, 40)", []),
        ("rivals", "a, b, c | d, e, f", ["factors"]),
        (
            "rough",
            "2 row clusters (sizes: 10, 10) × 2 column clusters (sizes: 8, 8)",
            ["rough blocks"],
        ),
        ("shapes", "2 clusters (rows: 40, 40)", ["own shapes"]),
        ("shaded", "2 regions (pixels: 288, 288)", ["shading", "tolerance"]),
        ("terms", "change at 6", []),
    ],
)
def test_results_beyond_the_papers_models_open_whole(kind, answer, departures):
    saved = sw.load(SAVED / f"format_1_{kind}.nc")
    assert sw.diagnostics.model_probabilities(saved).structure[0] == answer
    assert list(sw.diagnostics.assumptions(saved).query("probability > 0.5").index) == departures
    assert sw.diagnostics.check(saved).ok
    assert sw.diagnostics.plot_structure(saved).has_data()


def test_a_saved_logistic_fit_predicts():
    rows = pd.DataFrame({"a": [0, 0], "b": [-2, 2], "c": [0, 0]})
    chances = sw.predict(sw.load(SAVED / "format_1_bernoulli.nc"), rows)["mean"]
    np.testing.assert_allclose(chances, [0.028, 0.981], atol=0.01)


def test_draws_of_format_1_open_whole():
    saved = sw.load(SAVED / "format_1_draws.nc")
    assert structure(saved) == structure(fit_of("change_points"))
    assert sw.diagnostics.posterior_mean(saved).values[-1] == pytest.approx(9, abs=0.3)


@every_model
def test_a_result_of_format_1_opens_whole(name):
    saved = sw.load(SAVED / f"format_1_{name}.nc")
    assert structure(saved) == structure(fit_of(name))
    table = sw.diagnostics.model_probabilities(saved)
    assert table.probability.sum() == pytest.approx(np.nan_to_num(table.attrs["coverage"], nan=1))
    assert sw.diagnostics.size_probabilities(saved).sum() > 0.99
    assert sw.diagnostics.check(saved).ok
    assert sw.diagnostics.assumptions(saved).empty
    assert sw.diagnostics.plot_structure(saved).has_data()
