from itertools import product

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.special import softmax
from support.convex_oracle import best_of, blocks, counts, random_weights, same_partition

import slabwise as sw
from slabwise.case_studies.cluster_signals import uneven_checkerboard
from slabwise.inference.convex.boards import Checkerboards
from slabwise.inference.convex.validation import hold_out
from slabwise.models.graphs.cluster_prior import all_clusterings


@pytest.mark.parametrize("refinement", [None, "adaptive", "thresholded"])
@pytest.mark.parametrize("select", ["evidence", "validation"])
def test_each_variant_finds_the_blocks(rng, select, refinement):
    Y, rows, columns = blocks(rng)
    best = best_of(Y, select=select, refinement=refinement)
    assert best.row_labels.values.tolist() == rows.tolist()
    assert best.column_labels.values.tolist() == columns.tolist()


def test_the_chosen_solution_is_the_minimiser_at_its_gamma_and_the_most_probable(rng):
    Y = blocks(rng, sigma=2.5)[0]
    fit = sw.fit(sw.models.convex_biclustering(Y))
    best, table = sw.diagnostics.best_structure(fit), sw.diagnostics.model_probabilities(fit)
    np.testing.assert_allclose(best_of(Y, best.gamma).fitted, best.fitted, atol=1e-6)
    score = Checkerboards(Y).of((best.row_labels.values, best.column_labels.values)).score
    assert table.log_evidence[0] == pytest.approx(score.log_evidence)
    assert table.probability.sum() == pytest.approx(table.attrs["coverage"])
    assert {1, Y.size} <= set(table["size"])


@pytest.mark.parametrize("select", ["evidence", "validation"])
@pytest.mark.parametrize(("factor", "shift"), [(1e-9, 0), (1e9, 0), (1, 1e9)])
def test_units_and_order_change_nothing(rng, factor, shift, select):
    Y = blocks(rng, sigma=2.5)[0]
    order = rng.permutation(len(Y))
    best, moved = best_of(Y, select=select), best_of(factor * Y[order] + shift, select=select)
    assert same_partition(moved.row_labels, best.row_labels[order])
    assert same_partition(moved.column_labels, best.column_labels)
    assert moved.gamma == pytest.approx(factor * best.gamma, rel=1e-3)


@pytest.mark.parametrize("shape", [(2, 2), (3, 40), (40, 30)])
def test_noise_and_a_constant_give_one_bicluster(rng, shape):
    assert counts(best_of(np.full(shape, 0.1))) == (1, 1)
    assert counts(best_of(rng.normal(size=shape))) == (1, 1)


@pytest.mark.parametrize("select", ["evidence", "validation"])
def test_a_matrix_without_noise_gives_its_exact_blocks(rng, select):
    assert counts(best_of(blocks(rng, sigma=0)[0], select=select)) == (3, 2)


def test_missing_entries_are_filled_in(rng):
    Y, truth = blocks(rng)[0], blocks(rng, sigma=0)[0]
    Y[rng.random(Y.shape) < 0.2] = np.nan
    best = best_of(Y)
    assert counts(best) == (3, 2)
    assert np.abs(best.fitted - truth).max() < 0.6


def test_rows_of_zeros_make_a_cluster(rng):
    Y = np.vstack([blocks(rng)[0], np.zeros((5, 15))])
    with pytest.warns(UserWarning, match="spread differs"):
        best = best_of(Y)
    assert best.row_labels.values[-6:].tolist() == [2, 3, 3, 3, 3, 3]


def test_thresholding_joins_rows_that_have_nearly_fused():
    Y, pairs = np.outer([0, 0.5, 10, 20, 20.5], [1, 1]), np.ones((5, 5))
    assert counts(best_of(Y, 0.01, pairs))[0] == 5
    joined = best_of(Y, 0.01, pairs, refinement="thresholded")
    assert joined.row_labels.values.tolist() == [0, 0, 1, 2, 2]


def test_adaptive_weights_repair_uninformative_ones(rng):
    Y, given = blocks(rng)[0], (np.ones((24, 24)), np.ones((15, 15)))
    plain, adaptive = (best_of(Y, None, *given, refinement=r) for r in (None, "adaptive"))
    truth = blocks(rng, sigma=0)[0]
    assert np.std(adaptive.fitted - truth) < np.std(plain.fitted - truth) / 2


def test_validation_cannot_see_the_held_out_entries(rng):
    Y = rng.normal(size=(60, 40))
    is_held = hold_out(Y)
    assert is_held.sum() == 240
    errors = sw.fit(sw.models.convex_biclustering(Y), select="validation")["validation"]["error"]
    assert errors.min() > 0.99 * Y[is_held].std()


