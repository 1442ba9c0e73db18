from collections import Counter

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import optimize, special, stats
from support import covariance_oracle as oracle
from support.calibration import ENOUGH, N_DRAWS, PASSES, biased, calibrate

import slabwise as sw
from slabwise.case_studies.variable_groups import copied_factors, noisy_blocks
from slabwise.diagnostics import assumptions, best_structure, model_probabilities
from slabwise.diagnostics.monte_carlo import standard_error
from slabwise.inference.core.model_reader import ModelReader
from slabwise.inference.core.work import Work
from slabwise.inference.covariance import factors, forms
from slabwise.inference.covariance.form_reading import read_forms
from slabwise.inference.covariance.partition_chain import PartitionChain
from slabwise.inference.covariance.step import VariableClusteringStep
from slabwise.inference.covariance.weighing import search_forms
from slabwise.models import group_forms, variable_clustering
from slabwise.models.graphs.cluster_prior import all_clusterings

CORRELATION = np.array(
    [[1, -0.6, 0.2, 0.3], [-0.6, 1, -0.1, -0.2], [0.2, -0.1, 1, 0.55], [0.3, -0.2, 0.55, 1]]
)
N, PAIRS = 24, [0, 0, 1, 1]
ORACLES = {"factors": oracle.factor_prior_draws, "independent": oracle.independent_prior_draws}
# The copies of each of three factors, the rows, and the noise.
EXAMPLES = [(4, 1000, 0.03), (20, 30, 0.7)]


def only(form, labels):
    model = variable_clustering(covariance=CORRELATION, n=N, partitions=[labels])
    model.set_data("form_prior", np.equal(group_forms.FORMS, form) * 1.0)
    return model


def fit_of(data, **options):
    return sw.fit(variable_clustering(covariance=data.covariance, n=data.n, **options))


def is_right(result, data):
    return best_structure(result).labels.values.tolist() == pd.factorize(data.labels)[0].tolist()


def implied(point):
    if point["form"] == group_forms.INDEPENDENT:
        return group_forms.BLOCK_SCALES[point["scale_step"]] * point["unit_blocks"]
    names = "loadings", "variances", "factor_correlation", "labels"
    return group_forms.factor_covariance(*(point[name] for name in names))


@pytest.mark.parametrize("form", ORACLES)
def test_the_models_density_is_the_stated_one(form, rng):
    model = only(form, PAIRS)
    step = VariableClusteringStep(model=model, rng=rng)
    step.start({})
    point = step.draw()[0] | {"misfit_step": 40}
    values = {name: np.asarray(point[name], model[name].dtype) for name in point if name in model}
    values["variances_log__"] = np.log(values.pop("variances"))
    values["general_share_logodds__"] = special.logit(share := values.pop("general_share"))
    names = ["obs", "loadings", "factor_correlation"]
    found = [model.compile_logp(model[name], mode="FAST_COMPILE")(values) for name in names]
    rows = np.geomspace([N], [5], 101)[40]
    expected = [
        oracle.log_rows_density(N * CORRELATION, N, rows, implied(point)[None])[0],
        (stats.beta(2, 2).logpdf(np.abs(point["loadings"])) - np.log(2)).sum(),
        stats.beta(25, 25, 2 * share - 1, 2 - 2 * share).logpdf(point["factor_correlation"][0, 1]),
    ]
    np.testing.assert_allclose(found, expected)


def test_the_prior_of_three_factors_integrates_to_one_and_is_drawn_exactly(rng):
    of_prior = np.eye(3), np.arange(6) // 2, 0.2
    densities = [
        group_forms.log_correlation_prior(np.array([[1, a, b], [a, 1, c], [b, c, 1]]), *of_prior)
        for a, b, c in stats.qmc.Sobol(3, seed=0).random(4096) - 0.3
    ]
    assert np.exp(np.sum(densities, axis=(1, 2))).mean() == pytest.approx(1, abs=0.03)
    draws = [group_forms.draw_correlation(rng, *of_prior)[1, 2] for _ in range(3000)]
    assert stats.kstest(draws, stats.beta(25.5, 25.5, -0.6, 1.6).cdf).pvalue > 1e-3


