"""Steps beside covariates."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.special import betaln, softmax
from support.isotonic_oracle import integrate

import slabwise as sw
from slabwise.cli import main

QUIETLY = {"chains": 1, "random_seed": 1, "progressbar": False, "compute_convergence_checks": False}


def test_the_fit_and_the_sampler_agree_with_integration_over_the_effect():
    x = np.repeat(np.arange(4), 3)
    z = np.array([0.3, -1, 0.2, 1.1, -0.4, 0.5, 1.4, 0.1, 0.9, 2.2, 0.6, 1.5])
    y = np.array([0.5, -0.9, -0.4, 1.2, 0.1, 0.3, 2.9, 0.9, 1.7, 3.1, 2.2, 2.0])
    priors = {"noise_prior": (4, 1), "cut_prior": (2, 2), "slab_variance": 3.0}
    cuts, effects = np.indices((2, 2, 2)).reshape(3, -1).T, np.linspace(-0.5, 2.5, 41)
    logs = [
        [integrate(y - b * z, np.append(0, c.cumsum())[x], (4, 1), 3.0, 64)[0] for b in effects]
        for c in cuts
    ]
    exact = softmax(logs + betaln(5 - cuts.sum(axis=1), 2 + cuts.sum(axis=1))[:, None])
    mean = exact.sum(axis=0) @ effects
    spread = np.sqrt(exact.sum(axis=0) @ (effects - mean) ** 2)
    model = sw.models.isotonic(y, x=x, covariates=z, likelihood="normal", **priors)
    for result in (sw.fit(model), pm.sample(1_500, tune=50, model=model, **QUIETLY)):
        chances = sw.diagnostics.inclusion_probabilities(result)
        np.testing.assert_allclose(chances, exact.sum(axis=1) @ cuts, atol=0.05)
        (row,) = sw.diagnostics.coefficients(result).to_dict("records")
        assert row["mean"] == pytest.approx(mean, abs=spread / 4)
        assert row["upper"] - row["lower"] == pytest.approx(2 * 1.645 * spread, rel=0.15)


@pytest.mark.parametrize("likelihood", ["auto", "poisson"])
def test_a_covariate_that_rises_with_x_makes_no_steps(likelihood, rng):
    dose = rng.permutation(np.repeat(np.arange(30.0), 8))
    table = pd.DataFrame({"age": rng.normal(dose / 10, 0.5), "site": rng.choice(list("ab"), 240)})
    steps = -0.8 * (dose >= 18)
    linear = 4 + steps - 0.5 * table.age + 0.3 * (table.site == "b")
    y = rng.poisson(np.exp(linear)) if likelihood == "poisson" else rng.normal(linear, 0.15)
    y = y + 9 * (likelihood == "auto") * (np.arange(240) == 7)
    dose[3] = np.nan
    options = {"increasing": False, "missing": "drop", "likelihood": likelihood}
    with pytest.warns(UserWarning, match="Dropped 1"):
        model = sw.models.isotonic(y, x=dose, covariates=table, **options)
    for result in (sw.fit(model), pm.sample(200, tune=100, model=model, **QUIETLY)):
        (change,) = sw.diagnostics.changes(result).itertuples()
        link = np.log if likelihood == "poisson" else np.asarray
        assert (change.Index, link(change.size)) == pytest.approx((18, -0.8), abs=0.12)
        effects = sw.diagnostics.coefficients(result)["mean"]
        np.testing.assert_allclose(effects, [-0.5, 0.3], atol=0.08)
        fitted = link(sw.diagnostics.best_structure(result).fitted)
        np.testing.assert_allclose(fitted, linear.drop(3), atol=0.15)
        assert "For each unit of age" in str(sw.summary(result))
        assert sw.diagnostics.plot_structure(result).has_data()


def test_a_covariate_that_adds_nothing_is_refused(rng):
    z = rng.normal(size=20)
    with pytest.raises(ValueError, match="'twice' is constant, or follows"):
        sw.models.isotonic(z.cumsum(), covariates=pd.DataFrame({"z": z, "twice": 2 * z}))


def test_the_command_takes_covariates_and_exposure(rng, tmp_path, capsys):
    table = pd.DataFrame({"dose": np.arange(120) // 6, "years": rng.uniform(1, 3, 120)})
    table["age"] = rng.normal(table.dose / 5)
    rate = np.exp(3 + 0.4 * table.age + (table.dose >= 12))
    table.assign(cases=rng.poisson(table.years * rate)).to_csv(tmp_path / "a.csv", index=False)
    flags = "--column cases --x dose --covariate age --exposure years --likelihood poisson"
    main(["isotonic", str(tmp_path / "a.csv"), *flags.split()])
    first, second = capsys.readouterr().out.splitlines()[:2]
    assert first.startswith("The rate rises from 12")
    assert second.startswith("For each unit of age: ×1.")
