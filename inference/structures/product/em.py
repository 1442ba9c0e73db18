"""The paper's EM on the whole product of two graphs (eqs. 55 to 62), and its path.

As in the graph models' EM, the shares of edges kept are integrated out and not maximised.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg
from scipy.special import digamma, entr, expit

from ....models.graphs.partition_prior import PartitionPrior
from ...core.solver import PathPoint
from ...core.work import Work
from .matrix import ProductMatrix
from .ties import Edges, EdgeTables, Ties

MAX_ITERATIONS = 30
_SETTLED = 1e-3
# Each conjugate gradient step raises the objective, so an M-step need not be finished.
_GRADIENT_STEPS, _SOLVED = 40, 1e-4
# In units of the variance that the data leave to one entry of θ.
_SPIKE_VARIANCES, _SLAB_VARIANCE = np.geomspace(0.005, 10, 24), 1e4
_FIRST_SPIKE = 0.25


class SoftProduct(NamedTuple):
    """θ, α, σ², and the chance that each edge of each side is kept."""

    theta: np.ndarray
    intercept: float
    noise_variance: float
    kept: list[np.ndarray]


@dataclass(frozen=True, eq=False)
class RelaxedProduct:
    """The model at v0 > 0."""

    problem: ProductMatrix
    ties: Ties
    spike: float
    slab: float

    def expect(self, state: SoftProduct) -> SoftProduct:
        """Update the rows' edges and then the columns' (eqs. 55 and 56, or 61 and 62)."""
        gains, kept = self._gains(state), list(state.kept)
        for side, prior in self._priors():
            if side:
                odds = gains.along.sum(axis=0) + kept[0] @ gains.across
            else:
                odds = gains.down.sum(axis=1) + gains.across @ kept[1]
            counted = prior.edge_weights[:, 1]
            n_kept, n_cut = prior.beta_arguments(counted @ (1 - kept[side]))
            kept[side] = expit((odds + counted * (digamma(n_kept) - digamma(n_cut))).clip(-60, 60))
        return state._replace(kept=kept)

    def maximise(self, state: SoftProduct) -> SoftProduct:
        """Update α and θ (eq. 57) by conjugate gradients, and then σ²."""
        problem, shape = self.problem, state.theta.shape
        laplacian = self.ties.laplacian(state.kept, self.spike, self.slab)

        def gathered(cells: np.ndarray, pull: np.ndarray | float) -> np.ndarray:
            return np.append(_back(problem, cells) + pull, problem.has_intercept * cells.sum())

        def times(vector: np.ndarray) -> np.ndarray:
            theta = vector[:-1].reshape(shape)
            fitted = vector[-1] + problem.through_designs(theta)
            return gathered(problem.present * fitted, laplacian.times(theta))

        diagonal = np.append(_information(problem) + laplacian.degrees, problem.moments.weight)
        square = (len(diagonal),) * 2
        solved = cg(
            LinearOperator(square, times, dtype=float),
            gathered(problem.sums, 0.0),
            np.append(state.theta, state.intercept),
            rtol=_SOLVED,
            maxiter=_GRADIENT_STEPS,
            M=LinearOperator(square, lambda vector: vector / diagonal.clip(1e-12), dtype=float),
        )[0]
        theta = solved[:-1].reshape(shape)
        state = state._replace(theta=theta, intercept=solved[-1])
        squares = self._misfit(state) + max(np.vdot(theta, laplacian.times(theta)), 0.0)
        return state._replace(noise_variance=squares / self._count)

    def objective(self, state: SoftProduct) -> float:
        """Return the lower bound that EM raises, less a constant."""
        gains, (rows, columns) = self._gains(state), state.kept
        roughness = sum(table.sum() for table in self.ties.squares(state.theta)) / self.slab
        bound = -(self._misfit(state) + roughness) / (2 * state.noise_variance)
        bound -= self._count * np.log(state.noise_variance) / 2
        bound += (rows @ gains.down).sum() + (gains.along @ columns).sum()
        for side, prior in self._priors():
            cut = 1 - state.kept[side]
            bound += prior.log_beta_term(prior.edge_weights[:, 1] @ cut)
            bound += (entr(cut) + entr(1 - cut)).sum()
        return float(bound + rows @ gains.across @ columns)

    def labels(self, state: SoftProduct) -> np.ndarray:
        """Cut the edges that are more likely cut than kept."""
        sides = (factor.side for factor in self.problem.factors)
        return np.concatenate(
            [
                (kept < 0.5).astype(np.int64)
                if side.kind == "star"
                else side.graph.pieces_joined_by(kept >= 0.5)
                for side, kept in zip(sides, state.kept, strict=True)
            ]
        )

    def _gains(self, state: SoftProduct) -> EdgeTables:
        """Return what each edge of the product gains in log density by being kept."""
        sharpness = (1 / self.spike - 1 / self.slab) / state.noise_variance
        pairs = zip(self.ties.resistances, self.ties.squares(state.theta), strict=True)
        return EdgeTables(
            *((r * np.log(self.slab / self.spike) - sharpness * s) / 2 for r, s in pairs)
        )

    def _priors(self) -> Iterator[tuple[int, PartitionPrior]]:
        for side, factor in enumerate(self.problem.factors):
            if isinstance(factor.prior, PartitionPrior):
                yield side, factor.prior

    def _misfit(self, state: SoftProduct) -> float:
        problem = self.problem
        residuals = problem.filled - state.intercept - problem.through_designs(state.theta)
        return float(np.sum(problem.present * residuals**2) + problem.noise.sums[0])

    @property
    def _count(self) -> float:
        rank = sum(table.sum() for table in self.ties.resistances)
        return self.problem.moments.n_values + rank + self.problem.noise.count + 2


def ties_of(problem: ProductMatrix) -> Ties:
    """Return the product's edges, at the ratio that is given or else at 1."""
    rows, columns = (Edges.of(factor.side) for factor in problem.factors)
    ratio = problem.ratios[0] if len(problem.ratios) == 1 else 1.0
    return Ties(rows, columns, problem.product == "kronecker", ratio)


