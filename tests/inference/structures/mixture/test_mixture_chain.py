"""The default clustering's chain against its prior, and its draws against the PyMC model."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import cluster_oracle as oracle

import slabwise as sw
from slabwise.diagnostics.monte_carlo import standard_error
from slabwise.inference.core.model_reader import ModelReader
from slabwise.inference.core.priors import NoisePrior
from slabwise.inference.noise.normal import Mode
from slabwise.inference.structures.mixture import chain as chains
from slabwise.inference.structures.mixture.factors import FactorPrior
from slabwise.inference.structures.mixture.groups import Groups, Moments
from slabwise.inference.structures.mixture.latents import Latents
from slabwise.inference.structures.mixture.step import MixtureStep
from slabwise.inference.structures.mixture.table import read_table
from slabwise.models.latent_normals import Between, Cells, walk
from slabwise.models.skews import STRAIGHT, skewed

N_ROWS, EDGES = 6, np.array([-np.inf, -3.0, 0, 3, np.inf])


def mixed_table(rng, n_rows=N_ROWS):
    table = pd.DataFrame(rng.normal(size=(n_rows, 3)), columns=["exact", "ordered", "gaps"])
    return table.assign(kind=np.resize(list("abc"), n_rows))


def with_new_data(chain, rng):
    """Draw the data given the state: one column exact, one in steps, one with gaps."""
    table, (centres, roots, _), labels = chain.table, chain.parameters, chain.labels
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
        freedoms=np.array([1e8, 8.0]),
        log_shape_prior=np.log([0.4, 0.6]),
        curves=curves,
        log_skew_prior=skew_prior,
    )
    chain, events = chains.MixtureChain(table, Mode(np.zeros(N_ROWS, int)), rng), []
    for _ in range(n_sweeps):
        chain.sweep()
        with_new_data(chain, rng)
        (centres, _, whiteners), factors = chain.parameters, chain.factors
        white = whiteners[0] @ (centres[0] - chain.grand_mean.values)
        variance = 2.0 if chain.relevant[1] else 1.0
        events.append(
            [
                *(chain.n_components == np.array([1, 3])),
                *(chain.relevant.sum() == np.array([1, 4])),
                *chain.relevant[[1, 3]],
                chain.shape == 0,
                chain.tail == 0,
                chain.latents.skews[0] == STRAIGHT,
                *(factors.noise < stats.invgamma(4, scale=4).median()),
                factors.variances[0] < stats.invgamma(0.5, scale=0.01).median(),
                white[1] ** 2 < variance * stats.chi2(1).median(),
            ]
        )
    priors = oracle.partition_priors(N_ROWS, 3)
    sizes = np.bincount([max(each) for each in priors], list(priors.values()))
    expected = [*sizes[[0, 2]], 0.25, 0.25, 0.625, 0.625, 0.4, 0.8, *[0.5] * 6]
    errors = [standard_error(each[None]) for each in np.transpose(events)]
    return abs(np.mean(events, axis=0) - expected) / errors


def test_sweeps_and_new_data_leave_the_prior_invariant(rng):
    assert errors_against_the_prior(4_000, rng).max() < 4


def test_a_move_with_a_wrong_ratio_is_caught(rng, monkeypatch):
    honest = chains.move_rows

    def broken(rng, rows, blocks, labels, log_counts, size_weight):
        honest(rng, rows, blocks, labels, log_counts + np.arange(len(log_counts)), size_weight)

    monkeypatch.setattr(chains, "move_rows", broken)
    assert errors_against_the_prior(600, rng)[:2].max() > 4


@pytest.mark.parametrize("freedom", [7.0, 1e8])
def test_the_evidence_of_groups_is_a_product_of_t_densities(freedom, rng):
    values, labels, origin = rng.normal(size=(7, 3)), np.arange(7) % 2, rng.normal(size=3)
    relevant, common = np.array([True, False, True]), np.eye(3) + 0.5
    expected = 0.0
    parts = (labels == 0, relevant, 3), (labels == 1, relevant, 3), (labels >= 0, ~relevant, 1)
    for rows, columns, spread in parts:
        mass, mean, scatter = 1 / spread, origin[columns], freedom * common[columns][:, columns]
        for count, row in enumerate(values[rows][:, columns]):
            nu, gap = freedom - 2 + count, row - mean
            expected += stats.multivariate_t(mean, scatter * (1 + 1 / mass) / nu, nu).logpdf(row)
            scatter = scatter + np.outer(gap, gap) * mass / (mass + 1)
            mass, mean = mass + 1, mean + gap / (mass + 1)
    groups = Groups(Moments.of(values, np.ones(7), labels, 3.0, origin), relevant, common)
    assert groups.log_evidence(freedom) == pytest.approx(expected, abs=1e-4)


def test_the_weights_of_a_walk_average_to_the_probability_of_its_cell(rng):
    covariance, count = np.array([[1.0, 0.6], [0.6, 2]]), 20_000
    cells = Cells(np.tile([0.5, -np.inf], (count, 1)), np.tile([2.0, -0.3], (count, 1)))
    roots, labels = np.linalg.cholesky(covariance)[None], np.zeros(count, int)
    weights = np.exp(walk(cells, np.zeros((count, 2)), roots, labels, rng.random((count, 2)))[1])
    expected = stats.multivariate_normal(cov=covariance).cdf([2, -0.3], lower_limit=[0.5, -40])
    assert weights.mean() == pytest.approx(expected, rel=0.02)


def test_intervals_far_in_the_tails_keep_their_precision():
    lower, upper = np.array([-np.inf, 40, -41, 1, -np.inf]), np.array([-50, np.inf, -40, 2, np.inf])
    between, positions = Between(lower, upper), np.full(5, 0.5)
    np.testing.assert_allclose(between.value_at(positions), stats.truncnorm(lower, upper).median())
    np.testing.assert_allclose(between.position_of(between.value_at(0.6 * positions)), 0.3)


def test_ties_reach_halfway_and_extremes_and_gaps_have_no_end():
    values = np.array([[0, 0, 1, 3, 3, 7, np.nan]]).T
    lower, upper = Cells.of(values, np.zeros(1))
    assert lower.ravel().tolist() == [-np.inf, -np.inf, 1, 2, 2, 7, -np.inf]
    assert upper.ravel().tolist() == [0.5, 0.5, 1, 5, 5, 7, np.inf]


def test_a_draw_states_the_chains_own_density_in_the_model(rng):
    table = mixed_table(rng, 40).assign(flag=np.resize(["no", "yes"], 40))
    table["exact"] = 1e3 * np.exp(table["exact"] / 2 + 4 * (table["kind"] == "a"))
    table["ordered"], table.loc[:3, "gaps"] = table["ordered"].round(), np.nan
    model = sw.models.clustering(table, shapes="own", likelihood="normal")
    step, point = MixtureStep(model=model, rng=1), model.initial_point()
    logp = model.compile_logp(mode="FAST_COMPILE")
    of_rows = model.compile_fn(
        model.logp(model["obs"], sum=False),
        inputs=model.value_vars,
        mode="FAST_COMPILE",
        on_unused_input="ignore",
    )
    for _ in range(12):
        point = step.step(point)[0]
        chain = step._chain
        own, latents, labels = chain.table, chain.latents, chain.labels
        (centres, roots, _), weights = chain.parameters, np.ones(40)
        rows = zip(latents.values, centres[labels], roots[labels], strict=True)
        expected = sum(stats.multivariate_normal(m, r @ r.T).logpdf(x) for x, m, r in rows)
        expected += latents.log_masses(chain.parameters, labels, weights)
        expected += own.cells.straightened(*own.curves_of(latents.skews))[1].sum()
        expected += np.log(chain.frequencies[labels, own.levels[:, 0]]).sum()
        expected -= np.log(own.scales) @ (~own.is_latent).sum(axis=0)
        assert of_rows(point)[0].sum() == pytest.approx(expected, abs=1e-4)
        assert np.isfinite(logp(point))
