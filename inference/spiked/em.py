"""EM for a given grouping of the graphs, and the approximate evidence of what it finds.

The E-step integrates out the diagonals, the spike indicators and the eigenvalues. The M-step moves
the eigenvectors, θ and the shared parameters. Integrating out an eigenvector as well uses the limit
of its spherical integral for many nodes, which is what tells a spike from the edge of the noise.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ...models.distributions.stiefel_columns import log_sphere_average
from ...models.distributions.stiefel_draws import orthonormalized
from .problem import (
    LaplacianProblem,
    Scales,
    SpikedDraw,
    members_by_atom,
    residual_squares,
    spreads,
)
from .products import affinity_products, mean_affinity
from .spectra import Spectra, log_mass_in_bounds

_MOST_ITERATIONS = 300
# The largest eigenvalue of noise falls short of its limit by this times n^(-2/3).
_TRACY_WIDOM_MEAN = -1.2065
# In nats, and as a share of what one eigenvector costs.
_TOLERANCE = 0.01
_TOLERANCE_PER_NODE = 1e-3


@dataclass(frozen=True, eq=False)
class GroupFit:
    """One group at the present eigenvectors.

    ``log_evidences[w - 1]`` is its share of the evidence if the first w eigenvectors carry signal.
    ``strengths`` are the pooled gaps in units of σ√n.
    """

    members: np.ndarray
    theta: np.ndarray
    quotients: np.ndarray
    log_evidences: np.ndarray
    strengths: np.ndarray

    @property
    def shrinkage(self) -> np.ndarray:
        """The share of each quotient that is not due to noise."""
        return 1 / (1 + self.strengths**-2)

    @property
    def overlaps(self) -> np.ndarray:
        """The squared cosine of each eigenvector with the true one."""
        return 1 - self.strengths**-2

    @property
    def width(self) -> int:
        """The best number of eigenvectors."""
        return int(self.log_evidences.argmax()) + 1


@dataclass(frozen=True, eq=False)
class Estimate:
    """Where EM ended. ``log_base`` is the share of the evidence that belongs to no group."""

    state: SpikedDraw
    fits: list[GroupFit]
    log_base: float
    log_prior: float
    iterations: int
    converged: bool

    @property
    def log_posterior(self) -> float:
        """The score of the grouping."""
        return self.log_base + self.log_prior + sum(fit.log_evidences.max() for fit in self.fits)

    def at_widths(self, problem: LaplacianProblem, widths: list[int]) -> tuple[SpikedDraw, float]:
        """Return the state, with gaps freed of the bias from noise, and its log evidence."""
        state = replace(self.state, gaps=self.state.gaps.copy(), spike=self.state.spike.copy())
        log_evidence = self.log_base
        for fit, width in zip(self.fits, widths, strict=True):
            _set_spectra(problem, state, fit, width, fit.shrinkage)
            log_evidence += fit.log_evidences[width - 1]
        return state, log_evidence


def run_em(
    problem: LaplacianProblem, group: np.ndarray, most_vectors: int | None = None
) -> Estimate:
    """Fit the groups, which are numbered from 0, with at most so many eigenvectors in each."""
    state, diagonals = _start(problem, group)
    previous, tolerance = -np.inf, max(_TOLERANCE, _TOLERANCE_PER_NODE * problem.n_nodes)
    for iteration in range(1, _MOST_ITERATIONS + 1):
        fits, steps = [], []
        for atom, members in state.groups():
            fit, products = _fit_group(problem, state, diagonals, atom, members)
            fit.log_evidences[most_vectors or problem.n_vectors :] = -np.inf
            _set_spectra(problem, state, fit, fit.width, np.ones(problem.n_vectors))
            fits.append(fit)
            steps.append(np.einsum("sik,sk->ik", products, state.gaps[members])[:, : fit.width])
        log_base = _log_base(problem, state, diagonals)
        estimate = Estimate(
            state, fits, log_base, problem.log_grouping_prior(group), iteration, converged=True
        )
        # The score is flat in the rotations of a group's eigenvectors, where steps are tiny.
        if abs(estimate.log_posterior - previous) < tolerance * problem.n_graphs:
            return estimate
        previous = estimate.log_posterior
        _update_scales(problem, state, diagonals, fits)
        for atom, step in enumerate(steps):
            _improve_frame(problem, state, atom, step)
        for frame, fit in zip(state.dictionary, fits, strict=False):
            expected_gaps = state.gaps[fit.members] * fit.shrinkage * fit.overlaps
            diagonals[fit.members] = expected_gaps @ frame.T**2
    return replace(estimate, converged=False)


def _start(problem: LaplacianProblem, group: np.ndarray) -> tuple[SpikedDraw, np.ndarray]:
    """Take each group's eigenvectors from its mean affinity, and σ from what they leave."""
    n_graphs, n_nodes, n_vectors = problem.n_graphs, problem.n_nodes, problem.n_vectors
    state = SpikedDraw(
        np.tile(np.eye(n_nodes, n_vectors), (problem.n_atoms, 1, 1)),
        group.copy(),
        np.zeros((n_graphs, n_vectors)),
        np.zeros((n_graphs, n_vectors - 1), bool),
        Scales(1.0, spike_variance=0.5),
    )
    diagonals = np.tile(problem.root_degree**2, (n_graphs, 1))
    for atom, members in members_by_atom(group):
        mean = mean_affinity(problem.laplacians, diagonals, members)
        first = problem.root_degree
        for _ in range(10):
            first = first + mean @ first
            first /= np.linalg.norm(first)
        mean -= np.outer(first, first @ mean)
        mean -= np.outer(mean @ first, first)
        values, vectors = linalg.eigh(mean, driver="evd")
        # A missing diagonal pushes eigenvalues down, so those of communities come first.
        order = np.argsort(-np.where(values > 0, values, -values / 2), kind="stable")
        frame = orthonormalized(np.column_stack([first, vectors[:, order[: n_vectors - 1]]]))
        state.dictionary[atom] = frame
        state.gaps[members] = problem.quotients(diagonals, members, frame)
    quotients = state.gaps.copy()
    state.gaps[:, 1:] = state.gaps[:, 1:].clip(0)
    squares = residual_squares(problem, state, diagonals, quotients)
    state.scales = state.scales._replace(noise_variance=_noise_variance(problem, squares, 0))
    return state, diagonals


