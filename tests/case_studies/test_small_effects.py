"""The studies of chapter 3 of Andrade's thesis."""

import math

import numba
import numpy as np
import pandas as pd
import pytest

import slabwise as sw
from slabwise import diagnostics
from slabwise.case_studies.small_effects import high_dimensional, logged_crime, low_dimensional


def sample(model):
    return sw.sample(model, cores=1, random_seed=0, progressbar=False)


def inclusion(result):
    return diagnostics.inclusion_probabilities(result).to_series()


@numba.njit
def plain_inclusion(X, y, delta, spike_variance, sweeps, rng):
    """Sample the thesis's model one effect at a time, with none of the package's code.

    X is standardised, and y is centred with variance 30. The inclusion rate is integrated out.
    """
    n, d = X.shape
    gram, pull, squares = X.T @ X, X.T @ y, y @ y
    effects, total, noise, slab = np.zeros(d), np.zeros(d), 30.0, 100.0

    def log_slab(value, variance):
        mass = math.erfc(delta / math.sqrt(2 * variance))
        return -(value**2) / (2 * variance) - math.log(math.sqrt(2 * math.pi * variance) * mass)

    def log_prior(value, others, variance):
        if abs(value) > delta:
            return math.log(others + 1) + log_slab(value, variance)
        if delta == 0:
            return math.log(d - others)
        mass = math.erf(delta / math.sqrt(2 * spike_variance))
        scale = math.sqrt(2 * math.pi * spike_variance) * mass
        return math.log((d - others) / scale) - value**2 / (2 * spike_variance)

    size = 0
    for _ in range(sweeps):
        for j in range(d):
            old, others = effects[j], size - (abs(effects[j]) > delta)
            mean, variance = old + pull[j] / gram[j, j], noise / gram[j, j]
            # Propose from the likelihood, so that the prior decides. At δ = 0, half are zeros.
            new = 0.0 if delta == 0 and rng.random() < 0.5 else rng.normal(mean, variance**0.5)
            odds = log_prior(new, others, slab) - log_prior(old, others, slab)
            if delta == 0:
                at_zero = -(mean**2) / (2 * variance) - math.log(2 * math.pi * variance) / 2
                odds += at_zero * (int(new == 0) - int(old == 0))
            if new != old and math.log(rng.random()) < odds:
                squares += (new - old) * ((new - old) * gram[j, j] - 2 * pull[j])
                for k in range(d):
                    pull[k] -= (new - old) * gram[j, k]
                effects[j], size = new, others + (abs(new) > delta)
            total[j] += abs(effects[j]) > delta
        noise = (1 + squares) / rng.chisquare(1 + n)
        offer = slab * math.exp(rng.normal())
        odds = 50 / slab - 50 / offer - math.log(offer / slab) / 2
        for value in effects:
            if abs(value) > delta:
                odds += log_slab(value, offer) - log_slab(value, slab)
        if math.log(rng.random()) < odds:
            slab = offer
    return total / sweeps


def test_the_simulators_follow_the_thesis():
    X, y, coefficients, relevant = data = high_dimensional(20_000, 200, eta=0.2, seed=0)
    assert X.iloc[:, :3].cov().values[0] == pytest.approx([1, 0.6, 0.36], abs=0.03)
    assert np.var(y - X @ coefficients) == pytest.approx(3, abs=0.1)
    assert (np.count_nonzero(coefficients), relevant.sum()) == (5, 3)
    assert data.f1(np.arange(200) < 2) == 0.8


@pytest.mark.study
def test_crime_against_enumeration(data_folder, reference_folder):
    exact = pd.read_csv(reference_folder / "crime_inclusion_delta0.csv", index_col=0).inclusion
    model = sw.models.disjunct_regression(
        *logged_crime(pd.read_csv(data_folder / "us_crime.csv")), delta=0, likelihood="normal"
    )
    draws = sample(model)
    gaps = [(inclusion(each) - exact).abs().max() for each in (draws, sw.fit(model))]
    print(f"\ncrime, δ = 0, largest gap to enumeration: sample {gaps[0]:.3f}, fit {gaps[1]:.3f}")
    assert diagnostics.check(draws).converged
    assert gaps[0] < 0.03
    assert gaps[1] < 0.06


@pytest.mark.study
@pytest.mark.parametrize("name", ["us_crime", "ozone35"])
@pytest.mark.parametrize(("delta", "spike_variance"), [(0.0, 0.0), (0.5, 0.029446)])
def test_real_data_against_a_long_plain_chain(name, delta, spike_variance, data_folder, rng):
    """The thesis's tables are themselves sampled, so they are no exact reference."""
    data = pd.read_csv(data_folder / f"{name}.csv")
    X, y = logged_crime(data) if name == "us_crime" else (data.drop(columns="y"), data["y"])
    unit = y.std() / 30**0.5
    scaled = ((X - X.mean()) / X.std()).to_numpy(), ((y - y.mean()) / unit).to_numpy()
    runs = [plain_inclusion(*scaled, delta, spike_variance, 2_000_000, rng) for _ in range(4)]
    error = np.std(runs, axis=0, ddof=1).max() / 2
    draws = sample(sw.models.disjunct_regression(X, y, delta=delta * unit, likelihood="normal"))
    gap = np.abs(inclusion(draws) - np.mean(runs, axis=0)).max()
    print(f"\n{name}, δ = {delta}: gap to the plain chain {gap:.3f}, whose error is {error:.3f}")
    assert gap < 0.03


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
    assert gap < 0.06
