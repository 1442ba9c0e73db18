import warnings
from itertools import count

import arviz as az
import networkx as nx
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from support.graph_models import best_of, clear_cases

import slabwise as sw
from slabwise import diagnostics, recording, sampling
from slabwise.case_studies import graph_signals as signals
from slabwise.inference.structures.subset.step import SparseRegressionStep

QUIET = {"progressbar": False, "cores": 1}


@pytest.fixture(scope="module")
def nile_model(nile):
    return sw.models.change_points(nile)


@pytest.fixture(scope="module")
def nile_draws(nile_model):
    return sw.sample(nile_model, random_seed=1, **QUIET)


def assert_well_mixed(draws, name):
    table = diagnostics.check(draws).table.iloc[:2]
    print(f"{name}: R-hat at most {table.r_hat.max():.3f}, ESS at least {table.ess.min():.0f}")
    assert table.r_hat.max() < 1.01
    assert table.ess.min() > 400


def test_a_default_run_on_the_nile_converges_and_finds_1899(nile_draws, nile_fit):
    assert_well_mixed(nile_draws, "Nile")
    assert diagnostics.check(nile_draws).ok
    assert diagnostics.inclusion_probabilities(nile_draws).idxmax() == 1899
    assert diagnostics.best_structure(nile_draws).labels.equals(
        diagnostics.best_structure(nile_fit).labels
    )


def test_draws_and_the_fit_give_the_same_bayes_factor(nile_draws, nile_fit):
    for other in ([1898], [1900]):
        sampled, exact = (
            diagnostics.bayes_factor(r, [1899], other) for r in (nile_draws, nile_fit)
        )
        assert 0 < sampled.log_error < 0.2
        assert sampled.log_value == pytest.approx(exact.log_value, abs=4 * sampled.log_error)


def test_both_kinds_of_monte_carlo_error_are_about_binomial(nile_draws):
    best = diagnostics.model_probabilities(nile_draws).iloc[0]
    change = diagnostics.inclusion_probabilities(nile_draws).sel(year=1899)
    for chance, error in ((best.probability, best.mcse), (change.item(), change.mcse.item())):
        assert 0.5 < error / np.sqrt(chance * (1 - chance) / 4000) < 3


def test_check_notices_chains_that_disagree(nile_draws):
    apart = nile_draws.copy()
    apart["posterior"]["coarse_labels"] = nile_draws["posterior"]["coarse_labels"].copy(deep=True)
    apart["posterior"]["coarse_labels"].values[0] = 0
    verdict = diagnostics.check(apart)
    assert not verdict
    assert "disagree on number of pieces" in str(verdict)


def test_arviz_and_predictive_sampling_work(nile_model, nile_draws, nile):
    few = nile_draws.isel(draw=slice(100)).copy()
    assert az.summary(few, var_names=["sigma"]).shape[0] == 1
    predicted = pm.sample_posterior_predictive(few, nile_model, random_seed=1, progressbar=False)
    assert predicted["posterior_predictive"]["obs"].std() == pytest.approx(nile.std(), rel=0.1)
    pm.compute_log_likelihood(few, model=nile_model, progressbar=False)
    assert few["log_likelihood"]["obs"].sum("year").mean() == pytest.approx(-626, abs=4)
    assert best_of(nile_model).labels.max() == 1
    assert len(nile_model.observed_RVs) == 1


def test_plain_pm_sample_picks_the_step_and_a_seed_holds_across_processes(nile_model):
    options = {"tune": 20, "chains": 2, "random_seed": 5, "compute_convergence_checks": False}
    one, two = (
        pm.sample(100, model=nile_model.copy(), cores=n, progressbar=False, **options)
        for n in (1, 2)
    )
    assert "log_prior" in one["sample_stats"]
    xr.testing.assert_equal(one["posterior"]["deviation"], two["posterior"]["deviation"])


def test_an_interrupt_keeps_the_draws_so_far(nile_model):
    def interrupt(trace, draw):
        if len(trace) == 150:
            raise KeyboardInterrupt

    draws = pm.sample(
        model=nile_model,
        tune=10,
        chains=1,
        callback=interrupt,
        random_seed=1,
        compute_convergence_checks=False,
        **QUIET,
    )
    assert draws["posterior"].sizes["draw"] == 140


@pytest.mark.filterwarnings("ignore:There are few effective draws", "ignore:The halves")
def test_an_interrupt_on_one_core_ends_the_run_and_keeps_its_chain(nile_model):
    seen = []

    def interrupt(trace, draw):
        seen.append(draw.chain)
        if len(seen) == 150:
            raise KeyboardInterrupt

    draws = sw.sample(nile_model, tune=10, callback=interrupt, random_seed=1, **QUIET)
    assert seen == [0] * 150
    assert draws["posterior"]["sigma"].shape == (1, 140)


def test_none_stands_for_the_default_tuning_and_chains(nile_model, nile_draws):
    draws = sw.sample(nile_model, tune=None, chains=None, step=None, random_seed=1, **QUIET)
    xr.testing.assert_equal(draws["posterior"]["sigma"], nile_draws["posterior"]["sigma"])


