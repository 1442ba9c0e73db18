"""The default clustering's chain against its prior, and its draws against the PyMC model."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats
from support import cluster_oracle as oracle

import slabwise as sw
from slabwise.diagnostics.monte_carlo import standard_error
from slabwise.inference.core.model_reader import ModelReader
from slabwise.inference.core.priors import NoisePrior
from slabwise.inference.noise.normal import Mode
from slabwise.inference.structures.mixture import chain as chains
from slabwise.inference.structures.mixture.centres import Line
from slabwise.inference.structures.mixture.factors import FactorPrior
from slabwise.inference.structures.mixture.groups import Groups
from slabwise.inference.structures.mixture.latents import Latents
from slabwise.inference.structures.mixture.step import MixtureStep
from slabwise.inference.structures.mixture.table import read_table
from slabwise.models.components import Normals, Root
from slabwise.models.latent_normals import Cells, walk
from slabwise.models.skews import STRAIGHT, skewed

N_ROWS, EDGES = 6, np.array([-np.inf, -3.0, 0, 3, np.inf])


def mixed_table(rng, n_rows=N_ROWS):
    table = pd.DataFrame(rng.normal(size=(n_rows, 3)), columns=["exact", "ordered", "gaps"])
    return table.assign(kind=np.resize(list("abc"), n_rows))


def roots_of(normals):
    """Each component's Cholesky factor, as a matrix."""
    centres, shapes, root = normals
    common = root.coloured(np.eye(centres.shape[1])).T
    return common @ np.linalg.inv(shapes) if shapes.size else np.array([common] * len(centres))


def walk_in(covariance_root, lower, upper, **ends):
    normals = Normals(np.zeros((1, lower.shape[1])), np.zeros((1, 0, 0)), covariance_root)
    return walk(
        Cells(lower, upper), normals, np.zeros(len(lower), int), np.ones(len(lower)), **ends
    )


@pytest.fixture
def narrow_grand_mean(monkeypatch):
    """Or the data would all fall into one step."""
    monkeypatch.setattr(chains, "GRAND_MEAN_WIDTH", 1.0)


def with_new_data(chain, rng):
    """Draw the data given the state: one column exact, one in steps, one with gaps."""
    table, labels = chain.table, chain.labels
    centres, roots = chain.normals.centres, roots_of(chain.normals)
    noise = np.einsum("nij,nj->ni", roots[labels], rng.normal(size=(N_ROWS, 3)))
    values = centres[labels] + noise / np.sqrt(chain.weights)[:, None]
    lower, upper = np.array([skewed(values, *table.curves_of(chain.latents.skews))] * 2)
    step = EDGES.searchsorted(values[:, 1])
    lower[:, 1], upper[:, 1], lower[:2, 2], upper[:2, 2] = *EDGES[[step - 1, step]], -np.inf, np.inf
    levels = [[rng.choice(3, p=chain.frequencies[label])] for label in labels]
    chain.table = table = replace(table, cells=Cells(lower, upper), levels=np.array(levels))
    chain.latents = Latents.of(table, chain.latents.skews).at(values)


