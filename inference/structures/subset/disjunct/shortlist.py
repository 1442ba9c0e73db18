"""The predictors that get block moves, and the directions along which they move.

The shortlist is fixed once tuning ends. Any list leaves the posterior invariant: it only decides
how well the chain mixes.
"""

from typing import NamedTuple

import numpy as np

from .problem import DisjunctProblem

_FEWEST_MEMBERS = 72
_MOST_MEMBERS = 600
_NEIGHBOURS = 4
# The unlisted effects follow once their prior variance is this share of the noise's.
_UNLISTED_MATTERS = 0.25


class Shortlist(NamedTuple):
    """Some predictors, the ``members``. The others are unlisted.

    Where there are more predictors than rows, the many unlisted effects can mimic a large
    one, and pin it if they stay put. So a unit step of a member moves all effects by its row of
    ``shifts`` (empty if the unlisted stay), and the fitted values by its row of ``columns``.
    ``visits`` lists the places of the members in the order of their moves, and ``neighbours``
    lists, for each member, the places of those most correlated with it.
    ``unlisted_basis`` and ``unlisted_spectrum`` are the eigenvectors and eigenvalues of XX' over
    those that follow, and ``unlisted`` is X' in that basis, with zeros for the members.
    """

    members: np.ndarray
    visits: np.ndarray
    neighbours: np.ndarray
    columns: np.ndarray
    shifts: np.ndarray
    column_products: np.ndarray
    shift_products: np.ndarray
    unlisted: np.ndarray
    unlisted_basis: np.ndarray
    unlisted_spectrum: np.ndarray


def choose_members(
    problem: DisjunctProblem, chances: np.ndarray, effects: np.ndarray
) -> np.ndarray:
    """Return the probable predictors, their close rivals, and those that fit what they leave.

    ``chances`` are probabilities of inclusion, and ``effects`` means of the effects in the slab.
    """
    size = round(chances.sum())
    wanted = min(max(_FEWEST_MEMBERS, 3 * size), _MOST_MEMBERS)
    if len(chances) <= wanted:
        return np.arange(len(chances))
    leaders = np.argsort(-chances, kind="stable")[: min(size + 1, wanted // 3)]
    closeness = np.abs(problem.columns[leaders] @ problem.columns.T).max(axis=0)
    fit = np.abs(problem.columns @ (problem.response - effects @ problem.columns))
    is_member = np.zeros(len(chances), bool)
    for promise, total in ((chances, wanted // 2), (fit, 7 * wanted // 8), (closeness, wanted)):
        ranked = np.argsort(-promise, kind="stable")
        is_member[ranked[~is_member[ranked]][: total - is_member.sum()]] = True
    return np.flatnonzero(is_member)


def make_shortlist(
    problem: DisjunctProblem, members: np.ndarray, chances: np.ndarray, noise_variance: float
) -> Shortlist:
    """Work out the members' directions, and visit the doubtful ones more often."""
    n_predictors, length = problem.columns.shape
    columns, shifts = problem.columns[members], np.zeros((len(members), 0))
    closeness = np.abs(columns @ columns.T) - np.diag(np.full(len(members), np.inf))
    neighbours = np.argsort(-closeness, kind="stable")[:, : min(_NEIGHBOURS, len(members) - 1)]

    doubts = (chances * (1 - chances))[members].clip(0) ** 2
    extra = np.rint(doubts * len(members) / max(2 * doubts.sum(), 0.25)).astype(int)
    visits = np.repeat(np.arange(len(members)), 1 + extra)

    unlisted, basis, spectrum = np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0)
    spike_variance = problem.prior.spike_sigma**2
    unlisted_variance = (n_predictors - len(members)) * spike_variance
    if n_predictors > length and unlisted_variance > _UNLISTED_MATTERS * noise_variance:
        unlisted = problem.columns.copy()
        unlisted[members] = 0
        spectrum, vectors = np.linalg.eigh(unlisted.T @ unlisted)
        unlisted, basis, spectrum = unlisted @ vectors, vectors.T.copy(), spectrum.clip(0)
        shifts = -(columns @ vectors / (spectrum + noise_variance / spike_variance)) @ unlisted.T
        columns = columns + shifts @ unlisted @ basis
    products = columns @ columns.T, shifts @ shifts.T
    return Shortlist(
        members, visits, neighbours.copy(), columns, shifts, *products, unlisted, basis, spectrum
    )
