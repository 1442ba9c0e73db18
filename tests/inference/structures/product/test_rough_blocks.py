from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.signal import lfilter
from support.calibration import ENOUGH, FAILS, PASSES, calibrate
from support.cluster_oracle import first_appearance
from support.prior_replicates import thinned

import slabwise as sw
from slabwise.case_studies.cluster_signals import checkerboard, uneven_checkerboard
from slabwise.inference.core.solver import solve
from slabwise.inference.structures.product import kinds
from slabwise.inference.structures.product.rough.matrix import RoughMatrix, TexturePrior
from slabwise.inference.structures.product.step import ProductStep
from slabwise.models.graphs.cluster_prior import ClusterPrior, all_clusterings, renumbered

TEXTURE, FLOOR = np.array([0.7, 3.0, 0.4, 1.5, 5.0]), 0.02
PARTS = np.array([0, 1, 0, 2, 0, 1]), np.array([0, 0, 1, 0, 0])
ROWS, COLUMNS = np.arange(48) % 3, np.arange(36) % 2


def matrix_of(values):
    priors = ClusterPrior(6, 4, cost=0.5), ClusterPrior(5, 3, cost=0.5)
    return RoughMatrix(values, priors, TexturePrior(4.0, 3.0, -1.0, 2.0, 2.0, 0.1), FLOOR, 0.1)


def dense_log_density(values, parts):
    noise, slab, of_rows, of_columns, freedom = TEXTURE
    total = 0.0
    for row, column in np.ndindex(parts[0].max() + 1, parts[1].max() + 1):
        block = values[parts[0] == row][:, parts[1] == column]
        i, j = np.nonzero(~np.isnan(block))
        shape = np.eye(len(i)) + slab + of_rows * (i[:, None] == i) + of_columns * (j[:, None] == j)
        if len(i):
            scale = noise + FLOOR * block.size / freedom
            total += stats.multivariate_t(shape=scale * shape, df=freedom).logpdf(block[i, j])
    return total


def rough_checkerboard(rng):
    offsets = rng.normal(size=(48, 2))[:, COLUMNS] + rng.normal(size=(3, 36))[ROWS]
    levels = 6 * np.array([[1, -1], [-1, 1], [1, 1]])[ROWS][:, COLUMNS]
    return levels + offsets + 0.5 * rng.normal(size=levels.shape)


def labels_of(result):
    best = sw.diagnostics.best_structure(result)
    return tuple(best.row_labels.values), tuple(best.column_labels.values)


def test_a_block_is_a_multivariate_t_with_or_without_gaps(rng):
    values = rng.normal(size=(6, 5))
    found = matrix_of(values).log_likelihood(values, PARTS, TEXTURE)
    assert found == pytest.approx(dense_log_density(values, PARTS))
    values[[0, 3, 4, 1], [1, 2, 4, 0]] = np.nan
    for each, parts in ((values, PARTS), (values.T, PARTS[::-1])):
        found = matrix_of(each).effects(parts, TEXTURE, tuple(map(np.zeros, each.shape)))[0]
        assert found == pytest.approx(dense_log_density(each, parts))


@pytest.mark.parametrize("side", [0, 1])
def test_a_sweep_has_the_odds_of_the_posterior(side, rng):
    matrix = matrix_of(values := rng.normal(size=(6, 5)))
    labels, odds = matrix.sweep(values, PARTS, side, TEXTURE, rng)
    heights, targets = [], np.flatnonzero(np.isfinite(odds[-1]))
    for target in targets:
        parts = list(PARTS)
        parts[side] = renumbered(np.append(labels[:-1], target))
        heights.append(dense_log_density(values, parts) + matrix.log_prior(parts))
    assert len(targets) > 1
    np.testing.assert_allclose(np.diff(odds[-1, targets]), np.diff(heights))


def test_a_prior_with_a_cost_sums_to_one():
    prior, labellings = ClusterPrior(5, 4, cost=1.5), all_clusterings(5, 4)
    chances = np.exp([prior.log_probability(np.bincount(each)) for each in labellings])
    assert chances.sum() == pytest.approx(1)
    assert chances[0] > np.exp(ClusterPrior(5, 4).log_probability(np.array([5]))) + 0.1