def test_the_gradient_and_the_information_are_the_objectives_derivatives(rng):
    labels = np.array([0, 1, 2, 0, 1, 3, 2, 1])
    model = variable_clustering(rng.normal(size=(50, 8)), likelihood="factors")
    posterior = factors.FactorPosterior(read_forms(ModelReader(model))[0].data, labels)
    position = posterior.start + rng.normal(0, 0.5, len(posterior.start))
    slopes = optimize.approx_fprime(position, lambda x: posterior.height(x, 30).objective)
    np.testing.assert_allclose(posterior.height(position, 30).gradient, slopes, atol=1e-4)

    # Where the data are what the point implies, Fisher's information is the Hessian.
    point, held = posterior.parameters(position), posterior.order.argsort()
    posterior.data.covariance[:] = group_forms.factor_covariance(
        point.loadings, point.deviations**2, posterior.correlation(point)[held][:, held], labels
    )
    bends = optimize.approx_fprime(position, lambda x: posterior.height(x, 1e9).gradient / 1e9)
    np.testing.assert_allclose(posterior.information(position, 1e9) / 1e9, bends, atol=1e-4)


@pytest.mark.parametrize(
    ("form", "bias", "labels"),
    [
        *(("factors", 0.2, labels) for labels in (PAIRS, [0, 0, 0, 0], [0, 0, 1, 2])),
        *(("independent", 0, labels) for labels in (PAIRS, [0, 0, 1, 2])),
    ],
)
def test_the_evidence_is_that_of_importance_sampling(form, bias, labels, rng):
    log_weights = ORACLES[form](N * CORRELATION, N, labels, 300_000, rng)[2]
    expected = special.logsumexp(log_weights) - np.log(len(log_weights))
    found = model_probabilities(sw.fit(only(form, labels))).log_evidence[0]
    error = np.exp(log_weights - expected).std() / np.sqrt(len(log_weights))
    assert error < 0.2
    assert found == pytest.approx(expected, abs=bias + 3 * error)


def test_without_misfit_independent_groups_have_the_evidence_of_their_rows(rng):
    rows = rng.normal(size=(9, 4)) @ np.linalg.cholesky(CORRELATION).T
    rows /= np.sqrt((rows**2).mean(axis=0))
    model = only("independent", PAIRS)
    pm.set_data({"scatter": rows.T @ rows, "n": 9.0, "misfit_prior": np.eye(101)[0]}, model)
    by_scale = [
        oracle.sequential_evidence(rows / np.sqrt(scale), [[0, 1], [2, 3]]) - 18 * np.log(scale)
        for scale in np.geomspace(1, 128, 15)
    ]
    found = model_probabilities(sw.fit(model)).log_evidence[0]
    assert found == pytest.approx(special.logsumexp(by_scale) - np.log(15))


@pytest.mark.parametrize(
    ("form", "labels"), [("factors", PAIRS), ("factors", [0, 0, 0, 1]), ("independent", PAIRS)]
)
def test_draws_given_the_groups_have_the_means_of_importance_sampling(form, labels, rng):
    def summaries(covariances, rows):
        variances = covariances.diagonal(0, 1, 2)
        correlations = covariances[:, 0, 1:3] / np.sqrt(variances[:, :1] * variances[:, 1:3])
        return np.column_stack([np.log(variances[:, 2]), correlations, np.log(rows)])

    *prior, log_weights = ORACLES[form](N * CORRELATION, N, labels, 400_000, rng)
    weights, values = special.softmax(log_weights), summaries(*prior)
    expected = weights @ values
    errors = np.sqrt(weights**2 @ (values - expected) ** 2)
    step = VariableClusteringStep(model=only(form, labels), rng=rng)
    step.start({})
    points = [step.draw()[0] for _ in range(1500)]
    rows = np.geomspace(N, 5, 101)[[each["misfit_step"] for each in points]]
    drawn = summaries(np.array([implied(each) for each in points]), rows)
    for column, mean, error in zip(drawn.T, expected, errors, strict=True):
        if column.any():
            assert abs(column.mean() - mean) < 4 * np.hypot(standard_error(column[None]), error)


@pytest.mark.parametrize("options", [{}, {"likelihood": "normal"}], ids=str)
def test_a_chain_that_is_given_two_candidates_finds_the_whole_posterior(options, rng):
    rivals = read_forms(ModelReader(variable_clustering(covariance=CORRELATION, n=N, **options)))
    solution = search_forms(rivals, Work())
    ranked, exact = solution.candidates.ranked(solution.landmarks)
    chain = PartitionChain(rivals, ranked[:2], exact[:2] / exact[:2].sum())
    labels, ranks = ranked[0].labels, {each.labels.tobytes(): i for i, each in enumerate(ranked)}
    drawn = np.array([ranks[(labels := chain.advance(labels, rng)).tobytes()] for _ in range(5000)])
    assert len(ranked) == 15
    assert len(Counter(drawn)) > 10
    sizes = np.array([each.score.size for each in ranked])
    for event in [*np.eye(15, dtype=bool)[:5], *(sizes == k for k in range(1, 5))]:
        hits = event[drawn]
        assert abs(hits.mean() - exact @ event) < 4 * standard_error(hits[None])


