"""Fit any structure under a scale mixture of normals: search, and weigh the data, in turn."""

import numpy as np
from scipy.special import expit, logsumexp, softmax

from ...models.inputs.messages import warn
from ...models.threads import one_blas_thread
from ..core.candidates import NEGLIGIBLE_NATS, Candidates
from ..core.search import search
from ..core.solver import Solution, Structures, solve
from ..core.work import Work
from .evidence import LEFT_OUT, LONE, WeighedFit, Working, fit_under, next_weights, settle
from .mixing import WORTH_KEEPING, mix
from .normal import Outcome
from .student import Student

# A departure is looked into if it may be this probable.
_WORTH_A_SEARCH = 0.3
# A piece of up to this many observations may be a run of outliers.
_SMALL = 6
# The most that a piece of its own costs an observation, in logs of their number.
_COST_OF_A_LONE_PIECE = 4.0
# Where more are lone than this, they cannot all be outliers.
_MOST_LONE = 0.25
# These bound the time on data with many small pieces.
_MOST_DISSOLVED, _MOST_UNMOVED = 30, 4
# A departure that trails normal noise by this many nats is not worth scoring the rivals under.
_HOPELESS = 6.0
_MOST_SEARCHES, _LEAST_GAIN = 6, 0.1


def solve_mixture(noise: Student, plain: Outcome, work: Work) -> Outcome:
    """Return the outcome under normal noise, ``plain``, if the data fit it, or else the mixture."""
    if not len(noise.departures):
        return plain._replace(probabilities=np.exp(noise.log_prior))
    best, equal = plain.solution.candidates.best, Working(plain.structures)
    first = normal = fit_under(noise, equal, best.labels, best.score)
    screened = plain._replace(probabilities=softmax(first.by_choice))
    suspects = first.residuals.in_pieces_up_to(LONE)
    if suspects.mean() > _MOST_LONE:
        # So fine a structure hides its outliers, but they stand out from no structure at all.
        first, suspects = fit_under(noise, equal, plain.structures.nothing), np.zeros_like(suspects)
    hope = _COST_OF_A_LONE_PIECE * np.log(len(suspects)) * suspects.sum()
    if expit(logsumexp(first.by_choice[1:]) + hope - first.by_choice[0]) < _WORTH_A_SEARCH:
        return _sharpened(noise, screened, normal, work)
    weights = np.where(suspects, LEFT_OUT, next_weights(noise, first, None))
    working = Working(plain.structures.reweighted(weights), weights)
    if not working.structures.allows(plain.structures.nothing):
        return _too_large(noise, screened)
    with one_blas_thread():
        solution, fits, is_settled = _search(noise, plain.structures, working, [], work)
        if working.structures.allows(best.labels):
            fits.insert(0, settle(noise, plain.structures, normal)[0])
        floor = fits[-1].log_posterior - NEGLIGIBLE_NATS
        ends = (fit for fit in (fits[-1], *fits[:-1][:1]) if fit.log_posterior > floor)
        tried = [_dissolve(noise, plain.structures, fit, work) for fit in ends]
        rival = max(tried, key=lambda fit: fit.log_posterior)
        if _gains(rival, fits[-1]):
            fits.append(rival)
            solution, fits, is_settled = _search(noise, plain.structures, rival.working, fits, work)
        if fits[-1].log_posterior < normal.by_choice[0] + normal.score.log_prior - _HOPELESS:
            return screened
        mixed = mix(noise, plain, solution, fits, work)
    if mixed.probabilities[0] > 1 - WORTH_KEEPING:
        return plain._replace(probabilities=mixed.probabilities)
    converged = mixed.solution.converged and is_settled
    return mixed._replace(solution=mixed.solution._replace(converged=converged))


def _sharpened(noise: Student, screened: Outcome, fit: WeighedFit, work: Work) -> Outcome:
    """Weigh the tails at all the candidates, if cheap: the best alone flatters the normal."""
    if screened.probabilities[0] > 1 - WORTH_KEEPING or not screened.structures.n_settled:
        return screened
    fits = [settle(noise, screened.structures, fit)[0]]
    found = Candidates(fits[0].working.structures.score)
    found.visit(fit.labels, "search", fits[0].score)
    mixed = mix(noise, screened, Solution(found, []), fits, work)
    return screened._replace(probabilities=mixed.probabilities)


def _too_large(noise: Student, screened: Outcome) -> Outcome:
    cause = "This model has too many levels to give its observations unequal weights"
    if noise.log_prior[0] == -np.inf:
        raise ValueError(f'{cause}. Pass likelihood="normal".')
    if screened.probabilities[0] < 0.5:
        warn(f"{cause}, so the noise is taken as normal, although it looks heavy-tailed.")
    return screened


def _search(
    noise: Student, plain: Structures, working: Working, fits: list[WeighedFit], work: Work
) -> tuple[Solution, list[WeighedFit], bool]:
    """Search and settle the best structure's weights in turn, until that gains nothing.

    Returns the last search, the settled fits with the best last, and whether they converged.
    """
    for _ in range(_MOST_SEARCHES):
        work.report("Weighing outliers")
        solution = solve(working.structures, work, [fit.labels for fit in fits[-1:]])
        best = solution.candidates.best
        fit, is_settled = settle(noise, plain, fit_under(noise, working, best.labels, best.score))
        if fits and not _gains(fit, fits[-1]):
            return solution, fits, is_settled
        fits.append(fit)
        working = fit.working
    return solve(working.structures, work, [fit.labels]), fits, False


def _dissolve(noise: Student, plain: Structures, fit: WeighedFit, work: Work) -> WeighedFit:
    """Try each small piece in turn as outliers, which no search at its own weights would."""
    pieces, n_unmoved = fit.residuals.piece, 0
    is_small = fit.residuals.in_pieces_up_to(min(_SMALL, int(_MOST_LONE * len(pieces))))
    for piece in np.unique(pieces[is_small])[:_MOST_DISSOLVED]:
        weights = np.where(pieces == piece, LEFT_OUT, next_weights(noise, fit, fit.departure))
        working = Working(plain.reweighted(weights), weights)
        found = Candidates(working.structures.score)
        search(found, working.structures.around, [found.visit(fit.labels, "search")], 0, work)
        # Some structures cannot shed one piece: a cell of a product goes only with its whole line.
        n_unmoved = n_unmoved + 1 if np.array_equal(found.best.labels, fit.labels) else 0
        if n_unmoved == _MOST_UNMOVED:
            break
        if n_unmoved:
            continue
        trial = settle(
            noise, plain, fit_under(noise, working, found.best.labels, found.best.score)
        )[0]
        fit = trial if _gains(trial, fit) else fit
    return fit


def _gains(fit: WeighedFit, other: WeighedFit) -> bool:
    return fit.log_posterior > other.log_posterior + _LEAST_GAIN
