"""`check` objects to a wrong model, and to no other."""

import json

import numpy as np
import pytest
from scipy.signal import lfilter
from support.every_model import CASES

import slabwise as sw
from slabwise.case_studies.misfits import RIGHT, WRONG
from slabwise.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:(The model does not suit|The best structure has)")
NAMED = {
    "a smooth curve": ("size", "slope=True"),
    "a trend": ("drift", "slope=True"),
    "memory": ("memory", "memory=True"),
    "a random walk": ("memory", "memory=True"),
    "heavy tails": ("tails", 'likelihood="student"'),
    "skew": ("skew", "skew=True"),
    "uneven spread": ("spread", "variances=True"),
    "a curved response": ("curvature", "squares"),
    "zeros and ones": ("two values", "bernoulli"),
    "small counts": ("impossible values", "poisson"),
    "a skewed blob": ("skew", "logarithms"),
    "a shaded image": ("drift", "shaded"),
}


@pytest.mark.parametrize("data", WRONG)
def test_a_misfit_is_named_with_its_remedy(data, rng):
    fit = sw.fit(WRONG[data](rng, 300))
    verdict, (name, remedy) = sw.diagnostics.check(fit), NAMED[data]
    assert not verdict.ok
    assert remedy in {each.name: each.message for each in verdict.misfits}[name]
    assert name in sw.diagnostics.plot_residuals(fit).get_title()


@pytest.mark.parametrize("name", CASES)
def test_a_model_passes_on_its_own_data(name, rng):
    fit = sw.fit(RIGHT[name](rng, 100))
    assert sw.diagnostics.check(fit).ok
    assert sw.diagnostics.plot_residuals(fit).child_axes[0].has_data()


@pytest.mark.filterwarnings("ignore:(There are few effective|The halves of the chain)")
@pytest.mark.parametrize("memory", [0.6, 0.8])
def test_true_steps_pass_in_noise_whose_memory_the_model_has(memory, rng):
    noise = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=3000))
    model = sw.models.change_points(np.tile([0, 5], 5).repeat(300) + noise)
    draws = sw.sample(model, 100, tune=50, chains=1, random_seed=1, progressbar=False)
    for result in (sw.fit(model), draws):
        assert sw.diagnostics.best_structure(result)["labels"].max() == 9
        assert not sw.diagnostics.check(result).misfits


def test_a_large_sample_does_not_fail_on_a_trifle(rng):
    y = rng.standard_t(20, 100_000)
    y[1:] += 0.05 * y[:-1]
    assert sw.diagnostics.check(sw.fit(sw.models.change_points(y, likelihood="normal"))).ok


def test_fit_and_sample_warn_of_a_gross_misfit(rng):
    model = WRONG["uneven spread"](rng, 300)
    model["y"].set_value(rng.normal(0, np.repeat([1, 8], 150)))
    with pytest.warns(UserWarning, match="does not suit.*variances=True"):
        sw.fit(model)
    with pytest.warns(UserWarning, match="does not suit.*variances=True"):
        sw.sample(model, chains=1, random_seed=1, progressbar=False)


def test_a_cap_that_binds_is_a_misfit(rng):
    fit = sw.fit(sw.models.clustering(rng.normal(np.tile([0, 9, 99], 20)), max_clusters=2))
    assert "cap" in [each.name for each in sw.diagnostics.check(fit).misfits]


def test_the_command_line_prints_a_misfit_and_takes_its_remedy(rng, tmp_path, capsys):
    np.savetxt(
        path := tmp_path / "line.csv", rng.normal(np.arange(300) / 20), header="y", comments=""
    )
    command = ["change-points", str(path), "--likelihood", "normal"]
    main(command)
    assert "Try --slope or --drift." in capsys.readouterr().out
    main([*command, "--json"])
    assert "drift" in [each["name"] for each in json.loads(capsys.readouterr().out)["misfits"]]
    main([*command, "--slope", "--json"])
    answer = json.loads(capsys.readouterr().out)
    assert answer["misfits"] == answer["changes"] == []
