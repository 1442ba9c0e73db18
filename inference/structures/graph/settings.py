"""Weigh the settings of a model on a graph: its smooth background, and its columns' noise."""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from scipy.special import softmax

from ...core.model_reader import ModelReader
from ...core.switches import Setting, Weighed
from ...core.work import Work
from ...noise.normal import Noise
from .channels import Channels, Solved
from .solver import Partitions
from .wandering import wander

# A choice that trails by this much where the leader is best is not worth a search of its own,
_FAINT = 7.0
# unless its terms explain this many standard errors more than noise would give them.
_BEYOND_CHANCE = 2.5


class Found(NamedTuple):
    """What a setting's search found, and the columns' noise if the model weighs that."""

    solved: Solved
    channels: Channels | None

    def completed(self, setting: Setting, work: Work) -> Solved:
        """Take in the rows that could not weigh the settings."""
        if self.channels is None:
            return self.solved
        return self.channels.with_partial_rows(setting, self.solved, work)


def weigh_settings(
    reader: ModelReader, partitions: Partitions, noise: Noise, work: Work
) -> list[Weighed[Found]]:
    """Return the settings, most probable first. Those that no search could save have none."""
    background, weighed = partitions.problem.background, list[Weighed[Found]]()
    log_priors = np.zeros(1) if background is None else background.log_priors
    for choice in np.flatnonzero(np.isfinite(log_priors)).tolist():
        named = {"smooth": choice} if len(log_priors) > 1 else {}
        own = replace(partitions, problem=partitions.problem.under(choice))
        if weighed:
            leader = max(weighed, key=lambda each: each.log_posterior)
            gain, is_promising = _first_look(leader.found.solved, choice)
            more = log_priors[choice] - log_priors[leader.setting["smooth"]]
            if gain + more < -_FAINT and not is_promising:
                figures = leader.log_evidence + gain, leader.log_prior + more
                weighed.append(Weighed(Setting(leader.setting | named), *figures, leader.found))
                continue
            own = replace(own, known=(leader.found.solved.outcome.solution.candidates.best.labels,))
        if reader.has("noise_root"):
            channels = Channels(reader, own, noise)
            solved = channels.weighed(work)
        else:
            channels, outcome = None, noise.solve(own, work)
            solved = [Weighed(Setting(), outcome.log_evidence, 0.0, Solved(own.problem, outcome))]
        for each in solved:
            figures = each.log_evidence, each.log_prior + log_priors[choice]
            weighed.append(
                Weighed(Setting(each.setting | named), *figures, Found(each.found, channels))
            )
    _add_entropies(weighed)
    for one, probability in zip(weighed, softmax([e.log_posterior for e in weighed]), strict=True):
        one.probability = float(probability)
    return sorted(weighed, key=lambda each: -each.log_posterior)


def _add_entropies(weighed: list[Weighed[Found]]) -> None:
    """Count the outlines that a search leaves out, if the settings differ in their regions.

    Faint regions have countless outlines, and would otherwise lose to a smooth surface.
    """
    outcomes = {id(each.found.solved.outcome): each.found.solved.outcome for each in weighed}
    if len({each.solution.candidates.best.score.size for each in outcomes.values()}) == 1:
        return
    missed = dict.fromkeys(outcomes, 0.0)
    for key, outcome in outcomes.items():
        problem, found = cast(Partitions, outcome.structures).problem, outcome.solution.candidates
        if problem.has_borders and not outcome.solution.is_exhaustive:
            alike = [
                each.log_posterior for each in found if each.score.size == found.best.score.size
            ]
            listed = np.logaddexp.reduce(alike) - found.best.log_posterior
            missed[key] = max(wander(problem, found.best).entropy - listed, 0.0)
    for each in weighed:
        each.log_evidence += missed[id(each.found.solved.outcome)]


def _first_look(leader: Solved, choice: int) -> tuple[float, bool]:
    """Return a choice's gain at the leader's partition or at none, and whether to search anyway."""
    present, labels = cast(Partitions, leader.outcome.structures), leader.outcome.modes[0].labels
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
