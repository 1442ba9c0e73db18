import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from support.convex_oracle import best_of, counts, cvxpy_solution, objective, random_weights

from slabwise.case_studies.cluster_signals import uneven_checkerboard
from slabwise.inference.convex.path import trace_path
from slabwise.inference.convex.problem import FusionProblem
from slabwise.inference.convex.solvers import Settings, solve
from slabwise.inference.core.work import Work
from slabwise.models.inputs.fusion_weights import read_fusion_weights

SOLVERS = ["dual_ascent", "dykstra"]


def random_problem(seed, missing=0.0):
    rng = np.random.default_rng(seed)
    Y = rng.normal(size=(8, 6)) + 3 * np.outer(np.arange(8) < 4, np.arange(6) < 3)
    Y[rng.random(Y.shape) < missing] = np.nan
    return Y, random_weights(8, rng), random_weights(6, rng)


def as_problem(Y, *weights):
    return FusionProblem.of(Y, *(read_fusion_weights(each, "weights") for each in weights))


@pytest.mark.parametrize("missing", [0.0, 0.2])
@pytest.mark.parametrize(("seed", "gamma"), [(0, 0.1), (1, 0.6), (2, 1.0), (3, 2.0)])
def test_both_solvers_agree_with_cvxpy(seed, gamma, missing):
    Y, *weights = random_problem(seed, missing)
    expected, optimum = cvxpy_solution(Y, gamma, *weights)
    for solver in SOLVERS:
        best = best_of(Y, gamma, *weights, solver=solver, tolerance=3e-8)
        assert best.objective == pytest.approx(objective(best.fitted.values, Y, gamma, *weights))
        assert best.objective == pytest.approx(optimum, rel=1e-7)
        assert best.duality_gap <= 3.01e-8 * best.objective
        np.testing.assert_allclose(best.fitted, expected, atol=2e-3)


@pytest.mark.parametrize("missing", [0.0, 0.2])
def test_a_solver_that_stops_short_says_so_and_its_gap_still_holds(missing):
    Y, *weights = random_problem(2, missing)
    with pytest.warns(UserWarning, match="short of the tolerance"):
        best = best_of(Y, 1.0, *weights, max_iterations=1)
    assert not best.converged
    assert 1e-6 < best.objective - cvxpy_solution(Y, 1.0, *weights)[1] <= best.duality_gap


@pytest.mark.parametrize(
    ("gamma", "optimum", "clusters"),
    [(10, 0.115244363, (100, 56)), (30, 0.207835164, (69, 30)), (100, 0.291501898, (6, 7))],
)
def test_the_lung_optima(data_folder, reference_folder, gamma, optimum, clusters):
    Y = pd.read_csv(data_folder / "lung_100_genes.csv", index_col=0)
    Y -= Y.to_numpy().mean()
    weights = []
    for side, size in zip(("row", "column"), Y.shape, strict=True):
        pairs = pd.read_csv(reference_folder / f"lung_{side}_weights.csv")
        upper = sparse.coo_array((pairs.weight, (pairs.i, pairs.j)), shape=(size, size))
        weights.append(upper + upper.T)
    best = best_of(Y / np.linalg.norm(Y), gamma, *weights)
    assert best.objective == pytest.approx(optimum, abs=1e-8)
    assert counts(best) == clusters


@pytest.mark.parametrize(("gamma", "tolerance"), [(0.1, 1e-8), (1.0, 1e-8), (2.0, 1e-14)])
def test_sweeps_in_single_precision_leave_the_gap_true(gamma, tolerance, monkeypatch):
    problem = as_problem(*random_problem(2))
    exact, _ = solve(problem, gamma, Settings(tolerance=1e-14))
    monkeypatch.setattr(FusionProblem, "is_large", True)
    assert solve(problem, gamma, Settings(max_iterations=8))[1][0].dtype == np.float32
    for sweeps in (8, 24, 64, 20_000):
        found, _ = solve(problem, gamma, Settings("dual_ascent", tolerance, sweeps))
        assert found.objective - found.gap <= exact.objective * (1 + 1e-14)
    assert found.converged
    assert found.objective == pytest.approx(exact.objective, rel=10 * tolerance)


@pytest.mark.parametrize(("sigma", "missing"), [(1, 0), (4, 0), (8, 0), (2, 0.1)])
def test_the_short_cuts_of_a_large_path_keep_its_best_point(sigma, missing, rng, monkeypatch):
    Y = uneven_checkerboard(4, sigma, seed=0, shape=(100, 60)).Y
    Y[rng.random(Y.shape) < missing] = np.nan
    expected = best_of(Y)
    monkeypatch.setattr(FusionProblem, "is_large", True)
    found = best_of(Y)
    np.testing.assert_array_equal(found.row_labels, expected.row_labels)
    np.testing.assert_array_equal(found.column_labels, expected.column_labels)


def test_gamma_zero_returns_the_data_and_a_large_one_the_grand_mean():
    Y, *weights = random_problem(0)
    np.testing.assert_allclose(best_of(Y, 0, *weights).fitted, Y, atol=1e-14)
    for gamma in (1e3, 1e12):
        flat = best_of(Y, gamma, *weights)
        np.testing.assert_allclose(flat.fitted, Y.mean())
        assert counts(flat) == (1, 1)


def test_the_solution_follows_a_reordering(rng):
    Y, rows, columns = random_problem(1)
    order = rng.permutation(len(Y))
    moved = best_of(Y[order], 0.8, rows[np.ix_(order, order)], columns)
    np.testing.assert_allclose(
        moved.fitted, best_of(Y, 0.8, rows, columns).fitted[order], atol=1e-4
    )


def test_clusters_are_exactly_the_equal_rows_and_columns():
    Y, *weights = random_problem(3)
    best = best_of(Y, 1.5, *weights)
    assert counts(best) == tuple(np.unique(best.fitted, axis=a).shape[a] for a in (0, 1))
    assert 1 < counts(best)[0] < 8


def test_weights_that_are_not_connected_fuse_nothing_across():
    Y, _, columns = random_problem(0)
    halves = np.kron(np.eye(2), np.ones((4, 4)))
    np.testing.assert_allclose(best_of(Y, 1e3, halves, columns).fitted[0], Y[:4].mean())
    assert counts(best_of(Y, None, halves, 0 * columns))[1] == 6


@pytest.mark.parametrize("missing", [0.0, 0.2])
def test_contraction_keeps_the_solution_and_its_duals(missing):
    problem = as_problem(*random_problem(3, missing))
    solution, duals = solve(problem, 1.5, Settings())
    smaller = problem.contracted(solution.labels)
    assert smaller.data.size < problem.data.size
    means = problem.block_means(solution.values, solution.labels)
    again, _ = solve(smaller, 1.5, Settings())
    np.testing.assert_allclose(again.values / smaller.root_sizes, means, atol=1e-3)
    pull = smaller.pull(problem.contracted_duals(duals, solution.labels, smaller))
    residuals = smaller.known * (smaller.data - means * smaller.root_sizes)
    np.testing.assert_allclose(pull, residuals, atol=1e-3)


def test_the_path_runs_from_no_fusion_to_one_block_through_near_optima():
    Y, *weights = random_problem(1)
    points = trace_path(as_problem(Y, *weights), Settings(), lambda point: 0.0, Work())
    assert [points[place].means.shape for place in (0, 1, -1)] == [Y.shape, Y.shape, (1, 1)]
    for point in points[1::2]:
        optimum = best_of(Y, point.gamma, *weights).objective
        assert objective(point.fitted, Y, point.gamma, *weights) == pytest.approx(optimum, rel=1e-3)
