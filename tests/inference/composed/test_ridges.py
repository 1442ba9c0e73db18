"""Terms beside what can stand in for them."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats

import slabwise as sw
from slabwise.inference.composed.ridges import Ridges

QUIETLY = {"chains": 1, "random_seed": 1, "quiet": True, "compute_convergence_checks": False}
T = np.arange(120)


def test_a_move_along_a_ridge_keeps_its_target_and_the_structure(rng):
    covariance = np.array([[1, 0.98, -0.99], [0.98, 1, -0.99], [-0.99, -0.99, 1]])
    precision, labels = np.linalg.inv(covariance), np.array([0, 0, 1, 1, 1])

    def free(point):
        return np.append(np.bincount(labels, point["term"]) / [2, 3], point["other"])

    def gradient(point):
        slopes = -precision @ free(point)
        return np.append((slopes[:2] / [2, 3])[labels], slopes[2])

    def density(point):
        return -free(point) @ precision @ free(point) / 2

    ridges, pairs = Ridges({"term": lambda _: labels}, ["other"], density, gradient), []
    for start in rng.multivariate_normal(np.zeros(3), covariance, 1_000):
        moved = ridges.advance({"term": start[labels], "other": start[2]}, rng, False)
        assert len(set(moved["term"])) == 2
        pairs.append([start, free(moved)])
    before, after = np.swapaxes(pairs, 0, 1)
    for column in (after @ np.linalg.cholesky(precision)).T:
        assert stats.kstest(column, "norm").pvalue > 0.001
    assert np.corrcoef(before[:, 2], after[:, 2])[0, 1] < 0.4


def test_pieces_mix_beside_a_season_and_count_changes_as_the_builder_does(rng):
    y = rng.poisson(np.exp(3.5 + np.repeat([0, 0.5, 0.1], 40) + 0.4 * np.sin(T * np.pi / 3)))
    with pm.Model():
        linear = sw.terms.pieces("rate", 120) + pm.Normal("season", 0, 0.5, shape=6)[T % 6]
        pm.Poisson("y", pm.math.exp(linear), observed=y)
        draws = pm.sample(500, tune=200, **QUIETLY)
    assert az.ess(draws, var_names=["season"])["season"].min() > 120
    fit = sw.fit(sw.models.change_points(y, likelihood="poisson", season=6))
    ours, its = (sw.diagnostics.size_probabilities(each).sel(size=3) for each in (draws, fit))
    assert float(ours) == pytest.approx(float(its), abs=0.15)


def test_two_terms_mix_in_one_regression(rng):
    x = rng.normal(3, 1, 120)
    y = rng.normal(np.where(T < 40, 0, 3) + np.where(T < 80, 1.5, -0.5) * x, 0.4)
    with pm.Model():
        pm.Normal("y", sw.terms.pieces("a", 120) + sw.terms.pieces("b", 120) * x, 0.4, observed=y)
        draws = pm.sample(500, tune=200, **QUIETLY)
    assert az.ess(draws, var_names=["b"])["b"].median() > 100
