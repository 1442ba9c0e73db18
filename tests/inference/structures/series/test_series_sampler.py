"""The fit and the sampler of a series, switches included, against enumeration and the model."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from support import series_oracle as oracle

import slabwise as sw
from slabwise.diagnostics.groups import read_groups
from slabwise.diagnostics.switches import choice_probabilities
from slabwise.inference.structures.series.step import SeriesStep

UNEVEN = pd.Series([0.2, -0.5, 0.9, 3.8, 2.9, 4.6], [0.0, 1, 2, 4, 5, 8])
PRICE = [[0.3], [1.0], [0.0], [0.8], [2.0], [1.1]]
NOISE = {"noise_prior": (4, 4)}
# Each has the data, the keywords, and even priors for the switches that are open.
TINY = {
    "slope and memory": (UNEVEN, NOISE, {"slope": [1, 1], "memory": [1, 1]}),
    "variances and tails": (
        [0.2, -0.5, 6.0, 0.4, 1.9],
        NOISE,
        {"variances": [1, 1], "tails": [1, 1, 1]},
    ),
    "a season": ([2.0, 0.1, -1.2, 1.0, 4.1, 2.2], {"season": 4, **NOISE}, {"variances": [1, 1]}),
    "channels": (
        [[0.2, 0.1], [-0.9, -1.5], [1.1, 2.4], [2.8, 3.1], [2.0, 1.2]],
        NOISE,
        {"channels": [1, 1, 1, 1], "slope": [1, 1]},
    ),
    "effects that vary": (
        UNEVEN,
        {"varying": np.c_[PRICE, [1, 0, 0, 2, -1, 1]], **NOISE},
        {"slope": [1, 1], "memory": [1, 1], "drift": [1, 1]},
    ),
    "effects and tails": (
        [0.2, -0.5, 6.0, 0.4, 1.9],
        {"varying": PRICE[:5], "covariates": [[1], [0], [0], [2], [1]], **NOISE},
        {"variances": [1, 1], "tails": [1, 1, 0]},
    ),
    "counts with an effect": ([2, 5, 1, 9, 3, 14], {"exposure": 1, "varying": PRICE}, {}),
    "counts or not": ([0, 1, 0, 5, 3, 9], {}, {"likelihood": [1, 1, 1, 0], "slope": [1, 1]}),
    "seasonal counts": ([4, 1, 0, 3, 12, 5], {"likelihood": "poisson", "season": 4}, {}),
    "drift or memory": (
        UNEVEN,
        {"covariates": PRICE, **NOISE},
        {"drift": [1, 1], "memory": [1, 1]},
    ),
    "drift and tails": ([0.2, -0.5, 6.0, 0.4, 1.9], NOISE, {"drift": [1, 1], "tails": [1, 1, 0]}),
    "drifting counts": ([2, 1, 4, 9, 3, 14], {"exposure": [1, 1, 2, 3, 0.5, 2]}, {"drift": [1, 1]}),
    "counts among trials": (
        [1, 0, 3, 7, 2, 8],
        {"trials": [4, 2, 6, 9, 3, 8], "covariates": PRICE},
        {},
    ),
    "zeros and ones": ([0, 1, 0, 1, 1, 1], {}, {"slope": [1, 1]}),
}


def tiny_model(name):
    y, options, open_ = TINY[name]
    model = sw.models.change_points(
        y, cut_prior=oracle.CUT_PRIOR, tolerance=0, rounding=False, **options
    )
    for switch in oracle.SWITCHES:
        if (key := f"{switch}_switch_prior") in model and (
            switch in open_ or switch != "likelihood"
        ):
            odds = np.array(open_.get(switch, np.arange(len(model[key].get_value())) == 0), float)
            pm.set_data({key: odds / odds.sum()}, model)
    return model


def drawn(model, count):
    step = SeriesStep(model=model, rng=1, dispersed=True)
    step.start({})
    return [step.draw()[0] for _ in range(count)]


@pytest.mark.parametrize("name", TINY)
def test_the_fit_and_the_sampler_agree_with_enumeration(name):
    model = tiny_model(name)
    exact, draws, fit = (
        oracle.posterior(model),
        drawn(model, 6_000 if "counts" in name or "drift" in name else 3_000),
        sw.fit(model),
    )
    cuts, size = np.diff([each["labels"] for each in draws]), len(exact.sizes)
    sizes = sw.diagnostics.size_probabilities(fit).reindex(size=range(1, size + 1), fill_value=0)
    answers = [
        (exact.inclusion, cuts.mean(axis=0), sw.diagnostics.inclusion_probabilities(fit)),
        (exact.sizes, np.bincount(cuts.sum(axis=1), minlength=size) / len(cuts), sizes),
    ]
    for switch in TINY[name][2]:
        chances = choice_probabilities(read_groups(fit), switch)
        counts = np.bincount([each[f"{switch}_switch"] for each in draws], minlength=len(chances))
        answers.append((exact.switches[switch][: len(chances)], counts / len(draws), chances))
        assert exact.switches[switch].max() < 0.95
    for truth, sampled, fitted in answers:
        np.testing.assert_allclose(sampled, truth, atol=0.05)
        np.testing.assert_allclose(fitted, truth, atol=0.05)


@pytest.mark.parametrize("name", TINY)
def test_the_model_gives_every_draw_a_density(name):
    model = tiny_model(name)
    step, logp = SeriesStep(model=model, rng=1), model.compile_logp(mode="FAST_COMPILE")
    point = model.initial_point()
    for _ in range(30):
        assert np.isfinite(logp(point))
        point = step.step(point)[0]


@pytest.mark.parametrize("likelihood", ["normal", "student"])
def test_with_memory_each_value_is_given_all_the_others(likelihood):
    y = pd.Series([0.2, -0.5, np.nan, 0.9, 3.8, 2.9, 4.6], [0.0, 1, 2, 3, 4, 5, 8])
    model = sw.models.change_points(y, likelihood=likelihood, memory=True, **NOISE)
    point = model.initial_point() | {"labels": np.int16([0, 0, 0, 0, 1, 1, 1]), "memory_index": 15}
    point["trend"] = np.repeat([0.0, 3.0], [4, 3])
    terms = model.compile_logp(
        [model["obs"], model["memory_overlap"]], sum=False, mode="FAST_COMPILE"
    )
    pointwise, overlap = terms(point)

    def joint(at, value):
        pm.set_data({"y": np.where(np.arange(7) == at, value, y)}, model)
        return sum(each.sum() for each in terms(point))

    grid = np.sinh(np.linspace(-9, 9, 301))
    for at in (0, 1, 3, 4, 5):
        total = np.trapezoid(
            np.exp([joint(at, each) for each in grid]) * np.hypot(1, grid), dx=0.06
        )
        assert pointwise[at] == pytest.approx(pointwise.sum() + overlap - np.log(total), abs=0.01)
    if likelihood == "normal":
        variance, pieces = np.exp(point["noise_variance_log__"]), (y.dropna()[:3], y[4:] - 3)
        covariances = (
            variance * oracle.memory_covariance(each.index.values, 0.8)[0] for each in pieces
        )
        dense = sum(map(stats.multivariate_normal.logpdf, pieces, [None] * 2, covariances))
        assert pointwise.sum() + overlap == pytest.approx(dense)


@pytest.mark.parametrize(
    "options",
    [
        {"slope": True, "memory": True, "season": 6, "variances": True, "skew": True},
        {"likelihood": "negative_binomial"},
        {"exposure": 1, "drift": True, "season": [4, 6]},
        {},
    ],
    ids=["every departure", "counts", "a drift and two seasons", "the default"],
)
def test_pymcs_own_verbs_work(options, rng, tmp_path):
    y = rng.poisson(np.repeat([4, 40], 30)).astype(float)
    y[7] = np.nan
    model = sw.models.change_points(y, tolerance=5, **options)
    quiet = {"model": model, "progressbar": False}
    draws = pm.sample(
        60, tune=20, chains=1, random_seed=1, compute_convergence_checks=False, **quiet
    )
    assert sw.diagnostics.inclusion_probabilities(draws).idxmax() == 30
    pm.compute_log_likelihood(draws, **quiet)
    assert np.isfinite(draws["log_likelihood"]["obs"]).all()
    again = pm.sample_posterior_predictive(draws, random_seed=1, **quiet)
    middle = again["posterior_predictive"]["obs"].median(("chain", "draw"))
    assert middle[:30].mean() < 10 < 30 < middle[30:].mean()
    sw.save(draws, tmp_path / "draws.nc")
    saved = sw.load(tmp_path / "draws.nc")
    assert sw.diagnostics.changes(saved).index[0] == 30
    assert 25 < sw.predict(saved, 3)["mean"][-1] < 60
    assert sw.diagnostics.plot_residuals(saved).child_axes
    assert sw.diagnostics.plot_structure(saved).has_data()
