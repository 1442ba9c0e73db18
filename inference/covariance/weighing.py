"""Search under each form of covariance, and weigh the forms together by their evidence."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ...models.group_forms import FORMS
from ..core.candidates import NEGLIGIBLE_NATS, Candidate, Candidates, Score, most_probable
from ..core.search import search
from ..core.solver import Solution
from ..core.work import Work
from . import proposals
from .forms import MOST_FACTORS, Form, ThesisForm
from .solver import BUDGET, MOST_ENUMERATED, STARTS, solve

# A form is searched unless its proposals trail by more than a search is likely to make up.
_NATS_FOR_EACH_VARIABLE = 2.0
# With so few variables the thesis's search is quick, and the result always has its path.
_ALWAYS_SEARCHED = 30
# A form that is this far below what a result keeps adds under a hundredth to any evidence in it.
_SPARE_NATS = 5.0
# A ladder of ever finer proposals is left after this many that are no better.
_PATIENCE = 3


class Shares(NamedTuple):
    """The probability of each of `FORMS` and of misfit given a partition, and the accuracy."""

    forms: np.ndarray
    converged: bool
    mcse: float
    misfit: float


def weighed(scores: dict[Form, Score]) -> Score:
    """Add up the evidence for one partition under some forms."""
    terms, parts = np.full(len(FORMS), -np.inf), np.zeros((len(FORMS), 2))
    for form, score in scores.items():
        terms[form.index] = form.log_prior + score.log_evidence
        parts[form.index] = score.estimates.mcse, score.estimates.misfit
    total = float(logsumexp(terms))
    shares = np.exp(terms - total) if np.isfinite(total) else np.zeros(len(FORMS))
    converged = all(score.estimates.converged for score in scores.values())
    return score._replace(
        log_evidence=total, estimates=Shares(shares, converged, *(shares @ parts).tolist())
    )


def score_under(forms: Iterable[Form], labels: np.ndarray) -> Score:
    """Score one partition under some forms."""
    return weighed({form: form(labels) for form in forms})


def search_forms(
    forms: Sequence[Form], work: Work, refine: bool = True, penalties: np.ndarray | None = None
) -> Solution:
    """Return the partitions that any form favours, each with its evidence summed over the forms."""
    first = forms[0]
    is_fixed = len(first.thesis.hypotheses.listed) or first.thesis.problem.d <= MOST_ENUMERATED
    if is_fixed or not refine or (len(forms) == 1 and isinstance(first, ThesisForm)):
        solutions = {first: solve(first.thesis, work, refine, penalties, score=first)}
        known = [each.labels for each in solutions[first].candidates]
        for form in forms[1:]:
            solutions[form] = Solution(Candidates(form), [])
            solutions[form].candidates.visit_all(known, "search", work)
    else:
        solutions = _search_each(forms, work, penalties)
    return _merged(solutions, work)


def _search_each(
    forms: Sequence[Form], work: Work, penalties: np.ndarray | None
) -> dict[Form, Solution]:
    thesis, d = forms[0].thesis, forms[0].thesis.problem.d
    work.report("Making proposals")
    ladders = proposals.ladders(thesis.problem)
    solutions = {form: _first_look(form, ladders, work) for form in forms}

    def height(form: Form) -> float:
        return form.log_prior + solutions[form].candidates.best.log_posterior

    for form in sorted(forms, key=height, reverse=True):
        leader, candidates = max(forms, key=height), solutions[form].candidates
        candidates.visit(solutions[leader].candidates.best.labels, "search")
        margin = NEGLIGIBLE_NATS + _NATS_FOR_EACH_VARIABLE * d
        has_chance = height(form) > height(leader) - margin
        if isinstance(form, ThesisForm):
            if has_chance or d <= _ALWAYS_SEARCHED or penalties is not None:
                solutions[form] = solve(thesis, work, True, penalties, known=candidates)
        elif has_chance:
            starts = sorted(candidates, key=lambda each: -each.log_posterior)[:STARTS]
            converged = search(candidates, form.around, starts, BUDGET, work)
            solutions[form] = solutions[form]._replace(converged=converged)
    return solutions


def _first_look(form: Form, ladders: list[tuple[str, list[np.ndarray]]], work: Work) -> Solution:
    """Score one group, all apart, and each ladder for as long as it rises."""
    candidates, d, extend = Candidates(form), form.thesis.problem.d, form.thesis.hypotheses.extend
    ends = {"one group": np.zeros(d, int), "all apart": np.arange(d)}
    landmarks = [candidates.visit(extend(labels), origin) for origin, labels in ends.items()]
    for origin, ladder in ladders:
        work.report(f"Scoring proposals: {FORMS[form.index]}")
        scored: list[Candidate] = []
        for labels in ladder:
            scored.append(candidates.visit(extend(labels), origin))
            if most_probable(scored) not in scored[-_PATIENCE:]:
                break
        candidates.visit(next(form.around(most_probable(scored)).leaps()), "search")
    return Solution(candidates, landmarks)


def _merged(solutions: dict[Form, Solution], work: Work) -> Solution:
    """Score what matters under one form under the others too, unless they are out of reach."""
    tops = {
        form: form.log_prior + each.candidates.best.log_posterior
        for form, each in solutions.items()
    }
    floor = max(tops.values()) - NEGLIGIBLE_NATS
    if not np.isfinite(floor):
        raise ValueError(f"Factors are fitted to at most {MOST_FACTORS} groups of two or more.")
    in_reach = [form for form in solutions if tops[form] > floor - _SPARE_NATS]

    def under(forms: Iterable[Form], labels: np.ndarray) -> Score:
        return weighed({f: solutions[f].candidates.visit(labels, "search").score for f in forms})

    candidates = Candidates(lambda labels: under(in_reach, labels))

    def mark(each: Candidate) -> Candidate:
        # Bayes factors are taken against landmarks, where a form that lost may well be the best.
        return candidates.visit(each.labels, each.origin, under(solutions, each.labels))

    first = next(iter(solutions.values()))
    landmarks = [mark(each) for each in first.landmarks]
    path = [(point, best and mark(best)) for point, best in first.path]
    for form in in_reach:
        for each in list(solutions[form].candidates):
            if form.log_prior + each.log_posterior > floor:
                work.report(f"Weighing the forms: {len(candidates)} candidates")
                candidates.visit(each.labels, each.origin)
    converged = all(solutions[form].converged for form in in_reach)
    return Solution(candidates, landmarks, first.is_exhaustive, converged, path)
