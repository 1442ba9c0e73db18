"""Solve a regression with all its parts. Its straight lines tell where to look for the others."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.optimize import minimize_scalar
from scipy.special import expit, logsumexp, softmax

from ....models.bends import KINDS
from ....models.channel_covariance import whitened
from ....models.threads import one_blas_thread
from ...core.candidates import Candidates
from ...core.model_reader import ModelReader
from ...core.switches import Setting, Weighed
from ...core.work import Work
from ...noise.mixing import WORTH_KEEPING
from ...noise.normal import Noise, Outcome
from .bends import Screen, with_bends
from .noises import weigh_channels
from .solver import Subsets
from .under_link import SubsetsUnderLink

# So many features tell whether any matters. If one does, more are weighed, as far as their
# products over the rows stay within this work.
_FEWEST_BENDS, _MOST_BENDS, _WORK = 48, 300, 4e7
# The log of the variance of group intercepts, over the noise's, is sought in this range.
_LOG_VARIANCES = -8.0, 20.0


class Solved(NamedTuple):
    """The settings of the noise, best first, and the groups of the parts that were left out."""

    weighed: list[Weighed[Outcome]]
    left_out: dict[str, xr.Dataset]


def solve_regression(
    reader: ModelReader, plain: Any, noise: Noise, work: Work, keeps_bends: bool = False
) -> Solved:
    """Where no bend matters the answer has none, unless it ``keeps_bends``, as a sampler must."""
    solve = partial(_weigh, reader, noise, work)
    weighed, is_linked = solve(plain), isinstance(plain, SubsetsUnderLink)
    left_out = {}
    first: Any = weighed[0].found.structures
    best = weighed[0].found.solution.candidates.best
    working = first.about(best.score.estimates) if is_linked else first
    normal = given = normal_of(plain)
    with one_blas_thread():
        if memory := normal.predictors.memory:
            heights = [
                working.with_memory(at).evidence(best.labels)[0]
                for at in range(len(memory.filters))
            ]
            if (chances := softmax(memory.log_prior + heights))[0] < 1 - WORTH_KEEPING:
                normal, working = (
                    e.with_memory(1 + chances[1:].argmax()) for e in (normal, working)
                )
            else:
                left_out["memory"] = xr.Dataset({"probability": ("memory_choice", chances)})
        if len(normal.predictors.groupings):
            variances = _best_variances(working, best.labels)
            normal, working = (each.with_variances(variances) for each in (normal, working))
        if reader.has("bend_table") and plain.refine:
            screen = _screen(reader, working, best.labels)
            chances = _chances(working, best.labels, *screen.best(_FEWEST_BENDS))
            if (matters := chances.max() > WORTH_KEEPING) or keeps_bends:
                count = np.clip((_WORK / normal.rows.count) ** 0.5, _FEWEST_BENDS, _MOST_BENDS)
                normal = with_bends(normal, *screen.best(int(count) if matters else _FEWEST_BENDS))
            else:
                left_out["bends"] = xr.Dataset({"probability": ("bend_kind", chances)})
    if normal is not given:
        weighed = solve(replace(plain, normal=normal) if is_linked else normal)
    return Solved(weighed, left_out)


def normal_of(structures: Any) -> Any:
    """Return the `Subsets` that hold the predictors and the prior, also under a link."""
    return structures.normal if isinstance(structures, SubsetsUnderLink) else structures


def _weigh(reader: ModelReader, noise: Noise, work: Work, subsets: Any) -> list[Weighed[Outcome]]:
    if reader.has("noise_root"):
        return weigh_channels(reader, subsets, noise, work)
    outcome = noise.solve(subsets, work)
    return [Weighed(Setting(), outcome.log_evidence, 0.0, outcome, 1.0)]


def _best_variances(working: Subsets, labels: np.ndarray) -> np.ndarray:
    """Return the most probable variances of the group intercepts, each in turn, at one subset."""
    groupings = working.predictors.groupings
    logs = np.zeros(len(groupings))

    def loss(place: int, log: float) -> float:
        logs[place] = log
        return -working.with_variances(np.exp(logs)).evidence(labels)[0] - groupings.log_density(
            logs
        )

    for place in np.tile(range(len(logs)), min(len(logs), 2)):
        found = minimize_scalar(partial(loss, place), bounds=_LOG_VARIANCES, options={"xatol": 0.1})
        logs[place] = found.x
    return np.exp(logs)


def _screen(reader: ModelReader, working: Subsets, labels: np.ndarray) -> Screen:
    narrow = _narrowed(working, labels)
    rows, estimates = narrow.rows, narrow.evidence(np.ones(labels.sum(), int))[1]
    effects = estimates.all_effects(labels.sum())
    residuals = rows.response - rows.fitted(effects, rows.background_effects(effects))
    weights = np.ones(rows.count) if rows.background.weights is None else rows.background.weights
    if there := rows.background.filter:
        # A column's product with these is that of its innovations with theirs.
        back = there._replace(order=there.order[::-1])
        residuals = back(weights[:, None] * there(residuals)) / weights[:, None]
    is_in = working.predictors.included(labels)
    return Screen(reader, whitened(residuals, estimates.root), weights, is_in)


def _narrowed(working: Subsets, labels: np.ndarray) -> Subsets:
    """Return the regression on the included columns alone."""
    rows = replace(working.rows, design=working.rows.design[:, labels > 0], short_lived=False)
    return replace(
        working, rows=rows, terms=replace(working.terms, bounds=np.arange(labels.sum() + 1))
    )


def _chances(working: Subsets, labels: np.ndarray, bends: Any, columns: np.ndarray) -> np.ndarray:
    """Return the probability that a kind has a feature, from the odds of adding each one."""
    if not len(bends.kinds):
        return np.zeros(len(KINDS))
    wider = with_bends(_narrowed(working, labels), bends, columns)
    labels = np.append(np.ones(labels.sum(), int), 0 * bends.kinds)
    gains = wider.around(Candidates(wider.score).visit(labels, "search")).flip_gains[labels == 0]
    return expit([logsumexp([-np.inf, *gains[bends.kinds == k]]) for k in range(len(KINDS))])
