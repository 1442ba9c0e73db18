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
from ...core.averaging import Groups
from ...core.candidates import Candidates
from ...core.model_reader import ModelReader
from ...core.switches import Setting, Weighed
from ...core.work import Work
from ...noise.mixing import WORTH_KEEPING
from ...noise.normal import Noise, Outcome
from ...noise.skew import Skew
from .bends import Screen, with_bends
from .noises import weigh_channels
from .skew import screen_skew
from .solver import Subsets
from .under_link import SubsetsUnderLink

# So many features tell whether any matters. If one does, more are weighed, as far as their
# products over the rows stay within this work.
_FEWEST_BENDS, _MOST_BENDS, _WORK = 48, 300, 4e7
# The log of the variance of group intercepts, over the noise's, is sought in this range.
_LOG_VARIANCES = -8.0, 20.0
# A skew that is less probable is slight, and would hardly move an answer for the cost of a run.
_WORTH_A_RUN = 0.2


class Solved(NamedTuple):
    """The settings of the noise, best first, and the groups of the parts that were left out."""

    weighed: list[Weighed[Outcome]]
    left_out: Groups


def solve_regression(
    reader: ModelReader, plain: Any, noise: Noise, work: Work, keeps_all: bool = False
) -> Solved:
    """Leave out the parts that do not matter, unless it ``keeps_all``, as a sampler must."""
    solve = partial(_weigh, reader, noise, work)
    weighed, is_linked = solve(plain), isinstance(plain, SubsetsUnderLink)
    first: Any = weighed[0].found.structures
    best = weighed[0].found.solution.candidates.best
    working = first.about(best.score.estimates) if is_linked else first
    with one_blas_thread():
        straight, working, left_out = _with_background(normal_of(plain), working, best.labels)
        normal, of_bends = _bent(reader, straight, working, best.labels, keeps_all)
    is_wider, outcome = normal is not normal_of(plain), weighed[0].found
    skew = None
    if reader.has("skew_shape"):
        # Curves pass for skew, so they come first. If skew wins, a search under heavy tails would
        # be wasted, and so they keep the straight lines' weights.
        if normal.predictors.bends and normal.predictors.bends.are_likely:
            rough = Noise().solve(normal.reweighted(working.rows.background.weights), work)
        else:
            rough = outcome._replace(structures=working)
        with one_blas_thread():
            skew = screen_skew(Skew.read(reader, noise), rough)
    if skew and skew.chances[0] < 0.5:
        working = straight.reweighted(skew.weights)
        with one_blas_thread():
            normal, of_bends = _bent(reader, working, working, best.labels, keeps_all)
        weighed[0].found = Noise().solve(normal, work)._replace(probabilities=outcome.probabilities)
    elif is_wider:
        weighed = solve(replace(plain, normal=normal) if is_linked else normal)
    if skew and (skew.chances[0] < 1 - _WORTH_A_RUN or keeps_all):
        found: Any = weighed[0].found.structures
        found = replace(found, predictors=replace(found.predictors, skew=skew))
        weighed[0].found = weighed[0].found._replace(structures=found)
    elif skew:
        left_out["switches"] = skew_group(skew.chances)
    return Solved(weighed, left_out | of_bends)


def skew_group(chances: np.ndarray) -> xr.Dataset:
    """Lay out the group ``switches``."""
    return xr.Dataset({"probability": ("setting", chances), "skew": ("setting", np.arange(3))})


def _with_background(normal: Any, working: Any, labels: np.ndarray) -> tuple[Any, Any, Groups]:
    """Give both the memory and the group variances that suit the working data at a subset."""
    left_out = {}
    if memory := normal.predictors.memory:
        heights = [working.with_memory(at).evidence(labels)[0] for at in range(len(memory.filters))]
        if (chances := softmax(memory.log_prior + heights))[0] < 1 - WORTH_KEEPING:
            normal, working = (e.with_memory(1 + chances[1:].argmax()) for e in (normal, working))
        else:
            left_out["memory"] = xr.Dataset({"probability": ("memory_choice", chances)})
    if len(normal.predictors.groupings):
        variances = _best_variances(working, labels)
        normal, working = (each.with_variances(variances) for each in (normal, working))
    return normal, working, left_out


def _bent(
    reader: ModelReader, normal: Any, working: Any, labels: np.ndarray, keeps_all: bool
) -> tuple[Any, Groups]:
    """Add the features that promise most in the working data at a subset."""
    if not (reader.has("bend_table") and (normal.refine or keeps_all)):
        return normal, {}
    screen = _screen(reader, working, labels)
    bends, columns = screen.best(_FEWEST_BENDS)
    chances = _chances(working, labels, bends, columns)
    if chances[:2].max() > WORTH_KEEPING:
        count = np.clip((_WORK / normal.rows.count) ** 0.5, _FEWEST_BENDS, _MOST_BENDS)
        bends, columns = screen.best(int(count))
    elif not bends.totals[2]:
        if keeps_all:
            return with_bends(normal, replace(bends, are_likely=False), columns), {}
        return normal, {"bends": xr.Dataset({"probability": ("bend_kind", chances)})}
    return replace(with_bends(normal, bends, columns), refine=True), {}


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