def follow_product_path(
    problem: ProductMatrix, spike_variances: np.ndarray | None, work: Work
) -> Iterator[PathPoint]:
    """Run EM at rising v0 until nothing is cut.

    Each run starts from one smoothed θ. Where much is cut, θ is the data and σ² shrinks to nothing,
    so that a run from the last one's end would keep everything cut.
    """
    ties, unit = ties_of(problem), 1 / _information(problem).mean()
    slab = problem.slab.scale if problem.slab.is_fixed else _SLAB_VARIANCE * unit
    if spike_variances is None:
        spike_variances = min(unit, slab / 100) * _SPIKE_VARIANCES
    elif not problem.slab.is_fixed:
        slab = max(slab, 100 * spike_variances[-1])
    even = [np.full(side.ends.shape[1], 0.5) for side in (ties.rows, ties.columns)]
    start = SoftProduct(np.zeros((ties.rows.n_nodes, ties.columns.n_nodes)), 0.0, 1.0, even)
    start = RelaxedProduct(problem, ties, _FIRST_SPIKE * unit, np.inf).maximise(start)
    for position, spike in enumerate(spike_variances, start=1):
        work.report(f"EM path: {position} of {len(spike_variances)}")
        model = RelaxedProduct(problem, ties, spike, slab)
        state, iterations, converged = _run(model, start)
        yield (point := PathPoint(float(spike), model.labels(state), iterations, converged))
        if np.array_equal(point.labels, problem.uncut):
            return


def _run(model: RelaxedProduct, state: SoftProduct) -> tuple[SoftProduct, int, bool]:
    for iteration in range(1, MAX_ITERATIONS + 1):
        last, state = state, model.maximise(model.expect(state))
        moved = np.abs(np.concatenate(state.kept) - np.concatenate(last.kept)).mean()
        if max(moved, abs(state.noise_variance / last.noise_variance - 1) / 10) < _SETTLED:
            return state, iteration, True
    return state, MAX_ITERATIONS, False


def _back(problem: ProductMatrix, cells: np.ndarray, power: int = 1) -> np.ndarray:
    """Return X1' cells X2, with the designs' entries raised to a power."""
    first, second = (factor.design for factor in problem.factors)
    on_rows = cells if first is None else first.T**power @ cells
    return on_rows if second is None else on_rows @ second**power


def _information(problem: ProductMatrix) -> np.ndarray:
    """Return the precision that the data give each entry of θ, if all others are known."""
    return _back(problem, problem.present, 2)
