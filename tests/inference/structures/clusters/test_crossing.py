"""The switches of clusterings and biclusterings, against sums over all partitions."""

from itertools import product

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax
from support import cluster_oracle as oracle

import slabwise as sw
from slabwise.diagnostics.groups import read_groups
from slabwise.diagnostics.switches import choice_probabilities
from slabwise.inference.families import FAMILIES
from slabwise.inference.structures.clusters.nearby import Nearby

N_SIMULATED = 4_000
QUIET = {"chains": 1, "random_seed": 1, "progressbar": False, "compute_convergence_checks": False}


def log_normals(values, covariances):
    white = np.linalg.solve(roots := np.linalg.cholesky(covariances), values[..., None])[..., 0]
    log_roots = np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
    return stats.norm.logpdf(white).sum(axis=1) - log_roots


def differences(n_items, width=1):
    return np.kron(np.eye(n_items)[1:] - np.eye(n_items)[0], np.eye(width))


def run(model, name, n_draws):
    """Return each draw's choice and size, and a point for each choice."""
    step = FAMILIES[model.coords["slabwise_model"][0]].step(model=model, rng=1)
    point, drawn, points = model.initial_point(), [], {}
    for _ in range(n_draws):
        point = step.step(point)[0]
        counts = [labels.max() + 1 for key, labels in point.items() if key.endswith("labels")]
        drawn.append((choice := int(point[f"{name}_switch"]), np.prod(counts)))
        points[choice] = point
    return *np.transpose(drawn), points


def agree(model, name, heights, sizes, n_draws):
    """``heights`` has a row for each choice of the switch, and a column for each structure."""
    exact, fit = softmax(heights), sw.fit(model)
    by_choice, by_size = exact.sum(axis=1), np.bincount(sizes, exact.sum(axis=0))
    assert by_choice.min() > 0.08
    np.testing.assert_allclose(choice_probabilities(read_groups(fit), name), by_choice, atol=0.05)
    found = sw.diagnostics.size_probabilities(fit)
    np.testing.assert_allclose(found, by_size[found["size"]], atol=0.05)
    choices, drawn_sizes, points = run(model, name, n_draws)
    np.testing.assert_allclose(np.bincount(choices) / n_draws, by_choice, atol=0.05)
    np.testing.assert_allclose(np.bincount(drawn_sizes) / n_draws, by_size, atol=0.05)
    logp = model.compile_logp(mode="FAST_COMPILE")
    assert all(np.isfinite(logp(point)) for point in points.values())


def test_labellings_near_one_come_with_their_chance(rng):
    nearby = Nearby([rng.normal(size=(4, 2))])
    drawn = [tuple(x) for x in (nearby.draw(rng) for _ in range(4_000)) if x is not None]
    for labels in oracle.partition_priors(4, 3):
        chance = np.exp(nearby.log_chance(np.array(labels)))
        assert drawn.count(labels) / 4_000 == pytest.approx(chance, abs=0.02)


def test_forms_of_the_covariance_agree_with_enumeration(rng):
    Y, slab = np.array([[0.1, 0.3], [0.5, 0.2], [0.2, 0.9], [2.4, 2.0], [3.9, 1.1]]), 20.0
    model = sw.models.clustering(Y, max_clusters=2, slab_variance=slab, noise_prior=(3, 2))
    pm.set_data({"covariance_switch_prior": np.full(3, 1 / 3)}, model)
    commons = stats.invwishart(4, 2 * np.eye(2)).rvs(N_SIMULATED, rng)
    freedoms = rng.choice(model["shape_freedoms"].get_value(), N_SIMULATED)
    own = [
        stats.invwishart(nu, nu * x).rvs(2, rng) for nu, x in zip(freedoms, commons, strict=True)
    ]
    skews = rng.choice(21, (N_SIMULATED, 2), p=model["skew_prior"].get_value())
    rates, pivots = model["skew_curves"].get_value()[:, skews, [0, 1]][:, :, None]
    stretches = rates * (Y - pivots)
    straight = np.where(rates, pivots + np.log1p(stretches) / np.where(rates, rates, 1), Y)
    values = straight.reshape(N_SIMULATED, -1) @ differences(5, 2).T
    priors, heights = oracle.partition_priors(5, 2), []
    for labels, prior in priors.items():
        shared = [
            oracle.clustering_evidence(Y, labels, slab, 3, 2, x) for x in ("diagonal", "full")
        ]
        rows = np.einsum("ij,sab->siajb", slab * oracle.centre_covariance(labels), commons)
        rows += np.einsum("ij,siab->siajb", np.eye(5), np.array(own)[:, labels])
        rows = differences(5, 2) @ rows.reshape(-1, 10, 10) @ differences(5, 2).T
        simulated = log_normals(values, rows) - np.log1p(stretches).sum(axis=(1, 2))
        heights.append(np.log(prior) + np.array([*shared, logsumexp(simulated, b=1 / N_SIMULATED)]))
    agree(model, "covariance", np.transpose(heights), [max(x) + 1 for x in priors], 5_000)


