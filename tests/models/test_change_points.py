"""Drift, memory, skew and the like are not changes."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.signal import lfilter
from scipy.special import expit, logit

import slabwise as sw
from slabwise.case_studies.graph_signals import table_1_series
from slabwise.case_studies.marked_series import cover, f1_score, marked_series
from slabwise.cli import main
from slabwise.inference.core import search
from slabwise.inference.core.candidates import Candidates
from slabwise.inference.structures.series import series
from slabwise.inference.structures.series.step import SeriesStep
from slabwise.models.likelihoods import WITH_LINK

T = np.arange(300)
CASES = {
    "a line": (lambda rng: rng.normal(T / 20), "slope", None),
    "a V": (lambda rng: rng.normal(abs(T - 150) / 5), "slope", "slope"),
    "AR(0.7)": (lambda rng: lfilter([1], [1, -0.7], rng.normal(size=300)), "memory", None),
    "lognormal": (lambda rng: rng.lognormal(size=300), "skew", None),
    "zeros and ones": (lambda rng: 1 * (rng.random(300) < 0.1), "zeros and ones", None),
    "a wider noise": (lambda rng: rng.normal(0, 1 + 4 * (T >= 150)), "variances", "variance"),
    "two channels": (
        lambda rng: np.column_stack([100 * rng.normal(size=300), rng.normal(4 * (T >= 150))]),
        "channel scales",
        "level",
    ),
    "a season": (lambda rng: rng.normal(3 * np.sin(T / 2) + 3 * (T >= 150)), "season", "level"),
    "counts": (lambda rng: rng.poisson(1 + 4 * (T >= 150)), "counts", "rate"),
}


def fit(y, **options):
    return sw.fit(sw.models.change_points(y, **options))


@pytest.mark.parametrize("name", CASES)
def test_a_departure_is_named_and_only_a_real_change_is_found(name, rng):
    simulate, departure, what = CASES[name]
    result = fit(simulate(rng))
    changes = sw.diagnostics.changes(result)
    assert sw.diagnostics.assumptions(result).probability[departure] > 0.9
    assert changes.what.tolist() == ([what] if what else [])
    assert (abs(changes.index - 150) <= 8).all()
    assert sw.diagnostics.check(result).ok


def test_a_rounded_sensor_has_one_change(data_folder):
    table = sw.read_table(data_folder.parent / "inputs" / "rounded_sensor.csv")
    labels = sw.diagnostics.best_structure(fit(table.iloc[:, -1])).labels
    assert np.flatnonzero(np.diff(labels)).tolist() == [149]


def test_the_nile_keeps_the_papers_model(nile, nile_fit):
    paper = sw.diagnostics.model_probabilities(fit(nile, likelihood="normal"))
    assert sw.diagnostics.model_probabilities(nile_fit).structure[0] == paper.structure[0]
    assert (sw.diagnostics.assumptions(nile_fit).probability < 0.5).all()


def test_a_probability_is_computed_unless_a_sample_ruled_its_part_out(rng):
    chances = sw.diagnostics.assumptions(fit(rng.normal(size=30_000))).probability
    assert chances[["slope", "memory", "season"]].isna().all()
    assert (
        sw.diagnostics.assumptions(fit(rng.normal(size=900)))
        .probability.between(0, 0.2, "right")
        .all()
    )


@pytest.mark.parametrize(("share", "size"), [(0.05, 10), (0.2, 1e4)])
def test_any_share_of_wild_values_is_noise(share, size, rng):
    result = fit(rng.normal(3 * (T >= 150), np.where(rng.random(300) < share, size, 1)))
    (change,) = sw.diagnostics.changes(result).index
    assert abs(change - 150) <= 2


def test_a_set_holds_one_change_as_often_as_the_draws_say():
    y = np.random.default_rng(5).normal(np.repeat([0, 1.6, 3.2], [40, 5, 40]))
    model = sw.models.change_points(y, likelihood="normal", cut_prior=(10, 1))
    quiet = {"progressbar": False, "compute_convergence_checks": False}
    draws = pm.sample(3_000, tune=50, chains=1, model=model, random_seed=1, **quiet)
    cuts = np.diff(draws["posterior"]["labels"].values[0], prepend=0) > 0
    for result, error in ((draws, 1e-9), (sw.fit(model), 0.05)):
        table = sw.diagnostics.changes(result)
        runs = [
            range(first, last + 1) for first, last in zip(table.earliest, table.latest, strict=True)
        ]
        sets = sw.diagnostics.credible_sets(result, level=0.7)
        assert len(sets)
        for members, claimed in [*sets.values, *zip(runs, table.probability, strict=True)]:
            assert cuts[:, members].any(axis=1).mean() == pytest.approx(claimed, abs=error)
        assert all((cuts[:, each].sum(axis=1) > 1).mean() < 0.25 for each in sets.members)


@pytest.mark.parametrize("likelihood", ["normal", "poisson", "bernoulli"])
def test_a_change_has_the_size_and_the_interval_of_a_regression_that_knows_its_date(
    likelihood, rng
):
    after = np.arange(2_000) >= 1_000
    y, link, weight, measure = {
        "normal": (rng.normal(3 * after), lambda m: m, lambda m: 1, "difference"),
        "poisson": (rng.poisson(10 + 10 * after), np.log, lambda m: m, "ratio"),
        "bernoulli": (
            rng.binomial(1, 0.1 + 0.8 * after),
            logit,
            lambda m: m * (1 - m),
            "odds ratio",
        ),
    }[likelihood]
    (row,) = sw.diagnostics.changes(fit(y, likelihood=likelihood)).to_dict("records")
    means = np.array([y[~after].mean(), y[after].mean()])
    error = np.sqrt((1 / (1_000 * weight(means) + 0 * means)).sum())
    expected = np.diff(link(means)) + 1.645 * error * np.array([0, -1, 1])
    told = np.array([row["size"], row["lower"], row["upper"]])
    assert row["measure"] == measure
    told = told if likelihood == "normal" else np.log(told)
    assert told[0] == pytest.approx(expected[0], abs=error / 2)
    # It is wider, since there may be further changes.
    assert 0.9 < (told[2] - told[1]) / (expected[2] - expected[1]) < 2


@pytest.mark.parametrize("counts", [False, True])
def test_a_level_that_wanders_beneath_noise_changes_only_where_it_jumps(counts, rng):
    walk = rng.normal(size=600).cumsum() + 25 * (np.arange(600) >= 400)
    y = rng.poisson(np.exp(4 + 0.05 * walk)) if counts else rng.normal(walk, 2.5)
    result = fit(y, exposure=1) if counts else fit(y)
    (row,) = sw.diagnostics.changes(result, level=0.99).itertuples()
    assert row.Index == 400
    assert row.lower < (np.exp(1.25) if counts else 25) < row.upper
    assert sw.diagnostics.assumptions(result).probability["drift"] > 0.9
    widths = sw.predict(result, 100).pipe(lambda each: each.upper - each.lower).values
    assert widths[-1] > 2 * widths[0]


@pytest.mark.parametrize("how", ["dated", "undated", "given"])
def test_two_seasons_are_found_and_forecast(how, rng):
    t = np.arange(24 * 7 * 7)
    truth = 3 * (t % 24 > 14) + 2 * np.sin(2 * np.pi * t / 168) + 2 * (t >= 500)
    y = pd.Series(rng.normal(truth), pd.date_range("2021", periods=len(t), freq="h"))[:-168]
    result = fit(
        y.values if how == "undated" else y, season=[24, 168] if how == "given" else "auto"
    )
    (change,) = np.flatnonzero(np.diff(result["best"].labels)) + 1
    assert abs(change - 500) <= 2
    periods = sw.diagnostics.assumptions(result)["size"][["season", "second season"]]
    assert sorted(periods) == pytest.approx([24, 168], rel=0.01)
    assert np.std(sw.predict(result, 168)["mean"].values - truth[-168:]) < 0.3


@pytest.mark.parametrize("sizes", [None, "exposure", "trials"])
def test_a_covariates_step_is_no_change(sizes, rng):
    index = pd.date_range("2000", periods=310, freq="MS")
    X = pd.DataFrame({"price": rng.normal(np.arange(310) >= 80, 0.3)}, index)
    X["shift"] = rng.choice(["day", "night"], 310)
    linear = -0.8 * X.price + 0.5 * (X["shift"] == "night") + 0.7 * (np.arange(310) >= 200)
    size = pd.Series(rng.integers(20, 200, 310), index)
    mean = {None: linear, "exposure": size * np.exp(linear), "trials": size * expit(linear)}[sizes]
    y = {
        None: lambda: rng.normal(mean, 0.2),
        "exposure": lambda: rng.poisson(mean),
        "trials": lambda: rng.binomial(size, mean / size),
    }[sizes]()
    old, new = ({sizes: each} if sizes else {} for each in (size[:300], size[300:]))
    # The rows are matched by their dates.
    result = fit(pd.Series(y, index)[:300][::-1], covariates=X[:300], **old)
    assert sw.diagnostics.changes(result).index.tolist() == [index[200]]
    # A GLM that is told the date, by Newton's method from the truth.
    design = np.column_stack([X.price, X["shift"] == "night", np.arange(310) >= 200, np.ones(310)])[
        :300
    ]
    beta, counts = np.array([-0.8, 0.5, 0.7, 0]), size.values[:300]
    for _ in range(5):
        at = design @ beta
        means = {None: at, "exposure": counts * np.exp(at), "trials": counts * expit(at)}[sizes]
        weights = {None: 1 + 0 * at, "exposure": means, "trials": means * expit(-at)}[sizes]
        covariance = np.linalg.inv(design.T * weights @ design)
        beta += covariance @ design.T @ (np.asarray(y)[:300] - means)
    errors = np.sqrt(covariance.diagonal()[:2]) * (1 if sizes else 0.2)
    effects = sw.diagnostics.coefficients(result)
    assert (abs(effects["mean"] - beta[:2]) < errors / 2).all()
    np.testing.assert_allclose(effects.upper - effects.lower, 2 * 1.645 * errors, rtol=0.3)
    assert "For each unit of price" in str(sw.summary(result))
    assert sw.diagnostics.check(result).ok
    future = sw.predict(result, X[300:], **new)["mean"].to_series()
    pd.testing.assert_series_equal(
        future,
        mean[300:],
        rtol=0.1,
        atol=0.1,
        check_names=False,
        check_freq=False,
        check_index_type=False,
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": np.ones((9, 1))}, "9 rows"),
        ({"covariates": np.where(T == 5, np.nan, T)}, "missing in covariates"),
        ({"exposure": -T}, "exposure must not be"),
        ({"trials": 2}, "at most its trials"),
        ({"exposure": 1, "trials": 9}, "goes only with"),
        ({"exposure": 1, "likelihood": "normal"}, "goes only with"),
        ({"exposure": 1, "memory": True}, "drift=True"),
        ({"drift": True, "memory": True}, "only one"),
        ({"season": [7, 1]}, "from 2 to"),
    ],
)
def test_parts_that_do_not_fit_together_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        sw.models.change_points(T % 5, **options)


@pytest.mark.parametrize("unit", [1, 1e-6])
def test_a_season_that_grows_with_the_level_changes_only_where_the_level_does(unit, rng):
    truth = unit * np.exp(T[:204] / 70 + 0.4 * (T[:204] % 12 > 8) - 0.3 * (T[:204] >= 110))
    result = fit((truth * rng.lognormal(0, 0.04, 204))[:192])
    (row,) = sw.diagnostics.changes(result).to_dict("records")
    assert (row["earliest"], row["size"]) == pytest.approx((110, np.exp(-0.3)), abs=0.03)
    assert sw.diagnostics.assumptions(result).probability["growing season"] > 0.9
    np.testing.assert_allclose(sw.predict(result, 12)["mean"], truth[192:], rtol=0.06)


def test_a_jump_between_the_places_of_a_long_series_grid_is_not_left_to_the_drift(rng):
    y = rng.normal(0.1 * rng.normal(size=40_000).cumsum() + 4 * (np.arange(40_000) >= 16_016))
    (change,) = set(sw.diagnostics.changes(fit(y)).index)
    assert abs(change - 16_016) <= 2


@pytest.mark.parametrize("seed", range(4))
def test_a_setting_has_one_evidence_whichever_way_the_search_reaches_it(seed):
    rng, t = np.random.default_rng(seed), T[:100]
    y = lfilter([1], [1, -0.45], rng.normal(size=100)) + 2 * (t > 40) + 1.5 * np.sin(t * np.pi / 6)
    off = dict.fromkeys(("slope", "drift", "variances", "skew"), False)
    fits = fit(y, **off), fit(y, memory=True, season=True, **off)
    names = "memory", "season", "tails", "log_evidence"
    tables = (pd.DataFrame({n: each["switches"][n].values for n in names}) for each in fits)
    which = "memory == 1 and season == 1 and tails == 0"
    first, second = (each.query(which).log_evidence.item() for each in tables)
    # One may be by Laplace's method, and the other by a bridge.
    assert first == pytest.approx(second, abs=2)


def test_a_tolerance_leaves_out_small_changes(rng):
    y = rng.normal(1.0 * (T >= 100) + 10 * (T >= 200), 0.2)
    assert sw.diagnostics.changes(fit(y)).index.tolist() == [100, 200]
    assert sw.diagnostics.changes(fit(y, tolerance=2)).index.tolist() == [200]


def test_uneven_dates_are_used_as_they_are(rng):
    days = np.cumsum(rng.choice([1, 1, 1, 20], 120))
    y = pd.Series(rng.normal(days / 2), pd.Timestamp("2020") + pd.to_timedelta(days, "D"))
    result = fit(y)
    assert sw.diagnostics.changes(result).empty
    later = y.index[-1] + pd.Timedelta(100, "D")
    assert sw.predict(result, [later])["mean"].item() == pytest.approx(days[-1] / 2 + 50, abs=1)


@pytest.mark.filterwarnings("ignore:The model does not suit")
def test_an_improbable_setting_does_not_lead_where_no_structure_is_likely(rng):
    y = rng.normal(T / 20)
    default, papers = fit(y, slope=False, memory=False), fit(y, likelihood="normal")
    assert 0.01 < sw.diagnostics.assumptions(default).probability.sum() < 0.05
    np.testing.assert_array_equal(default["best"].labels, papers["best"].labels)


def test_a_departure_can_be_forced_off_and_a_wrong_value_is_refused(rng):
    y = rng.normal(T / 20)
    with pytest.warns(UserWarning, match="slope=True"):
        assert len(sw.diagnostics.changes(fit(y, slope=False, memory=False))) > 4
    with pytest.raises(ValueError, match="whole numbers"):
        sw.models.change_points(y, likelihood="poisson")
    with pytest.raises(ValueError, match="season"):
        sw.models.change_points(y, season=1)


@pytest.mark.parametrize("name", ["AR(0.7)", "counts", "a season"])
def test_new_data_get_the_answer_of_a_model_built_on_them(name, rng):
    model, y = sw.models.change_points(1e3 * rng.normal(T / 20)), 1.0 * CASES[name][0](rng)
    pm.set_data({"y": y}, model)
    again, built = sw.fit(model), fit(y)
    for group, variable in (
        ("switches", "probability"),
        ("marginals", "inclusion"),
        ("best", "fitted"),
    ):
        np.testing.assert_allclose(again[group][variable], built[group][variable])


@pytest.mark.parametrize("unit", [1, 0.1, 7])
@pytest.mark.parametrize("start", [0, 5])
def test_counts_that_grow_change_once_in_any_unit(start, unit):
    counts = np.random.default_rng(3).poisson(np.exp(start + T / 100 + 0.7 * (T >= 200)))
    result = fit(unit * counts)
    (change,) = set(sw.diagnostics.changes(result).index)
    assert abs(change - 200) <= 2
    assert sw.diagnostics.assumptions(result).probability[["counts", "slope"]].min() > 0.9
    assert sw.predict(result, 50)["mean"][-1] == pytest.approx(unit * np.exp(start + 4.19), rel=0.3)


@pytest.mark.parametrize("likelihood", WITH_LINK)
def test_every_link_takes_a_slope_and_a_season(likelihood, rng):
    kind, linear = WITH_LINK[likelihood], T / 150 + np.sin(T * np.pi / 6) - 4 * (T >= 150) + 1
    y = kind.draw(rng, kind.mean(linear), np.ones(300), 0.1)
    result = fit(y, likelihood=likelihood, slope=True, season=12)
    (change,) = set(sw.diagnostics.changes(result).index)
    assert abs(change - 150) <= 5
    assert np.corrcoef(sw.diagnostics.posterior_mean(result), kind.mean(linear))[0, 1] > 0.95


@pytest.mark.parametrize("slope", [False, True])
def test_a_season_in_nearly_certain_outcomes_is_no_misfit(slope, rng):
    y = 1 * (rng.logistic(size=96) < 7.5 * (T[:96] >= 48) - 3.75 + 0.6 * np.sin(np.pi * T[:96] / 4))
    model = sw.models.change_points(y, likelihood="bernoulli", season=8, slope=slope)
    quiet = {"progressbar": False, "compute_convergence_checks": False}
    for result in (
        sw.fit(model),
        pm.sample(100, tune=20, chains=1, model=model, random_seed=1, **quiet),
    ):
        best = sw.diagnostics.best_structure(result)
        assert 0 < best.fitted.min() < best.fitted.max() < 1
        assert not sw.diagnostics.check(result).misfits


def test_correlated_channels_in_other_units_change_only_where_one_does(rng):
    y = rng.normal(size=(300, 1)) + 0.3 * rng.normal(size=(300, 4))
    y[170:, 2] += 1
    y[rng.random(y.shape) < 0.01] = np.nan
    result = fit(y * [1, 1e3, 1e-2, 5])
    (change,) = set(sw.diagnostics.changes(result).index)
    assert abs(change - 170) <= 2
    found = sw.diagnostics.assumptions(result).loc["correlated channels"]
    assert (found.probability, found["size"]) == pytest.approx((1, 0.92), abs=0.03)
    widths = sw.predict(result, 1).pipe(lambda each: each.upper - each.lower).values[0]
    np.testing.assert_allclose(widths / [1, 1e3, 1e-2, 5], 3.43, rtol=0.25)


@pytest.mark.parametrize("size", [60, 26_000])
def test_a_forced_season_is_kept_where_the_data_have_none(size, rng):
    found = sw.diagnostics.assumptions(fit(rng.normal(size=size), season=24)).loc["season"]
    assert (found.probability, found["size"]) == (1, 24)


@pytest.mark.parametrize("memory", [0, 0.8])
def test_forecasts_hold_the_future_as_often_as_they_say(memory, rng):
    held = []
    for _ in range(10):
        # One past, and many futures.
        steps = np.array(
            [
                rng.normal(size=(100, 240)),
                rng.choice([-8, 0, 8], (100, 240), p=[0.005, 0.99, 0.005]),
            ]
        )
        steps[..., :200] = steps[:, :1, :200]
        y = lfilter([1], [1, -memory], steps[0]) + steps[1].cumsum(axis=1)
        bands = sw.predict(fit(y[0, :200]), 40, level=0.8)
        held.append((bands.lower.values <= y[:, 200:]) & (y[:, 200:] <= bands.upper.values))
    assert np.mean(held) == pytest.approx(0.8, abs=0.1)


def test_channels_of_very_different_scales_are_answered():
    rng, after = np.random.default_rng(1), np.arange(420) >= 260
    y = np.column_stack([1e4 * rng.normal(size=420), 0.01 * (rng.normal(size=420) + 3 * after)])
    assert sw.diagnostics.changes(fit(y)).index.tolist() == [260]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(8))
def test_no_scale_offset_tie_or_gap_makes_a_fit_exceed_its_work(seed, monkeypatch):
    rng, passes = np.random.default_rng(seed), []
    size, width = rng.integers(20, 400), rng.integers(1, 4)
    y = rng.standard_t(rng.choice([1, 30]), (size, width)) + 4 * (
        rng.random((size, 1)) < 0.02
    ).cumsum(0)
    y = np.round(y, rng.integers(-1, 3)) * 10.0 ** rng.integers(-8, 8, width) + rng.choice([0, 1e6])
    y[rng.random(y.shape) < rng.choice([0, 0.3])] = np.nan
    for owner, name in ((series, "summarise"), (Candidates, "visit")):
        counted = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, f=counted: passes.append(1) or f(*a))
    result = fit(y, likelihood=["auto", "normal"][seed % 2])
    assert np.isfinite(sw.diagnostics.posterior_mean(result)).all()
    assert 0 < len(passes) < 10 * search._MOST_SCORED


def test_the_scores_of_no_change_are_the_published_ones(data_folder):
    scores = [(f1_score([], m), cover([], m, len(y))) for y, m in marked_series().values()]
    assert np.mean(scores, axis=0) == pytest.approx([0.674, 0.582], abs=5e-4)


def test_the_command_takes_the_columns_beside_a_series(rng, tmp_path, capsys):
    table = pd.DataFrame({"price": rng.normal(T >= 80, 0.3), "kms": rng.uniform(1, 3, 300)})
    linear = 4 - 0.5 * table.price + 0.3 * np.sin(T * np.pi / 6) - 0.4 * (T >= 200)
    table.assign(hurt=rng.poisson(table.kms * np.exp(linear))).to_csv(
        tmp_path / "a.csv", index=False
    )
    flags = "--column hurt --exposure kms --covariate price --season 12,7 --no-drift"
    main(["change-points", str(tmp_path / "a.csv"), *flags.split()])
    first, second = capsys.readouterr().out.splitlines()[:2]
    assert first.startswith("The rate drops from 200")
    assert second.startswith("For each unit of price: ×0.6")


def test_no_chain_starts_where_many_short_pieces_pass_for_outliers():
    model = sw.models.change_points(table_1_series("very uneven", 0.5, 4).y)
    step = SeriesStep(model=model, dispersed=True, rng=0)
    for _ in range(60):
        step.start({})
        assert step.draw()[0]["labels"].max() > 10
