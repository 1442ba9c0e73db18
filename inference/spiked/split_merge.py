"""Split one group of graphs, or merge two, with new eigenmatrices for all of them.

The weights, spike indicators and eigenvalues are integrated out, so they must be drawn again
afterwards. So must the atom that a merge empties.
"""

import numpy as np
from scipy.special import expit, log_expit

from .frame_proposal import FrameProposal
from .problem import Problem, State
from .products import inner_products
from .spectra import Spectra

# No allocation is ever so unlikely that the merge which reverses it could not be accepted.
_SUREST_LOG_ODDS = 8.0


def split_or_merge(
    problem: Problem, state: State, diagonals: np.ndarray, rng: np.random.Generator
) -> bool:
    """Attempt one move in place, and tell whether it was accepted."""
    groups, is_split = state.groups(), rng.random() < 0.5
    if is_split:
        kept, whole = groups[rng.integers(len(groups))]
        if len(whole) < 2 or len(groups) == problem.n_atoms:
            return False
        anchors = rng.choice(whole, 2, replace=False)
        other = rng.choice(np.setdiff1d(np.arange(problem.n_atoms), state.group))
    else:
        if len(groups) < 2:
            return False
        (kept, first), (other, second) = (groups[i] for i in rng.permutation(len(groups))[:2])
        anchors, whole = (
            np.array([rng.choice(first), rng.choice(second)]),
            np.union1d(first, second),
        )

    log_odds = _log_odds_of_leaving(problem, state, whole, anchors)
    leaves = rng.random(len(whole)) < expit(log_odds) if is_split else state.group[whole] == other
    together, apart = state.group.copy(), state.group.copy()
    together[whole], apart[whole] = kept, np.where(leaves, other, kept)
    n_groups = len(np.unique(together))
    log_split_chance = log_expit(np.where(leaves, log_odds, -log_odds)).sum()
    log_split_chance -= np.log(n_groups * len(whole) * (len(whole) - 1))
    log_merge_chance = -np.log(n_groups * (n_groups + 1) * leaves.sum() * (~leaves).sum())
    log_ratio = problem.log_grouping_prior(apart) - problem.log_grouping_prior(together)
    log_ratio = (log_ratio + log_merge_chance - log_split_chance) * (1 if is_split else -1)

    def weigh(members: np.ndarray, frame: np.ndarray | None) -> tuple[float, np.ndarray]:
        proposal = FrameProposal(problem, diagonals, members, state.scales.noise_variance)
        frame = proposal.draw(rng) if frame is None else frame
        quotients = problem.quotients(diagonals, members, frame)
        spectra = Spectra(problem, state.scales, state.gaps[members, 0], quotients)
        target = spectra.log_evidence.sum() + problem.log_frame_prior(frame)
        return target - proposal.log_density(frame), frame

    parts, merged = {kept: whole[~leaves], other: whole[leaves]}, {kept: whole}
    before, after = (merged, parts) if is_split else (parts, merged)
    proposed = {atom: weigh(members, None) for atom, members in after.items()}
    log_ratio += sum(weight for weight, _ in proposed.values())
    log_ratio -= sum(weigh(members, state.dictionary[atom])[0] for atom, members in before.items())
    if not log_ratio > -rng.standard_exponential():
        return False
    state.group = apart if is_split else together
    for atom, (_, frame) in proposed.items():
        state.dictionary[atom] = frame
    return True


def _log_odds_of_leaving(
    problem: Problem, state: State, members: np.ndarray, anchors: np.ndarray
) -> np.ndarray:
    """Favour the anchor that a graph is more like, in units of the noise in that comparison."""
    contrast = problem.laplacians[anchors[1]] - problem.laplacians[anchors[0]]
    np.fill_diagonal(contrast, 0)
    likeness = inner_products(problem.laplacians, members, contrast)
    midpoint = inner_products(problem.laplacians, anchors, contrast).mean()
    error = np.sqrt(2 * state.scales.noise_variance * (contrast**2).sum()) + 1e-300
    log_odds = np.clip(2 * (likeness - midpoint) / error, -_SUREST_LOG_ODDS, _SUREST_LOG_ODDS)
    log_odds[members == anchors[0]], log_odds[members == anchors[1]] = -np.inf, np.inf
    return log_odds
