"""Columns in other units, or with correlated noise."""

import networkx as nx
import numpy as np
import pymc as pm
import pytest
from scipy import linalg, special, stats

import slabwise as sw
from slabwise import diagnostics
from slabwise.diagnostics.switches import choice_probabilities
from slabwise.diagnostics.views import view_of
from slabwise.inference.structures.graph.solver import all_partitions
from slabwise.models.graphs.graph import grid
from slabwise.models.graphs.partition_prior import PartitionPrior

SQUARE = np.pad(np.ones((8, 8)), [(5, 3), (2, 6)])
LATTICE = nx.convert_node_labels_to_integers(nx.grid_2d_graph(16, 16))
SMALL = grid(2, 4)


def labels_of(fit):
    return diagnostics.best_structure(fit).labels.values


def choices_of(result):
    return choice_probabilities(view_of(result).groups, "channels")


def correlated(rng):
    return 5 * SQUARE[..., None] + rng.normal(size=(16, 16, 1)) + 0.2 * rng.normal(size=(16, 16, 3))


def in_doubt(gap=False):
    """A model that the data leave in doubt of all three choices, with normal noise."""
    y = np.random.default_rng(3).normal(size=(8, 2)) @ [[1, 1.0], [0, 1.2]]
    y[4:] += [3, 2]
    y[1, 0] = np.nan if gap else y[1, 0]
    model = sw.models.graph_sparsity(y, SMALL.edges, cut_prior=(2, 1))
    normal = np.eye(len(model.coords["tail_choice"]))[0]
    pm.set_data({"tail_prior": normal, "channels_switch_prior": [0.2, 0.3, 0.5]}, model)
    return y, model


def enumerated(y, model):
    """Return the partitions, and their probabilities by choice, from matrix t densities."""
    root, contrasts = model["noise_prior_root"].get_value(), linalg.null_space(np.ones((1, 8)))
    sums, logs = root @ root.T, np.arange(-8, 20, 0.25)
    prior, partitions = PartitionPrior(SMALL, "resistance", 2, 1), all_partitions(SMALL)
    slab = (
        stats.invgamma.logpdf(np.exp(logs), 0.5, scale=model["slab_scale"].get_value() / 2) + logs
    )

    def matrix_t(scatter, scale, freedom, n):
        d = len(scale)
        constant = special.multigammaln((freedom + n) / 2, d) - special.multigammaln(freedom / 2, d)
        constant += freedom / 2 * np.linalg.slogdet(scale)[1] - n * d / 2 * np.log(np.pi)
        return constant - (freedom + n) / 2 * np.linalg.slogdet(scale + scatter)[1]

    heights = []
    for labels in partitions:
        member = np.eye(labels.max() + 1)[labels]
        levels = np.linalg.pinv(member.T @ SMALL.dense_laplacian(np.ones(10)) @ member, 1e-9, True)
        shape = contrasts.T @ member @ levels @ member.T @ contrasts
        rows = np.eye(7) + np.exp(logs)[:, None, None] * shape
        scatter = y.T @ contrasts @ np.linalg.inv(rows) @ contrasts.T @ y
        total = np.trace(scatter, axis1=1, axis2=2)[:, None, None]
        by_choice = [
            matrix_t(total, np.eye(1) * np.trace(sums) / 2, 1, 14),
            sum(matrix_t(scatter[:, [[j]], [[j]]], sums[[[j]], [[j]]], 1, 7) for j in range(2)),
            matrix_t(scatter, 2 * sums, 2, 7),
        ]
        log_prior = prior.log_probability(labels, *SMALL.contracted(labels, prior.edge_weights))
        heights.append(
            special.logsumexp(by_choice - np.linalg.slogdet(rows)[1] + slab, 1) + log_prior
        )
    return np.array(partitions), special.softmax(heights + np.log([0.2, 0.3, 0.5]))


@pytest.mark.filterwarnings("ignore:.*(R-hat|effective)")
def test_the_fit_and_the_draws_agree_with_enumeration():
    y, model = in_doubt()
    partitions, exact = enumerated(y, model)
    cuts = exact.sum(axis=1) @ (SMALL.differences(partitions.T) != 0).T
    assert exact.sum(axis=0).min() > 0.1
    draws = sw.sample(model, 4000, tune=100, chains=1, random_seed=1, quiet=True)
    for result in (sw.fit(model), draws):
        np.testing.assert_allclose(choices_of(result), exact.sum(axis=0), atol=0.03)
        edges = view_of(result).edges
        order = [edges.tolist().index(each) for each in SMALL.edges.tolist()]
        found = diagnostics.inclusion_probabilities(result).values[order]
        np.testing.assert_allclose(found, cuts, atol=0.04)


