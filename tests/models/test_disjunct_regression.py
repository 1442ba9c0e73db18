import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from support import disjunct_oracle as oracle

import slabwise as sw
from slabwise.case_studies.small_effects import high_dimensional, low_dimensional
from slabwise.diagnostics.views import view_of

X, Y, *_ = low_dimensional(200, eta=0.5, seed=1)


def inclusion(X, y, delta=0.5, **options):
    fit = sw.fit(sw.models.disjunct_regression(X, y, delta=delta, **options))
    return sw.diagnostics.inclusion_probabilities(fit).to_series()


def test_the_models_density_is_the_oracles():
    X, y, priors = oracle.three_predictors()
    model = sw.models.disjunct_regression(X, y, delta=0.1, likelihood="normal", **priors)
    logp, effects = model.compile_logp(jacobian=False), np.array([0.9, 0.0, -0.7])
    scales = X.std(axis=0, ddof=1)
    coefficients = effects / scales
    point = {
        "noise_variance_log__": np.log(1.3),
        "slab_variance_log__": np.log(2.0),
        "inclusion_rate_logodds__": 0.0,
        "included": np.array([1, 0, 1]),
        "coefficients": coefficients,
        "intercept": -7.0,
    }
    rows, values = np.vstack([X, X.mean(axis=0)]), np.append(y, y.mean())
    common = (
        stats.norm.logpdf(values, rows @ coefficients - 7, np.sqrt(1.3)).sum()
        + oracle.variance_prior(1, 1).logpdf(1.3)
        + oracle.variance_prior(2, 3).logpdf(2.0)
        + np.log(scales[[0, 2]]).sum()
        + 3 * np.log(0.5)
    )
    for delta in (0.5, 0.0):
        pm.set_data({"delta": delta}, model)
        spike = 0
        if delta:
            spike = oracle.log_spike(0, delta, oracle.spike_sigma(delta, 2, 3)) + np.log(scales[1])
        slab = oracle.log_slab(effects[[0, 2]], delta, np.sqrt(2)).sum()
        assert logp(point) == pytest.approx(common + spike + slab)
        assert logp({**point, "included": np.array([1, 1, 1])}) == -np.inf


@pytest.mark.parametrize(
    "data", [(X, Y), high_dimensional(40, 150, seed=0)[:2]], ids=["tall", "wide"]
)
def test_units_offsets_and_row_order_change_nothing(data):
    X, y = data

    def among_candidates(X, y, delta=0.5):
        """Leave out the seeded run, whose draws any rounding sends another way."""
        fit = sw.fit(sw.models.disjunct_regression(X, y, delta=delta))
        structures = view_of(fit).structures
        return structures.probabilities @ np.array(list(structures))

    expected = among_candidates(X, y)
    for changed in [
        (X * 1e9, y * 1e-9, 0.5e-9),
        (X * 1e-9, y * 1e9, 0.5e9),
        (X + 1e9, y + 1e9),
        (X[::-1], y),
        (X.values[::-1].tolist(), y.values[::-1].astype("float32")),
    ]:
        assert among_candidates(*changed) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("delta", [0, 0.5])
def test_duplicates_share_and_constants_are_left_out(delta):
    with pytest.warns(UserWarning, match="constant in column 'one'"):
        chances = inclusion(X.assign(twin=X.x1, one=1.0, again=X.x7), Y, delta)
    assert chances["one"] == 0
    assert chances["twin"] == pytest.approx(chances["x1"], abs=0.02)
    assert 0.5 < chances["twin"] < 0.9


def test_categories_and_missing_values():
    site = pd.Series(np.where(np.arange(200) % 2, "north", "south"))
    assert inclusion(X.assign(site=site), Y + 6 * (site == "south"))["site"] > 0.99
    holed = X.assign(x2=X.x2.mask(X.index < 3))
    with pytest.raises(ValueError, match=r"X column 'x2' \(3\)"):
        inclusion(holed, Y, missing="error")
    with pytest.warns(UserWarning, match="Dropped 3 of 200"):
        assert inclusion(holed, Y, missing="drop").equals(inclusion(X[3:], Y[3:]))


@pytest.mark.parametrize("delta", [0, 0.5])
def test_extreme_responses(delta):
    assert (inclusion(X, 0 * Y + 7, delta) < 0.1).all()
    assert (inclusion(X, 3 * X.x1 - X.x4, delta) > 0.5).tolist() == [1, 0, 0, 1, 0, 0, 0, 0]
    assert inclusion(X.x1, Y, delta).item() > 0.99
    assert inclusion(X[:2], Y[:2], delta / 10).between(0, 1).all()


def test_bad_arguments_are_named():
    y = 1000 * Y / Y.std() * np.sqrt(30)
    for delta in (-1, 9000, np.nan, np.inf):
        with pytest.raises(ValueError, match=r"delta must be at least 0 and below 808\d"):
            sw.models.disjunct_regression(X, y, delta=delta)
    with pytest.raises(TypeError, match="delta must be a number"):
        sw.models.disjunct_regression(X, y, delta="auto")
    with pytest.raises(ValueError, match="single column"):
        sw.models.disjunct_regression(X, X, delta=0)
    with pytest.raises(ValueError, match=r"slab_prior\[1\] must be positive"):
        sw.models.disjunct_regression(X, y, delta=0, slab_prior=(1, 0))