def ranks(count, is_broken):
    """The truth is drawn from the PyMC model. Broken: the step believes in small offsets."""
    rng = np.random.default_rng(count)
    model = sw.models.biclustering(
        np.eye(5, 4), cluster_cost=0.1, max_clusters=3, noise_prior=(6, 5)
    )
    fixed = {"shift_scale": 0.1, "variance_floor": 0.05, "offset_width": 1.0, "level_centre": 0.0}
    pm.set_data(fixed, model)
    variables = [*model.free_RVs, model["obs"]]
    truths = zip(*pm.draw(variables, count, random_seed=rng), strict=True)

    def summary(point):
        rows, columns = point["row_labels"], point["column_labels"]
        block = rows[0], columns[1]
        return {name: value for name, value in point.items() if np.ndim(value) == 0} | {
            "row clusters": rows.max(),
            "column clusters": columns.max(),
            "together": int(rows[0] == rows[3]),
            "level": point["levels"][block],
            "spare level": abs(point["levels"][2, 2]),
            "variance": point["block_variances"][block],
            "row offset": abs(point["row_offsets"][0, block[1]]),
            "column offset": abs(point["column_offsets"][block[0], 1]),
            "shifts": point["row_shifts"][0] + point["column_shifts"][1],
        }

    def replicate():
        truth = {each.name: value for each, value in zip(variables, next(truths), strict=True)}
        Y = truth.pop("obs")
        Y[0, 1] = np.nan
        model["y"].set_value(Y)
        pm.set_data({"offset_centre": -3.0 if is_broken else -1.0}, model)
        step = ProductStep(model=model, rng=rng, dispersed=True)
        step.start({"row_labels": np.zeros(5), "column_labels": np.zeros(4)})
        return summary(truth), thinned(lambda: step.draw()[0], summary, 4 if count < 100 else 12, 2)

    return calibrate(replicate, count, rng)


@pytest.mark.parametrize("count", [ENOUGH, pytest.param(200, marks=pytest.mark.study)])
def test_the_ranks_are_uniform_unless_the_step_is_broken(count, monkeypatch):
    # A search for starts would take most of the time.
    briefly = {"refine": False, "spike_variances": np.ones(1)}
    monkeypatch.setattr(kinds, "solve", lambda s, work, _: solve(replace(s, **briefly), work))
    sound = ranks(count, False)
    print(f"{sound.least_p_value:.2g}")
    assert sound.least_p_value > PASSES
    assert ranks(16, True).least_p_value < FAILS


def test_rough_blocks_are_found_in_any_units_and_order_and_with_gaps(rng):
    Y, rows, columns = rough_checkerboard(rng), rng.permutation(48), rng.permutation(36)
    truth = first_appearance(ROWS[rows]), first_appearance(COLUMNS[columns])
    Y, gaps = Y[rows][:, columns], rng.random(Y.shape) < 0.15
    assert labels_of(sw.fit(sw.models.biclustering(1e-7 * Y + 1))) == truth
    fit = sw.fit(sw.models.biclustering(np.where(gaps, np.nan, Y)))
    assert labels_of(fit) == truth
    assert (sw.diagnostics.posterior_mean(fit).values - Y)[gaps].std() < 0.65
    told = sw.diagnostics.assumptions(fit).loc["rough blocks"]
    assert told["probability"] > 0.99
    assert told["size"] == pytest.approx(2**0.5 / 0.5, rel=0.3)


def test_draws_agree_with_the_fit(rng):
    model = sw.models.biclustering(rough_checkerboard(rng), max_clusters=6)
    fit = sw.fit(model)
    draws = pm.sample(
        100,
        tune=20,
        chains=1,
        model=model,
        random_seed=1,
        progressbar=False,
        compute_convergence_checks=False,
    )
    assert labels_of(draws) == labels_of(fit) == (tuple(ROWS), tuple(COLUMNS))
    means = [sw.diagnostics.posterior_mean(each) for each in (draws, fit)]
    np.testing.assert_allclose(*means, atol=0.15)


def test_shifted_lines_are_no_clusters(rng):
    shifted = 5 * np.add.outer(rng.normal(size=48), rng.normal(size=36)) + rng.normal(size=(48, 36))
    blocks = 2 * np.array([[1, -1], [-1, 1], [0, 0]])[ROWS][:, COLUMNS]
    fit = sw.fit(sw.models.biclustering(shifted + blocks))
    assert labels_of(fit) == (tuple(ROWS), tuple(COLUMNS))
    assert sw.diagnostics.assumptions(fit).loc["rough blocks", "size"] < 0.3
    alone = sw.fit(sw.models.biclustering(shifted))
    assert [max(each) for each in labels_of(alone)] == [0, 0]