def test_the_probabilities_under_factors_are_those_of_enumeration(rng):
    partitions, near_one = all_clusterings(4, 4), stats.lognorm(0.45)
    logs = [
        oracle.factor_prior_draws(N * CORRELATION, N, labels, 30_000, rng, near_one)[2]
        for labels in partitions
    ]
    options = {"likelihood": "factors", "partition_prior": "uniform"}
    exact = special.softmax(special.logsumexp(logs, axis=1))
    fit = sw.fit(variable_clustering(covariance=CORRELATION, n=N, **options))
    together = np.tensordot(exact, [each[:, None] == each for each in partitions], 1)
    # Laplace's method is rough with so few rows, and errs by up to half a nat.
    np.testing.assert_allclose(sw.diagnostics.coclustering(fit), together, atol=0.1)


@pytest.mark.study
def test_the_rival_forms_are_calibrated(rng):
    model = variable_clustering(covariance=CORRELATION, n=N, partition_prior="uniform")
    model.set_data("form_prior", [0, 0.5, 0.5])
    partitions = all_clusterings(4, 4)
    # The scale of the truth is that of the prior, so the scatter must not be standardised.
    model.set_data("spread", np.full(4, 1 + 1e-12))

    def summary(form, labels, covariance, rows):
        correlation = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
        discrete = {"form": int(form), "groups": labels.max(), "rows": round(rows)}
        return discrete | {"log variance": np.log(covariance[0, 0]), "correlation": correlation}

    def replicate():
        form, labels = rng.choice(list(ORACLES)), partitions[rng.integers(len(partitions))]
        (covariance,), (rows,), _ = ORACLES[form](N * CORRELATION, N, labels, 1, rng)
        model.set_data("scatter", stats.wishart(rows, covariance * N / rows).rvs(random_state=rng))
        step = VariableClusteringStep(model=model, rng=rng)
        step.start({})
        points, steps = [step.draw()[0] for _ in range(2 * N_DRAWS)][1::2], np.geomspace(N, 5, 101)
        draws = [
            summary(e["form"], e["labels"], implied(e), steps[e["misfit_step"]]) for e in points
        ]
        return summary(group_forms.FORMS.index(form), labels, covariance, rows), draws

    runs = [replicate() for _ in range(ENOUGH)]
    assert calibrate(iter(runs).__next__, ENOUGH, rng).least_p_value > PASSES
    assert calibrate((biased(*run) for run in runs).__next__, ENOUGH, rng).least_p_value < PASSES