def _fit_group(
    problem: LaplacianProblem,
    state: SpikedDraw,
    diagonals: np.ndarray,
    atom: int,
    members: np.ndarray,
) -> tuple[GroupFit, np.ndarray]:
    """Score a group at each width. Return also each member's affinity times the frame."""
    scales, n_nodes, frame = state.scales, problem.n_nodes, state.dictionary[atom]
    products, atoms = np.empty((len(members), *frame.shape)), state.group[members]
    quotients = affinity_products(
        problem.laplacians, diagonals, members, state.dictionary, atoms, products
    )
    # θ is the first gap, and no other gap can exceed it.
    theta = np.maximum(quotients[:, 0], (quotients[:, 0] + quotients.max(axis=1)) / 2)
    theta = theta.clip(1e-6, 2)
    spectra = Spectra(problem, scales, theta, quotients)
    if problem.is_nested:
        by_width = np.logaddexp.accumulate(spectra.log_by_count, axis=1).sum(axis=0)
        squares = (spectra.chances * quotients[:, 1:] ** 2).sum(axis=0)
    else:
        by_width = np.full(problem.n_vectors, -np.inf)
        by_width[-1], squares = spectra.log_evidence.sum(), (quotients[:, 1:] ** 2).sum(axis=0)

    # In units of σ√n, noise reaches 2, and pushes a true strength x out to x + 1/x.
    dimensions = n_nodes - np.arange(1, problem.n_vectors)
    observed = np.sqrt(squares / (dimensions * scales.noise_variance))
    # That shortfall matters only near the edge.
    shortfall = -_TRACY_WIDOM_MEAN * dimensions ** (-2 / 3)
    observed += shortfall * (2 / np.maximum(observed, 2)) ** 2
    strengths = np.maximum((observed + np.sqrt(np.maximum(observed**2 - 4, 0))) / 2, 1)
    gains = dimensions * ((strengths**2 - strengths**-2) / 4 - np.log(strengths))
    by_width[1:] += (gains - squares / (4 * scales.noise_variance)).cumsum()

    sharpness = problem.degree_concentration + (theta**2).sum() / scales.noise_variance
    by_width += problem.log_frame_prior(frame) + log_sphere_average(sharpness, n_nodes) - sharpness
    # θ is integrated out by Laplace's method.
    by_width += (
        len(members) * np.log(2 * scales.noise_variance / scales.theta_variance)
        - ((theta - 1) ** 2).sum() / scales.theta_variance
    ) / 2 - len(members) * log_mass_in_bounds(1.0, scales.theta_variance)
    return GroupFit(members, theta, quotients, by_width, np.append(np.inf, strengths)), products


