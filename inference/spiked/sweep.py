"""One sweep of the Gibbs sampler. Nothing in it factorises an n by n matrix."""

import math
from typing import Any

import numpy as np

from ...models.distributions.stiefel_draws import completed, draw_in_turn
from ...models.distributions.stiefel_moves import rotate_columns
from ..core.metropolis import Pace
from ..kernels.truncated_normal import TruncatedNormal
from .eigenvectors import move_columns
from .problem import (
    EIGENVALUE_BOUNDS,
    Problem,
    SpikedDraw,
    members_by_atom,
    residual_squares,
    used_width,
)
from .products import affinity_sums
from .spectra import Spectra
from .split_merge import split_or_merge

_METROPOLIS_STEPS = 4
_TINY = 1e-300


def sweep(
    problem: Problem,
    state: SpikedDraw,
    rng: np.random.Generator,
    pace: Pace | None = None,
    tune: bool = False,
) -> dict[str, Any]:
    """Update the state in place, and return a value for each variable of the model."""
    diagonals = _update_noise(problem, state, rng)
    _update_eigenvectors(problem, state, diagonals, rng)
    if problem.n_atoms > 1:
        (pace or Pace()).attempt(lambda: split_or_merge(problem, state, diagonals, rng), tune)
    _refill_empty_atoms(problem, state, rng)
    sizes = np.bincount(state.group, minlength=problem.n_atoms)
    weight = np.maximum(rng.dirichlet(sizes + problem.concentration / problem.n_atoms), _TINY)
    quotients = _update_groups(problem, state, diagonals, weight, rng)
    state.spike, state.gaps = Spectra(problem, state.scales, state.gaps[:, 0], quotients).draw(rng)
    _update_theta(problem, state, quotients[:, 0], rng)
    _update_hyperparameters(problem, state, rng)

    theta = state.gaps[:, 0]
    eigenvalues = np.clip(theta[:, None] - state.gaps[:, 1:], 0, 2)
    if problem.is_nested:
        unused = TruncatedNormal(0.0, state.scales.spike_variance, *EIGENVALUE_BOUNDS)
        from_prior = unused.quantile(1 - rng.random(eigenvalues.shape))
        eigenvalues = np.where(state.spike, eigenvalues, from_prior)
    return {
        **vars(state.scales),
        "weight": weight,
        "group": state.group.copy(),
        "dictionary": state.dictionary.copy(),
        "theta": theta.copy(),
        "free_eigenvalues": eigenvalues,
        "spike": state.spike,
        "n_spikes": state.spike.sum(axis=1),
    }


def _update_noise(problem: Problem, state: SpikedDraw, rng: np.random.Generator) -> np.ndarray:
    """Draw σ² from the entries off the diagonal, then return a draw of the diagonals of θI - L.

    The paper fills in the diagonal of L, which pins θ n times more tightly than the data do.
    """
    shape, scale = problem.noise_prior
    variance = (scale + residual_squares(problem, state) / 2) / rng.gamma(
        shape + problem.n_entries / 2
    )
    state.scales.noise_variance = variance
    return rng.normal(state.mean_diagonals(), math.sqrt(2 * variance))


def _update_eigenvectors(
    problem: Problem, state: SpikedDraw, diagonals: np.ndarray, rng: np.random.Generator
) -> None:
    """Move the columns that carry a spike, with the rest integrated out, then redraw the rest."""
    variance = state.scales.noise_variance
    for atom, members in state.groups():
        width = used_width(state.gaps[members])
        gaps, frame = state.gaps[members, :width], state.dictionary[atom, :, :width].copy()
        weights = np.ascontiguousarray(gaps / (2 * variance))
        quadratic = affinity_sums(problem.laplacians, diagonals, members, weights)
        linear = np.zeros_like(frame)
        linear[:, 0] = problem.pull
        curvatures = (gaps**2).sum(axis=0) / variance + problem.n_nodes
        curvatures[0] += problem.degree_concentration
        move_columns(frame, quadratic, linear, curvatures, rng)
        rotate_columns(frame, quadratic, linear, False, rng)
        state.dictionary[atom] = completed(frame, problem.n_vectors, rng)


def _refill_empty_atoms(problem: Problem, state: SpikedDraw, rng: np.random.Generator) -> None:
    for atom in np.flatnonzero(np.bincount(state.group, minlength=problem.n_atoms) == 0):
        first = draw_in_turn(problem.pull[:, None], rng)
        state.dictionary[atom] = completed(first, problem.n_vectors, rng)


