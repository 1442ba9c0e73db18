"""Split one group of graphs, or merge two, with new eigenmatrices for all of them.

The weights, spike indicators and eigenvalues are integrated out, so they must be drawn again
afterwards.
"""

import math

import numpy as np
from scipy.special import expit, log_expit

from ...models.distributions.stiefel_columns import draw_in_turn
from ..core.metropolis import propose_division
from ..kernels.choices import accepts
from .frame_proposal import FrameProposals
from .problem import LaplacianProblem, SpikedDraw
from .spectra import Spectra

# No allocation is ever so unlikely that the merge which reverses it could not be accepted.
_SUREST_LOG_ODDS = 8.0


def split_or_merge(
    problem: LaplacianProblem,
    state: SpikedDraw,
    diagonals: np.ndarray,
    proposals: FrameProposals,
    rng: np.random.Generator,
) -> bool:
    """Attempt one move in place, and tell whether it was accepted."""

    def deal(members: np.ndarray, sides: np.ndarray, is_split: bool) -> float:
        log_odds = _log_odds_of_leaving(problem.laplacians, members, state.scales.noise_variance)
        if is_split:
            sides[:] = rng.random(len(members)) < expit(log_odds)
        return log_expit(np.where(sides, log_odds, -log_odds)).sum()

    division = propose_division(state.group, problem.n_atoms, deal, rng)
    if division is None:
        return False
    is_split, whole, sides, log_ratio = division
    kept, other = state.group[whole[:2]]
    if is_split:
        (empty,) = (np.bincount(state.group, minlength=problem.n_atoms) == 0).nonzero()
        other = empty[rng.integers(len(empty))]
    changed = state.group.copy()
    changed[whole[sides > 0]] = other if is_split else kept
    log_ratio += problem.log_grouping_prior(changed) - problem.log_grouping_prior(state.group)

    def weigh(members: np.ndarray, frame: np.ndarray | None) -> tuple[float, np.ndarray]:
        proposal = proposals.for_group(members, state.scales.noise_variance)
        frame = proposal.draw(rng) if frame is None else frame
        quotients = problem.quotients(diagonals, members, frame)
        spectra = Spectra(problem, state.scales, state.gaps[members, 0], quotients)
        target = spectra.log_evidence.sum() + problem.log_frame_prior(frame)
        return target - proposal.log_density(frame), frame

    parts, merged = (
        {kept: np.sort(whole[sides == 0]), other: np.sort(whole[sides > 0])},
        {kept: np.sort(whole)},
    )
    before, after = (merged, parts) if is_split else (parts, merged)
    proposed = {atom: weigh(members, None) for atom, members in after.items()}
    log_ratio += sum(weight for weight, _ in proposed.values())
    log_ratio -= sum(weigh(members, state.dictionary[atom])[0] for atom, members in before.items())
    if not accepts(log_ratio, rng):
        return False
    state.group = changed
    for atom, (_, frame) in proposed.items():
        state.dictionary[atom] = frame
    if not is_split:
        draw_in_turn(state.dictionary[other], problem.pull[:, None], rng)
    return True


def _log_odds_of_leaving(
    laplacians: np.ndarray, members: np.ndarray, variance: float
) -> np.ndarray:
    """Favour whichever of the first two a graph is more like, in units of the noise in that."""
    contrast = laplacians[members[1]] - laplacians[members[0]]
    np.fill_diagonal(contrast, 0)
    likeness = np.array([np.vdot(laplacians[graph], contrast) for graph in members])
    error = math.sqrt(2 * variance * np.vdot(contrast, contrast)) + 1e-300
    log_odds = (2 * likeness - (likeness[0] + likeness[1])) / error
    log_odds = np.minimum(np.maximum(log_odds, -_SUREST_LOG_ODDS), _SUREST_LOG_ODDS)
    log_odds[:2] = -np.inf, np.inf
    return log_odds
