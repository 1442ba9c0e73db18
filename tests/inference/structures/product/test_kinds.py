"""The kinds of block, against sums over all partitions."""

from itertools import product

import numpy as np
import pymc as pm
from scipy import stats
from scipy.special import logsumexp, softmax
from support import cluster_oracle as oracle

import slabwise as sw
from slabwise.diagnostics.groups import read_groups
from slabwise.diagnostics.switches import choice_probabilities
from slabwise.inference.families import FAMILIES

N_SIMULATED = 4_000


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
        additive = effects @ effects.T / (2 * Y.size)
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