@pytest.mark.parametrize("last_draw", [None, 310])
def test_draws_that_bypass_the_copy_are_the_same(nile_model, monkeypatch, last_draw):
    """An interrupt early in the third chain makes PyMC drop that one."""
    record = recording.KeptDraws.record

    def posterior(large_bytes):
        made = count()

        def interrupted(*arguments, **options):
            if next(made) == last_draw:
                raise KeyboardInterrupt
            record(*arguments, **options)

        monkeypatch.setattr(recording.KeptDraws, "record", interrupted)
        monkeypatch.setattr(recording, "_LARGE_BYTES", large_bytes)
        with warnings.catch_warnings(action="ignore"):
            draws = sw.sample(nile_model, 120, tune=20, chains=3, random_seed=1, **QUIET)
        return draws["posterior"]

    moved, copied = posterior(0), posterior(np.inf)
    assert moved.sizes["chain"] == (2 if last_draw else 3)
    assert list(moved.data_vars) == list(copied.data_vars)
    for name in copied.data_vars:
        xr.testing.assert_identical(moved[name], copied[name])
        assert moved[name].dtype == copied[name].dtype


def test_large_runs_are_thinned_and_say_so(nile, monkeypatch):
    nile_model = sw.models.change_points(nile, likelihood="normal")
    monkeypatch.setattr(sampling, "_MOST_BYTES", 600_000)
    with pytest.warns(UserWarning, match="keeps one in 3: 334 of 1000"):
        draws = sw.sample(nile_model, chains=1, random_seed=1, **QUIET)
    assert draws["posterior"].sizes["draw"] == 334


@pytest.mark.parametrize("cores", [1, 2])
def test_leaving_out_the_tuning_changes_no_draw(nile_model, cores):
    options = {"tune": 40, "chains": 2, "cores": cores, "random_seed": 3, "quiet": True}
    kept = sw.sample(nile_model, 300, **options)
    whole = sw.sample(nile_model, 300, discard_tuned_samples=False, **options)
    for group in ("posterior", "sample_stats"):
        for name in whole[group].data_vars:
            xr.testing.assert_equal(kept[group][name], whole[group][name])
    assert whole["warmup_posterior"]["sigma"].min() > 50


def test_a_changed_model_is_refused_and_not_given_a_generic_step(nile):
    with sw.models.change_points(nile) as model:
        pm.Potential("penalty", -model["sigma"])
        with pytest.raises(ValueError, match="'penalty'"):
            pm.sample()


def tasks_with_a_constant_predictor():
    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(40), rng.normal(5, 3, size=(40, 4))])
    y = 7 + X[:, [2]] * [2, -30] + rng.normal(size=(40, 2)) * [1, 10]
    with pytest.warns(UserWarning, match="constant"):
        return sw.models.sparse_regression(X, y, noise="per_column")


def graph_with_a_proper_level():
    y = np.repeat([[1.0, 9], [8, 2]], 4, axis=0) + np.random.default_rng(0).normal(0, 0.3, (8, 2))
    return sw.models.graph_sparsity(y, nx.barbell_graph(4, 0), level_precision=1e-3)


@pytest.mark.filterwarnings("ignore:There are few effective draws", "ignore:The chains disagree")
@pytest.mark.parametrize(
    "build",
    [
        lambda: clear_cases()["image"](lambda y: y),
        lambda: clear_cases()["design"](lambda y: y + 100),
        tasks_with_a_constant_predictor,
        graph_with_a_proper_level,
    ],
    ids=["image", "design", "tasks", "proper level"],
)
def test_every_diagnostic_reads_draws_as_it_reads_a_fit(build, tmp_path):
    model = build()
    sw.save(sw.sample(model, 200, tune=50, chains=2, random_seed=1, **QUIET), tmp_path / "draws.nc")
    draws, fitted = sw.load(tmp_path / "draws.nc"), best_of(model)
    best, spread = diagnostics.best_structure(draws), fitted.fitted.std().item()
    assert set(best) == set(fitted)
    for name in best:
        xr.testing.assert_allclose(
            1.0 * best[name], 1.0 * fitted[name], atol=0.05 * min(spread, 10), rtol=0.05
        )
    xr.testing.assert_allclose(diagnostics.posterior_mean(draws), fitted.fitted, atol=0.2 * spread)
    assert diagnostics.size_probabilities(draws).sum() == pytest.approx(1)
    for plot in (diagnostics.plot_structure, diagnostics.plot_inclusion):
        assert plot(draws).has_data()


def test_the_steps_draws_are_typical_of_the_models_own_logp():
    # Under the right distribution, the slope of logp in a smooth variable has mean 0.
    model = tasks_with_a_constant_predictor()
    step, point = SparseRegressionStep(model=model, rng=1), model.initial_point()
    slope = model.compile_dlogp(
        [model[name] for name in ("noise_variance", "slab_variance", "intercept")]
    )
    slopes = np.array([slope(point := step.step(point)[0]) for _ in range(1500)])
    np.testing.assert_allclose(slopes.mean(axis=0) / slopes.std(axis=0), 0, atol=0.1)


@pytest.mark.study
@pytest.mark.parametrize("kind", signals.SERIES_KINDS)
def test_the_papers_signals_mix_well(kind):
    model = sw.models.change_points(signals.table_1_series(kind, 0.5, seed=0).y)
    assert_well_mixed(sw.sample(model, random_seed=0, **QUIET), kind)


@pytest.mark.study
def test_the_crime_data_mix_well():
    crime = sw.load_example("crime")
    logs = np.log(crime.drop(columns="So")).assign(So=crime.So)
    model = sw.models.sparse_regression(logs.drop(columns="y"), logs.y)
    assert_well_mixed(sw.sample(model, random_seed=1, **QUIET), "Crime")
