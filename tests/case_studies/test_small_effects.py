"""The studies of chapter 3 of Andrade's thesis."""

import numpy as np
import pandas as pd
import pytest

import slabwise as sw
from slabwise import diagnostics
from slabwise.case_studies.small_effects import high_dimensional, logged_crime, low_dimensional

# Inclusion probabilities from Tables 3.20, 3.22 and 3.24: the ten highest for ozone and growth.
THESIS = {
    ("us_crime", 0.5): """Ineq .993 Ed .906 Prob .758 Po1 .742 M .731 NW .604 Po2 .52 U2 .425
        GDP .381 Time .256 Pop .244 So .207 U1 .134 M.F .12 LF .115""",
    ("ozone35", 0.5): """x7.x7 .58 x6.x7 .568 x7.x10 .5 x6.x6 .313 x4.x10 .233 x6.x8 .226 x10 .226
        x4.x7 .212 x7.x8 .179 x4.x6 .164""",
    ("ozone35", 0): """x6.x8 .702 x7.x7 .67 x7.x10 .649 x6.x7 .603 x4.x10 .334 x4.x6 .295 x10 .291
        x7.x8 .279 x6 .246 x6.x6 .245""",
    ("growth_sdm", 0.5): """EAST .892 P60 .485 MALFAL66 .341 GDPCH60L .34 IPRICE1 .328
        TROPICAR .285 LIFE060 .253 CONFUC .113 YRSOPEN .085 SAFRICA .079""",
    ("growth_sdm", 0): """EAST .855 P60 .623 IPRICE1 .523 GDPCH60L .475 MALFAL66 .434
        TROPICAR .411 DENS65C .248 LIFE060 .231 CONFUC .189 YRSOPEN .14""",
}
WEAK_EFFECT = pytest.mark.xfail(reason="in these 20 replicates the posterior often leaves out x3")


def sample(model):
    return sw.sample(model, cores=1, random_seed=0, progressbar=False)


def inclusion(result):
    return diagnostics.inclusion_probabilities(result).to_series()


def real_model(folder, name, thesis_delta):
    table = pd.read_csv(folder / f"{name}.csv")
    X, y = logged_crime(table) if name == "us_crime" else (table.drop(columns="y"), table["y"])
    return sw.models.disjunct_regression(X, y, delta=thesis_delta * y.std() / np.sqrt(30))


def test_the_simulators_follow_the_thesis():
    X, y, coefficients, relevant = data = high_dimensional(20_000, 200, eta=0.2, seed=0)
    assert X.iloc[:, :3].cov().values[0] == pytest.approx([1, 0.6, 0.36], abs=0.03)
    assert np.var(y - X @ coefficients) == pytest.approx(3, abs=0.1)
    assert (np.count_nonzero(coefficients), relevant.sum()) == (5, 3)
    assert data.f1(np.arange(200) < 2) == 0.8


@pytest.mark.study
def test_crime_against_enumeration(data_folder, reference_folder):
    exact = pd.read_csv(reference_folder / "crime_inclusion_delta0.csv", index_col=0).inclusion
    model = real_model(data_folder, "us_crime", 0)
    draws = sample(model)
    gaps = [(inclusion(each) - exact).abs().max() for each in (draws, sw.fit(model))]
    print(f"\ncrime, δ = 0, largest gap to enumeration: sample {gaps[0]:.3f}, fit {gaps[1]:.3f}")
    print(diagnostics.check(draws))
    assert gaps[0] < 0.03
    assert gaps[1] < 0.1


@pytest.mark.study
@pytest.mark.parametrize(("name", "delta"), THESIS)
def test_real_data_against_the_thesis(name, delta, data_folder):
    words = THESIS[name, delta].split()
    model = real_model(data_folder, name, delta)
    draws = sample(model)
    sampled = inclusion(draws)
    gaps = (sampled - pd.Series(map(float, words[1::2]), words[::2])).abs()
    print(
        f"\n{name}, δ = {delta}: largest gap to the thesis {gaps.max():.3f} ({gaps.idxmax()}); "
        f"fit to sample {(inclusion(sw.fit(model)) - sampled).abs().max():.3f}"
    )
    error = float(diagnostics.inclusion_probabilities(draws).mcse.sel(predictor=gaps.idxmax()))
    assert gaps.max() < (0.1 if name == "ozone35" else 0.05) + 2 * error


@pytest.mark.study
def test_small_effects_in_much_data():
    X, y, _, relevant = low_dimensional(100_000, eta=0.5, seed=0)
    large, any_size = (
        diagnostics.best_structure(sample(sw.models.disjunct_regression(X, y, delta=delta)))
        for delta in (0.5, 0)
    )
    choice = sw.select_delta(X, y)
    print(f"\nn = 100,000: δ = 0 selects {int(any_size.included.sum())}\n{choice}")
    assert large.included.values.tolist() == choice.included.tolist() == relevant.tolist()
    assert any_size.included.sum() > 3


@pytest.mark.study
@pytest.mark.filterwarnings("ignore:No model's expected MSE")
@pytest.mark.parametrize(("eta", "least"), [pytest.param(0, 0.9, marks=WEAK_EFFECT), (0.2, 0.8)])
def test_selection_among_a_thousand_predictors(eta, least):
    replicates = [high_dimensional(100, eta=eta, seed=seed) for seed in range(20)]
    scores = [data.f1(sw.select_delta(data.X, data.y).included.values) for data in replicates]
    print(f"\nd = 1000, n = 100, η = {eta}: F1 {np.mean(scores):.3f} (sd {np.std(scores):.2f})")
    assert np.mean(scores) >= least


@pytest.mark.study
def test_the_best_subset_over_many_replicates():
    scores = []
    for data in (high_dimensional(100, seed=seed) for seed in range(200)):
        fit = sw.fit(sw.models.disjunct_regression(data.X, data.y, delta=0))
        scores.append(data.f1(diagnostics.best_structure(fit).included.values))
    blocks = np.reshape(scores, (10, 20)).mean(axis=1)
    print(f"\nd = 1000, n = 100, fit at δ = 0: F1 {blocks.mean():.3f}; by 20: {blocks.round(2)}")
    assert blocks.mean() > 0.85


@pytest.mark.study
@pytest.mark.parametrize("delta", [0, 0.05, 0.2, 0.5])
def test_chains_agree_on_two_thousand_predictors(delta):
    X, y, *_ = high_dimensional(200, 2000, eta=0.2, seed=3)
    model = sw.models.disjunct_regression(X, y, delta=delta)
    draws = sample(model)
    spread = np.ptp(draws.posterior["included"].values.mean(axis=1), axis=0).max()
    gap = (inclusion(sw.fit(model)) - inclusion(draws)).abs().max()
    print(f"\nd = 2000, n = 200, δ = {delta}: chains within {spread:.3f}; fit to sample {gap:.3f}")
    assert spread < 0.1
