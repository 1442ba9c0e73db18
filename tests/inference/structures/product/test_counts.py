"""Blocks of counts: their evidence, their chain, and what the default finds."""

from itertools import product

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax
from support import cluster_oracle as oracle
from support.calibration import ENOUGH, PASSES, biased, calibrate
from support.prior_replicates import thinned

import slabwise as sw
from slabwise import diagnostics
from slabwise.inference.core.model_reader import ModelReader
from slabwise.inference.structures.product.counts.solver import read_counts
from slabwise.inference.structures.product.reading import read_product
from slabwise.inference.structures.product.solver import Products
from slabwise.inference.structures.product.step import ProductStep

QUIET = {"chains": 1, "random_seed": 1, "quiet": True, "compute_convergence_checks": False}
SMALL = np.array([[19, 1, 14], [2, 11, np.nan]])
# Narrow enough for draws from the prior to find the likelihood.
PRIORS = {"count_shift_spread": 0.3, "count_centre": 1.8, "dispersion_scale": 0.05}


def log_masses(counts, linear, dispersion):
    return stats.nbinom.logpmf(counts, 1 / dispersion, 1 / (1 + dispersion * np.exp(linear)))


def small_model(counts, **options):
    model = sw.models.biclustering(counts, max_clusters=2, **options)
    pm.set_data(PRIORS, model)
    return model


def from_prior(rows, columns, count, rng):
    """Return log means and dispersions."""
    linear = rng.normal(1.8, 1, (count, 2, 2))[:, list(rows)][..., list(columns)]
    for shape in (len(rows), 1), (1, len(columns)):
        linear += rng.normal(0, 0.3, (count, *shape))
    return linear, 0.05 / rng.chisquare(1, (count, 1, 1))


def simulate(shape, rates, spread, dispersion, rng):
    rows, columns = (np.arange(length) % len(rates) for length in shape)
    totals = rng.lognormal(0, spread, (shape[0], 1)) * rng.lognormal(0, spread, shape[1])
    means = totals * np.array(rates)[np.ix_(rows, columns)]
    return 1.0 * rng.poisson(rng.gamma(1 / dispersion, dispersion * means)), rows, columns, means


def test_the_fit_and_the_draws_agree_with_enumeration(rng):
    model, heights, sizes = small_model(SMALL, blocks="counts"), [], []
    for (rows, first), (columns, second) in product(*map(dict.items, priors_of(SMALL))):
        logs = np.nansum(log_masses(SMALL, *from_prior(rows, columns, 100_000, rng)), axis=(1, 2))
        heights.append(np.log(first * second / len(logs)) + logsumexp(logs))
        sizes.append((max(rows) + 1) * (max(columns) + 1))
    exact, fit = np.bincount(sizes, softmax(heights))[[1, 2, 4]], sw.fit(model)
    assert exact.min() > 0.08
    np.testing.assert_allclose(diagnostics.size_probabilities(fit), exact, atol=0.07)
    # Evidences are on the scale of flat blocks', which leave out their common level's density.
    unit, scored = np.log(np.sqrt(2 * np.pi) * np.nanstd(SMALL)), fit["candidates"]
    found = (scored["log_evidence"] + scored["log_prior"]).values - unit
    np.testing.assert_allclose(found, np.sort(heights)[::-1], atol=0.4)
    draws = pm.sample(2_500, tune=10, model=model, **QUIET)
    np.testing.assert_allclose(diagnostics.size_probabilities(draws), exact, atol=0.05)


def priors_of(counts):
    return [oracle.partition_priors(length, 2) for length in counts.shape]


def test_the_ranks_of_the_truth_are_uniform(rng):
    model = small_model(np.ones((3, 2)), blocks="counts")
    flat, priors = Products(read_product(reader := ModelReader(model))), priors_of(np.ones((3, 2)))

    def summary(rows, columns, linear, dispersion):
        size = (max(rows) + 1) * (max(columns) + 1)
        return {"size": size, "log mean": linear[0, 0], "dispersion": dispersion}

    def replicate():
        parts = [list(each)[rng.choice(len(each), p=list(each.values()))] for each in priors]
        (linear,), dispersions = from_prior(*parts, 1, rng)
        dispersion = dispersions.item()
        counts = 1.0 * rng.poisson(rng.gamma(1 / dispersion, dispersion * np.exp(linear)))
        if not counts.any():
            return replicate()
        model["y"].set_value(counts)
        chain = (products := read_counts(reader, flat)).chain(0.0)
        states = [chain.start(products.nothing, rng)]

        def summarise(_):
            own, point = products.held(states[-1].labels), states[-1].point
            return summary(*own, products.counts.linear(own, point), np.exp(point[-1]))

        def advance():
            states.append(chain.sweep(states[-1], rng))

        return summary(*parts, linear, dispersion), thinned(advance, summarise, 5)

    runs = [replicate() for _ in range(ENOUGH)]
    assert calibrate(iter(runs).__next__, ENOUGH, rng).least_p_value > PASSES
    assert calibrate((biased(*run) for run in runs).__next__, ENOUGH, rng).least_p_value < PASSES


