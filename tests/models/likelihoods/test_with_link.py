"""Each likelihood with a link, against SciPy, its own declaration and its own record."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import stats
from support import linked_oracle as oracle
from support import release

from slabwise.diagnostics.links import Link
from slabwise.models.likelihoods import EVERY_LINK, WITH_LINK

DISPERSION = 0.4


@pytest.fixture(params=WITH_LINK)
def drawn(request, rng):
    kind, linear, sizes = WITH_LINK[request.param], rng.normal(size=3000), rng.integers(1, 6, 3000)
    y = kind.draw(rng, kind.mean(linear), sizes, DISPERSION)
    y[0] = sizes[0] = 0
    return kind(1.0 * y, 1.0 * sizes), linear


def test_the_density_and_its_derivatives_are_scipys(drawn):
    likelihood, linear = drawn

    def logs(shift):
        given = likelihood.name, linear[1:] + shift, DISPERSION, likelihood.sizes[1:]
        return np.append(0, oracle.log_density(likelihood.y[1:], *given))

    assert not any(is_wrong.any() for is_wrong, _ in likelihood.faults())
    assert likelihood.log_likelihood(linear, DISPERSION) == pytest.approx(logs(0).sum())
    targets, weights = likelihood.working(linear, DISPERSION)
    slopes = (logs(1e-3) - logs(-1e-3)) / 2e-3
    np.testing.assert_allclose(weights * (targets - linear), slopes, atol=1e-4)
    np.testing.assert_allclose(weights, (2 * logs(0) - logs(1e-3) - logs(-1e-3)) / 1e-6, atol=2e-3)


def test_the_model_declares_that_density_and_records_its_variance(drawn):
    likelihood, linear = drawn
    with pm.Model() as model:
        likelihood.add_data("row")
        likelihood.add_observed(pt.as_tensor(linear))
    point = {each.name: np.log(DISPERSION) for each in model.value_vars}
    logp = model.compile_logp(model["obs"], mode="FAST_COMPILE")(point)
    assert logp == pytest.approx(likelihood.log_likelihood(linear, DISPERSION))

    data = {
        each.name: (model.named_vars_to_dims.get(each.name, ()), each.get_value())
        for each in model.data_vars
    }
    coords = {dim: list(labels) for dim, labels in model.coords.items() if labels is not None}
    observed = xr.Dataset({"obs": data["y"]})
    link = Link.of({"constant_data": xr.Dataset(data, coords), "observed_data": observed})
    residuals = link.residuals(likelihood.y, link.mean_at(linear), DISPERSION)
    assert np.isnan(residuals[0])
    assert stats.kstest(residuals[1:], "norm").pvalue > 0.001


def test_the_command_line_offers_the_registry():
    choices = release.flags()["sparse-regression"]["--likelihood"]
    assert set(choices) == {"auto", "normal", "student", *EVERY_LINK}