def errors_against_the_prior(n_sweeps, rng):
    """Geweke's test: sweeps and new data in turn leave the prior invariant."""
    model = sw.models.clustering(mixed_table(rng), max_clusters=3, slab_variance=24.0)
    table = read_table(ModelReader(model))
    skew_prior = np.full(table.log_skew_prior.shape, -np.inf)
    skew_prior[STRAIGHT], skew_prior[STRAIGHT + 1, 0] = 0.0, 0.0
    curves = np.zeros_like(table.curves)
    curves[0, STRAIGHT + 1, 0] = 0.002
    table = replace(
        table,
        factors=FactorPrior(NoisePrior(8, np.full(3, 8.0)), 2, 0.02),
        freedoms=np.array([0, 2.0]),
        log_shape_prior=np.log([0.4, 0.6]),
        curves=curves,
        log_skew_prior=skew_prior,
    )
    chain, events = chains.MixtureChain(table, Mode(np.zeros(N_ROWS, int)), rng), []
    for _ in range(n_sweeps):
        chain.sweep()
        with_new_data(chain, rng)
        factors, (effects, variances, places, spread) = chain.factors, chain.line
        prior_mean = effects[0] + places[0] * effects[1] * chain.relevant[:3]
        white = np.linalg.solve(roots_of(chain.normals)[0], chain.normals.centres[0] - prior_mean)
        normals = [places[0], *chain.root.whitened(effects)[:, 2] / variances**0.5]
        normals.append(white[1] / spread**0.5 if chain.relevant[1] else rng.normal())
        events.append(
            [
                *(chain.n_components == np.array([1, 3])),
                *(chain.relevant.sum() == np.array([1, 4])),
                *chain.relevant[[1, 3]],
                chain.shape == 0,
                chain.tail == 0,
                chain.latents.skews[0] == STRAIGHT,
                *(factors.noise < stats.invgamma(4, scale=4).median()),
                *(
                    np.array([factors.variances[0], variances[1]])
                    < stats.invgamma(0.5, scale=0.01).median()
                ),
                *(np.square(normals) < stats.chi2(1).median()),
            ]
        )
    priors = oracle.partition_priors(N_ROWS, 3)
    sizes = np.bincount([max(each) for each in priors], list(priors.values()))
    expected = [*sizes[[0, 2]], 0.25, 0.25, 0.625, 0.625, 0.4, 0.8, *[0.5] * 10]
    errors = [standard_error(each[None]) for each in np.transpose(events)]
    return abs(np.mean(events, axis=0) - expected) / errors


def test_sweeps_and_new_data_leave_the_prior_invariant(rng, narrow_grand_mean):
    assert errors_against_the_prior(4_000, rng).max() < 4


def test_a_move_with_a_wrong_ratio_is_caught(rng, monkeypatch, narrow_grand_mean):
    honest = chains.move_labels

    def broken(*arguments):
        *first, log_counts, size_weight, n_tries, is_greedy = arguments
        honest(*first, log_counts + np.arange(len(log_counts)), size_weight, n_tries, is_greedy)

    monkeypatch.setattr(chains, "move_labels", broken)
    assert errors_against_the_prior(600, rng)[:2].max() > 4


def log_likelihoods_under_the_prior(values, labels, relevant, count, rng):
    """One number in steps, with a gap, and a category. The priors are those of the next test."""
    noise = 4 / rng.chisquare(4, count)
    variances = noise * (1 + rng.normal(size=count) ** 2 * 0.1 / rng.chisquare(1, count))
    # Each cluster's precision is the common one, or Wishart with twice (1 + 1) degrees of freedom.
    is_shaped, size = relevant[0] & (rng.random((count, 1)) < 0.5), (count, max(labels) + 1)
    shapes = np.where(is_shaped, 4 / rng.chisquare(4, size), 1)
    line = rng.normal(size=(count, 1)) * np.sqrt(0.1 / rng.chisquare(1, (count, 1)))
    apart = line * rng.normal(size=size) + np.sqrt(4 * shapes) * rng.normal(size=size)
    centres = np.sqrt(variances)[:, None] * (rng.normal(size=(count, 1)) + relevant[0] * apart)
    shares, logs = rng.dirichlet(np.ones(3), size), np.zeros(count)
    for (lower, upper, level), label in zip(values, labels, strict=True):
        ends = ([[lower], [upper]] - centres[:, label]) / np.sqrt(variances * shapes[:, label])
        logs += np.log(np.diff(special.ndtr(ends), axis=0)[0] + 1e-300)
        logs += np.log(shares[:, label * relevant[1], level])
    return logs


