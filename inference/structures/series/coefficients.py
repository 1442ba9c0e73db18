"""The regression that all pieces share: on a season's harmonics, and on earlier channels.

The pieces' lines are integrated out, since a line and a coefficient can stand in for each other.
"""

from typing import Any

import numpy as np

from ....models.graphs.solvers import solve_on_chain
from ....models.series.lines import RISE
from ....models.series.memory import links_of
from ....models.series.tails import follows_a_change
from .lines import lines_of
from .series import COUPLED, Series, State


class Coefficients:
    """Their normal posterior, given the rest of a state and each piece's ``variances``."""

    def __init__(self, series: Series, state: State, variances: np.ndarray | None = None) -> None:
        self._n_waves = state.season.shape[1]
        if variances is None:
            variances = lines_of(series, state).variance
        # Each is of coefficients over their prior deviations: means, axes, and precisions on those.
        self._scales: list[np.ndarray] = []
        self._normals: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        spreads = (
            np.ones(len(series.y)) if series.likelihood else series.priors.spreads / series.units
        )
        for channel, spread in enumerate(spreads):
            parts = [spread * series.waves(state), series.values[channel, None]]
            if n_earlier := channel * (series.form.channels == COUPLED):
                parts.insert(1, series.predictors[:channel])
            products = _products(series, state, channel, np.concatenate(parts), variances[channel])
            sizes, axes = np.linalg.eigh(products[:-1, :-1])
            precisions = 1 + sizes.clip(0)
            self._scales.append(np.repeat([spread, 1.0], [self._n_waves, n_earlier]))
            self._normals.append((products[-1, :-1] @ axes / precisions, axes, precisions))

    def update(self, state: State, rng: Any = None) -> State:
        """Put in a draw or, without a generator, the mean."""
        season, coupling, n_waves = state.season.copy(), state.coupling.copy(), self._n_waves
        for channel, (means, axes, precisions) in enumerate(self._normals):
            along = means + rng.standard_normal(len(means)) / np.sqrt(precisions) if rng else means
            own = self._scales[channel] * (axes @ along)
            season[channel], coupling[channel, : len(own) - n_waves] = own[:n_waves], own[n_waves:]
        return state._replace(season=season, coupling=coupling)

    def log_prior_over_density(self, state: State) -> float:
        """Return what turns the evidence at a state's coefficients into the integral over them."""
        total = 0.0
        for channel, (means, axes, precisions) in enumerate(self._normals):
            own = np.append(state.season[channel], state.coupling[channel])[: len(means)]
            along = own / self._scales[channel] @ axes
            total += (precisions * (along - means) ** 2 - along**2 - np.log(precisions)).sum() / 2
        return total


def _products(
    series: Series, state: State, channel: int, rows: np.ndarray, variances: np.ndarray
) -> np.ndarray:
    """Return the weighted products of the predictors and of the last row, less the lines' part."""
    times, starts, lengths = series.times, state.bounds[:-1], np.diff(state.bounds)
    is_gap, slab = np.isnan(series.values[channel]), np.exp(state.logs[0])
    links = links_of(series.values[channel], times, series.memory(state), state.bounds)
    weights = 1 / variances.repeat(lengths)
    rows = links.whiten(rows) if series.form.memory else rows
    if state.working.size:
        factors, shifts = state.working[:2, channel]
        if series.form.tails:
            opens = follows_a_change(series.values[channel], state.bounds)
            factors, shifts = (
                np.where(opens, 1.0, factors),
                np.where(opens, 0.0, shifts),
            )
        weights, rows[-1] = weights * factors, rows[-1] - shifts
    weights[is_gap] = links.root[is_gap] = rows[:, is_gap] = 0.0
    products, ones = (rows * weights) @ rows.T, links.root * (1 - links.carried)

    def totals(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.add.reduceat(first * (weights * second), starts, axis=-1)

    of_level, with_level, ties = totals(ones, ones), totals(rows, ones), 1 / (slab * variances)
    if series.form.is_linked:
        solved = np.array([solve_on_chain(of_level, ties[1:], each)[0] for each in with_level])
        return np.asarray(products - solved @ with_level.T)
    of_level += ties
    if series.form.slope:
        first, last = times[starts], times[state.bounds[1:] - 1]
        ramps = links.whiten(times - ((first + last) / 2).repeat(lengths))
        lean = totals(ramps, ones) / of_level
        of_slope = (totals(ramps, ramps) - lean**2 * of_level).clip(0)
        of_slope += ties * (last - first + 1) ** 2 / RISE
        with_slope = totals(rows, ramps) - lean * with_level
        products -= with_slope / of_slope @ with_slope.T
    return np.asarray(products - with_level / of_level @ with_level.T)
