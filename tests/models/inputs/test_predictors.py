import numpy as np
import pandas as pd
import pytest
from support.graph_models import best_of

import slabwise as sw


@pytest.fixture
def X(rng):
    return pd.DataFrame(rng.normal(size=(60, 12)), columns=list("abcdefghijkl"))


@pytest.fixture
def y(X, rng):
    return 3 * X.a + rng.normal(size=60)


def inclusion(X, y):
    return sw.diagnostics.inclusion_probabilities(
        sw.fit(sw.models.sparse_regression(X, y))
    ).to_series()


def test_missing_predictors_are_refused_or_dropped(X, y):
    X.loc[[3, 4], "c"] = y[9] = np.nan
    with pytest.raises(ValueError, match=r"X column 'c' \(2\), y \(1\).*missing=\"drop\""):
        sw.models.sparse_regression(X, y, missing="error")
    with pytest.warns(UserWarning, match="Dropped 1 of 60 rows"):
        sw.models.sparse_regression(X, y)
    with pytest.warns(UserWarning, match="Dropped 3 of 60 rows"):
        model = sw.models.sparse_regression(X, y, missing="drop")
    assert len(best_of(model).fitted) == 57


def test_stray_text_in_a_numeric_predictor_is_no_category(X, y):
    with pytest.raises(ValueError, match="'lost' at row 59, column 'b'"):
        sw.models.sparse_regression(X.assign(b=[*X.b[:59], "lost"]), y)


def test_a_constant_predictor_is_named_and_never_selected(X, y):
    with pytest.warns(UserWarning, match="constant in column 'b'") as caught:
        chances = inclusion(X.assign(b=0.1), y + 3 * X.c)
    assert caught[0].filename == __file__
    assert chances["b"] == 0
    assert chances["c"] > 0.99


def test_the_units_of_the_predictors_do_not_matter(X, y):
    units = np.geomspace(1e-9, 1e9, 12)
    plain, scaled = (
        best_of(sw.models.sparse_regression(each, y)) for each in (X, (X + 1e6) * units)
    )
    np.testing.assert_allclose(scaled.coefficients * units, plain.coefficients, rtol=1e-6)


def test_a_response_without_noise_or_without_variation(X):
    exact = best_of(sw.models.sparse_regression(X, 5 + X.a - 0.01 * X.c))
    assert exact.included.to_series().pipe(lambda chosen: list(chosen.index[chosen])) == ["a", "c"]
    assert exact.intercept == pytest.approx(5)
    assert not best_of(sw.models.sparse_regression(X, np.ones(60))).included.any()
