import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from scipy import stats
from support.convex_oracle import blocks, objective, penalty, random_weights

import slabwise as sw
from slabwise.inference.convex.reading import read_problem
from slabwise.inference.core.model_reader import ModelReader
from slabwise.models.distributions import Fusion

UNCOMPILED = {"mode": "FAST_COMPILE"}


@pytest.mark.parametrize("gamma", [0.8, None])
def test_the_models_density_is_the_solvers_objective(rng, gamma):
    Y, U = rng.normal(size=(2, 6, 5))
    Y[1, 2] = np.nan
    weights = random_weights(6, rng), random_weights(5, rng)
    model = sw.models.convex_biclustering(
        Y, gamma=gamma, row_weights=weights[0], column_weights=weights[1]
    )
    problem, centre, _ = read_problem(ModelReader(model))
    value = problem.objective(U - centre, 0.8)
    assert value == pytest.approx(objective(U, Y, 0.8, *weights))

    sigma, rate = 2.0, 0.2
    point = {"mean": U, "sigma_log__": np.log(sigma)}
    expected = 29 * np.log(rate) - value / sigma**2 - 29 / 2 * np.log(2 * np.pi * sigma**2)
    expected += stats.halfnorm.logpdf(sigma, scale=np.nanstd(Y))
    if gamma is None:
        point["rate_log__"] = np.log(rate)
        expected += stats.halfcauchy.logpdf(rate, scale=model["rate_scale"].get_value())
    assert model.compile_logp(jacobian=False, **UNCOMPILED)(point) == pytest.approx(expected)


def test_fusion_takes_batches_and_counts_its_flat_directions(rng):
    weights, U = (np.kron(np.eye(2), 1 - np.eye(2)), random_weights(3, rng)), rng.random((2, 4, 3))
    density = pm.logp(Fusion.dist(*weights, 3.0, shape=U.shape), U).eval(**UNCOMPILED)
    np.testing.assert_allclose(density, [10 * np.log(3) - 3 * penalty(u, *weights) for u in U])


def test_fusion_has_a_gradient_where_rows_are_equal():
    value = pytensor.tensor.matrix()
    density = pm.logp(Fusion.dist([(0, 1), (1, 2)], np.ones((2, 2)), 1.0), value)
    gradient = pytensor.grad(density, value).eval({value: np.ones((3, 2))}, **UNCOMPILED)
    np.testing.assert_array_equal(gradient, 0)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"gamma": -1}, ValueError, "gamma must be zero or positive"),
        ({"gamma": "1"}, TypeError, "gamma must be a number"),
        ({"row_weights": -np.ones((5, 5))}, ValueError, "row_weights has the negative weight"),
        ({"row_weights": np.ones((4, 4))}, ValueError, r"4 nodes, but Y \(its rows\) has 5"),
        ({"column_weights": np.ones((4, 5))}, ValueError, r"column_weights has shape \(4, 5\)"),
        ({"column_weights": np.tri(4)}, ValueError, "column_weights is not symmetric"),
        ({"neighbors": 2.5}, TypeError, "neighbors must be a whole number"),
        ({"phi": -1}, ValueError, "phi must be zero or positive"),
    ],
)
def test_bad_arguments_are_named(options, error, message):
    with pytest.raises(error, match=message):
        sw.models.convex_biclustering(np.eye(5, 4), **options)


@pytest.mark.parametrize(
    ("Y", "message"),
    [
        ([1.0, 2.0, 3.0], r"shape \(3,\)"),
        ([[1.0, 2.0]], r"shape \(1, 2\)"),
        ([[1, 2], [np.inf, 4]], "infinite at row 1, column 0"),
        ([[1, 2], ["x", 4]], "'x' at row 1, column 0"),
        (pd.DataFrame({"a": [1, 2], "b": np.nan}), "no value in the column 'b'"),
    ],
)
def test_bad_data_are_named(Y, message):
    with pytest.raises(ValueError, match=message):
        sw.models.convex_biclustering(Y)


def test_too_many_pairs_are_refused_at_once():
    with pytest.raises(ValueError, match="the limit is 150,000,000"):
        sw.models.convex_biclustering(np.eye(4000, 20), neighbors=3000)


def test_labels_carry_through_and_the_data_are_left_alone(rng):
    days = pd.date_range("2020-01-01", periods=24, name="day")
    Y = pd.DataFrame(blocks(rng)[0].round(), days).astype("Int64").rename_axis(columns="gamma")
    Y.iloc[0, 0] = pd.NA
    before = Y.copy()
    best = sw.diagnostics.best_structure(sw.fit(sw.models.convex_biclustering(Y)))
    assert best.fitted.dims == ("day", "column")
    assert best.row_labels.sel(day="2020-01-03") == 2
    pd.testing.assert_frame_equal(Y, before)