def test_the_chain_leaps_between_counts_and_measurements_in_the_models_own_density():
    model = small_model(SMALL, noise_prior=(4, 40))
    chances = diagnostics.assumptions(sw.fit(model)).probability
    assert 0.05 < chances["counts"] < 0.95
    step, point, points = ProductStep(model=model, rng=1), model.initial_point(), []
    for _ in range(1_500):
        points.append(point := step.step(point)[0])
    of_counts = [each for each in points if each["blocks_switch"] == 4]
    assert len(of_counts) / len(points) == pytest.approx(chances["counts"], abs=0.05)
    point = of_counts[-1]
    linear = point["levels"][np.ix_(point["row_labels"], point["column_labels"])]
    linear += point["row_shifts"][:, None] + point["column_shifts"]
    expected = np.nansum(log_masses(SMALL, linear, np.exp(point["noise_variance_log__"])))
    assert model.compile_logp(model["obs"], mode="FAST_COMPILE")(point) == pytest.approx(expected)
    assert np.isfinite(model.compile_logp(mode="FAST_COMPILE")(point))


@pytest.mark.parametrize(
    ("shape", "rates", "spread", "dispersion"),
    [
        ((30, 80), [[20, 4], [6, 15]], 1.5, 0.5),
        ((80, 60), 0.3 + 2 * np.eye(3), 0.5, 1e-6),
        ((60, 40), [[3]], 1.2, 0.3),
    ],
    ids=["wide and dispersed", "sparse Poisson", "totals alone"],
)
def test_totals_make_no_clusters(shape, rates, spread, dispersion, rng):
    counts, *truth, _ = simulate(shape, rates, spread, dispersion, rng)
    counts[rng.random(shape) < 0.05] = np.nan
    best = diagnostics.best_structure(sw.fit(sw.models.biclustering(counts)))
    for found, labels in zip((best.row_labels, best.column_labels), truth, strict=True):
        assert found.max() == labels.max()
        assert diagnostics.compare_partitions(found, labels)["adjusted_rand"] > 0.95


def test_draws_have_the_fits_means_and_predict_counts(rng):
    counts, rows, _, means = simulate((14, 20), [[60, 10], [10, 60]], 0.6, 0.05, rng)
    model = sw.models.biclustering(counts)
    draws = pm.sample(60, tune=10, model=model, **QUIET)
    for result in sw.fit(model), draws:
        assert diagnostics.best_structure(result).row_labels.values.tolist() == rows.tolist()
        assert np.abs(np.log(diagnostics.posterior_mean(result) / means)).mean() < 0.15
        assert diagnostics.assumptions(result).probability["counts"] > 0.99
        assert diagnostics.plot_structure(result).has_data()
    options = {"progressbar": False, "random_seed": 1, "compile_kwargs": {"mode": "FAST_COMPILE"}}
    new = pm.sample_posterior_predictive(draws, model, **options)["posterior_predictive"]["obs"]
    assert (new % 1 == 0).all()
    assert (new / means).mean() == pytest.approx(1, abs=0.05)


def test_whole_measurements_are_not_taken_for_counts(rng):
    rows = np.arange(30) % 3
    fit = sw.fit(sw.models.biclustering(rng.normal(50 + 4 * rows[:, None], 1, (30, 8)).round()))
    assert diagnostics.best_structure(fit).row_labels.values.tolist() == rows.tolist()
    assert diagnostics.assumptions(fit).probability["counts"] < 0.01
    with pytest.raises(ValueError, match="whole numbers from 0"):
        sw.models.biclustering(SMALL / 4, blocks="counts")
