"""Fit any structure under a scale mixture of normals, by EM on the observations' weights.

With any weights, a structure's normal evidence has all its levels and variances integrated out.
Putting the mixture's own density in the place of the weighted normal's, at the fitted values, turns
that into the mixture's evidence: Laplace's approximation, if the weights are EM's for that fit.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import expit, logsumexp, softmax
from threadpoolctl import threadpool_limits

from ...models.inputs.messages import warn
from ..core.candidates import NEGLIGIBLE_NATS, Candidate, Candidates, Score
from ..core.search import search
from ..core.solver import Residuals, Solution, Structures, solve
from ..core.work import Work
from .normal import Mode, Outcome

if TYPE_CHECKING:
    from .scale_mixture import ScaleMixture

# A departure is looked into if it may be this probable, and counts if it then proves this probable.
_WORTH_A_SEARCH, _WORTH_KEEPING = 0.3, 0.05
# A piece of this many observations is lone, and one of this many may yet be a run of outliers.
_LONE, _SMALL = 2, 6
# The most that a piece of its own costs an observation, in logs of their number.
_COST_OF_A_LONE_PIECE = 4.0
# Where more are lone than this, they cannot all be outliers.
_MOST_LONE = 0.25
_LEFT_OUT = 1e-24
_MOST_DISSOLVED = 30
_BINS, _BINNED_SIGMAS = 2_000, 8.0
_MOST_SEARCHES, _MOST_ITERATIONS, _SETTLED_NATS = 6, 50, 0.01


class _Working(NamedTuple):
    """The structures under some weights. None is equal ones."""

    structures: Structures
    weights: np.ndarray | None = None


class _Fit(NamedTuple):
    """One labelling under some weights, with each choice's log prior plus log evidence."""

    labels: np.ndarray
    working: _Working
    score: Score
    residuals: Residuals
    by_choice: np.ndarray
    scales: np.ndarray

    @property
    def departure(self) -> int:
        return 1 + int(self.by_choice[1:].argmax())

    @property
    def log_posterior(self) -> float:
        """Of the labelling and any departure."""
        return np.logaddexp.reduce(self.by_choice[1:]) + self.score.log_prior


def solve_mixture(noise: "ScaleMixture", plain: Outcome, work: Work) -> Outcome:
    """Return the outcome under normal noise, ``plain``, if the data fit it, or else the mixture."""
    if not len(noise.departures):
        return plain._replace(probabilities=np.exp(noise.log_prior))
    best, equal = plain.solution.candidates.best, _Working(plain.structures)
    first = normal = _fit(noise, equal, best.labels, best.score)
    screened = plain._replace(probabilities=softmax(first.by_choice))
    suspects = first.residuals.in_pieces_up_to(_LONE)
    if suspects.mean() > _MOST_LONE:
        # So fine a structure hides its outliers, but they stand out from no structure at all.
        first, suspects = _fit(noise, equal, plain.structures.nothing), np.zeros_like(suspects)
    hope = _COST_OF_A_LONE_PIECE * np.log(len(suspects)) * suspects.sum()
    if expit(logsumexp(first.by_choice[1:]) + hope - first.by_choice[0]) < _WORTH_A_SEARCH:
        return screened
    weights = np.where(suspects, _LEFT_OUT, _weights(noise, first, None))
    working = _Working(plain.structures.reweighted(weights), weights)
    if not working.structures.allows(plain.structures.nothing):
        return _too_large(noise, screened)
    with threadpool_limits(1, "blas"):
        solution, fits, is_settled = _search(noise, plain.structures, working, [], work)
        if working.structures.allows(best.labels):
            fits.insert(0, _settle(noise, plain.structures, normal)[0])
        floor = fits[-1].log_posterior - NEGLIGIBLE_NATS
        ends = (fit for fit in (fits[-1], *fits[:-1][:1]) if fit.log_posterior > floor)
        tried = [_dissolve(noise, plain.structures, fit, work) for fit in ends]
        rival = max(tried, key=lambda fit: fit.log_posterior)
        if _gains(rival, fits[-1]):
            fits.append(rival)
            solution, fits, is_settled = _search(noise, plain.structures, rival.working, fits, work)
        mixed = _mix(noise, plain, solution, fits, work)
    if mixed.probabilities[0] > 1 - _WORTH_KEEPING:
        return plain._replace(probabilities=mixed.probabilities)
    converged = mixed.solution.converged and is_settled
    return mixed._replace(solution=mixed.solution._replace(converged=converged))