def _set_spectra(
    problem: LaplacianProblem, state: SpikedDraw, fit: GroupFit, width: int, shrinkage: np.ndarray
) -> None:
    quotients = (fit.quotients * shrinkage)[:, :width]
    spike, gaps = Spectra(problem, state.scales, fit.theta, quotients).median()
    state.spike[fit.members], state.gaps[fit.members] = False, 0.0
    state.spike[fit.members, : width - 1], state.gaps[fit.members, :width] = spike, gaps


def _log_base(problem: LaplacianProblem, state: SpikedDraw, diagonals: np.ndarray) -> float:
    """Return the log likelihood at gaps of 0, with the log priors of the shared log variances."""
    variance = state.scales.noise_variance
    squares = (problem.energy + (diagonals**2).sum()) / 2
    total = -(problem.n_entries * np.log(2 * np.pi * variance) + squares / variance) / 2
    priors = dict.fromkeys(spreads(problem, state), problem.variance_prior)
    for name, (shape, scale) in {**priors, "noise_variance": problem.noise_prior}.items():
        value = getattr(state.scales, name)
        total -= shape * np.log(value) + scale / value
    return float(total)


def _update_scales(
    problem: LaplacianProblem, state: SpikedDraw, diagonals: np.ndarray, fits: list[GroupFit]
) -> None:
    n_fitted, quotients = float(np.count_nonzero(state.gaps)), np.empty_like(state.gaps)
    for fit in fits:
        quotients[fit.members] = fit.quotients
        # A weak eigenvector absorbs more noise than it has coordinates.
        later = np.arange(1, fit.width)
        n_fitted += (problem.n_nodes - 1 - later) @ (1 + fit.strengths[later] ** -2 / 2)
    shape, scale = problem.variance_prior
    left = residual_squares(problem, state, diagonals, quotients)
    state.scales = state.scales._replace(
        noise_variance=_noise_variance(problem, left, n_fitted),
        spike_rate=(state.spike.sum() + 1) / (state.spike.size + 2),
        **{
            name: (scale + squares / 2) / (shape + count / 2)
            for name, (_, count, squares) in spreads(problem, state).items()
        },
    )


def _noise_variance(problem: LaplacianProblem, squares: float, n_fitted: float) -> float:
    shape, scale = problem.noise_prior
    freedom = max(problem.n_entries - n_fitted, 1)
    return (2 * scale + squares) / (2 * shape + freedom)


def _improve_frame(
    problem: LaplacianProblem, state: SpikedDraw, atom: int, step: np.ndarray
) -> None:
    """Take the mode of the matrix Langevin that the Gaussian integral trick would draw from."""
    frame, width = state.dictionary[atom], step.shape[1]
    # The trick's shift, column by column, damps the negative eigenvalues.
    step = step + frame[:, :width] * np.linalg.norm(step, axis=0) / 3
    step[:, 0] += state.scales.noise_variance * problem.pull
    left, _, right = np.linalg.svd(step, full_matrices=False)
    state.dictionary[atom] = orthonormalized(np.hstack([left @ right, frame[:, width:]]))
