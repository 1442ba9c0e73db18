"""Bends beside Andrade's chain. Each is 0, or else normal with the slab's variance."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ....likelihoods.structures import UNIT_NOISE
from ..collapsed import sweep_given_variances
from .chain import Chain
from .problem import DisjunctProblem

# Where the screen found none likely, they are tried once in so many draws.
_PACE_IF_UNLIKELY = 16


class Features:
    """Holds their ``effects``. The chain has the straight lines, fitted to what these leave."""

    def __init__(self, subsets: Any) -> None:
        self.effects = np.zeros(len(subsets.nothing) - subsets.width)
        self._count, bends = 0, subsets.predictors.bends
        self._terms = replace(subsets.terms, bounds=np.arange(len(self.effects) + 1))
        self._pace = 1 if bends and bends.are_likely else _PACE_IF_UNLIKELY

    def beside(self, subsets: Any) -> DisjunctProblem:
        """Return the problem of the straight lines, given these effects."""
        problem, effects = subsets.problem, self.effects
        if not (count := np.count_nonzero(effects)):
            return problem  # type: ignore[no-any-return]
        prior = problem.prior._replace(
            slab_count=problem.prior.slab_count + count,
            slab_sum=problem.prior.slab_sum + effects @ effects,
        )
        response = problem.response - effects @ subsets.rows.regression.columns[subsets.width :]
        return problem._replace(response=response, prior=prior)  # type: ignore[no-any-return]

    def advance(self, subsets: Any, chain: Chain, sweep: Callable[[], Any], rng: Any) -> None:
        """Sweep over the lines with the features integrated out, and then over the features.

        A line and a feature can pin each other, as at an extreme row, and neither would move alone.
        """
        self._count += 1
        if self._count % self._pace or not len(self.effects):
            return
        problem, is_in = subsets.problem, self.effects != 0
        columns = subsets.rows.regression.columns[subsets.width :]
        if is_in.any():
            chain.change_data(_collapsed(problem, columns[is_in], *chain.state.variances))
            sweep()
        left = problem.response - chain.state.effects @ problem.columns
        self.effects = sweep_given_variances(
            rng, self._terms, is_in, columns, left, *chain.state.variances
        )
        if is_in.any() or self.effects.any():
            chain.change_data(self.beside(subsets))


def _collapsed(
    problem: DisjunctProblem, features: np.ndarray, noise: float, slab: float
) -> DisjunctProblem:
    """Whiten the data for the noise and the features together, and hold both variances."""
    _, sizes, axes = np.linalg.svd(features, full_matrices=False)
    taken = (1 - (1 + slab / noise * sizes**2) ** -0.5)[:, None] * axes
    columns, response = (each - each @ axes.T @ taken for each in problem[:2])
    count = UNIT_NOISE.count
    prior = problem.prior._replace(
        noise_count=count, noise_sum=count * noise, slab_count=count, slab_sum=count * slab
    )
    return DisjunctProblem(columns, response, (columns**2).sum(axis=1), problem.n_rows, prior)
