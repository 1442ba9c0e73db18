"""The predictors that get block moves, and the directions along which they move.

A focus is fixed once tuning ends. Any focus leaves the posterior invariant: it only decides how
well the chain mixes.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from .problem import Problem

_FEWEST_MEMBERS = 72
_MOST_MEMBERS = 600
_NEIGHBOURS = 4
# The crowd follows once its prior variance is this share of the noise's.
_CROWD_MATTERS = 0.25


class Focus(NamedTuple):
    """Some predictors, the ``members``. The others are the crowd.

    Where there are more predictors than rows, the crowd's many small effects can mimic a large
    one, and pin it if they stay put. So a unit step of a member moves all effects by its row of
    ``shifts`` (empty if the crowd stays), and the fitted values by its row of ``columns``.
    ``neighbours`` lists, for each member, the places of those most correlated with it.
    """

    members: np.ndarray
    neighbours: np.ndarray
    columns: np.ndarray
    shifts: np.ndarray
    column_products: np.ndarray
    shift_products: np.ndarray


def choose_members(problem: Problem, promise: np.ndarray, size: int) -> np.ndarray:
    """Return the most promising predictors, and the close rivals of the first ``size``."""
    wanted = min(max(_FEWEST_MEMBERS, 3 * size), _MOST_MEMBERS)
    if len(promise) <= wanted:
        return np.arange(len(promise))
    ranked = np.argsort(-promise, kind="stable")
    leaders = ranked[: min(size + 1, wanted // 3)]
    closeness = np.abs(problem.columns[leaders] @ problem.columns.T).max(axis=0)
    closeness[ranked[: 2 * wanted // 3]] = np.inf
    return np.sort(np.argsort(-closeness, kind="stable")[:wanted])


def focus_on(problem: Problem, members: np.ndarray, noise_variance: float) -> Focus:
    """Work out the members' directions, for noise of about this variance."""
    n_predictors, length = problem.columns.shape
    columns, shifts = problem.columns[members], np.zeros((len(members), 0))
    closeness = np.abs(columns @ columns.T) - np.diag(np.full(len(members), np.inf))
    neighbours = np.argsort(-closeness, kind="stable")[:, : min(_NEIGHBOURS, len(members) - 1)]

    spike_variance = problem.prior.spike_sigma**2
    crowd_variance = (n_predictors - len(members)) * spike_variance
    if n_predictors > length and crowd_variance > _CROWD_MATTERS * noise_variance:
        crowd = problem.columns.copy()
        crowd[members] = 0
        covariance = crowd.T @ crowd + noise_variance / spike_variance * np.eye(length)
        weights = linalg.cho_solve(linalg.cho_factor(covariance), columns.T)
        shifts = np.ascontiguousarray(-(crowd @ weights).T)
        columns = columns + shifts @ crowd
    return Focus(
        members, neighbours.copy(), columns, shifts, columns @ columns.T, shifts @ shifts.T
    )
