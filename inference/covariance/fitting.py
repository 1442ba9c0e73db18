"""Fit a variable clustering, and label the answer."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...models.group_forms import THESIS
from ...models.inputs.messages import warn
from ...models.inputs.options import check_choice, check_positive
from ...models.threads import one_blas_thread
from ..core.candidates import Candidate, Candidates, Score, candidates_group
from ..core.marginals import ensemble_group, ensemble_of
from ..core.model_reader import ModelReader
from ..core.solver import Solution
from ..core.work import Work
from .admm import admm_mode
from .chib import chib_evidence
from .criteria import criteria
from .estimates import estimates_group
from .form_reading import read_forms
from .forms import Form
from .newton import newton_mode
from .partition_chain import PartitionChain
from .problem import inverse
from .solver import Accuracy
from .weighing import search_forms, weighed

_MODE_FINDERS = {"newton": newton_mode, "admm": admm_mode}
# Chib's estimate takes thousands of sweeps for each partition.
_SHORTLIST = 8
# Work is counted in the cube of the variables, never in seconds, so that a fit is reproducible.
_RUN_WORK, _WORK_OF_AN_EVIDENCE, _MOST_DRAWS = 2e8, 2e5, 1_000


def fit_variable_clustering(
    reader: ModelReader,
    work: Work,
    *,
    evidence: str = "variational",
    mode: str = "newton",
    refine: bool = True,
    penalties: Any = None,
    chib_draws: int = 10_000,
    chib_kappa: float | None = None,
) -> dict[str, xr.Dataset]:
    """Return the groups ``best``, ``candidates``, ``mode``, ``path`` and any others."""
    check_choice("evidence", evidence, ("variational", "chib"))
    forms = read_forms(reader, _MODE_FINDERS[check_choice("mode", mode, _MODE_FINDERS)])
    scorer, has_rivals = forms[0].thesis, forms[-1].index != THESIS
    problem, hypotheses = scorer.problem, scorer.hypotheses
    if penalties is not None:
        penalties = np.unique([check_positive("penalties", each) for each in np.ravel(penalties)])
    chib_draws = int(np.ceil(check_positive("chib_draws", chib_draws)))
    if chib_kappa is not None and check_positive("chib_kappa", chib_kappa) and problem.beta >= 1:
        raise ValueError("chib_kappa needs a beta below 1.")
    method = evidence if problem.beta > 0 else "closed form"
    if has_rivals and (method != "chib" or forms[0].index != THESIS):
        method = "weighed"

    with one_blas_thread():
        solution = search_forms(forms, work, refine, penalties)
        if method == "chib":
            score = partial(_chib_score, forms, chib_draws, chib_kappa)
            solution = _rescored(solution, score, len(hypotheses.listed) > 0, work)
        ranked, probabilities = solution.candidates.ranked(solution.landmarks)
        table = pd.DataFrame([criteria(problem, scorer.blocks(each.labels)) for each in ranked])
        best_mode = scorer.mode(scorer.blocks(ranked[0].labels))
        others = estimates_group(reader, forms, ranked, probabilities)
        if refine and method != "chib" and not solution.is_exhaustive:
            work.report("Weighing the partitions that were not visited")
            others["ensemble"] = _ensemble(forms, ranked, probabilities)

    basis = "approximate" if problem.beta or has_rivals else solution.basis
    candidates = candidates_group(ranked, probabilities, basis)
    candidates.attrs["evidence"] = method
    if method == "chib":
        table.insert(0, "log_evidence_mcse", [each.score.estimates.mcse for each in ranked])
    candidates.update({name: ("candidate", column.to_numpy()) for name, column in table.items()})
    best = xr.Dataset({"labels": reader.labelled(ranked[0].labels, reader.dims("labels"))})
    best.attrs["converged"] = int(warn_if_unsettled(solution.converged, ranked))
    matrices = {
        name: reader.labelled(inverse(precision), reader.dims(name))
        for name, precision in zip(
            ("block_covariance", "noise_covariance"), best_mode[:2], strict=True
        )
    }
    return {
        "best": best,
        "candidates": candidates,
        "mode": xr.Dataset(matrices, attrs={"iterations": best_mode.iterations}),
        "path": _path_group(solution, ranked),
        **others,
    }


def _ensemble(forms: list[Form], ranked: list[Candidate], probabilities: np.ndarray) -> xr.Dataset:
    """Let a seeded run of the sampler tell what the candidates leave out."""
    afforded = _RUN_WORK / (_WORK_OF_AN_EVIDENCE + forms[0].thesis.problem.d ** 3)
    draws = PartitionChain(forms, ranked, probabilities).run(_MOST_DRAWS, afforded)
    visited, strays = ensemble_of(list(zip(ranked, probabilities, strict=True)), draws)
    return ensemble_group(visited + strays, sum(share for _, share in visited), "seeded")


def warn_if_unsettled(search_converged: bool, scored: Iterable[Candidate]) -> bool:
    """Say what did not converge, and return whether all did."""
    unsettled = [each.score.estimates for each in scored if not each.score.estimates.converged]
    if not search_converged:
        warn("The search stopped at its limit of rounds, so a better partition may be near.")
    if any(accuracy.mcse for accuracy in unsettled):
        warn(
            f"Chib's estimate rests on very few draws for {len(unsettled)} of the partitions, so "
            "its error may be far above log_evidence_mcse. Raise chib_draws, or use the "
            "variational evidence."
        )
    elif unsettled:
        warn(f"The posterior mode did not converge for {len(unsettled)} of the partitions.")
    return search_converged and not unsettled


def _chib_score(forms: list[Form], draws: int, kappa: float | None, labels: np.ndarray) -> Score:
    """Use Chib's estimate for the thesis's form, which is the first."""
    scorer = forms[0].thesis
    blocks = scorer.blocks(labels)
    # Seeded by the partition: the fit is repeatable, and the errors are independent.
    rng = np.random.default_rng([*labels, len(labels)])
    estimate = chib_evidence(scorer.problem, blocks, scorer.mode(blocks), draws, rng, kappa)
    accuracy = Accuracy(estimate.is_reliable, estimate.mcse)
    log_prior = scorer.hypotheses.log_prior(labels)
    score = Score(estimate.log_evidence, log_prior, int(labels.max()) + 1, accuracy)
    return weighed({forms[0]: score} | {form: form(labels) for form in forms[1:]})


def _rescored(
    solution: Solution, score: Callable[[np.ndarray], Score], keep_all: bool, work: Work
) -> Solution:
    """Score the best few again, with one group and all apart. The two scores are never mixed."""
    ranked, _ = solution.candidates.ranked(solution.candidates)
    kept = [
        each
        for rank, each in enumerate(ranked)
        if keep_all or rank < _SHORTLIST or each.origin in ("one group", "all apart")
    ]
    candidates, scores = Candidates(score), work.map(score, [each.labels for each in kept])
    for count, each in enumerate(kept):
        work.report(f"Chib's estimate: partition {count + 1} of {len(kept)}")
        candidates.visit(each.labels, each.origin, next(scores))
    return Solution(candidates, list(candidates), False, solution.converged)


def _path_group(solution: Solution, ranked: list[Candidate]) -> xr.Dataset:
    """List the graphical lassos that gave partitions, each with the rank of its best."""
    rows = [
        (point.penalty, ranked.index(best), point.iterations, point.converged)
        for point, best in solution.path
        if best is not None
    ]
    types = {"penalty": float, "candidate": int, "iterations": int, "converged": np.int8}
    path = pd.DataFrame(rows, columns=list(types)).astype(types).set_index("penalty").to_xarray()
    return path.assign_attrs(failed=len(solution.path) - len(rows))
