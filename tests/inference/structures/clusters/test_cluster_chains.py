"""The chains against enumeration, and the step methods through PyMC."""

from collections import Counter
from itertools import product

import numpy as np
import pymc as pm
import pytest
from scipy import linalg, stats
from scipy.special import logsumexp, softmax
from support import cluster_oracle as oracle

import slabwise as sw
from slabwise.case_studies.cluster_signals import blobs, checkerboard
from slabwise.diagnostics.monte_carlo import standard_error
from slabwise.inference.core.model_reader import ModelReader
from slabwise.inference.families import FAMILIES
from slabwise.inference.structures.clusters import chain as chains
from slabwise.inference.structures.clusters import collapsed
from slabwise.inference.structures.clusters.evidence import Clusters
from slabwise.inference.structures.clusters.reading import read_rows


def run_step(model, n_draws, seed=0):
    """Drive the step method without compiling the model."""
    step = FAMILIES[str(model.coords["slabwise_model"][0])].step(
        model=model, rng=seed, dispersed=True
    )
    step.start({"labels": np.zeros(1, int)})
    return [step.draw()[0] for _ in range(n_draws)]


def worst_error(drawn, exact):
    """Return the largest error, in standard errors, among the structures that are often seen."""
    assert set(drawn) <= set(exact)
    errors = []
    for structure, chance in Counter(exact).most_common(8):
        hits = np.array([[each == structure for each in drawn]])
        least = np.sqrt(chance * (1 - chance) / len(drawn))
        errors.append(abs(hits.mean() - chance) / max(standard_error(hits), least))
    return max(errors)


def clustering_error(noise, n_draws):
    Y = np.array([[0, 0.3], [0.9, -0.5], [2.5, 1.0], [3.4, 2.6], [1.6, 1.1]])
    model = sw.models.clustering(
        Y, noise=noise, max_clusters=3, noise_prior=(4, 1), likelihood="normal"
    )
    priors = oracle.partition_priors(5, 3)
    scores = [
        np.log(prior)
        + oracle.over_slab(lambda v, z=z: oracle.clustering_evidence(Y, z, v, 4, 1, noise), 40, 14)
        for z, prior in priors.items()
    ]
    drawn = [tuple(each["labels"]) for each in run_step(model, n_draws)]
    return worst_error(drawn, dict(zip(priors, softmax(scores), strict=True)))


@pytest.mark.parametrize("noise", ["spherical", "diagonal", "full"])
def test_clusters_are_drawn_as_often_as_enumeration_says(noise):
    assert clustering_error(noise, 8_000) < 4


@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize("noise", ["spherical", "diagonal", "full"])
def test_the_chain_and_the_fit_agree_on_the_odds_of_partitions(noise, is_weighted, rng):
    problem = read_rows(ModelReader(sw.models.clustering(blobs(30, 3, 0, 4).Y, noise=noise)))
    chain, gaps = chains.RowChain(problem, np.zeros(30, np.int64)), []
    chain.reweigh(rng.gamma(2, size=30) if is_weighted else None)
    for count, slab in product([1, 2, 7], [0.01, 1e6]):
        labels = rng.permutation(30) % count
        clusters = Clusters(chain.problem, labels)
        expected = clusters.log_likelihood(np.log([slab]))[0]
        expected += problem.prior.log_probability(clusters.sizes)
        gaps.append(collapsed.log_posterior(chain._rows, labels, slab) - expected)
    assert np.ptp(gaps) < 1e-8


def test_a_kernel_without_its_hastings_ratio_is_caught(monkeypatch):
    honest = collapsed.propose_split_or_merge

    def broken(*arguments):
        labels, log_ratio = honest(*arguments)
        return labels, 0.0 if log_ratio > -np.inf else log_ratio

    monkeypatch.setattr(collapsed, "propose_split_or_merge", broken)
    monkeypatch.setattr(chains, "change_clusters", collapsed.change_clusters.py_func)
    assert clustering_error("spherical", 400) > 4


