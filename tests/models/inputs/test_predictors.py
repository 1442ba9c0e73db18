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


def test_rows_are_aligned_by_label(X, y):
    pd.testing.assert_series_equal(inclusion(X.iloc[::-1], y), inclusion(X, y))
    with pytest.raises(ValueError, match="only y has 0; only X has 99"):
        sw.models.sparse_regression(X.rename(index={0: 99}), y)
    with pytest.raises(ValueError, match=r"\(60, 12\) and y has shape \(59,\)"):
        sw.models.sparse_regression(X, y.to_numpy()[1:])


def test_missing_predictors_are_refused_or_dropped(X, y):
    X.loc[[3, 4], "c"] = y[9] = np.nan
    with pytest.raises(ValueError, match=r"X column 'c' \(2\), y \(1\).*missing=\"drop\""):
        sw.models.sparse_regression(X, y)
    with pytest.warns(UserWarning, match="Dropped 3 of 60 rows"):
        model = sw.models.sparse_regression(X, y, missing="drop")
    assert len(best_of(model).fitted) == 57


def test_text_becomes_indicators_and_identifiers_are_refused(X, y):
    X["soil"] = ["clay", "loam", "sand"] * 20
    chances = inclusion(X, y + 4 * (X.soil == "sand"))
    assert chances["soil=sand"] > 0.99 > chances["soil=loam"]
    with pytest.raises(ValueError, match=r"'name'.*identifier"):
        sw.models.sparse_regression(X.assign(name=[f"plot {i}" for i in range(60)]), y)
    with pytest.raises(ValueError, match="'lost' at row 59, column 'b'"):
        sw.models.sparse_regression(X.assign(b=[*X.b[:59], "lost"]), y)


def test_a_constant_predictor_is_named_and_never_selected(X, y):
    with pytest.warns(UserWarning, match="constant in column 'b'") as caught:
        chances = inclusion(X.assign(b=0.1), y + 3 * X.c)
    assert caught[0].filename == __file__
    assert chances["b"] == 0
    assert chances["c"] > 0.99


def test_duplicates_share_their_probability(X, y):
    chances = inclusion(X.assign(twin=2 * X.a), y)
    assert chances["a"] == pytest.approx(chances["twin"], abs=0.1)
    assert 0.4 < chances["a"] < 0.8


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
