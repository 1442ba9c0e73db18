"""Communities within communities, closed triangles, and the probabilities of ties."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.linalg import block_diag
from sklearn.metrics import adjusted_rand_score

import slabwise as sw
from slabwise import diagnostics
from slabwise.case_studies.sparse_graphs import planted, with_closure

FINE = np.arange(180) // 20
COARSE = FINE // 3
QUIET = {"chains": 1, "random_seed": 1, "quiet": True, "compute_convergence_checks": False}


def chances_of(levels, rates):
    return np.take(rates, sum(each[:, None] != each for each in levels))


def drawn(chances, rng):
    ties = np.triu(rng.random(chances.shape) < chances, 1)
    return 1.0 * (ties + ties.T)


def fit(graph, **options):
    return sw.fit(sw.models.spiked_laplacian(graph, **options))


@pytest.mark.parametrize(("rates", "level"), [((0.7, 0.08, 0.02), 0), ((0.6, 0.2, 0.005), 1)])
def test_both_levels_are_found_and_the_clearer_is_the_answer(rates, level, rng, tmp_path):
    model = sw.models.spiked_laplacian(drawn(chances_of([FINE, COARSE], rates), rng))
    for result in (sw.fit(model), pm.sample(40, tune=5, model=model, **QUIET)):
        sw.save(result, tmp_path / "result.nc")
        saved = sw.load(tmp_path / "result.nc")
        best = diagnostics.best_structure(saved)
        for truth, found in zip((FINE, COARSE), best.levels.values, strict=True):
            assert adjusted_rand_score(truth, found) > 0.95
        np.testing.assert_array_equal(best.labels[0], best.levels[level])
        assert diagnostics.memberships(saved).max("community").mean() > 0.95
        assert len(diagnostics.plot_structure(saved).patches) == 9 + 3
        assert "levels of 9, 3 communities" in str(sw.summary(saved))


def test_three_levels_are_found_and_framed_in_a_large_graph(rng):
    levels = np.arange(480) // np.array([[40], [120], [240]])
    result = fit(drawn(chances_of(levels, (0.4, 0.08, 0.015, 0.002)), rng))
    np.testing.assert_array_equal(diagnostics.best_structure(result).levels, levels)
    assert len(diagnostics.plot_structure(result).patches) == 12 + 4 + 2


@pytest.mark.parametrize(("size", "bridges"), [(8, 0), (8, 1), (180, 0)])
def test_a_clique_that_dangles_or_a_second_component_hides_no_community(size, bridges, rng):
    faint = chances_of([COARSE], (0.2, 0.04))
    graph = drawn(block_diag(faint, faint if size == 180 else np.ones((size, size))), rng)
    graph[0, -1] = graph[-1, 0] = bridges
    labels = diagnostics.best_structure(fit(graph)).labels.values[0]
    assert adjusted_rand_score(COARSE, labels[:180]) > 0.9


@pytest.mark.parametrize(("degree", "share"), [(4, 0.3), (4, 1), (8, 0.5), (10, 2)])
def test_closed_triangles_neither_make_communities_nor_hide_them(degree, share):
    for count in (1, 3):
        network = planted(300, count, degree, 0.1, seed=degree)
        best = diagnostics.best_structure(fit(with_closure(network, share, seed=0).adjacency))
        assert best.labels.max() + 1 == count


@pytest.mark.parametrize("sizes", [(15, 30, 60), (20, 100)])
def test_communities_may_differ_in_size(sizes, rng):
    truth = np.repeat(range(len(sizes)), sizes)
    labels = diagnostics.best_structure(fit(drawn(chances_of([truth], (0.5, 0.1)), rng))).labels
    assert adjusted_rand_score(truth, labels[0]) > 0.95


def test_ties_and_counts_have_one_model_at_any_size_and_density(rng):
    for size, density in [(8, 0.4), (19, 0.6), (20, 0.6), (40, 0.44), (40, 0.9)]:
        ties = drawn(np.full((size, size), density), rng)
        for graph in (ties, 0.1 * (ties + drawn(ties / 2, rng))):
            assert "blocks" in sw.models.spiked_laplacian(graph).named_vars


def test_real_weights_have_one_answer_on_both_sides_of_the_change_of_model(rng):
    truth, draws, weights = np.arange(60) // 20, rng.random((60, 60)), rng.uniform(1, 2, (60, 60))
    kinds = set()
    for between in (0.22, 0.33):
        upper = np.triu(weights * (draws < chances_of([truth], (0.8, between))), 1)
        model = sw.models.spiked_laplacian(upper + upper.T)
        kinds.add("blocks" in model.named_vars)
        np.testing.assert_array_equal(sw.fit(model)["best"]["labels"][0], truth)
    assert kinds == {True, False}


@pytest.mark.parametrize("how", ["fit", "draws", "normal"])
def test_ties_get_their_true_probabilities(how, rng):
    chances, pairs = chances_of([COARSE], (0.5, 0.1)), np.transpose(np.triu_indices(180, 1))
    options = {"likelihood": "normal"} if how == "normal" else {}
    model = sw.models.spiked_laplacian(drawn(chances, rng), **options)
    result = pm.sample(30, tune=5, model=model, **QUIET) if how == "draws" else sw.fit(model)
    found = sw.predict(result, pairs)["mean"].values
    assert np.abs(found - chances[*pairs.T]).mean() < 0.02
    np.testing.assert_allclose(sw.predict(result, pairs[:50, ::-1])["mean"], found[:50])


def test_common_neighbours_raise_a_probability_where_ties_close_triangles():
    plain = planted(300, 1, 6, 1, seed=0, uneven=False)
    ratios = []
    for ties in (plain.adjacency.toarray(), with_closure(plain, 0.5, seed=0).adjacency.toarray()):
        pairs = np.argwhere(np.triu(ties == 0, 1))
        found, is_open = sw.predict(fit(ties), pairs)["mean"].values, (ties @ ties)[*pairs.T] > 0
        ratios.append(found[is_open].mean() / found[~is_open].mean())
    assert ratios[0] < 1.3 < 3 < ratios[1]


def test_users_are_tied_to_films_and_never_to_users(rng):
    chances = chances_of([COARSE], (0.3, 0.03))[::2, ::3]
    table = pd.DataFrame(np.argwhere(rng.random(chances.shape) < chances), columns=["user", "film"])
    result = fit(table, bipartite=True)
    pairs = pd.DataFrame(np.argwhere(chances), columns=table.columns)
    assert np.abs(sw.predict(result, pairs)["mean"] - chances.ravel()).mean() < 0.03
    named = pd.DataFrame([["user 0", "user 1"], ["film 0", "user 0"]], pd.Index(["a", "b"]))
    found = sw.predict(result, named)["mean"]
    assert found.sel(pair="a") == 0 < found.sel(pair="b")


def test_each_of_several_graphs_has_its_probabilities_and_bad_pairs_are_refused(rng):
    patterns = {"halves": np.arange(40) // 20, "odd and even": np.arange(40) % 2}
    result = fit({name: drawn(chances_of([z], (0.9, 0.1)), rng) for name, z in patterns.items()})
    found = sw.predict(result, [(0, 1), (0, 20)])["mean"].sel(graph=list(patterns))
    np.testing.assert_allclose(found, [[0.9, 0.1], [0.1, 0.9]], atol=0.1)
    for pairs, message in [([(0, 40)], "node 40"), (np.zeros((3, 5)), "two columns"), (3, "table")]:
        with pytest.raises(ValueError, match=message):
            sw.predict(result, pairs)