@pytest.mark.parametrize(
    ("graphs", "kind", "has_design", "n_draws"),
    [
        (("clusters", "clusters"), "kronecker", False, 400),
        (("chain", "star"), "cartesian", False, 150),
        *(
            pytest.param(*case, 2_500, marks=pytest.mark.study)
            for case in [
                (("clusters", "clusters"), "kronecker", False),
                (("clusters", "clusters"), "cartesian", False),
                (("star", "star"), "cartesian", False),
                (("clusters", "star"), "kronecker", False),
                (("clusters", "chain"), "kronecker", True),
                ((None, "clusters"), "cartesian", True),
            ]
        ),
    ],
)
def test_blocks_are_drawn_as_often_as_enumeration_says(graphs, kind, has_design, n_draws, rng):
    design = linalg.hadamard(8)[:7, 1:5] if has_design else None
    Y = 1.5 * np.outer([0, 0, 1, 1], [0, 1, 1])
    Y = (design @ Y if has_design else Y) + 0.7 * rng.normal(size=(7 if has_design else 4, 3))
    Y[0, 2] = np.nan
    fixed = {"slab_variance": 8.0, "noise_prior": (4, 1), "cut_prior": (1, 1), "max_clusters": 3}
    model = sw.models.product_graph(
        Y, *graphs, product=kind, row_design=design, likelihood="normal", **fixed
    )
    rows, columns = oracle.side_priors(graphs[0], 4), oracle.side_priors(graphs[1], 3)
    scores = {
        labels: np.log(rows[labels[0]] * columns[labels[1]])
        + logsumexp(
            [
                oracle.product_evidence(Y, graphs, labels, kind, 8.0, ratio, 4, 1, (design, None))
                for ratio in model["ratios"].get_value()
            ]
        )
        for labels in product(rows, columns)
    }
    drawn = [(tuple(x["row_labels"]), tuple(x["column_labels"])) for x in run_step(model, n_draws)]
    assert worst_error(drawn, dict(zip(scores, softmax(list(scores.values())), strict=True))) < 4


@pytest.mark.parametrize("noise", ["diagonal", "full"])
def test_the_centres_and_the_noise_are_drawn_in_the_users_units(noise):
    data, units = blobs(400, 2, seed=0), np.array([1e-3, 1e4])
    draws = run_step(sw.models.clustering(5 + data.Y * units, noise=noise), 150)
    centres = np.array([(each["centres"][each["labels"][0]] - 5) / units for each in draws])
    own = data.Y[data.row_labels == data.row_labels[0]]
    np.testing.assert_allclose(np.median(centres, axis=0), own.mean(axis=0), atol=0.03)
    np.testing.assert_allclose(stats.iqr(centres, axis=0, scale="normal"), 200**-0.5, rtol=0.3)


MODELS = {
    "clustering": lambda: sw.models.clustering(blobs(40, 2, seed=0).Y),
    # At the paper's strength one row is as likely in either of two clusters, so double it.
    "biclustering": lambda: sw.models.biclustering(
        sum(checkerboard(24, seed=0)[:2]) + 50, blocks="flat"
    ),
    "product_graph": lambda: sw.models.product_graph(
        np.outer(np.arange(20) % 5, [4, 4, 0]) + checkerboard(20, seed=0).Y[:, :3] / 20,
        *("star", "clusters"),
        row_design=np.column_stack([np.arange(20) % 5, np.arange(20) % 2]),
    ),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.filterwarnings("ignore:The model does not suit")
def test_plain_pm_sample_agrees_with_the_fit(name, tmp_path):
    model, diagnostics = MODELS[name](), sw.diagnostics
    options = {"chains": 1, "progressbar": False, "compute_convergence_checks": False}
    sw.save(pm.sample(120, tune=10, model=model, random_seed=1, **options), tmp_path / "draws.nc")
    draws, fit = sw.load(tmp_path / "draws.nc"), sw.fit(model)
    drawn, best = diagnostics.best_structure(draws), diagnostics.best_structure(fit)
    assert set(drawn) == set(best)
    for variable in best:
        np.testing.assert_allclose(drawn[variable], best[variable], atol=0.2)
    np.testing.assert_allclose(diagnostics.posterior_mean(draws), best.fitted, atol=0.6)
    assert diagnostics.size_probabilities(draws).idxmax() == fit["candidates"]["size"][0]
    assert diagnostics.coclustering(draws, "rows").max() == pytest.approx(1)
    assert "sigma" in diagnostics.check(draws).table.index
    assert diagnostics.plot_structure(draws).has_data()