def _update_groups(
    problem: Problem,
    state: SpikedDraw,
    diagonals: np.ndarray,
    weight: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Offer each graph one atom, drawn by weight. Return the quotients in the atom it ends in.

    Comparing every graph with every atom would make a sweep's cost grow with the groups.
    """

    def quotients_in(graphs: np.ndarray, atoms: np.ndarray) -> np.ndarray:
        quotients = np.empty((len(graphs), problem.n_vectors))
        for atom, places in members_by_atom(atoms):
            quotients[places] = problem.quotients(diagonals, graphs[places], state.dictionary[atom])
        return quotients

    quotients = quotients_in(np.arange(problem.n_graphs), state.group)
    offers = rng.choice(problem.n_atoms, problem.n_graphs, p=weight)
    graphs = np.flatnonzero(offers != state.group)
    if len(graphs):
        offered = quotients_in(graphs, offers[graphs])
        new, old = (
            Spectra(problem, state.scales, state.gaps[graphs, 0], each).log_evidence
            for each in (offered, quotients[graphs])
        )
        moves = new - old > -rng.standard_exponential(len(graphs))
        state.group[graphs[moves]], quotients[graphs[moves]] = offers[graphs[moves]], offered[moves]
    return quotients


def _update_theta(
    problem: Problem, state: SpikedDraw, first_quotients: np.ndarray, rng: np.random.Generator
) -> None:
    """Draw θ with the other gaps held, so that the eigenvalues move along with it."""
    scales, gaps = state.scales, state.gaps[:, 1:]
    of_bulk = 0.0 if problem.is_nested else 1 / scales.bulk_variance
    precisions = np.where(state.spike, 1 / scales.spike_variance, of_bulk)
    of_data, of_prior = 1 / (2 * scales.noise_variance), 1 / scales.theta_variance
    precision = of_data + of_prior + precisions.sum(axis=1)
    pull = of_data * first_quotients + of_prior + (precisions * (gaps + ~state.spike)).sum(axis=1)
    low, high = gaps.max(axis=1, initial=0), 2 + gaps.min(axis=1, initial=0)
    posterior = TruncatedNormal(pull / precision, 1 / precision, low, high)
    state.gaps[:, 0] = posterior.quantile(1 - rng.random(problem.n_graphs))


def _update_hyperparameters(problem: Problem, state: SpikedDraw, rng: np.random.Generator) -> None:
    scales, n_spikes = state.scales, state.spike.sum()
    scales.spike_rate = rng.beta(1 + n_spikes, 1 + state.spike.size - n_spikes)
    for name, (centre, values) in governed_values(problem, state).items():
        log_variance = math.log(getattr(scales, name))
        summary = problem.variance_prior, centre, len(values), float(((values - centre) ** 2).sum())
        density = _log_variance_density(log_variance, *summary)
        # Truncation spoils conjugacy. The step is the conjugate posterior's width.
        width = 2.4 / math.sqrt(problem.variance_prior[0] + len(values) / 2)
        for step in width * rng.standard_normal(_METROPOLIS_STEPS):
            proposed = _log_variance_density(log_variance + step, *summary)
            if proposed - density > -rng.standard_exponential():
                log_variance, density = log_variance + step, proposed
        setattr(scales, name, math.exp(log_variance))


def governed_values(problem: Problem, state: SpikedDraw) -> dict[str, tuple[float, np.ndarray]]:
    """Return, for each variance of eq. 7, the centre and the values whose spread it is."""
    eigenvalues = state.gaps[:, :1] - state.gaps[:, 1:]
    governed = {
        "theta_variance": (1.0, state.gaps[:, 0]),
        "spike_variance": (0.0, eigenvalues[state.spike]),
    }
    if not problem.is_nested:
        governed["bulk_variance"] = 1.0, eigenvalues[~state.spike]
    return governed


def _log_variance_density(
    log_variance: float, prior: tuple[float, float], centre: float, count: int, squares: float
) -> float:
    variance = math.exp(log_variance)
    mass = sum(math.erf(end / math.sqrt(2 * variance)) for end in (centre, 2 - centre)) / 2
    conjugate = (prior[0] + count / 2) * log_variance + (prior[1] + squares / 2) / variance
    return -conjugate - count * math.log(mass)
