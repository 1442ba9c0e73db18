"""Regression under a link, against enumeration, simulation and PyMC's own density."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from support import linked_oracle as oracle
from support.calibration import ENOUGH, FAILS, PASSES, calibrate
from support.prior_replicates import thinned

import slabwise as sw
from slabwise import diagnostics, models
from slabwise.cli import main
from slabwise.inference.core.model_reader import ModelReader
from slabwise.inference.likelihoods.chain import LinkChain
from slabwise.inference.likelihoods.structures import State
from slabwise.inference.structures.subset.reading import read_disjunct
from slabwise.models.distributions.spike_matching import matching_sigma
from slabwise.models.likelihoods import WITH_LINK

LINKED = list(WITH_LINK)
STRAIGHT = {"curves": False, "interactions": False}
QUIET = {"chains": 1, "random_seed": 1, "quiet": True, "compute_convergence_checks": False}


def simulated(likelihood, linear, rng, sizes=1):
    return oracle.distribution(likelihood, linear, 0.5, sizes).rvs(random_state=rng)


@pytest.mark.parametrize("likelihood", LINKED)
def test_probabilities_and_evidences_agree_with_enumeration(likelihood, rng):
    X = rng.normal(rng.normal(size=(50, 1)), size=(50, 3))
    y = simulated(likelihood, X @ [0.5 if likelihood == "bernoulli" else 0.25, 0, 0], rng)
    chosen, evidences, chances = oracle.subsets(likelihood, np.hsplit(X, 3), y, rng)
    fit = sw.fit(models.sparse_regression(X, y, likelihood=likelihood, **STRAIGHT))
    np.testing.assert_allclose(
        diagnostics.inclusion_probabilities(fit), chances @ chosen, atol=0.03
    )
    table = diagnostics.model_probabilities(fit).set_index("structure")
    assert table.log_evidence[["no predictor", "0"]].tolist() == pytest.approx(
        evidences[[0, 4]], abs=0.5
    )


@pytest.mark.parametrize("likelihood", LINKED)
def test_forced_predictors_and_whole_categories_agree_with_enumeration(likelihood, rng):
    X = pd.DataFrame({"age": rng.normal(size=45), "dose": rng.normal(size=45)})
    X["site"] = np.tile(list("abc"), 15)
    y = simulated(likelihood, (0.6 * (X.site == "b") + 0.2 * X.dose + 0.5 * X.age).values, rng)
    terms = [X[["dose"]].to_numpy(), pd.get_dummies(X.site).to_numpy(float)]
    chosen, _, chances = oracle.subsets(likelihood, terms, y, rng, X.age)
    options = {"likelihood": likelihood, "always": "age", **STRAIGHT}
    dose, site = chances @ chosen
    found = diagnostics.inclusion_probabilities(sw.fit(models.sparse_regression(X, y, **options)))
    np.testing.assert_allclose(found, [1, dose, site], atol=0.03)


@pytest.mark.parametrize(
    ("likelihood", "delta"), [("bernoulli", 0), ("poisson", 0.2), ("negative_binomial", 0)]
)
def test_the_ranks_are_uniform_unless_the_prior_is_wrong(likelihood, delta, rng):
    X, options = rng.normal(size=(20, 4)), {"likelihood": likelihood, "slab_prior": (4, 1)}
    model = models.disjunct_regression(X, np.arange(20) % 2, delta=delta, **options)
    pm.set_data({"level_sigma": 0.7}, model)
    subsets, spike = read_disjunct(ModelReader(model)), matching_sigma(delta, 0.5, 4)

    def summary(state):
        values, slab, dispersion = state
        size = subsets.labels(values).sum()
        return {"size": size, "first": values[0], "level": values[-1], "both": slab * dispersion}

    def replicate(kept):
        slab, dispersion = 1 / rng.chisquare(4), rng.lognormal(-1, 2)
        dispersion = dispersion if likelihood == "negative_binomial" else 1.0
        large = slab**0.5 * stats.norm.isf(rng.random(4) * stats.norm.sf(delta / slab**0.5))
        small = delta and spike * stats.norm.ppf(rng.uniform(0.5, stats.norm.cdf(delta / spike), 4))
        sizes = np.where(rng.random(4) > rng.beta(kept, 1), large, small)
        truth = np.append(sizes * rng.choice([-1, 1], 4), rng.normal(0, 0.7))
        linear = subsets.linear(truth)
        y = oracle.distribution(likelihood, linear.clip(None, 25), dispersion).rvs(random_state=rng)
        # Which data are kept may depend on the data alone.
        if y.max() > 200:
            return replicate(kept)
        given = replace(subsets, likelihood=WITH_LINK[likelihood](1.0 * y, np.ones(20)))
        start = State(np.eye(5)[4] / 100, 0.25, given.likelihood.usual_dispersion)
        chain = LinkChain(given, start, rng)
        for _ in range(30):
            chain.advance(tune=True)
        draws = thinned(lambda: chain.advance(tune=False), summary, 3)
        return summary((truth, slab, dispersion)), draws

    assert calibrate(lambda: replicate(1), ENOUGH, rng).least_p_value > PASSES
    assert calibrate(lambda: replicate(0.02), 50, rng).least_p_value < FAILS


@pytest.mark.parametrize("likelihood", LINKED)
def test_the_solver_and_the_model_have_one_likelihood(likelihood, rng, tmp_path):
    X, sizes = rng.normal(3, 2, size=(150, 4)), rng.integers(1, 9, 150)
    y = simulated(likelihood, 0.5 * (X[:, 1] - 3), rng, sizes)
    given = {"trials" if likelihood == "bernoulli" else "exposure": sizes}
    model = models.sparse_regression(X, y, likelihood=likelihood, always=[3], **given)
    sw.save(pm.sample(150, tune=80, model=model, **QUIET), tmp_path / "draws.nc")
    draws = sw.load(tmp_path / "draws.nc")
    pm.compute_log_likelihood(draws, model=model, progressbar=False)
    last = {name: each.values[0, -1] for name, each in draws["posterior"].items()}
    linear = last["intercept"] + X @ last["coefficients"]
    np.testing.assert_allclose(
        draws["log_likelihood"]["obs"][0, -1],
        oracle.log_density(y, likelihood, linear, last.get("dispersion", 1.0), sizes),
    )
    for result in (draws, sw.fit(model)):
        assert diagnostics.model_probabilities(result).structure[0] == "1, 3"
        assert diagnostics.best_structure(result).coefficients[1] == pytest.approx(0.5, abs=0.12)
        assert not diagnostics.check(result).misfits
        assert "log" in diagnostics.plot_structure(result).get_xlabel()
        new = sw.predict(result, X, **given)
        assert ((new["lower"] <= y) & (y <= new["upper"])).mean() > 0.87
        np.testing.assert_allclose(new["mean"], sizes * diagnostics.posterior_mean(result), 0.03)


def test_two_texts_are_outcomes_and_the_default_names_their_likelihood(rng):
    X = pd.DataFrame(rng.normal(size=(200, 3)), columns=list("abc"))
    y = pd.Series(np.where(rng.logistic(2 * X.b) > 0, "yes", "no"))
    best = diagnostics.best_structure(
        sw.fit(models.sparse_regression(X, y, likelihood="bernoulli"))
    )
    assert best.coefficients.sel(predictor="b") == pytest.approx(2, abs=0.6)
    assert 0 < best.fitted.min() < best.fitted.max() < 1
    with pytest.warns(UserWarning, match='likelihood="bernoulli"'):
        models.disjunct_regression(X, y, delta=0)


@pytest.mark.parametrize("is_whole", [True, False])
def test_separation_gives_a_finite_answer_and_a_warning(is_whole, rng):
    X = pd.DataFrame({"a": rng.normal(size=100), "b": np.arange(100) < 40})
    y = X.a > 0 if is_whole else X.b | (rng.random(100) < 0.4)
    with pytest.warns(UserWarning, match=f"separation by {'a' if is_whole else 'b'}"):
        fit = sw.fit(models.sparse_regression(X, y, likelihood="bernoulli"))
    assert 3 < diagnostics.best_structure(fit).coefficients.max() < 100


def test_overdispersed_counts_are_named(rng):
    X, y = rng.normal(size=(200, 3)), rng.negative_binomial(1, 0.05, 200)
    with pytest.warns(UserWarning, match="times as much.*negative_binomial"):
        sw.fit(models.sparse_regression(X, y, likelihood="poisson"))


def test_delta_is_on_the_scale_of_the_link(rng):
    X = rng.normal(size=(8_000, 3))
    y = rng.logistic(X @ [1, 0.15, 0]) > 0
    for delta, expected in ((0, "0, 1"), (0.4, "0")):
        fit = sw.fit(models.disjunct_regression(X, y, delta=delta, likelihood="bernoulli"))
        assert diagnostics.model_probabilities(fit).structure[0] == expected
    choice = sw.select_delta(X, y, likelihood="bernoulli", deltas=[0.4, 2], draws=50)
    assert (choice.delta, choice.included.tolist()) == (0.4, [True, False, False])


@pytest.mark.parametrize(
    ("y", "options", "cause"),
    [
        ([0, 1, 2, 1], {"likelihood": "bernoulli"}, "0 or 1.*Row 2"),
        ([0, 1.5, 2, 1], {"likelihood": "poisson"}, "whole numbers"),
        ([1, 0, 2, 1], {"likelihood": "gamma"}, "above 0.*Row 1"),
        (list("abca"), {"likelihood": "bernoulli"}, "two different texts"),
        ([0, 0, 0, 0], {"likelihood": "poisson"}, "same outcome"),
        ([0, 1, 2, 1], {"likelihood": "poisson", "exposure": [1, 0, 1, 1]}, "no exposure"),
        ([0, 1, 2, 1], {"likelihood": "poisson", "trials": 3}, "trials= goes only"),
        ([0, 1, 2, 1], {"exposure": 3}, "exposure= goes only"),
        ([0, 1, 2, 1], {"likelihood": "poisson", "noise_prior": (1, 1)}, "noise_prior"),
        ([0, 1, 2, 1], {"always": "age"}, "'age', which is no column"),
    ],
)
def test_bad_input_is_named(y, options, cause):
    with pytest.raises(ValueError, match=cause):
        models.sparse_regression([[1, 2], [2, 1], [3, 5], [4, 4]], y, **options)


@pytest.mark.parametrize("likelihood", ["poisson", "gamma"])
def test_the_command_line_takes_a_likelihood_and_its_columns(likelihood, rng, tmp_path, capsys):
    table = pd.DataFrame(rng.normal(size=(150, 3)), columns=list("abc"))
    table["years"] = rng.uniform(1, 20, 150)
    table["y"] = simulated(likelihood, 0.5 * table.b.values, rng, table.years.values)
    table.to_csv(tmp_path / "a.csv", index=False)
    flags = ["--likelihood", likelihood, "--exposure", "years", "--always", "c", "--json"]
    for command in (["sparse-regression"], ["disjunct-regression", "--delta", "0.1"]):
        assert main([*command, str(tmp_path / "a.csv"), *flags]) == 0
        assert json.loads(capsys.readouterr().out)["included"] == [False, True, True]
