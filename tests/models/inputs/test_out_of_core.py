"""Dask data gives the model, the fit and the posterior that the same rows give in memory."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import slabwise as sw
from slabwise.models.inputs import out_of_core

BUILDERS = {
    "sparse": sw.models.sparse_regression,
    "disjunct": lambda X, y, **options: sw.models.disjunct_regression(X, y, delta=0.1, **options),
    "variables": lambda X, y, **options: sw.models.variable_clustering(X, **options),
}
every_builder = pytest.mark.parametrize("name", BUILDERS)
regressions = pytest.mark.parametrize("name", ["sparse", "disjunct"])


@pytest.fixture(autouse=True)
def small_slices_in_this_thread(monkeypatch):
    monkeypatch.setattr(out_of_core, "_SLICE_ENTRIES", 1)
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture
def table(rng):
    X = rng.normal(size=(300, 2)).repeat(2, axis=1) + rng.normal(size=(300, 4))
    # A trend, so that the blocks' means differ.
    X[:, 0] += np.linspace(0, 3, 300)
    y = 5 + X @ [2, 0, 0.15, 0] + rng.normal(size=300)
    return pd.DataFrame(X, columns=list("abcd")).assign(y=y)


def split(table):
    return table.drop(columns="y"), table["y"]


def lazy(table, npartitions=10):
    return split(dd.from_pandas(table, npartitions=npartitions, sort=False))


def assert_same_fit(reduced, whole, rtol=1e-7):
    fits = sw.fit(reduced), sw.fit(whole)
    ours, expected = map(sw.diagnostics.model_probabilities, fits)
    pd.testing.assert_frame_equal(ours[:5], expected[:5], rtol=rtol)
    ours, expected = map(sw.diagnostics.best_structure, fits)
    assert set(ours) == set(expected) - {"fitted"}
    xr.testing.assert_allclose(ours, expected[list(ours)], rtol=rtol)


def scatter_of(X, y):
    design, response = out_of_core.read_or_reduce_regression(X, y, "error")
    rows = np.hstack([design.values, response.values])
    return rows.T @ rows


@every_builder
def test_the_fit_is_that_of_the_rows_in_memory(name, table):
    assert_same_fit(BUILDERS[name](*lazy(table)), BUILDERS[name](*split(table)))


@every_builder
def test_an_offset_of_1e9_changes_nothing(name, table):
    # These values stay exact when they are shifted, so any difference is the reduction's.
    table = (table + 1e9) - 1e9
    fits = [sw.fit(BUILDERS[name](*data)) for data in (lazy(table + 1e9), split(table))]
    ours, expected = (sw.diagnostics.model_probabilities(fit)[:5] for fit in fits)
    pd.testing.assert_frame_equal(ours, expected, rtol=1e-8)


@regressions
def test_more_columns_than_rows(name, rng):
    table = pd.DataFrame(rng.normal(size=(11, 12))).rename(columns=str)
    table["y"] = 4 * table["3"] + rng.normal(0, 0.1, 11)
    assert_same_fit(BUILDERS[name](*lazy(table, 4)), BUILDERS[name](*split(table)), rtol=1e-4)


def test_tasks_with_their_own_noise(table):
    models = [
        sw.models.sparse_regression(data[["a", "b", "c"]], data[["y", "d"]], noise="per_column")
        for data in (dd.from_pandas(table, npartitions=3), table)
    ]
    assert_same_fit(*models)


@regressions
def test_logp_and_draws_are_those_of_the_rows_in_memory(name, table, tmp_path):
    reduced, whole = (
        BUILDERS[name](*lazy(table)),
        BUILDERS[name](*split(table), likelihood="normal"),
    )
    assert reduced["X"].get_value().shape == (6, 4)
    options = {"tune": 20, "chains": 1, "cores": 1, "random_seed": 1, "progressbar": False}
    options |= {"compute_convergence_checks": False}
    results = [pm.sample(40, model=model, **options) for model in (reduced, whole)]
    for variable in ("included", "coefficients", "intercept", "sigma"):
        np.testing.assert_allclose(*(each.posterior[variable] for each in results), atol=1e-7)
    sw.save(results[0], tmp_path / "draws.nc")
    ours, expected = map(
        sw.diagnostics.best_structure, (sw.load(tmp_path / "draws.nc"), results[1])
    )
    xr.testing.assert_allclose(ours, expected.drop_dims("observation"))

    draw = results[1].posterior.isel(chain=0, draw=-1)
    point = {rv.name: draw[rv.name].values for rv in whole.free_RVs}
    point["intercept"] = point["intercept"] + 0.3
    densities = []
    for model in (reduced.copy(), whole):
        density = pm.logp(model["obs"], model["y"]).sum()
        values = {model[variable]: value for variable, value in point.items()}
        densities.append(density.eval(values, on_unused_input="ignore", mode="FAST_COMPILE"))
    assert densities[0] == pytest.approx(densities[1], rel=1e-11)


def test_select_delta_chooses_the_same(table):
    ours, expected = (sw.select_delta(*data, draws=50) for data in (lazy(table), split(table)))
    pd.testing.assert_frame_equal(ours.table, expected.table)


@pytest.mark.parametrize(
    "as_dask",
    [
        lambda X, y: (da.from_array(X.values, (70, 3)), da.from_array(y.values, 45)),
        lambda X, y: (da.from_array(X.values, ((0, 1, 299, 0), 4)), y.to_list()),
        lambda X, y: (dd.from_pandas(X, npartitions=3).values, dd.from_pandas(y, npartitions=2)),
        lambda X, y: (dd.from_pandas(X, npartitions=3), dd.from_pandas(y, npartitions=7)),
        lambda X, y: (dd.from_pandas(X, npartitions=3), y),
        lambda X, y: (dd.from_pandas(X, npartitions=1), dd.from_pandas(y[::-1], 1, sort=False)),
        lambda X, y: (X, dd.from_pandas(y, npartitions=2)),
    ],
    ids=["chunks", "empty", "unknown", "partitions", "y in memory", "order", "X in memory"],
)
def test_blocks_are_matched_however_they_are_cut(as_dask, table):
    np.testing.assert_allclose(scatter_of(*as_dask(*split(table))), table.T @ table)


def test_columns_of_parquet_files_stay_side_by_side(table, tmp_path):
    dd.from_pandas(table, npartitions=6).to_parquet(tmp_path)
    X, y = (dd.read_parquet(tmp_path, columns=columns) for columns in (list("abcd"), ["y"]))
    for data in (split(dd.read_parquet(tmp_path)), (X, y)):
        np.testing.assert_allclose(scatter_of(*data), table.T @ table)


@every_builder
def test_each_block_is_read_once(name, table):
    reads = []

    def read(start):
        reads.append(start)
        return table[start : start + 100]

    BUILDERS[name](*split(dd.from_map(read, [0, 100, 200], meta=table[:0])))
    assert sorted(reads) == [0, 100, 200]


def test_rows_that_do_not_match_are_refused(table):
    X, y = lazy(table)
    with pytest.raises(ValueError, match="X has 300 and y has 299 rows"):
        sw.models.sparse_regression(X, table.y[1:])
    with pytest.raises(ValueError, match="only a partition of X has 7"):
        sw.models.sparse_regression(X, y[y.index != 7])
    with pytest.raises(ValueError, match=r"shape \(0, 4\)"):
        sw.models.variable_clustering(X[X.a > 99])


@every_builder
def test_gaps_and_infinity_are_treated_as_in_memory(name, table):
    def message_of(data):
        with pytest.raises(ValueError, match="column 'c'") as caught:
            BUILDERS[name](*data, missing="error")
        return str(caught.value)

    table.loc[25:70, "c"] = np.nan
    assert message_of(lazy(table)) == message_of(split(table))
    with pytest.warns(UserWarning, match="Dropped 46 of 300 rows"):
        reduced = BUILDERS[name](*lazy(table), missing="drop")
    assert_same_fit(reduced, BUILDERS[name](*split(table.dropna())))
    table.loc[222, "c"] = np.inf
    assert message_of(lazy(table)) == message_of(split(table))
    with pytest.raises(ValueError, match="infinite at row 222, column 2"):
        BUILDERS[name](da.from_array(table.values[:, :4], 50), table.y)


def test_text_and_constants_are_treated_as_in_memory(table, monkeypatch):
    # Most blocks see only one soil, and none sees the first size.
    table["soil"] = np.repeat(["sand", "clay", "loam"], 100)
    table["size"] = pd.Categorical(["small", "big"] * 150, ["tiny", "small", "big"])
    table = table.assign(y=table.y + 3 * (table.soil == "sand"), b=0.1, d=table.d.astype(str))
    models = []
    for data in (lazy(table), split(table)):
        with pytest.warns(UserWarning, match="constant in column 'b'"):
            models.append(sw.models.sparse_regression(*data))
    assert models[0].coords["predictor"][4:] == ("soil=clay", "soil=loam", "soil=sand", "size=big")
    assert_same_fit(*models)
    monkeypatch.setattr(out_of_core, "MAX_LEVELS", 20)
    with pytest.raises(ValueError, match=r"'plot'.*identifier"):
        sw.models.sparse_regression(*lazy(table.assign(plot="p" + table.index.astype(str))))
    with pytest.raises(ValueError, match="'plot' has more than 20"):
        sw.models.sparse_regression(*lazy(table.assign(plot="p" + (table.index // 5).astype(str))))