def test_default_weights_follow_new_values_or_refuse_them(rng):
    Y = blocks(rng)[0]
    model, other = sw.models.convex_biclustering(Y), 50 * (Y + rng.normal(0, 1e-5, Y.shape))
    pm.set_data({"y": other}, model)
    ours, its = sw.fit(model), sw.fit(sw.models.convex_biclustering(other))
    for name in ("row_weights", "column_weights", "sigma_scale", "rate_scale"):
        np.testing.assert_allclose(ours["constant_data"][name], its["constant_data"][name], 1e-12)
    np.testing.assert_allclose(ours["best"]["fitted"], its["best"]["fitted"])
    pm.set_data({"y": rng.permutation(Y)}, model)
    with pytest.raises(ValueError, match="'y' was set to values whose rows have other neighbours"):
        sw.fit(model)


def test_set_data_is_honoured(rng):
    Y, weights = blocks(rng)[0], (random_weights(24, rng), random_weights(15, rng))
    model = sw.models.convex_biclustering(
        Y, gamma=9, row_weights=weights[0], column_weights=weights[1]
    )
    doubled = 2 * model["row_weights"].get_value()
    pm.set_data({"y": -Y, "gamma": 0.5, "row_weights": doubled}, model=model)
    expected = best_of(-Y, 0.5, 2 * weights[0], weights[1])
    np.testing.assert_allclose(sw.fit(model.copy())["best"]["fitted"], expected.fitted)
    pm.set_data({"gamma": -1.0}, model=model)
    with pytest.raises(ValueError, match="'gamma' must be zero or positive"):
        sw.fit(model)


def test_a_changed_model_is_refused(rng):
    with sw.models.convex_biclustering(blocks(rng)[0]) as model:
        pm.Potential("extra", 2 * model["sigma"])
    with pytest.raises(ValueError, match="'extra' was added"):
        sw.fit(model)


@pytest.mark.parametrize(
    ("gamma", "options", "message"),
    [
        (None, {"select": "bic"}, "select must be one of"),
        (1.0, {"select": "validation"}, "the model fixes it"),
        (None, {"solver": "admm"}, "solver must be one of"),
        (None, {"refinement": "both"}, "refinement must be one of"),
        (None, {"tolerance": 0}, "tolerance must be positive"),
        (None, {"max_iterations": 0}, "max_iterations must be at least 1"),
    ],
)
def test_bad_options_are_refused(rng, gamma, options, message):
    with pytest.raises(ValueError, match=message):
        best_of(blocks(rng)[0], gamma, **options)


def test_weights_are_aligned_by_label(rng):
    Y = pd.DataFrame(rng.normal(size=(5, 4)), list("abcde"))
    weights = pd.DataFrame(random_weights(5, rng), Y.index, Y.index)
    flipped = best_of(Y, 0.5, weights.iloc[::-1, ::-1])
    np.testing.assert_allclose(flipped.fitted, best_of(Y, 0.5, weights.to_numpy()).fitted)


def test_validation_passes_over_the_gammas_at_which_nothing_has_fused():
    data = uneven_checkerboard(2, 3.0, seed=0)
    fit = sw.fit(sw.models.convex_biclustering(data.Y), select="validation")
    best, errors = sw.diagnostics.best_structure(fit), fit["validation"]["error"]
    assert errors.idxmin() < best.gamma
    assert same_partition(best.row_labels, data.row_labels)


def test_the_probabilities_are_those_of_all_checkerboards(rng):
    Y = rng.normal(2.5 * np.outer(np.arange(5) % 2, np.arange(4) % 2))
    boards = list(product(all_clusterings(5, 5), all_clusterings(4, 4)))
    scored = Checkerboards(Y)
    scores, problem = [scored.of(each).score for each in boards], scored.products.problem
    exact = softmax([each.log_evidence + each.log_prior for each in scores])
    assert exact.max() < 0.8
    fit = sw.fit(sw.models.convex_biclustering(Y))
    sizes = sw.diagnostics.size_probabilities(fit)
    by_size = np.bincount([each.size for each in scores], exact)
    np.testing.assert_allclose(sizes, by_size[sizes["size"]], atol=0.05)
    together = np.tensordot(exact, [rows[:, None] == rows for rows, _ in boards], 1)
    np.testing.assert_allclose(sw.diagnostics.coclustering(fit, "rows"), together, atol=0.05)
    levels = [e.estimates.levels[np.ix_(*board)] for e, board in zip(scores, boards, strict=True)]
    mean = problem.centre + problem.scale * np.tensordot(exact, levels, 1)
    best = problem.centre + problem.scale * levels[exact.argmax()]
    assert (
        np.abs(sw.diagnostics.posterior_mean(fit) - mean).mean() < 0.1 < np.abs(best - mean).mean()
    )