@pytest.mark.parametrize("choice", range(3))
def test_the_models_density_is_a_matrix_normal(choice):
    y, model = in_doubt(gap=True)
    root = [np.eye(2) * 1.5, np.diag([1.0, 2]), np.array([[1.0, 0], [0.8, 0.5]])][choice]
    labels, covariance = np.arange(8, dtype="int16") // 4, root @ root.T
    start = model.initial_point() | {"channels_switch": choice, "noise_root": root}
    logp = model.compile_logp([model["deviation"], model["obs"]], mode="FAST_COMPILE")

    def both(jump):
        deviation = np.outer(jump, labels - 0.5)
        found = logp(start | {"labels": labels, "deviation": deviation, "slab_variance_log__": 0.0})
        errors = y - deviation.T
        expected = stats.multivariate_normal.logpdf(np.delete(errors, 1, 0), cov=covariance).sum()
        expected += stats.norm.logpdf(errors[1, 1], 0, np.sqrt(covariance[1, 1]))
        # The two levels lie on a line, at the distance jump / √2 from 0 in each column.
        return found, expected + stats.multivariate_normal.logpdf(jump / 2**0.5, cov=covariance / 8)

    for jump in ([1.0, 2], [3.0, -1]):
        np.testing.assert_allclose(*both(np.array(jump)))


def test_copies_of_a_channel_change_nothing(rng):
    y = 2.5 * SQUARE + rng.normal(size=(16, 16))
    copies = np.dstack([y, y, 7 - 2 * y, np.ones_like(y)])
    grey, more = (sw.fit(sw.models.image_segments(each)) for each in (y, copies))
    np.testing.assert_array_equal(labels_of(grey), labels_of(more))
    fitted = grey["best"]["fitted"].values
    expected = np.dstack([fitted, fitted, 7 - 2 * fitted, np.ones_like(y)])
    np.testing.assert_allclose(more["best"]["fitted"], expected, atol=1e-6)
    assert diagnostics.check(more).ok


def test_the_units_of_a_channel_change_nothing(rng):
    y = rng.normal(size=(16, 16, 3)) + SQUARE[..., None] * [5, 0, 0]
    for units, choice in (([1, 1, 1], 0), ([1e-4, 1, 1], 1), ([1, 300, 1], 1)):
        fit = sw.fit(sw.models.image_segments(y * units))
        np.testing.assert_array_equal(labels_of(fit), SQUARE)
        np.testing.assert_allclose(fit["candidates"]["sigma"][0], units, rtol=0.15)
        assert choices_of(fit)[choice] > 0.95


def with_gaps(y, rng):
    return np.where(rng.random(y.shape) < 0.1, np.nan, y)


def with_outliers(y, rng):
    return y + (rng.random((16, 16, 1)) < 0.03) * rng.normal(0, 30, y.shape)


@pytest.mark.filterwarnings("ignore:.*(R-hat|effective)")
@pytest.mark.parametrize("spoil", [lambda y, rng: y * [1, 100, 1], with_gaps, with_outliers])
def test_correlated_columns_give_no_false_regions(spoil, rng):
    model = sw.models.graph_sparsity(spoil(correlated(rng), rng).reshape(-1, 3), LATTICE)
    fit, draws = sw.fit(model), sw.sample(model, 100, tune=20, chains=1, random_seed=1, quiet=True)
    for result in (fit, draws):
        assert labels_of(result).max() == 1
        assert np.mean(labels_of(result) == SQUARE.ravel()) > 0.98
        told = diagnostics.assumptions(result).probability
        assert told["correlated channels"] > 0.99
        assert (told["heavy tails"] > 0.5) == (spoil is with_outliers)
    sigma = draws["posterior"]["sigma"].mean(("chain", "draw"))
    np.testing.assert_allclose(sigma, fit["candidates"]["sigma"][0], rtol=0.05)


def many_columns(rng):
    noise = rng.normal(size=(16, 16, 1)) + 0.3 * rng.normal(size=(16, 16, 30))
    return SQUARE[..., None] * rng.normal(size=30) + noise


def rounded(rng):
    return np.rint(correlated(rng))


