"""The regression that all pieces share: on covariates, harmonics and earlier channels.

The pieces' lines are integrated out, since a line and a coefficient can stand in for each other.
"""

from typing import Any

import numpy as np

from ....models.series.memory import links_of
from ....models.series.tails import follows_a_change
from .lines import lines_of, solved
from .series import COUPLED, Series, State


class Coefficients:
    """Their normal posterior, given the rest of a state and each piece's ``variances``."""

    def __init__(self, series: Series, state: State, variances: np.ndarray | None = None) -> None:
        self._n_shared = state.effects.shape[1]
        if variances is None:
            variances = lines_of(series, state).variance
        # Each is of coefficients over their prior deviations: means, axes, and precisions on those.
        self._scales: list[np.ndarray] = []
        self._normals: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        spreads = (
            np.ones(len(series.y)) if series.likelihood else series.priors.spreads / series.units
        )
        for channel, spread in enumerate(spreads):
            design = spread * series.design(state)
            if n_earlier := channel * (series.form.channels == COUPLED):
                design = np.concatenate([design, series.predictors[:channel]])
            products, pulls = _products(series, state, channel, design, variances[channel])
            sizes, axes = np.linalg.eigh(products)
            precisions = 1 + sizes.clip(0)
            self._scales.append(np.repeat([spread, 1.0], [self._n_shared, n_earlier]))
            self._normals.append((pulls @ axes / precisions, axes, precisions))

    def update(self, state: State, rng: Any = None) -> State:
        """Put in a draw or, without a generator, the mean."""
        effects, coupling, n_shared = state.effects.copy(), state.coupling.copy(), self._n_shared
        for channel, (means, axes, precisions) in enumerate(self._normals):
            along = means + rng.standard_normal(len(means)) / np.sqrt(precisions) if rng else means
            own = self._scales[channel] * (axes @ along)
            effects[channel], coupling[channel, : len(own) - n_shared] = (
                own[:n_shared],
                own[n_shared:],
            )
        return state._replace(effects=effects, coupling=coupling)

    def log_prior_over_density(self, state: State) -> float:
        """Return what turns the evidence at a state's coefficients into the integral over them."""
        total = 0.0
        for channel, (means, axes, precisions) in enumerate(self._normals):
            own = np.append(state.effects[channel], state.coupling[channel])[: len(means)]
            along = own / self._scales[channel] @ axes
            total += (precisions * (along - means) ** 2 - along**2 - np.log(precisions)).sum() / 2
        return total


def _products(
    series: Series, state: State, channel: int, design: np.ndarray, variances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Multiply what the lines leave of each predictor by all predictors, and by the values."""
    values, bounds, own = series.values[channel], state.bounds, slice(channel, channel + 1)
    working = state.working[:, own].copy() if state.working.size else np.ones((4, 1, series.size))
    weights, shifts = working[0, 0].copy(), working[1, 0] * bool(state.working.size)
    working[1] = 0.0
    rows = series.rows(state)._replace(
        values=design + 0 * values, blur=np.zeros(1), working=working
    )
    prior = series.piece_prior(state)._replace(scales=np.ones(len(design)))
    lines = solved(rows, prior, bounds)
    left = design - lines.trend(series.times) - lines.drift
    if series.form.tails:
        opens = follows_a_change(values, bounds)
        weights[opens], shifts[opens] = 1.0, 0.0
    if series.form.memory:
        links = links_of(values, series.times, rows.memory, bounds)
        left, design, values = map(links.whiten, (left, design, values))
    present = np.isfinite(values)
    left = (left * (weights / variances.repeat(bounds[1:] - bounds[:-1])))[:, present]
    return left @ design[:, present].T, left @ (values - shifts)[present]
