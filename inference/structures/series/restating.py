"""The sampler's state as the model's variables: in the user's units, by time and channel."""

from typing import Any

import numpy as np

from ....models.series.conditionals import Lines
from ....models.series.densities import labels_of
from ....models.series.pieces import NORMAL
from ....models.series.problem import Series, State


def in_users_units(series: Series, values: np.ndarray) -> np.ndarray:
    """Undo the centring and the scaling of values that run by channel."""
    return values.T * series.units + series.centres * (series.form.family == NORMAL)


def parameters_of(series: Series, state: State) -> dict[str, Any]:
    """Return the variables that do not run along time, whether or not the form has them."""
    scales = np.exp(state.logs)
    chosen = series.form.grid[0][state.on_grid]
    return {
        "slab_variance": scales[0],
        "noise_variance": scales[1:] * series.priors.noise_sums[: len(scales) - 1],
        "season_coefficients": state.season.T * series.units,
        "skew": state.skew * series.units,
        "tail_share": state.share,
        "tail_decay": state.decay,
        **dict.fromkeys(("memory_index", "dispersion_index"), state.on_grid),
        **dict.fromkeys(("memory", "dispersion"), chosen),
    }


def variables_of(series: Series, state: State, lines: Lines) -> dict[str, Any]:
    """Return every free variable."""
    return {
        **parameters_of(series, state),
        **dict.fromkeys(("labels", "segments"), labels_of(state.bounds)),
        "trend": in_users_units(series, lines.trend(series.times)),
        "piece_variance": lines.along(lines.variance).T * series.units**2,
    }