def test_flat_blocks_keep_the_papers_model(rng):
    flat = uneven_checkerboard(2, 1.0, seed=0, shape=(40, 40))
    matrices = [checkerboard(24, seed).Y for seed in range(4)]
    for Y in (*matrices, flat.Y, flat.mean, flat.mean + rng.standard_cauchy((40, 40))):
        told = sw.diagnostics.assumptions(sw.fit(sw.models.biclustering(Y)))
        assert told.loc["rough blocks", "probability"] < 0.5
    for options in ({"likelihood": "normal"}, {"blocks": "flat"}):
        assert (
            "row_offsets"
            not in sw.models.biclustering(rough_checkerboard(rng), **options).named_vars
        )


@pytest.mark.parametrize("outlier", [0, 1000])
def test_a_first_look_does_not_pass_over_many_flat_clusters(outlier, rng):
    Y = 3 * rng.normal(size=(20, 2))[np.arange(160) % 20][:, np.arange(60) % 2]
    Y += rng.normal(size=Y.shape) + outlier * (rng.random(Y.shape) < 0.003)
    told = sw.diagnostics.assumptions(sw.fit(sw.models.biclustering(Y)))
    assert told.loc["rough blocks", "probability"] < 0.01


def test_the_refund_in_logp_is_the_one_that_weighs_the_kinds(rng):
    model = sw.models.biclustering(rough_checkerboard(rng), max_clusters=4)
    logp, point = model.compile_logp(), model.initial_point()
    rough = point | {"blocks_switch": 3}
    before = logp(point), logp(rough)
    refunded, nats = sw.fit(model)["switches"], model["cost_refund"].get_value()
    assert nats == pytest.approx(3 * model["cluster_cost"].get_value(), abs=4)
    np.testing.assert_allclose([logp(point), logp(rough) - nats], before, rtol=0, atol=1e-3)
    pm.set_data({"cost_refund": 1.0}, model)
    drop = refunded["log_evidence"][0] - sw.fit(model)["switches"]["log_evidence"][0]
    assert drop.item() == pytest.approx(nats - 1)


@pytest.mark.filterwarnings("ignore:The model does not suit", "ignore:.*which is max_clusters")
def test_a_small_refund_hands_the_matrix_to_a_kind_that_had_no_hope(rng):
    model = sw.models.biclustering(rough_checkerboard(rng), max_clusters=4)
    pm.set_data({"cluster_cost": 1e4, "cost_refund": 1.0}, model)
    fit = sw.fit(model)
    assert fit["switches"]["blocks"][0] < 3
    assert min(max(each) for each in labels_of(fit)) > 0


def test_a_cost_that_is_set_later_is_honoured(rng):
    model = sw.models.biclustering(rough_checkerboard(rng), cluster_cost=1.0)
    pm.set_data({"cluster_cost": 1e4}, model)
    assert [max(each) for each in labels_of(sw.fit(model))] == [0, 0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"blocks": "smooth"}, "blocks must be"),
        ({"cluster_cost": -1}, "cluster_cost"),
        ({"blocks": "rough", "likelihood": "student"}, "this likelihood for flat"),
        ({"blocks": "flat", "cluster_cost": 2}, "this blocks for flat"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        sw.models.biclustering(np.eye(4), **options)


def test_an_additive_checkerboard_keeps_its_clusters():
    data = checkerboard(96, seed=5)
    fit = sw.fit(sw.models.biclustering(data.Y))
    assert sw.diagnostics.assumptions(fit).loc["additive blocks", "probability"] > 0.99
    assert labels_of(fit)[1] == tuple(data.column_labels)
    assert np.abs(sw.diagnostics.posterior_mean(fit).values - data.mean).mean() < 0.15


def test_the_best_blocks_are_those_that_the_run_settles_on():
    noise = np.random.default_rng([1, 5]).normal(size=(60, 24))
    fit = sw.fit(sw.models.biclustering(lfilter([1], [1, -0.8], noise)))
    table = sw.diagnostics.model_probabilities(fit)
    assert table["size"][0] == sw.diagnostics.size_probabilities(fit).idxmax()
    assert table.attrs["coverage"] > 0.5
