"""The regression that all pieces share: on covariates, harmonics and earlier channels.

The pieces' lines are integrated out, since a line and a coefficient can stand in for each other.
"""

from typing import Any

import numpy as np

from ....models.series.memory import links_of
from ....models.series.tails import follows_a_change
from ....models.series.wishes import COUPLED
from ..chain.blocks import Rows
from .lines import Lines, lines_of
from .series import Series, State


class Coefficients:
    """Their normal posterior, given the rest of a state, or the variances ``at`` another."""

    def __init__(self, series: Series, state: State, at: State | None = None) -> None:
        self._n_shared, variances = state.effects.shape[1], series.piece_prior(state).scales
        if series.form.variances:
            variances = (lines := lines_of(series, at or state)).along(lines.variance)
        # Each is of coefficients over their prior deviations: means, axes, and precisions on those.
        self._scales: list[np.ndarray] = []
        self._normals: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        spreads = series.units if series.likelihood else series.priors.spreads / series.units
        for channel, spread in enumerate(spreads):
            design = spread * series.design(state)
            if n_earlier := channel * (series.form.channels == COUPLED):
                design = np.concatenate([design, series.predictors[:channel]])
            products, pulls = _products(series, state, channel, design, variances[channel])
            sizes, axes = np.linalg.eigh(products)
            precisions = 1 + sizes.clip(0)
            self._scales.append(np.array([spread] * self._n_shared + [1.0] * n_earlier))
            self._normals.append((pulls @ axes / precisions, axes, precisions))

    def update(self, state: State, rng: Any = None) -> State:
        """Put in a draw or, without a generator, the mean."""
        effects, coupling, n_shared = state.effects.copy(), state.coupling.copy(), self._n_shared
        for channel, (means, axes, precisions) in enumerate(self._normals):
            along = means + rng.standard_normal(len(means)) / np.sqrt(precisions) if rng else means
            own = self._scales[channel] * (axes @ along)
            effects[channel], earlier = own[:n_shared], own[n_shared:]
            coupling[channel, : len(earlier)] = earlier
        return state._replace(effects=effects, coupling=coupling)

    def log_prior_over_density(self, state: State) -> float:
        """Return what turns the evidence at a state's coefficients into the integral over them."""
        total = 0.0
        for channel, (means, axes, precisions) in enumerate(self._normals):
            own = np.append(state.effects[channel], state.coupling[channel])[: len(means)]
            along = own / self._scales[channel] @ axes
            total += (precisions * (along - means) ** 2 - along**2 - np.log(precisions)).sum() / 2
        return total


def with_coefficients(series: Series, state: State, at: State | None = None) -> tuple[State, float]:
    """Put in their mean. Also returns `Coefficients.log_prior_over_density` there."""
    posterior = Coefficients(series, state, at)
    return (state := posterior.update(state)), posterior.log_prior_over_density(state)


def _products(
    series: Series, state: State, channel: int, design: np.ndarray, variances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Multiply what the lines leave of each predictor by all predictors, and by the values."""
    values, bounds, rows = series.values[channel], state.bounds, series.rows(state)
    working, weights, shifts = (
        state.working[:, channel : channel + 1].copy(),
        np.ones(1),
        np.zeros(1),
    )
    if working.size:
        (weights, shifts), working[1] = working[:2, 0].copy(), 0.0
    if series.form.tails:
        opens = follows_a_change(values, bounds)
        weights, shifts = np.where(opens, 1.0, weights), np.where(opens, 0.0, shifts)
    predictors = rows.predictors[channel % len(rows.predictors)][None]
    rows = Rows(design + 0 * values, predictors, series.times, np.zeros(1), working, *rows[-3:])
    prior = series.piece_prior(state)._replace(has_variances=False, scales=np.ones(len(design)))
    left, both = Lines(rows, prior, bounds).residuals, np.concatenate([design, values[None]])
    if series.form.memory:
        links = links_of(values, series.times, rows.memory, bounds)
        left, both = links.whiten(left), links.whiten(both)
    both[-1] -= shifts
    left *= weights / variances
    gaps = np.isnan(values).nonzero()[0]
    left[:, gaps] = both[:, gaps] = 0.0
    return (products := left @ both.T)[:, :-1], products[:, -1]
