import networkx as nx
import numpy as np
import pytest
from scipy.special import softmax
from support import graph_oracle as oracle
from support.graph_models import best_of, problem_of

import slabwise as sw
from slabwise.diagnostics.monte_carlo import standard_error
from slabwise.inference.structures.graph import graph_sampler
from slabwise.inference.structures.graph.sampler import Sampler

NOISE, CUTS = (4.0, 3.0), (2.0, 1.5)
TWO_PARTS = nx.disjoint_union_all([nx.cycle_graph(3), nx.path_graph(2), nx.empty_graph(1)])
WEIGHTED = nx.Graph((i, j, {"weight": 4.0 ** (i - j % 3)}) for i, j in nx.house_graph().edges)
CASES = {
    "weighted": (WEIGHTED, False, oracle.log_resistance_prior),
    "chain": (nx.path_graph(6), False, oracle.log_resistance_prior),
    "house": (nx.house_graph(), False, oracle.log_resistance_prior),
    "disconnected": (TWO_PARTS, False, oracle.log_resistance_prior),
    "borders": (nx.house_graph(), False, oracle.log_borders_prior),
    "disconnected borders": (TWO_PARTS, False, oracle.log_borders_prior),
    "complete": (nx.complete_graph(4), False, oracle.log_spanning_tree_prior),
    "star with design": (nx.star_graph(4), True, oracle.log_resistance_prior),
    "ring with design": (nx.cycle_graph(5), True, oracle.log_resistance_prior),
    "disconnected with design": (TWO_PARTS, True, oracle.log_resistance_prior),
}


def run(sampler, n_draws, seed=0, labels=None):
    rng = np.random.default_rng(seed)
    state = sampler.state_at(sampler.problem.graph.components if labels is None else labels)
    return [state := sampler.advance(rng, state) for _ in range(n_draws)]


def enumerated_case(name, slab_variance=None):
    """A sampler, every labelling, and its exact probability."""
    (graph, has_design, log_prior), rng = CASES[name], np.random.default_rng(7)
    X = rng.normal(size=(7, len(graph))) / 2 if has_design else np.eye(len(graph))
    y = X @ (2.0 * (np.arange(len(graph)) >= 2))[:, None] + rng.normal(size=(len(X), 2))
    if not has_design:
        y[1], X = np.nan, np.delete(X, 1, axis=0)
    model = sw.models.graph_sparsity(
        y,
        graph,
        X if has_design else None,
        intercept=False,
        slab_variance=slab_variance,
        noise_prior=NOISE,
        cut_prior=CUTS,
        partition_prior="borders" if "borders" in name else "auto",
    )
    labellings, seen = oracle.partitions(graph), y[~np.isnan(y[:, 0])]

    def log_evidence(labels):
        def at(v1):
            return oracle.log_evidence(seen, graph, labels, v1, *NOISE, X)

        return (
            at(slab_variance)
            if slab_variance
            else oracle.integrate_slab(at, model["slab_scale"].get_value())
        )

    scores = [log_evidence(labels) + log_prior(graph, labels, *CUTS) for labels in labellings]
    return Sampler(problem_of(model)), labellings, softmax(scores)


def largest_z(drawn, labellings, probabilities):
    hits = [(np.array(drawn) == labels).all(axis=1)[None] for labels in labellings]
    floor = np.sqrt((probabilities + 1 / len(drawn)) / len(drawn))
    errors = np.maximum([standard_error(hit) for hit in hits], floor)
    return np.max(np.abs(np.mean(hits, axis=(1, 2)) - probabilities) / errors)


@pytest.mark.parametrize(
    ("name", "slab_variance"),
    [*((name, 3.0) for name in CASES), ("complete", None), ("star with design", None)],
)
def test_frequencies_match_the_exact_probabilities(name, slab_variance):
    sampler, labellings, probabilities = enumerated_case(name, slab_variance)
    assert largest_z([state.labels for state in run(sampler, 6000)], labellings, probabilities) < 4