def _too_large(noise: "ScaleMixture", screened: Outcome) -> Outcome:
    cause = "This model has too many levels to give its observations unequal weights"
    if noise.log_prior[0] == -np.inf:
        raise ValueError(f'{cause}. Pass likelihood="normal".')
    if screened.probabilities[0] < 0.5:
        warn(f"{cause}, so the noise is taken as normal, although it looks heavy-tailed.")
    return screened


def _fit(
    noise: "ScaleMixture", working: _Working, labels: np.ndarray, score: Score | None = None
) -> _Fit:
    score = score or working.structures.score(labels)
    squares, counts, _ = residuals = working.structures.residuals(labels, score.estimates)
    n_values, weights = counts.sum(), working.weights
    weighted = squares.sum() if weights is None else weights @ squares
    # What else keeps σ from being smaller: its prior, and the jumps between the levels.
    more_squares = max(n_values - weighted, 0.0)
    log_likelihoods, scales = noise.profile(*_condensed(squares, counts), more_squares)
    # A level's posterior narrows with the scale. Unless it is lone, it is also wider under the
    # mixture than the weights suggest, and so is that of σ.
    count = n_values / np.count_nonzero(counts)
    of_level, of_sigma = noise.information(count)
    n_shared = max(score.size - residuals.in_pieces_up_to(_LONE).sum(), 0)
    log_widths = count * (score.size * np.log(scales.clip(max=1)) - n_shared * np.log(of_level))
    log_widths -= (n_shared > 0) * np.log(of_sigma)

    by_choice, all_scales = noise.log_prior + score.log_evidence, np.ones(len(noise.log_prior))
    by_choice[noise.departures] += log_likelihoods + (weighted + more_squares + log_widths) / 2
    if weights is not None:
        by_choice[0] = -np.inf
    all_scales[noise.departures] = scales
    return _Fit(labels, working, score, residuals, by_choice, all_scales)