def test_the_chain_agrees_with_enumeration_of_partitions_and_columns(rng, narrow_grand_mean):
    table = pd.DataFrame({"step": [-1, -1, 1, 1, np.nan], "kind": list("aabcc")})
    model = sw.models.clustering(table, max_clusters=2, slab_variance=40.0, noise_prior=(4, 4))
    shapes, skews = np.eye(8)[[0, 2]].mean(axis=0), np.eye(2 * STRAIGHT + 1)[STRAIGHT]
    pm.set_data({"shapes_switch_prior": shapes, "skew_prior": skews, "factor_scale": 0.1}, model)
    pm.set_data({"tail_prior": np.eye(len(model.coords["tail_choice"]))[0]}, model)
    cells = [(-np.inf, 0, 0), (-np.inf, 0, 0), (0, np.inf, 1), (0, np.inf, 2), (-np.inf, np.inf, 2)]

    def events(labels, relevant):
        return [*np.equal(labels[1:], 0), labels[3] == labels[4], max(labels), *relevant]

    heights, listed = [], []
    for labels, prior in oracle.partition_priors(5, 2).items():
        for relevant, chance in {
            (True, False): 0.25,
            (False, True): 0.25,
            (True, True): 0.5,
        }.items():
            logs = log_likelihoods_under_the_prior(cells, labels, relevant, 10_000, rng)
            heights.append(np.log(prior * chance) + special.logsumexp(logs))
            listed.append(events(labels, relevant))
    chain = chains.MixtureChain(read_table(ModelReader(model)), Mode(np.zeros(5, int)), rng)
    drawn = [chain.sweep() or events(chain.labels, chain.relevant) for _ in range(4_000)]
    np.testing.assert_allclose(np.mean(drawn, axis=0), special.softmax(heights) @ listed, atol=0.04)


def test_a_curve_is_undone_and_has_its_slope_also_beyond_its_pole():
    values, curve = np.array([[-50, -1.0005, -0.5, 3.0]]).T, (np.ones(1), np.zeros(1))
    (bent, _), log_slopes = Cells(values, values).straightened(*curve)
    np.testing.assert_allclose(skewed(bent, *curve), values)
    near = Cells(values + 1e-8, values + 1e-8).straightened(*curve)[0].lower
    np.testing.assert_allclose(np.exp(log_slopes), (near - bent) / 1e-8, rtol=1e-4)


def test_a_root_is_the_cholesky_factor_of_two_independent_sides(rng):
    noise, loadings, relevant = rng.random(7), rng.normal(size=(7, 2)), np.arange(7) % 3 > 0
    standard = np.eye(7) + (relevant[:, None] == relevant) * (loadings @ loadings.T)
    expected = np.linalg.cholesky(np.sqrt(np.outer(noise, noise)) * standard)
    root = Root.of(noise, loadings, relevant)
    np.testing.assert_allclose(root.coloured(np.eye(7)).T, expected, atol=1e-12)
    np.testing.assert_allclose(root.whitened(expected.T), np.eye(7), atol=1e-12)


@pytest.mark.parametrize("multiple", [2.0, 0.0])
def test_the_evidence_of_groups_is_a_product_of_t_densities(multiple, rng):
    values, labels, effects = rng.normal(size=(7, 3)), np.arange(7) % 2, rng.normal(size=(2, 3))
    at, line = np.array([True, False, True]), Line(effects, np.ones(2), rng.normal(size=2), 3.0)
    root, freedom = Root.of(np.ones(3), np.ones((3, 1)), at), 3 * multiple or 1e8
    common = np.eye(3) + (at[:, None] == at)
    expected = stats.multivariate_normal(cov=common).logpdf(effects).sum()
    expected += stats.norm(effects[0, 1], 2**0.5).logpdf(values[:, 1]).sum()
    for label, place in enumerate(line.places):
        mass, mean, scatter = 1 / 3, ([1, place] @ effects)[at], freedom * common[at][:, at]
        for count, row in enumerate(values[labels == label][:, at]):
            nu, gap = freedom - 1 + count, row - mean
            expected += stats.multivariate_t(mean, scatter * (1 + 1 / mass) / nu, nu).logpdf(row)
            scatter = scatter + np.outer(gap, gap) * mass / (mass + 1)
            mass, mean = mass + 1, mean + gap / (mass + 1)
    groups = Groups.of(values, np.ones(7), labels, line, at, root)
    assert groups.log_evidence(multiple) == pytest.approx(expected, abs=1e-4)


