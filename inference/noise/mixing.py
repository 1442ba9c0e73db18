"""Put the candidates found under normal noise and under a mixture into one posterior."""

import numpy as np
from scipy.special import softmax

from ..core.candidates import NEGLIGIBLE_NATS, Candidate, Candidates
from ..core.solver import Solution
from ..core.work import Work
from .evidence import WeighedFit, Working, fit_under, settle
from .normal import Mode, Outcome
from .student import Student

#: A kind of noise counts if it is this probable.
WORTH_KEEPING = 0.05


def mix(
    noise: Student, plain: Outcome, solution: Solution, fits: list[WeighedFit], work: Work
) -> Outcome:
    """Score the candidates of both searches, each with the choice of noise summed out."""
    leader, normal = fits[-1], plain.solution.candidates
    pool = solution.candidates.ranked(solution.landmarks)[0]
    known = {each: {id(leader.working): each.score} for each in pool}
    floor = leader.log_posterior - NEGLIGIBLE_NATS
    workings = [fit.working for fit in fits[::-1] if fit.log_posterior > floor]
    normal_matters = normal.best.log_posterior + noise.log_prior[0] > floor
    if normal_matters or len(workings) > 1:
        keys = {each.key for each in pool}
        pool += [
            each for each in normal.ranked(plain.solution.landmarks)[0] if each.key not in keys
        ]

    kinds = [e for e in noise.kinds if leader.by_choice[e].max() + leader.score.log_prior > floor]
    candidates, details = Candidates(plain.structures.score), {}

    def add(candidate: Candidate, is_leading: bool) -> None:
        labels, scores = candidate.labels, known.get(candidate, {})
        allowed = (each for each in workings if each.structures.allows(labels))
        found = [fit_under(noise, each, labels, scores.get(id(each))) for each in allowed]
        if is_leading and found:
            # Weights that suit one structure, or one kind of tails, count against its rivals.
            nearest = max(found, key=lambda fit: fit.log_posterior)
            found += [settle(noise, plain.structures, nearest, kind)[0] for kind in kinds]
        options = [(fit.by_choice, fit.score, fit.working) for fit in found]
        if normal_matters:
            score = normal.visit(labels, candidate.origin).score
            only_normal = np.where(np.arange(len(noise.log_prior)), -np.inf, noise.log_prior[0])
            options.append((only_normal + score.log_evidence, score, Working(plain.structures)))
        if options:
            by_choice = np.max([option[0] for option in options], axis=0)
            _, score, working = max(options, key=lambda option: np.logaddexp.reduce(option[0]))
            score = score._replace(log_evidence=float(np.logaddexp.reduce(by_choice)))
            details[candidates.visit(labels, candidate.origin, score)] = by_choice, working

    for count, candidate in enumerate(pool):
        work.report(f"Weighing outliers: candidate {count + 1} of {len(pool)}")
        add(candidate, count < plain.structures.n_settled)
    joint = np.array([by_choice + each.score.log_prior for each, (by_choice, _) in details.items()])
    probabilities = softmax(joint).sum(axis=0)

    def mode_of(choices: slice) -> Mode:
        row, column = np.unravel_index(joint[:, choices].argmax(), joint[:, choices].shape)
        labels = list(details)[row].labels
        if not choices.start:
            return Mode(labels)
        found = (
            fit_under(noise, each, labels) for each in workings if each.structures.allows(labels)
        )
        fit = max(found, key=lambda fit: fit.log_posterior)
        return Mode(labels, 1 + int(column), fit.working.weights)

    shares = {probabilities[0]: slice(0, 1), 1 - probabilities[0]: slice(1, None)}
    modes = [mode_of(shares[share]) for share in sorted(shares)[::-1] if share > WORTH_KEEPING]

    def same(candidate: Candidate) -> Candidate:
        return candidates.visit(candidate.labels, candidate.origin)

    mixed = solution._replace(
        candidates=candidates,
        landmarks=list(map(same, solution.landmarks)),
        path=[(point, same(candidate)) for point, candidate in solution.path],
        is_approximate=True,
    )
    return Outcome(mixed, details[candidates.best][1].structures, modes, probabilities)
