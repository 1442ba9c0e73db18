"""A draw as the model's variables: in the user's units, by time and then channel."""

import re
from typing import Any

import numpy as np

from ....models.backgrounds.linear import EFFECT_SIGMA
from ....models.series.densities import coarse_labels, mixing, tolerance_of, variance_at
from ....models.series.lines import bounds_of, labels_of
from ....models.series.memory import MEMORY_PRIOR, N_DRIFTS, wandering
from ....models.series.season import RUNGS, draw_period, numbered
from ....models.series.tails import DECAY_PRIOR, log_share_priors, shares
from .lines import linear_of
from .sampler import Draw
from .series import COUPLED, SKEWED, Series, State

_MEMORIES_UP_TO = MEMORY_PRIOR.cumsum()[:-1]
_NUMBER = re.compile(r"_\d+$")


def as_means(series: Series, state: State, linear: np.ndarray) -> np.ndarray:
    """Undo the coupling, the scaling, the centring and any link, of values that run by channel."""
    if series.form.channels == COUPLED:
        linear = mixing(state.coupling) @ linear
    linear = linear * series.units[:, None] + series.origins
    return (series.count_unit * series.likelihood.mean(linear) if series.likelihood else linear).T


def trend_and_fitted(series: Series, draw: Draw) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of the lines alone, and that with all the rest, at a size of 1."""
    trend = as_means(series, draw.state, draw.lines.trend(series.times))
    if not (draw.state.effects.size or series.form.drift):
        return trend, trend
    return trend, as_means(series, draw.state, linear_of(series, *draw))


def drift_of(series: Series, draw: Draw) -> np.ndarray:
    """Return the drift, in the user's units or on the link's scale."""
    own = draw.lines.drift + np.zeros(series.y.shape)
    return np.asarray((mixing(draw.state.coupling) @ own).T * series.units)


def rates_of(series: Series) -> np.ndarray:
    """Return the values over their sizes."""
    return np.asarray((series.y / np.where(series.sizes, series.sizes, np.nan)).T)


def noise_variances(series: Series, draw: Draw, means: np.ndarray) -> np.ndarray:
    """Return the variance of each value's noise, or of its innovation."""
    if series.likelihood:
        return np.asarray(
            variance_at(
                means, draw.state.dispersion, series.code, series.count_unit, np.c_[series.sizes]
            )
        )
    own = mixing(draw.state.coupling) ** 2 @ draw.lines.variance
    return draw.lines.along(own).T * series.units**2


def coarse_bounds(
    series: Series, state: State, values: np.ndarray, given: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the bounds that matter in ``values``, and the tolerance, unless that is given."""
    pieces = values, labels_of(state.bounds), series.times, series.form.slope
    memory = series.memory(state) * (not series.likelihood)
    memory = wandering(memory, series.drift(state)) if series.form.drift else memory
    limits = tolerance_of(*pieces, memory) if given is None else given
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
    if form.drift:
        found |= {"memory_index": state.memory, "drift_memory": series.memory(state)}
        found |= {"drift_index": state.drift, "drift_variance": series.drift(state)}
    effects, start = state.effects.T * units, len(series.covariates)
    if form.covariates:
        found["covariate_effects"] = (
            EFFECT_SIGMA * effects[:start] / series.priors.covariate_scales[:, None]
        )
    for number, season in enumerate(state.seasons):
        own = np.zeros((2 * RUNGS[-1], len(units)))
        own[: 2 * season.n_harmonics] = effects[start : (start := start + 2 * season.n_harmonics)]
        parts = {"coefficients": own, "harmonics": season.n_harmonics, **season._asdict()}
        found |= {numbered(name, number): each for name, each in parts.items()}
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
        if name not in found:
            found[name] = _from_prior(series, _NUMBER.sub("", name), shape, rng)
        elif name == "channel_coupling" or name.startswith("season_coefficients"):
            own = found[name].reshape(shape)
            found[name] = np.where(own, own, _from_prior(series, _NUMBER.sub("", name), shape, rng))
    found["drift"] = drift_of(series, draw) if series.form.drift else np.zeros(series.y.shape)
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
            return draw_period(rng, series.times[-1] + 1, priors.calendar)
        case "drift_index":
            return int(N_DRIFTS * rng.random())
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