@pytest.mark.parametrize("example", EXAMPLES, ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_copies_of_three_factors_are_three_groups(example, seed):
    data = copied_factors(3, *example, seed=seed)
    assert is_right(fit_of(data), data)


@pytest.mark.parametrize("example", EXAMPLES, ids=str)
def test_so_they_are_in_the_draws(example):
    data = copied_factors(3, *example, seed=3)
    model = variable_clustering(covariance=data.covariance, n=data.n)
    quietly = {"cores": 1, "quiet": True, "compute_convergence_checks": False}
    draws = pm.sample(60, tune=10, chains=2, model=model, random_seed=1, **quietly)
    assert is_right(draws, data)
    assert assumptions(draws).probability["factors"] > 0.99
    assert "by approximate evidences" in model_probabilities(draws).attrs["probabilities"]
    within = draws["posterior"]["block_covariance"].median(("chain", "draw")).values
    np.testing.assert_array_equal(np.sign(within), data.labels[:, None] == data.labels)


def test_correlated_scales_with_reversed_items_and_mere_noise(rng):
    truth, loadings = np.arange(12) // 4, np.tile([0.9, -0.75, 0.6, -0.5], 3)
    scores = rng.multivariate_normal(np.zeros(3), 0.5 + 0.5 * np.eye(3), 2000)
    items = scores[:, truth] * loadings + rng.normal(size=(2000, 12)) * np.sqrt(1 - loadings**2)
    table = np.column_stack([items, rng.normal(size=(2000, 2))])
    fit = sw.fit(variable_clustering(table))
    assert best_structure(fit).labels.values.tolist() == [*truth, 3, 4]
    estimates, chances = fit["estimates"], assumptions(fit).probability
    np.testing.assert_allclose(estimates["loadings"], [*loadings, 0, 0], atol=0.05)
    np.testing.assert_allclose(estimates["factor_correlation"], 0.5 + 0.5 * np.eye(3), atol=0.07)
    assert chances["factors"] > 0.99 > 0.5 > chances["misfit"]
    assert sw.diagnostics.check(fit).ok


def test_abilities_that_all_correlate_strongly_stay_apart_whichever_way_they_are_scored():
    truth, signs = np.arange(16) // 4, np.repeat([1, -1, 1, 1], 4)
    within = np.where(truth[:, None] == truth, 1, 0.75) * np.outer(signs, signs)
    fit = sw.fit(variable_clustering(covariance=0.5 * within + 0.5 * np.eye(16), n=300))
    assert best_structure(fit).labels.values.tolist() == truth.tolist()
    assert fit["estimates"]["general_share"].item() == pytest.approx(0.75, abs=0.1)


def test_large_groups_from_fewer_rows_than_variables():
    data = noisy_blocks((20,) * 4, 70, 0.03, seed=0)
    fit = fit_of(data)
    assert sw.diagnostics.compare_partitions(best_structure(fit).labels, data.labels)["ami"] > 0.85
    assert assumptions(fit).probability["independent groups"] > 0.99


def test_the_thesiss_model_is_the_answer_where_the_data_fit_it():
    data = noisy_blocks((5, 5, 5), 40_000, 0.01, seed=0)
    ours, its = fit_of(data), fit_of(data, likelihood="normal")
    assert ours["estimates"]["form_probability"].sel(form_name="thesis") > 0.99
    tables = [model_probabilities(each).iloc[0] for each in (ours, its)]
    assert tables[0].structure == tables[1].structure
    assert tables[0].log_evidence == pytest.approx(tables[1].log_evidence + np.log(0.5), abs=0.01)
    assert assumptions(its).empty


def test_the_fit_and_the_draws_agree_where_the_form_and_the_misfit_are_in_doubt():
    model = variable_clustering(covariance=CORRELATION, n=N)
    quietly = {"cores": 1, "quiet": True, "compute_convergence_checks": False}
    fit, draws = (
        sw.fit(model),
        pm.sample(1200, tune=10, chains=1, model=model, random_seed=1, **quietly),
    )
    fitted, drawn = (assumptions(each).probability for each in (fit, draws))
    assert fitted.between(0.05, 0.95).all()
    np.testing.assert_allclose(drawn, fitted, atol=0.05)


def test_a_scatter_that_is_set_in_other_units_gives_the_answer_of_a_model_built_on_it():
    model, units = variable_clustering(covariance=np.eye(4), n=100), np.array([1, 30, 0.01, 5])
    pm.set_data({"scatter": N * CORRELATION * np.outer(units, units), "n": float(N)}, model)
    built = variable_clustering(covariance=CORRELATION, n=N)
    pd.testing.assert_frame_equal(*(model_probabilities(sw.fit(m)) for m in (model, built)))
    point = built.initial_point()
    ours, its = (m.compile_logp(m["obs"], mode="FAST_COMPILE")(point) for m in (model, built))
    assert ours == pytest.approx(its - N * np.log(units).sum())
    pm.set_data({"scatter": np.diag([1.0, 1, 0, 1])}, model)
    with pytest.raises(ValueError, match="no variance in 'scatter'"):
        sw.fit(model)


def test_what_cannot_be_fitted_is_said(monkeypatch):
    monkeypatch.setattr(factors, "_MAX_ROUNDS", 0)
    with pytest.warns(UserWarning, match="mode did not converge"):
        assert not sw.diagnostics.check(sw.fit(only("factors", PAIRS))).ok
    monkeypatch.setattr(forms, "MOST_FACTORS", 1)
    with pytest.raises(ValueError, match="Factors are fitted to at most"):
        sw.fit(only("factors", PAIRS))
    model = only("factors", PAIRS)
    model.set_data("form_prior", np.ones(3))
    with pytest.raises(ValueError, match="'form_prior' must be 3 probabilities"):
        sw.fit(model)


def test_totals_are_left_out_and_their_scales_stay_whole(rng):
    truth = np.arange(15) // 5
    items = (rng.normal(size=(250, 3))[:, truth] + rng.normal(size=(250, 15))).round()
    totals = items[:, :5].sum(axis=1), items.mean(axis=1).round(2), items[:, 5:10].sum(axis=1)
    with pytest.warns(UserWarning, match="weighted sum of other variables gives 0, 1, 2"):
        model = sw.models.variable_clustering(np.column_stack([*totals, items]))
    labels = sw.diagnostics.best_structure(sw.fit(model)).labels.values
    np.testing.assert_array_equal(labels, [0, 1, 2, *(3 + truth)])


def test_near_copies_and_scarce_rows_make_no_totals(rng):
    sensors = rng.normal(size=(200, 2)).repeat(6, axis=1) + 0.01 * rng.normal(size=(200, 12))
    for table in (sensors, rng.normal(size=(13, 12)), rng.normal(size=(23, 12))):
        assert sw.models.variable_clustering(table)["varies"].get_value().all()
