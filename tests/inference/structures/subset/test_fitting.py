from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from support import disjunct_oracle as oracle

import slabwise as sw
from slabwise import diagnostics
from slabwise.case_studies.small_effects import high_dimensional, low_dimensional
from slabwise.inference.core.model_reader import ModelReader
from slabwise.inference.structures.subset.disjunct import subsets as solver
from slabwise.inference.structures.subset.disjunct.chain import Chain, dispersed_start
from slabwise.inference.structures.subset.reading import read_disjunct


def best_of(model):
    return diagnostics.model_probabilities(sw.fit(model)).structure[0]


@pytest.mark.parametrize("delta", [0.0, 0.5])
def test_evidences_are_near_the_integral_of_the_models_density(delta):
    X, y, priors = oracle.three_predictors()
    fit = sw.fit(sw.models.disjunct_regression(X, y, delta=delta, **priors))
    table = diagnostics.model_probabilities(fit).set_index("structure")
    assert table.attrs["probabilities"] == "an approximation"
    for subset, evidence in oracle.log_evidences(X, y, delta, **priors).items():
        name = ", ".join(map(str, np.flatnonzero(subset))) or "no predictor"
        assert table.log_evidence[name] == pytest.approx(evidence, abs=0.3)


def test_a_wide_fit_is_near_the_sampler(rng):
    X, y, *_ = high_dimensional(60, 300, seed=0)
    model = sw.models.disjunct_regression(X, y, delta=0.4)
    problem = read_disjunct(ModelReader(model)).problem
    chain = Chain(problem, dispersed_start(problem, rng))
    sampled = np.mean([chain.advance(rng, step < 100) for step in range(3000)][100:], axis=0)
    assert ((sampled > 0.05) & (sampled < 0.95)).any()
    fitted = diagnostics.inclusion_probabilities(sw.fit(model)).values
    assert fitted == pytest.approx(sampled, abs=0.12)


def test_more_data_does_not_make_small_effects_matter():
    X, y, coefficients, _ = low_dimensional(100_000, eta=0.5, seed=0)
    model = sw.models.disjunct_regression(100 * X + 7, y, delta=0.5)
    best = diagnostics.best_structure(sw.fit(model))
    assert np.flatnonzero(best.included).tolist() == [0, 1, 4]
    assert best.median_model.equals(best.included)
    assert 100 * best.coefficients.values == pytest.approx(coefficients, abs=0.04)
    np.testing.assert_allclose(
        best.fitted, (100 * X + 7) @ best.coefficients.values + best.intercept.item(), atol=1e-9
    )
    pm.set_data({"delta": 0.0}, model)
    assert best_of(model) == "x1, x2, x3, x4, x5, x6, x7"


@pytest.mark.parametrize(("n", "d"), [(100, 5), (100, 30), (50, 400)])
@pytest.mark.parametrize("delta", [0, 0.05])
def test_no_predictor_wins_on_noise(n, d, delta, rng):
    X, y = rng.normal(size=(n, d)), rng.normal(size=n)
    assert best_of(sw.models.disjunct_regression(X, y, delta=delta)) == "no predictor"


def test_a_fit_is_reproducible_and_survives_a_file(tmp_path):
    X, y, *_ = high_dimensional(200, 300, seed=0)
    model = sw.models.disjunct_regression(X, y, delta=0.05)
    with ThreadPoolExecutor(2) as executor:
        sw.save(sw.fit(model.copy(), executor=executor), tmp_path / "fit.nc")
    fit, again = sw.fit(model), sw.load(tmp_path / "fit.nc")
    for read in diagnostics.best_structure, diagnostics.posterior_mean:
        xr.testing.assert_equal(read(fit), read(again))
    assert diagnostics.check(again).converged
    assert diagnostics.plot_path(again).get_xlabel() == "inclusion rate"
    assert diagnostics.plot_structure(again).get_title().endswith("of 300 predictors included")


def test_a_changed_model_is_refused():
    X, y, *_ = low_dimensional(30, seed=0)
    model = sw.models.disjunct_regression(X, y, delta=0.5)
    with pytest.raises(ValueError, match="'slab_variance' was added, removed or fixed"):
        sw.fit(pm.do(model, {"slab_variance": 1.0}))
    pm.set_data({"delta": -1.0}, model)
    with pytest.raises(ValueError, match="delta must be at least 0"):
        sw.fit(model)
    pm.set_data({"X": X[:5]}, model, coords={"observation": range(5)})
    with pytest.raises(ValueError, match=r"X has shape \(5, 8\), beside 30 values"):
        sw.fit(model)


def test_a_fit_that_stops_short_says_so(monkeypatch):
    monkeypatch.setattr(solver, "MAX_ITERATIONS", 1)
    with pytest.warns(UserWarning, match="limit of iterations"):
        fit = sw.fit(sw.models.disjunct_regression(*low_dimensional(30, seed=0)[:2], delta=0.5))
    assert not diagnostics.check(fit).ok