def tinted(rng):
    return np.rint((60 * SQUARE[..., None] + rng.normal(100, 10, (16, 16, 1))) * [1, 0.7, 0.3])


def with_one_noise(rng):
    return SQUARE[..., None] * [1, 2, 3] + rng.normal(size=(16, 16, 1))


@pytest.mark.parametrize("image", [many_columns, rounded, tinted, with_one_noise])
def test_directions_with_little_noise_give_no_false_regions(image, rng):
    for _ in range(3):
        labels = labels_of(sw.fit(sw.models.image_segments(image(rng), channel_axis=-1)))
        assert labels.max() == 1
        assert np.mean(labels == SQUARE) > 0.98


@pytest.mark.filterwarnings("ignore:.*(R-hat|effective)")
@pytest.mark.parametrize("largest", [2, 1e3])
def test_correlated_responses_of_a_design(largest, rng):
    X, truth = rng.normal(size=(80, 30)), np.repeat([0, 1, 2], 10)
    y = np.outer(X @ np.array([0, 1, largest])[truth], [1, 0.5, 0])
    y += rng.normal(size=(80, 1)) + rng.normal(5, 0.2, (80, 3))
    model = sw.models.graph_sparsity(y * [1, 100, 1], nx.path_graph(30), X)
    fit, draws = sw.fit(model), sw.sample(model, 100, tune=20, chains=1, random_seed=1, quiet=True)
    for result, sigma in (
        (fit, fit["candidates"]["sigma"][:1]),
        (draws, draws["posterior"]["sigma"][0]),
    ):
        np.testing.assert_array_equal(labels_of(result), truth)
        np.testing.assert_allclose(np.median(sigma, axis=0), [1, 100, 1], rtol=0.15)
        intercept = diagnostics.best_structure(result)["intercept"]
        np.testing.assert_allclose(intercept, [5, 500, 5], rtol=0.1)


def test_new_data_get_the_answer_of_a_model_built_on_them(rng):
    model, y = (
        sw.models.image_segments(rng.normal(size=(16, 16, 3))),
        correlated(rng)[..., [0, 1, 0]],
    )
    pm.set_data({"y": y}, model)
    reused, fresh = sw.fit(model), sw.fit(sw.models.image_segments(y))
    np.testing.assert_array_equal(reused["best"]["fitted"], fresh["best"]["fitted"])
    pm.set_data({"noise_prior_sum": [1.0, 1, 1]}, model)
    with pytest.raises(ValueError, match="Set 'noise_prior_root'"):
        sw.fit(model)


def test_keywords_settle_the_noise(rng):
    y = correlated(rng)
    for options in ({"likelihood": "normal"}, {"noise": "shared"}, {"noise_prior": (1, 1)}):
        assert sw.models.image_segments(y, **options)["sigma"].ndim == 0
    forced = sw.fit(sw.models.image_segments(y, likelihood="normal", noise="correlated"))
    np.testing.assert_array_equal(labels_of(forced), SQUARE)
    assert choices_of(forced).tolist() == [0, 0, 1]


def test_predictions_have_the_correlation(rng):
    model = sw.models.graph_sparsity(correlated(rng)[0], nx.path_graph(16))
    prior = pm.sample_prior_predictive(5, model=model, random_seed=0)
    assert np.isfinite(prior["prior_predictive"]["obs"]).all()
    draws = pm.sample(
        100,
        tune=20,
        chains=1,
        model=model,
        random_seed=0,
        progressbar=False,
        compute_convergence_checks=False,
    )
    new = pm.sample_posterior_predictive(draws, model, random_seed=0, progressbar=False)
    errors = new["posterior_predictive"]["obs"].values - draws["posterior"]["coefficients"].values
    assert np.corrcoef(errors.reshape(-1, 3).T).min() > 0.8


@pytest.mark.parametrize(("n_factors", "loading"), [(0, 0), (1, 0.65), (1, 3), (3, 2)])
def test_nearly_as_many_correlated_columns_as_nodes(n_factors, loading, rng):
    half, graph = np.arange(40) // 20, grid(8, 5).edges
    factors = rng.normal(size=(40, n_factors)) @ rng.choice([-loading, loading], (n_factors, 30))
    y = np.outer(half, rng.normal(0, 2, 30)) + factors + rng.normal(size=(40, 30))
    fit = sw.fit(sw.models.graph_sparsity(y, graph))
    np.testing.assert_array_equal(labels_of(fit), half)
    assert (choices_of(fit)[2] > 0.5) == (n_factors > 0)