def _condensed(
    squares: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pool the many small residuals of complete observations into narrow bins, with their number.

    That changes the log density of a million observations by less than a nat.
    """
    if len(counts) < 2 * _BINS:
        return squares, counts, np.ones(len(counts))
    count = counts.max()
    bins = (np.sqrt(squares / count).clip(0, _BINNED_SIGMAS) * (_BINS / _BINNED_SIGMAS)).astype(int)
    bins[counts < count] = _BINS
    copies, sums = (np.bincount(bins, weights, _BINS)[:_BINS] for weights in (None, squares))
    is_apart, used = (bins == _BINS) & (counts > 0), copies > 0
    return (
        np.append(sums[used] / copies[used], squares[is_apart]),
        np.append(np.full(used.sum(), count), counts[is_apart]),
        np.append(copies[used], np.ones(is_apart.sum())),
    )


def _weights(noise: "ScaleMixture", fit: _Fit, choice: int | None) -> np.ndarray:
    squares, counts, _ = fit.residuals
    return noise.weights(choice, squares / fit.scales[fit.departure], counts)


def _settle(noise: "ScaleMixture", plain: Structures, fit: _Fit) -> tuple[_Fit, bool]:
    """Run EM on the weights of one labelling. Also returns whether it converged."""
    last = -np.inf
    for _ in range(_MOST_ITERATIONS):
        weights = _weights(noise, fit, fit.departure)
        fit = _fit(noise, _Working(plain.reweighted(weights), weights), fit.labels)
        if abs(fit.log_posterior - last) < _SETTLED_NATS:
            return fit, True
        last = fit.log_posterior
    return fit, False


def _search(
    noise: "ScaleMixture", plain: Structures, working: _Working, fits: list[_Fit], work: Work
) -> tuple[Solution, list[_Fit], bool]:
    """Search and settle the best structure's weights in turn, until that gains nothing.

    Returns the last search, the settled fits with the best last, and whether they converged.
    """
    for _ in range(_MOST_SEARCHES):
        work.report("Weighing outliers")
        solution = solve(working.structures, work, [fit.labels for fit in fits[-1:]])
        best = solution.candidates.best
        fit, is_settled = _settle(noise, plain, _fit(noise, working, best.labels, best.score))
        if fits and not _gains(fit, fits[-1]):
            return solution, fits, is_settled
        fits.append(fit)
        working = fit.working
    return solve(working.structures, work, [fit.labels]), fits, False


def _dissolve(noise: "ScaleMixture", plain: Structures, fit: _Fit, work: Work) -> _Fit:
    """Try each small piece in turn as outliers, which no search at its own weights would."""
    pieces, is_small = fit.residuals.piece, fit.residuals.in_pieces_up_to(_SMALL)
    for piece in np.unique(pieces[is_small])[:_MOST_DISSOLVED]:
        weights = np.where(pieces == piece, _LEFT_OUT, _weights(noise, fit, fit.departure))
        working = _Working(plain.reweighted(weights), weights)
        found = Candidates(working.structures.score)
        search(found, working.structures.around, [found.visit(fit.labels, "search")], 0, work)
        trial = _settle(noise, plain, _fit(noise, working, found.best.labels, found.best.score))[0]
        fit = trial if _gains(trial, fit) else fit
    return fit


def _gains(fit: _Fit, other: _Fit) -> bool:
    return fit.log_posterior > other.log_posterior + 10 * _SETTLED_NATS


def _mix(
    noise: "ScaleMixture", plain: Outcome, solution: Solution, fits: list[_Fit], work: Work
) -> Outcome:
    """Score the candidates of both searches, each with the choice of noise summed out."""
    leader, normal = fits[-1], plain.solution.candidates
    pool = solution.candidates.ranked(solution.landmarks)[0]
    known = {each: {id(leader.working): each.score} for each in pool}
    floor = leader.log_posterior - NEGLIGIBLE_NATS
    workings = [fit.working for fit in fits[::-1] if fit.log_posterior > floor]
    normal_matters = normal.best.log_posterior + noise.log_prior[0] > floor
    if normal_matters or len(workings) > 1:
        pool = [*pool, *normal.ranked(plain.solution.landmarks)[0]]

    candidates, details = Candidates(plain.structures.score), {}

    def add(candidate: Candidate) -> None:
        labels, scores = candidate.labels, known.get(candidate, {})
        allowed = (each for each in workings if each.structures.allows(labels))
        found = [_fit(noise, each, labels, scores.get(id(each))) for each in allowed]
        options = [(fit.by_choice, fit.score, fit.working) for fit in found]
        if normal_matters:
            score = normal.visit(labels, candidate.origin).score
            only_normal = np.where(np.arange(len(noise.log_prior)), -np.inf, noise.log_prior[0])
            options.append((only_normal + score.log_evidence, score, _Working(plain.structures)))
        if options:
            by_choice = np.max([option[0] for option in options], axis=0)
            _, score, working = max(options, key=lambda option: logsumexp(option[0]))
            score = score._replace(log_evidence=float(logsumexp(by_choice)))
            details[candidates.visit(labels, candidate.origin, score)] = by_choice, working

    for count, candidate in enumerate(pool):
        work.report(f"Weighing outliers: candidate {count + 1} of {len(pool)}")
        add(candidate)
    joint = np.array([by_choice + each.score.log_prior for each, (by_choice, _) in details.items()])
    probabilities = softmax(joint).sum(axis=0)

    def mode_of(choices: slice) -> Mode:
        row, column = np.unravel_index(joint[:, choices].argmax(), joint[:, choices].shape)
        labels = list(details)[row].labels
        if not choices.start:
            return Mode(labels)
        found = (_fit(noise, each, labels) for each in workings if each.structures.allows(labels))
        fit = max(found, key=lambda fit: fit.log_posterior)
        return Mode(labels, 1 + int(column), fit.working.weights)

    shares = {probabilities[0]: slice(0, 1), 1 - probabilities[0]: slice(1, None)}
    modes = [mode_of(shares[share]) for share in sorted(shares)[::-1] if share > _WORTH_KEEPING]

    def same(candidate: Candidate) -> Candidate:
        return candidates.visit(candidate.labels, candidate.origin)

    mixed = solution._replace(
        candidates=candidates,
        landmarks=list(map(same, solution.landmarks)),
        path=[(point, same(candidate)) for point, candidate in solution.path],
        is_approximate=True,
    )
    return Outcome(mixed, details[candidates.best][1].structures, modes, probabilities)
