"""A draw as the model's variables: in the user's units, by time and then channel."""

from typing import Any

import numpy as np

from ....models.series.densities import coarse_labels, mixing, tolerance_of, variance_at
from ....models.series.lines import bounds_of, labels_of
from ....models.series.memory import MEMORY_PRIOR
from ....models.series.season import RUNGS, draw_period
from ....models.series.tails import DECAY_PRIOR, log_share_priors, shares
from .lines import linear_of
from .sampler import Draw
from .series import COUPLED, SKEWED, Series, State

_MEMORIES_UP_TO = MEMORY_PRIOR.cumsum()[:-1]


def as_means(series: Series, state: State, linear: np.ndarray) -> np.ndarray:
    """Undo the coupling, the scaling, the centring and any link, of values that run by channel."""
    if series.form.channels == COUPLED:
        linear = mixing(state.coupling) @ linear
    linear = linear * series.units[:, None] + series.origins
    return (series.count_unit * series.likelihood.mean(linear) if series.likelihood else linear).T


def trend_and_fitted(series: Series, draw: Draw) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean without the season, and with it."""
    trend = as_means(series, draw.state, draw.lines.trend(series.times))
    if not series.form.season:
        return trend, trend
    return trend, as_means(series, draw.state, linear_of(series, *draw))


def noise_variances(series: Series, draw: Draw, means: np.ndarray) -> np.ndarray:
    """Return the variance of each value's noise, or of its innovation."""
    if series.likelihood:
        return np.asarray(variance_at(means, draw.state.dispersion, series.code, series.count_unit))
    own = mixing(draw.state.coupling) ** 2 @ draw.lines.variance
    return draw.lines.along(own).T * series.units**2


def coarse_bounds(
    series: Series, state: State, values: np.ndarray, given: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the bounds that matter in ``values``, and the tolerance, unless that is given."""
    pieces = values, labels_of(state.bounds), series.times, series.form.slope
    limits = tolerance_of(*pieces, series.memory(state)) if given is None else given
    return bounds_of(coarse_labels(*pieces, limits)), limits


def parameters_of(series: Series, state: State) -> dict[str, Any]:
    """Return the variables that do not run along time, of the parts that are on."""
    form, scales, units = series.form, np.exp(state.logs), series.units
    found: dict[str, Any] = {"slab_variance": scales[0]}
    if not series.likelihood:
        found["channel_variance" if form.channels else "noise_variance"] = (
            scales[1:] * series.noise_sums
        )
    if series.is_dispersed:
        found["dispersion"] = state.dispersion
    if form.memory:
        found |= {"memory_index": state.memory, "memory": series.memory(state)}
    if form.season:
        found |= {"season_coefficients": state.season.T * units, "season_period": state.period}
        found |= {"season_rung": state.rung, "season_harmonics": state.season.shape[1] // 2}
    if form.tails:
        found |= {"tail_share": state.share, "tail_decay": state.decay}
        found["tail_share_index"] = shares(series.size).searchsorted(state.share)
    if form.tails == SKEWED:
        found["skew"] = state.skew * units
    if form.channels == COUPLED:
        found["channel_coupling"] = state.coupling * np.outer(units, 1 / units)
    return found


def variables_of(series: Series, draw: Draw, shapes: dict[str, Any], rng: Any) -> dict[str, Any]:
    """Return the free variables, of these ``shapes``. What is off is drawn from its prior."""
    (state, lines), found = draw, parameters_of(series, draw.state)
    if "channel_variance" in found and "channel_variance" not in shapes:
        found["noise_variance"] = found["channel_variance"]
    for name, shape in shapes.items():
        if name in ("season_coefficients", "channel_coupling") or name not in found:
            drawn = _from_prior(series, name, shape, rng)
            if name == "season_coefficients" and name in found:
                drawn[: len(found[name])] = found[name].reshape(-1, *shape[1:])
            elif name in found:
                drawn = np.triu(drawn) + found[name]
            found[name] = drawn
    variances = lines.along(lines.variance).T * series.units**2
    if series.likelihood:
        variances = variances * found["noise_variance"]
    trend = as_means(series, state, lines.trend(series.times))
    return found | {"labels": labels_of(state.bounds), "trend": trend, "piece_variance": variances}


def _from_prior(series: Series, name: str, shape: tuple[int, ...], rng: Any) -> Any:
    priors = series.priors
    match name:
        case "noise_variance" | "channel_variance":
            sums = priors.own_sums if shape else priors.shared_sum
            return sums / np.maximum(rng.chisquare(priors.noise_count, shape), 1e-100)
        case "dispersion" if priors.dispersion:
            return rng.lognormal(*priors.dispersion)
        case "memory_index":
            return _MEMORIES_UP_TO.searchsorted(rng.random())
        case "season_coefficients":
            return rng.standard_normal(shape) * (1.0 if series.likelihood else priors.spreads)
        case "season_period":
            return draw_period(rng, series.times[-1] + 1)
        case "season_rung":
            return int(len(RUNGS) * rng.random())
        case "tail_share_index":
            return np.exp(log_share_priors(series.size)[0, :-1]).cumsum().searchsorted(rng.random())
        case "tail_decay":
            return rng.beta(*DECAY_PRIOR)
        case "skew":
            sums = priors.own_sums if series.form.channels else priors.shared_sum
            left = priors.unexplained if series.form.channels == COUPLED else 1.0
            return rng.standard_normal(shape) * np.sqrt(sums * left)
        case "channel_coupling":
            return rng.standard_normal(shape) * np.sqrt(
                np.outer(priors.own_sums, 1 / priors.own_sums)
            )
    return 0.0