def test_kinds_of_block_agree_with_enumeration(rng):
    Y = np.array([[0.1, 0.5, 2.2], [0.9, -0.3, 2.9], [2.3, 1.2, np.nan]])
    model = sw.models.biclustering(Y, max_clusters=2, noise_prior=(6, 3))
    normal = np.eye(1, model["tail_prior"].get_value().size)[0]
    flat = {"blocks_switch_prior": np.full(4, 0.25), "tail_prior": normal, "cluster_cost": 0.0}
    pm.set_data(flat | {"shift_scale": 0.1}, model)
    (i, j), y = np.nonzero(~np.isnan(Y)), Y[~np.isnan(Y)]
    size, same_row, same_column = (N_SIMULATED, 1, 1), i[:, None] == i, j[:, None] == j
    noise, slab = 3 / rng.chisquare(6, size), 1 / rng.chisquare(1, size)
    freedom, shifts = rng.gamma(2, 10, size), 0.1 / rng.chisquare(1, (2, *size))
    offsets, floor = rng.lognormal(-1, 2, (2, *size)), model["variance_floor"].get_value()
    heights, sizes, minus = [], [], differences(8)
    for (rows, first), (columns, second) in product(
        oracle.partition_priors(3, 2).items(), repeat=2
    ):
        counts = np.outer(np.bincount(rows), np.bincount(columns))
        block, n = np.take(rows, i) * counts.shape[1] + np.take(columns, j), counts.ravel()
        ties = np.diag(np.add.outer(n, n).sum(axis=1)) - np.add.outer(n, n)
        effects = np.hstack([np.eye(2)[x.ravel()] for x in np.indices(counts.shape)])
        additive = effects @ np.linalg.pinv(effects.T @ ties @ effects, 1e-10) @ effects.T
        simulated = []
        for levels in (np.linalg.pinv(ties, 1e-10), additive):
            cells = noise * (np.eye(8) + 9 * slab * levels[np.ix_(block, block)])
            simulated.append(log_normals(minus @ y, minus @ cells @ minus.T))
        variances = (freedom * noise + floor * n) / rng.chisquare(freedom * np.ones(len(n)))
        for has_offsets in (0, 1):
            within = (
                np.eye(8) + slab + has_offsets * (offsets[0] * same_row + offsets[1] * same_column)
            )
            cells = variances[..., block] * within * (block[:, None] == block)
            cells += shifts[0] * same_row + shifts[1] * same_column
            # The flat kinds' common level has this density.
            simulated.append(log_normals(y - y.mean(), cells) - stats.norm.logpdf(0, 0, y.std()))
        heights.append(np.log(first * second) + logsumexp(simulated, axis=1))
        sizes.append(counts.size)
    agree(model, "blocks", np.transpose(heights), sizes, 5_000)


@pytest.mark.parametrize("shape", [(24, 6), (60, 14), (99, 20)])
def test_one_correlated_group_is_one_cluster_however_few_its_rows(shape, rng):
    fit = sw.fit(
        sw.models.clustering(rng.normal(size=shape) + 1.3 * rng.normal(size=(shape[0], 1)))
    )
    assert sw.diagnostics.best_structure(fit).labels.max() == 0
    assert sw.diagnostics.assumptions(fit).loc["correlated columns", "probability"] > 0.9


@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_clusterings_are_compared_row_by_row(rng):
    Y, draws = rng.normal(size=(80, 3)) + 2 * rng.normal(size=(80, 1)), {}
    for noise in ("diagonal", "full"):
        model = sw.models.clustering(Y, noise=noise, likelihood="normal", max_clusters=1)
        draws[noise] = pm.sample(400, tune=5, model=model, **QUIET)
        options = {"progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}
        pm.compute_log_likelihood(draws[noise], model=model, **options)
    last = draws["diagonal"]["posterior"].isel(chain=0, draw=-1)
    expected = stats.norm(last["centres"][0], last["sigma"]).logpdf(Y).sum(axis=1)
    np.testing.assert_allclose(draws["diagonal"]["log_likelihood"]["obs"][0, -1], expected)
    assert az.compare(draws).index[0] == "full"


@pytest.mark.parametrize(
    "build",
    [
        sw.models.clustering,
        sw.models.biclustering,
        lambda Y: sw.models.product_graph(Y, "chain", "clusters"),
    ],
    ids=["clustering", "biclustering", "product_graph"],
)
@pytest.mark.filterwarnings("ignore:The model does not suit")
def test_other_data_give_the_answer_of_a_model_built_on_them(build, rng):
    Y = 1e4 * np.exp(rng.normal(np.outer(np.arange(40) // 20, [2, 2, -2, -2]), 0.4))
    model = build(rng.integers(5, size=Y.shape))
    pm.set_data({"y": Y}, model)
    found, expected = (read_groups(sw.fit(each)) for each in (model, build(Y)))
    for name, group in expected.items():
        assert found[name].equals(group), name
