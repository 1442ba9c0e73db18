"""One sweep of the Gibbs sampler. Nothing in it factorises an n by n matrix."""

import math
from functools import partial
from typing import Any

import numpy as np
from scipy.special import erfinv

from ..core.metropolis import Pace
from .eigenvectors import update_dictionary
from .frame_proposal import FrameProposals
from .problem import LaplacianProblem, SpikedDraw, residual_squares, spreads
from .spectra import Spectra
from .split_merge import split_or_merge

_METROPOLIS_STEPS = 4
_TINY = 1e-300


def sweep(
    problem: LaplacianProblem,
    state: SpikedDraw,
    proposals: FrameProposals,
    rng: np.random.Generator,
    pace: Pace | None = None,
    tune: bool = False,
) -> dict[str, Any]:
    """Update the state in place, and return a value for each variable of the model."""
    diagonals = _update_noise(problem, state, rng)
    frames = state.dictionary, state.group, state.gaps, state.scales.noise_variance
    update_dictionary(problem.laplacians, diagonals, *frames, problem.pull[:, None], rng)
    if problem.n_atoms > 1:
        move = partial(split_or_merge, problem, state, diagonals, proposals, rng)
        (pace or Pace()).attempt(move, tune)
    sizes = np.bincount(state.group, minlength=problem.n_atoms)
    weight = np.maximum(rng.dirichlet(sizes + problem.concentration / problem.n_atoms), _TINY)
    quotients = _update_groups(problem, state, diagonals, weight, rng)
    state.spike, state.gaps = Spectra(problem, state.scales, state.gaps[:, 0], quotients).draw(rng)
    _update_hyperparameters(problem, state, rng)

    theta = state.gaps[:, 0]
    eigenvalues = np.minimum(np.maximum(theta[:, None] - state.gaps[:, 1:], 0.0), 2.0)
    if problem.is_nested:
        scale = math.sqrt(2 * state.scales.spike_variance)
        from_prior = scale * erfinv(rng.random(eigenvalues.shape) * math.erf(2 / scale))
        eigenvalues = np.where(state.spike, eigenvalues, from_prior)
    return {
        **state.scales._asdict(),
        "weight": weight,
        "group": state.group.copy(),
        "dictionary": state.dictionary.copy(),
        "theta": theta.copy(),
        "free_eigenvalues": eigenvalues,
        "spike": state.spike,
        "n_spikes": state.spike.sum(axis=1),
    }


def _update_noise(
    problem: LaplacianProblem, state: SpikedDraw, rng: np.random.Generator
) -> np.ndarray:
    """Draw σ² from the entries off the diagonal, then return a draw of the diagonals of θI - L.

    The paper fills in the diagonal of L, which pins θ n times more tightly than the data do.
    """
    (shape, scale), means = problem.noise_prior, state.mean_diagonals()
    # The likelihood depends on no eigenvector beyond the last that has a gap.
    width = max(np.flatnonzero(state.gaps.any(axis=0)).tolist(), default=0) + 1
    frames, quotients = state.dictionary[:, :, :width].copy(), np.zeros_like(state.gaps)
    everyone = np.arange(problem.n_graphs)
    quotients[:, :width] = problem.quotients_in(means, everyone, frames, state.group)
    squares = residual_squares(problem, state, means, quotients)
    variance = (scale + squares / 2) / rng.gamma(shape + problem.n_entries / 2)
    state.scales = state.scales._replace(noise_variance=variance)
    return means + math.sqrt(2 * variance) * rng.standard_normal(means.shape)


def _update_groups(
    problem: LaplacianProblem,
    state: SpikedDraw,
    diagonals: np.ndarray,
    weight: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Offer each graph one atom, drawn by weight. Return the quotients in the atom it ends in.

    Comparing every graph with every atom would make a sweep's cost grow with the groups.
    """
    everyone, running = np.arange(problem.n_graphs), weight.cumsum()
    quotients = problem.quotients_in(diagonals, everyone, state.dictionary, state.group)
    offers = running.searchsorted(running[-1] * rng.random(problem.n_graphs))
    graphs = everyone[offers != state.group]
    if len(graphs):
        offered = problem.quotients_in(diagonals, graphs, state.dictionary, offers[graphs])
        new, old = (
            Spectra(problem, state.scales, state.gaps[graphs, 0], each).log_evidence
            for each in (offered, quotients[graphs])
        )
        moves = new - old > -rng.standard_exponential(len(graphs))
        state.group[graphs[moves]], quotients[graphs[moves]] = offers[graphs[moves]], offered[moves]
    return quotients


def _update_hyperparameters(
    problem: LaplacianProblem, state: SpikedDraw, rng: np.random.Generator
) -> None:
    n_spikes = np.count_nonzero(state.spike)
    drawn = {"spike_rate": rng.beta(1 + n_spikes, 1 + state.spike.size - n_spikes)}
    for name, (centre, count, squares) in spreads(problem, state).items():
        log_variance = math.log(getattr(state.scales, name))
        summary = problem.variance_prior, centre, count, squares
        density = _log_variance_density(log_variance, *summary)
        # Truncation spoils conjugacy. The step is the conjugate posterior's width.
        width = 2.4 / math.sqrt(problem.variance_prior[0] + count / 2)
        steps = rng.standard_normal(_METROPOLIS_STEPS).tolist()
        for step, slack in zip(steps, rng.standard_exponential(len(steps)).tolist(), strict=True):
            moved = log_variance + width * step
            proposed = _log_variance_density(moved, *summary)
            if proposed - density > -slack:
                log_variance, density = moved, proposed
        drawn[name] = math.exp(log_variance)
    state.scales = state.scales._replace(**drawn)


def _log_variance_density(
    log_variance: float, prior: tuple[float, float], centre: float, count: int, squares: float
) -> float:
    variance = math.exp(log_variance)
    scale = math.sqrt(2 * variance)
    mass = (math.erf(centre / scale) + math.erf((2 - centre) / scale)) / 2
    conjugate = (prior[0] + count / 2) * log_variance + (prior[1] + squares / 2) / variance
    return -conjugate - count * math.log(mass)
