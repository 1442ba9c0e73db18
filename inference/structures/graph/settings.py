"""Weigh the settings of a model on a graph: its smooth background, and its columns' noise."""

from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np

from ...core.model_reader import ModelReader
from ...core.switches import Setting, Weighed, ranked
from ...core.work import Work
from ...noise.normal import Noise, Outcome
from .channels import Channels, Solved
from .solver import Partitions
from .wandering import wander

# A choice that trails by this much where the leader is best is not worth a search of its own,
_FAINT = 7.0
# unless its terms explain this many standard errors more than noise would give them.
_BEYOND_CHANCE = 2.5
# A run's share of visits is a fair count down to this. Of 400 draws, it is then good to a fifth.
_WELL_COUNTED = 0.05
# A setting with a hundredth of the leader's probability is not worth a run.
_OUT_OF_THE_RUNNING = float(np.log(100))


def weigh_settings(
    reader: ModelReader,
    partitions: Partitions,
    noise: Noise,
    work: Work,
    coverage_of: Callable[[Weighed[Solved]], float] | None = None,
) -> list[Weighed[Solved]]:
    """Return the settings, most probable first.

    A search sums over its candidates alone. Where settings are close, ``coverage_of`` tells what
    share of each one's posterior that is.
    """
    weighed = _searched(reader, partitions, noise, work)
    missed = _entropies(weighed)
    heights = {each: each.log_posterior + missed[each] for each in weighed}
    close = [e for e in weighed if heights[e] > max(heights.values()) - _OUT_OF_THE_RUNNING]
    if coverage_of and len(close) > 1 and min(shares := [*map(coverage_of, close)]) > _WELL_COUNTED:
        missed.update(zip(close, -np.log(shares), strict=True))
    for each in weighed:
        each.log_evidence += missed[each]
    return ranked(weighed)


def _searched(
    reader: ModelReader, partitions: Partitions, noise: Noise, work: Work
) -> list[Weighed[Solved]]:
    """Search under each setting. One that no search could save takes the leader's partitions."""
    background, weighed = partitions.problem.background, list[Weighed[Solved]]()
    log_priors = np.zeros(1) if background is None else background.log_priors
    for choice in np.flatnonzero(np.isfinite(log_priors)).tolist():
        named, own = {"smooth": choice} if len(log_priors) > 1 else {}, partitions
        if weighed:
            leader = max(weighed, key=lambda each: each.log_posterior)
            gain, is_promising = _first_look(leader.found.outcome, choice)
            more = log_priors[choice] - log_priors[leader.setting["smooth"]]
            if gain + more < -_FAINT and not is_promising:
                figures = leader.log_evidence + gain, leader.log_prior + more
                weighed.append(Weighed(Setting(leader.setting | named), *figures, leader.found))
                continue
            own = replace(own, known=(leader.found.outcome.solution.candidates.best.labels,))
        own = replace(own, problem=own.problem.under(choice))
        if reader.has("noise_root"):
            solved = Channels(reader, own, noise).weighed(work)
        else:
            outcome = noise.solve(own, work)
            solved = [Weighed(Setting(), outcome.log_evidence, 0.0, Solved(own.problem, outcome))]
        for each in solved:
            each.setting.update(named)
            each.log_prior += log_priors[choice]
        weighed += solved
    return weighed


def _entropies(weighed: list[Weighed[Solved]]) -> dict[Weighed[Solved], float]:
    """Count the outlines that each search leaves out, if the settings differ in their regions.

    Faint regions have countless outlines, and would otherwise lose to a smooth surface.
    """
    outcomes = {id(each.found.outcome): each.found.outcome for each in weighed}
    sizes = {each.solution.candidates.best.score.size for each in outcomes.values()}
    missed = {key: _entropy(each) if len(sizes) > 1 else 0.0 for key, each in outcomes.items()}
    return {each: missed[id(each.found.outcome)] for each in weighed}


def _entropy(outcome: Outcome) -> float:
    problem, found = cast(Partitions, outcome.structures).problem, outcome.solution.candidates
    if outcome.solution.is_exhaustive or not problem.has_borders:
        return 0.0
    alike = [each.log_posterior for each in found if each.score.size == found.best.score.size]
    listed = np.logaddexp.reduce(alike) - found.best.log_posterior
    return float(max(wander(problem, found.best).entropy - listed, 0.0))


def _first_look(leader: Outcome, choice: int) -> tuple[float, bool]:
    """Return a choice's gain at the leader's partition or at none, and whether to search anyway."""
    present, labels = cast(Partitions, leader.structures), leader.modes[0].labels
    problem, other = present.problem, Partitions(present.problem.under(choice))
    assert labels is not None
    assert problem.background is not None
    before, without = present.score(labels), other.score(other.nothing)
    after = other.score(labels) if other.allows(labels) and labels.max() else without
    ratios = before.estimates.noise_variances / after.estimates.noise_variances
    count = len(ratios) * np.ptp(problem.background.sizes[[problem.choice, choice]])
    excess = problem.data.n_terms @ np.log(ratios) - count
    gain = max(sum(after[:2]), sum(without[:2])) - sum(before[:2])
    return gain, excess > _BEYOND_CHANCE * np.sqrt(2 * count)
