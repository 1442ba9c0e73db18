"""The accuracy figures of the manual's page on spiked Laplacian graphs."""

import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.cluster import spectral_clustering
from sklearn.metrics import adjusted_rand_score as ari
from sklearn.metrics import normalized_mutual_info_score as nmi

import slabwise as sw
from slabwise.case_studies.spiked_graphs import population, random_graph, three_communities
from slabwise.diagnostics import best_structure, check, size_probabilities
from slabwise.inference.spiked import SpikedLaplacianStep
from slabwise.models.graphs.communities import clear_spikes

pytestmark = pytest.mark.study
SAMPLING = {"cores": 1, "random_seed": 0, "progressbar": False}


def fit(graphs):
    return sw.fit(sw.models.spiked_laplacian(graphs))


def spectral(adjacency, n_clusters):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Graph is not fully connected")
        return spectral_clustering(adjacency, n_clusters=n_clusters, random_state=0)


def judge_population(name, result, truth):
    best = best_structure(result)
    groups, six = ari(best.group, truth.group), float((best.labels.max("node") == 5).mean())
    score = np.mean([nmi(*pair) for pair in zip(best.labels.values, truth.labels, strict=True)])
    print(f"{name}: groups ARI {groups:.3f}, κ = 6 for {six:.0%}, NMI {score:.3f}")
    assert groups >= 0.95
    assert six >= 0.9
    assert score >= 0.95


@pytest.mark.parametrize("seed", range(5))
def test_the_population_by_fit(seed):
    truth = population(seed)
    judge_population(f"fit, seed {seed}", fit(truth.adjacency), truth)


def test_the_population_by_four_chains():
    truth = population(0)
    draws = sw.sample(sw.models.spiked_laplacian(truth.adjacency), 150, **SAMPLING)
    judge_population("draws", draws, truth)
    print(check(draws))
    agreement = [ari(group, truth.group) for group in draws["posterior"]["group"].values[:, -1]]
    print("ARI of each chain's last draw:", agreement)
    assert min(agreement) == 1


@pytest.mark.parametrize("noise", [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6])
def test_one_graph_beside_spectral_clustering_told_the_number(noise):
    scores = []
    for truth in (three_communities(noise, seed) for seed in range(50)):
        ours = best_structure(fit(truth.adjacency)).labels.values[0]
        theirs = spectral(truth.adjacency[0], 3)
        scores.append([nmi(ours, truth.labels[0]), nmi(theirs, truth.labels[0]), ours.max() == 2])
    means, errors = np.mean(scores, axis=0), np.std(scores, axis=0, ddof=1) / np.sqrt(50)
    print(
        f"noise {noise}: NMI {means[0]:.3f} ± {errors[0]:.3f}, spectral {means[1]:.3f} ± "
        f"{errors[1]:.3f}, κ = 3 in {means[2]:.0%}"
    )
    # The paper's error is the standard deviation of the replicates.
    assert means[0] >= means[1] - np.sqrt(50) * errors[0]


def test_random_graphs_have_one_community():
    by_fit, by_draws = [], []
    for seed in range(20):
        model = sw.models.spiked_laplacian(random_graph(seed).adjacency)
        by_fit.append(float(size_probabilities(sw.fit(model)).sel(size=1)))
        # The step alone, to spare twenty compilations.
        step, laplacians = (
            SpikedLaplacianStep(model=model, rng=seed),
            model["laplacian"].get_value(),
        )
        step.start({"theta": np.ones(1), "group": np.zeros(1)})
        counts = []
        for _ in range(600):
            sigma, state = np.sqrt(step.draw()[0]["noise_variance"]), step._state
            counts.append(
                clear_spikes(state.dictionary, state.group, state.gaps, sigma, laplacians)
            )
        by_draws.append(np.mean(np.sum(counts, axis=2) == 1))
    for name, chances in [("fit", by_fit), ("draws", by_draws)]:
        print(f"P(one community), {name}: mean {np.mean(chances):.3f}, least {min(chances):.3f}")
        assert min(chances) > 0.9


@pytest.mark.parametrize("scale", ["counts", "log counts"])
def test_mouse_connectomes(scale, data_folder):
    counts = np.load(data_folder / "mice_connectomes.npz")["adjacency"].astype(float)
    mice, regions = (
        pd.read_csv(data_folder / f"mice_{n}.csv") for n in ("participants", "regions")
    )
    model = sw.models.spiked_laplacian(counts if scale == "counts" else np.log1p(counts))
    best = best_structure(sw.fit(model))
    print(f"{scale}: {int(best.group.max()) + 1} groups, ARI {ari(best.group, mice.genotype):.2f}")
    print(pd.crosstab(mice.genotype, best.group.values))
    print("communities:", np.unique(best.labels.max("node") + 1))
    anatomy = {**regions[["block", "hemisphere"]], "both": regions.block + regions.hemisphere}
    scores = {k: np.mean([nmi(row, v) for row in best.labels.values]) for k, v in anatomy.items()}
    print("NMI with", {name: round(float(score), 2) for name, score in scores.items()})
    shuffled = np.random.default_rng(0).permutation(anatomy["both"].to_numpy())
    assert scores["both"] > 2 * nmi(best.labels.values[0], shuffled)
