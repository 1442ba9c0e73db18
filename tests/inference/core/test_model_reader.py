import numpy as np
import pymc as pm
import pytensor
import pytest
from support.graph_models import best_of, clear_cases, structure_of

import slabwise as sw


@pytest.mark.filterwarnings("ignore:The model does not suit")
def test_set_data_is_honoured(nile):
    model = sw.models.change_points(nile)
    reversed_flow = nile.to_numpy(float)[::-1].copy()
    reversed_flow[5] = np.nan
    pm.set_data({"y": reversed_flow}, model=model)
    assert best_of(model).labels.sum() == 28
    pm.set_data({"kept_prior_count": 1e14}, model=model)
    assert best_of(model).labels.max() == 0


@pytest.mark.parametrize("case", clear_cases())
def test_a_copy_of_the_model_fits_the_same(case):
    model = clear_cases()[case](lambda y: y)
    assert structure_of(model.copy()) == structure_of(model)


def test_fixing_the_slab_variance_with_do_is_honoured(nile):
    fit = sw.fit(pm.do(sw.models.change_points(nile), {"slab_variance": 50.0}))
    np.testing.assert_allclose(fit["candidates"]["slab_variance"], 50)


def with_potential(model):
    pm.Potential("penalty", -model["sigma"], model=model)
    return model


def with_data(**values):
    return lambda model: pm.set_data(values, model=model) or model


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (with_potential, "'penalty'"),
        (lambda model: pm.do(model, {"sigma": 100.0}), "'sigma'"),
        (lambda model: pm.observe(model, {"slab_variance": 3.0}), "'slab_variance'"),
        (with_data(spike_variance=0.1), "'spike_variance'"),
        (with_data(noise_prior_sum=-1.0), "'noise_prior_sum' must be positive"),
        (with_data(y=np.full(100, np.inf)), "'y' has been set"),
        (lambda _: pm.Model(), "did not come from a builder"),
    ],
)
def test_a_change_that_cannot_be_honoured_is_refused_by_name(change, message, nile):
    with pytest.raises(ValueError, match=message):
        sw.fit(change(sw.models.change_points(nile)))


def test_fit_compiles_no_graph(nile, monkeypatch):
    model = sw.models.change_points(nile)
    monkeypatch.setattr(pytensor.link.vm.VMLinker, "accept", None)
    monkeypatch.setattr(pytensor.link.basic.PerformLinker, "accept", None)
    assert best_of(model).labels.max() == 1
    with pytest.raises(TypeError):
        model["y"].sum().eval()
