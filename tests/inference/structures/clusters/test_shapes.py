"""Clusters with shapes of their own."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from support import cluster_oracle
from support.calibration import ENOUGH, FAILS, PASSES, calibrate
from support.prior_replicates import thinned

import slabwise as sw
from slabwise import diagnostics
from slabwise.case_studies.labelled_tables import BLOBS, core_with_arms
from slabwise.inference.core.model_reader import ModelReader
from slabwise.inference.core.priors import NoisePrior, SlabPrior
from slabwise.inference.noise.normal import Noise
from slabwise.inference.structures.clusters.evidence import RowTable
from slabwise.inference.structures.clusters.reading import read_rows, read_shapes
from slabwise.inference.structures.clusters.shape_chain import ShapeChain
from slabwise.inference.structures.clusters.shape_evidence import ShapeEvidence
from slabwise.inference.structures.clusters.shapes import ShapedTable
from slabwise.models.computed_columns import bends_of
from slabwise.models.graphs.cluster_prior import ClusterPrior

FREEDOMS = np.array([4.0, 12])


def test_the_ranks_are_uniform_unless_the_prior_is_wrong(rng):
    def summary(labels, shape, common, precisions):
        own, size = precisions[0, 0, 0], np.bincount(labels).max()
        return {
            "clusters": labels.max(),
            "largest": size,
            "shape": shape,
            "Σ": common[0, 0],
            "Λ": own,
        }

    def replicate(assumed_sum):
        labels, shape = cluster_oracle.draw_partition(8, 3, rng), rng.integers(2)
        common, nu = stats.invwishart(7, 6 * np.eye(2)).rvs(random_state=rng), FREEDOMS[shape]
        own = stats.invwishart(nu, nu * common).rvs(3, random_state=rng)
        ties = 30 * cluster_oracle.centre_covariance(labels)
        Y = (
            stats.multivariate_normal(cov=np.kron(ties, common), allow_singular=True)
            .rvs(random_state=rng)
            .reshape(-1, 2)
        )
        Y = Y + [rng.multivariate_normal([0, 0], own[label]) for label in labels]
        sums, zeros = np.full(2, assumed_sum), np.zeros((1, 2))
        priors = ClusterPrior(8, 3), NoisePrior(6, sums), SlabPrior(30, True)
        rows = RowTable(Y, np.zeros(2), np.ones(2), *priors, True)
        shares = np.log([0.5, 0.5])
        problem = ShapedTable(rows, shares, FREEDOMS, sums, zeros[0], zeros, zeros, zeros)
        evidence = ShapeEvidence(problem, Noise())
        chain = ShapeChain(evidence, 0 * labels, evidence.first_guess(0 * labels, np.zeros(2, int)))
        states = [chain.start(0 * labels, rng)]

        def advance():
            states.append(state := chain.sweep(states.pop(), rng))
            return *state.choices[:2], state.common.root @ state.common.root.T, state.precisions

        draws = thinned(advance, lambda each: summary(*each), 4, burn=2)
        return summary(labels, shape, common, np.linalg.inv(own)), draws

    assert calibrate(lambda: replicate(6.0), ENOUGH, rng).least_p_value > PASSES
    assert calibrate(lambda: replicate(30.0), 25, rng).least_p_value < FAILS


@pytest.mark.parametrize("kind", BLOBS)
def test_one_group_that_is_not_normal_is_one_cluster(kind, rng):
    fit = sw.fit(sw.models.clustering(BLOBS[kind](rng)))
    assert diagnostics.best_structure(fit).labels.max() == 0


def test_normal_clusters_keep_the_papers_answer(rng):
    Y = rng.normal(rng.normal(0, 4, (3, 2))[np.arange(150) % 3])
    default, papers = (sw.fit(sw.models.clustering(Y, likelihood=k)) for k in ("auto", "normal"))
    assert diagnostics.best_structure(default).equals(diagnostics.best_structure(papers))
    assert diagnostics.assumptions(default).loc["own shapes", "probability"] < 0.5


def test_rows_beyond_the_search_join_its_clusters(rng):
    Y, labels = map(np.concatenate, zip(*(core_with_arms(rng) for _ in range(6)), strict=True))
    found = diagnostics.best_structure(sw.fit(sw.models.clustering(Y))).labels
    assert diagnostics.compare_partitions(found, labels)["adjusted_rand"] > 0.9


@pytest.mark.parametrize("columns", [[0, 1], 0], ids=["table", "vector"])
def test_draws_have_the_fits_clusters_and_the_models_own_density(columns, rng, tmp_path):
    labels = np.arange(160) // 80
    Y = np.exp(rng.normal(2.5 * labels, 0.5 - 0.3 * labels, (2, 160)).T)[:, columns]
    model = sw.models.clustering(Y)
    options = {"chains": 1, "random_seed": 1, "quiet": True, "compute_convergence_checks": False}
    # A third cluster comes and goes for dozens of draws at a time.
    draws = pm.sample(400, tune=20, model=model, **options)
    for result in (sw.fit(model), draws):
        sw.save(result, tmp_path / "result.nc")
        saved = sw.load(tmp_path / "result.nc")
        best = diagnostics.best_structure(saved)
        assert diagnostics.compare_partitions(best.labels, labels)["adjusted_rand"] > 0.95
        np.testing.assert_allclose(best.centres[:, 0], [1, np.exp(2.5)], rtol=0.2)
        assert diagnostics.assumptions(saved).loc["own shapes", "probability"] > 0.9
        assert not diagnostics.check(saved).misfits
    pm.compute_log_likelihood(
        draws, model=model, progressbar=False, compile_kwargs={"mode": "FAST_COMPILE"}
    )
    truth = stats.lognorm(0.5 - 0.3 * labels, scale=np.exp(2.5 * labels)).logpdf(Y.T).sum()
    assert draws["log_likelihood"]["obs"].sum("observation").median() == pytest.approx(truth, abs=8)


def test_shapes_need_a_full_covariance_and_a_prior(rng):
    with pytest.raises(ValueError, match="full covariance"):
        sw.models.clustering(rng.normal(size=(40, 2)), shapes="own", noise="diagonal")
    model = sw.models.clustering(rng.normal(size=(40, 2)))
    pm.set_data({"shape_prior": np.ones(7)}, model)
    with pytest.raises(ValueError, match="'shape_prior' must be 7 probabilities"):
        read_shapes(reader := ModelReader(model), read_rows(reader))


def test_a_computed_column_does_not_split_the_groups(rng):
    is_tall = np.arange(300) % 2
    height, weight = rng.normal(1.6 + 0.35 * is_tall, 0.05), rng.normal(60 + 25 * is_tall, 9)
    table = np.column_stack([height, weight, weight / height**2])
    assert np.count_nonzero(bends_of(table)) == 1
    labels = sw.diagnostics.best_structure(sw.fit(sw.models.clustering(table))).labels.values
    assert sw.diagnostics.compare_partitions(labels, is_tall)["adjusted_rand"] > 0.95


def test_tight_clusters_on_a_curve_are_no_computed_column(rng):
    first, second = rng.normal(size=(2, 5))
    centres = np.column_stack([first, second, first + second + 0.1 * first**2])
    assert not bends_of(rng.normal(centres.repeat(60, axis=0), 0.003)).any()