def test_that_comparison_notices_a_wrong_prior():
    sampler, labellings, probabilities = enumerated_case("house", 3.0)
    sampler._priors = sampler._priors._replace(kept_count=CUTS[0] + 1)
    assert largest_z([state.labels for state in run(sampler, 6000)], labellings, probabilities) > 6


@pytest.mark.parametrize("name", ["house", "borders", "complete", "ring with design"])
def test_splits_and_merges_alone_keep_the_posterior(name):
    sampler, labellings, _ = enumerated_case(name, 3.0)
    rng, graph, variances = (
        np.random.default_rng(1),
        sampler._data,
        sampler.state_at(labellings[0]).variances,
    )
    exact = softmax(
        [graph_sampler.collapse(rng, graph, each, variances).log_posterior for each in labellings]
    )
    starts = rng.choice(len(labellings), 20_000, p=exact)
    moved = [
        graph_sampler._split_or_merge(rng, graph, labellings[at], variances, 9)[0] for at in starts
    ]
    assert (
        np.mean([(new != labellings[at]).any() for new, at in zip(moved, starts, strict=True)])
        > 0.1
    )
    assert largest_z(moved, labellings, exact) < 4


def most_probable_size(model, n_draws):
    states = run(Sampler(problem_of(model)), n_draws, labels=best_of(model).labels.values)
    sizes = [len(state.levels) for state in states[n_draws // 3 :]]
    frequencies = np.bincount(sizes) / len(sizes)
    print(f"Most probable size {frequencies.argmax()}, with probability {frequencies.max():.2f}")
    return frequencies.argmax()


def test_four_distant_groups_on_a_complete_graph_are_four(rng):
    y = np.repeat([0, 10, 20, 30], 50) + rng.normal(size=200)
    assert most_probable_size(sw.models.graph_sparsity(y, nx.complete_graph(200)), 900) == 4


@pytest.mark.parametrize(
    "graph", [nx.grid_2d_graph(21, 21), nx.complete_graph(200)], ids=["grid", "complete"]
)
def test_pure_noise_is_one_piece(graph, rng):
    assert (
        most_probable_size(sw.models.graph_sparsity(rng.normal(size=len(graph)), graph), 900) == 1
    )


@pytest.mark.study
def test_pure_noise_on_the_facebook_graph_is_one_piece(data_folder, rng):
    edges = np.loadtxt(data_folder / "facebook_edges.csv", int, delimiter=",", skiprows=1)
    assert most_probable_size(sw.models.graph_sparsity(rng.normal(size=4039), edges), 3000) == 1


def test_hundreds_of_regions_are_sampled(rng):
    blocks = np.kron(np.arange(529).reshape(23, 23), np.ones((3, 3), int))
    model = sw.models.image_segments(rng.normal(60.0 * rng.permutation(529)[blocks]), shading=False)
    states = run(Sampler(problem_of(model)), 5, labels=blocks.ravel())
    assert all(529 <= len(state.levels) < 560 for state in states)
    assert np.sqrt(states[-1].variances.noise) * problem_of(model).scales < 5


def test_a_boundary_follows_the_weak_edges():
    ring, y = (
        nx.cycle_graph(12),
        np.repeat([0, np.nan, 9, np.nan], 3) + np.resize([0.2, -0.3, 0], 12),
    )
    nx.set_edge_attributes(ring, 20.0, "weight")
    nx.set_edge_attributes(ring, {(3, 4): 1.0, (10, 11): 1.0}, "weight")
    weighted, plain = (
        sw.diagnostics.inclusion_probabilities(
            sw.fit(sw.models.graph_sparsity(y, ring, weighted=each))
        )
        for each in ("auto", False)
    )
    is_weak = (weighted["source"].isin([3, 10])).values
    assert weighted[is_weak].min() > plain[is_weak].max() + 0.1


def test_a_dense_graph_keeps_its_prior_and_says_so(rng):
    weights = np.triu(rng.uniform(0.5, 1, (100, 100)), 1)
    with pytest.warns(UserWarning, match="dense and weighted=True was not given"):
        model = sw.models.graph_sparsity(rng.normal(size=100), weights + weights.T)
    assert best_of(model).labels.max() == 0