def test_the_weights_of_a_walk_average_to_the_probability_of_its_cell(rng):
    root, count = Root.of(np.ones(2), np.array([[1.0], [0.6]]), np.ones(2, bool)), 20_000
    cells = np.tile([0.5, -np.inf], (count, 1)), np.tile([2.0, -0.3], (count, 1))
    weights = np.exp(walk_in(root, *cells, positions=rng.random((count, 2))).log_weights)
    normal = stats.multivariate_normal(cov=[[2, 0.6], [0.6, 1.36]])
    assert weights.mean() == pytest.approx(normal.cdf([2, -0.3], lower_limit=[0.5, -40]), rel=0.02)


@pytest.mark.parametrize("position", [0.5, 1e-6, 1 - 1e-6])
def test_intervals_far_in_the_tails_keep_their_precision(position):
    cells = np.array([[-np.inf, 40, -41, 1, -np.inf], [-50, np.inf, -40, 2, np.inf]])[..., None]
    root = Root.of(np.ones(1), np.zeros((1, 1)), np.ones(1, bool))
    values = walk_in(root, *cells, positions=np.full((5, 1), position)).values
    # A position counts from the end that lies farther out.
    shares = np.where(cells[0] > 0, 1 - position, position)
    np.testing.assert_allclose(values, stats.truncnorm(*cells).ppf(shares), atol=1e-8)
    np.testing.assert_allclose(walk_in(root, *cells, values=values).positions, position, rtol=1e-5)


def test_ties_reach_halfway_and_extremes_and_gaps_have_no_end():
    values = np.array([[0, 0, 1, 3, 3, 7, np.nan]]).T
    lower, upper = Cells.of(values, np.zeros(1))
    assert lower.ravel().tolist() == [-np.inf, -np.inf, 1, 2, 2, 7, -np.inf]
    assert upper.ravel().tolist() == [0.5, 0.5, 1, 5, 5, 7, np.inf]


@pytest.mark.parametrize("shapes", ["own", "auto"])
def test_a_draw_states_the_chains_own_density_in_the_model(shapes, rng):
    table = mixed_table(rng, 40).assign(flag=np.resize(["no", "yes"], 40))
    table["exact"] = 1e3 * np.exp(table["exact"] / 2 + 4 * (table["kind"] == "a"))
    table["ordered"], table.loc[:3, "gaps"] = table["ordered"].round(), np.nan
    model = sw.models.clustering(table, shapes=shapes)
    pm.set_data({"tail_prior": np.eye(len(model.coords["tail_choice"]))[0]}, model)
    step, point = MixtureStep(model=model, rng=1), model.initial_point()
    logp = model.compile_logp(mode="FAST_COMPILE")
    of_rows = model.compile_fn(
        model.logp([model["obs"], model["centres"]], sum=False),
        inputs=model.value_vars,
        mode="FAST_COMPILE",
        on_unused_input="ignore",
    )
    for _ in range(12):
        point = step.step(point)[0]
        chain = step._chain
        own, latents, labels = chain.table, chain.latents, chain.labels
        centres, roots = chain.normals.centres, roots_of(chain.normals)
        rows = zip(latents.values, centres[labels], roots[labels], strict=True)
        expected = sum(stats.multivariate_normal(m, r @ r.T).logpdf(x) for x, m, r in rows)
        expected += latents.retraced(chain.normals, labels, np.ones(40)).log_spans.sum()
        expected += own.cells.straightened(*own.curves_of(latents.skews))[1].sum()
        expected += np.log(chain.frequencies[labels, own.levels[:, 0]]).sum()
        expected -= np.log(own.scales) @ (~own.is_latent).sum(axis=0)
        assert of_rows(point)[0].sum() == pytest.approx(expected, abs=1e-4)
        assert np.isfinite(logp(point))
        at, ((mean, direction), _, places, spread) = chain.relevant_numbers, chain.line
        expected = -chain.n_components * np.log(own.scales[at]).sum()
        for centre, root, place in zip(centres, roots, places, strict=True):
            prior = (mean + place * direction)[at], spread * root[at] @ root[at].T
            expected += stats.multivariate_normal(*prior).logpdf(centre[at]) if at.any() else 0
        assert of_rows(point)[1] == pytest.approx(expected, abs=1e-4)
