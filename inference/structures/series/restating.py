"""A draw as the model's variables: in the user's units, by time and then channel."""

from typing import Any

import numpy as np

from ....models.backgrounds.linear import EFFECT_SIGMA
from ....models.series.densities import mixing, variance_at
from ....models.series.lines import labels_of
from ....models.series.memory import MEMORY_PRIOR, N_DRIFTS, WALKING, wandering
from ....models.series.season import RUNGS, draw_period, numbered
from ....models.series.tails import DECAY_PRIOR, log_share_priors, shares
from ....models.series.tolerance import coarsened, usual_tolerance
from ....models.series.wishes import CHANGING, COUPLED
from .lines import linear_of
from .sampler import Draw
from .series import SKEWED, Series, State

_MEMORIES_UP_TO = MEMORY_PRIOR.cumsum()[:-1]


class Restated:
    """The ``trend`` is the mean of the lines alone, and ``fitted`` of all, at a size of 1.

    The ``drift`` is on the link's scale, if there is one.
    """

    def __init__(self, series: Series, draw: Draw) -> None:
        self.series, (self.state, self.lines), form = series, draw, series.form
        #: The effects that each piece has, by piece, channel and predictor.
        self.effects: dict[str, np.ndarray] = {}
        own, count, self._mixing = self.lines.effects.T, len(series.varying), None
        if form.varying:
            scales = series.units[:, None] / series.priors.varying_scales
            self.effects["varying_effects"] = own[..., :count] * scales
        if form.channels == CHANGING:
            own = np.tril(np.dstack([own[..., count:], np.zeros(own.shape[:2])]), -1)
            self.effects["piece_coupling"] = own * np.outer(series.units, 1 / series.units)
            self._mixing = mixing(own)[labels_of(self.state.bounds)]
        elif form.channels == COUPLED:
            self._mixing = mixing(self.state.coupling)[None]
        self.trend = self.fitted = self._as_means(self.lines.trend)
        if self.state.effects.size or form.drift or form.varying:
            self.fitted = self._as_means(linear_of(series, *draw))
        self.drift = self._unscaled(self.lines.drift) if form.drift else np.zeros(self.trend.shape)

    def variances(self) -> np.ndarray:
        """Return that of each value's noise, or of its innovation."""
        series, own = self.series, self.lines.variance
        if series.likelihood:
            of_link = self.state.dispersion, series.code, series.count_unit
            return np.asarray(variance_at(self.fitted, *of_link, np.reshape(series.sizes, (-1, 1))))
        return self._unscaled(self.lines.along(own), 2)

    def sigma(self) -> np.ndarray:
        """Return the scale of the noise that the pieces share, or its mean under a link."""
        if self.series.likelihood:
            return np.asarray(np.sqrt(self.variances().mean(axis=0)))
        variances = self.series.piece_prior(self.state).scales
        variances = variances if self._mixing is None else (self._mixing**2).mean(0) @ variances
        return np.asarray(np.sqrt(variances) * self.series.units)

    def without_background(self) -> np.ndarray:
        """Return the values over their sizes, by channel, less all that is fitted but the trend."""
        return np.asarray(self.series.rates - (self.fitted - self.trend).T, order="C")

    def coarse(self, limits: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Return the bounds that matter, and the tolerance. None asks for the usual one."""
        series, state = self.series, self.state
        memory = series.memories[state.memory] * (not series.likelihood)
        if not (memory if limits is None else limits.any()):
            return state.bounds, np.zeros(len(series.y))
        values = self.without_background() + self.drift.T * (not series.likelihood)
        pieces = np.ascontiguousarray(values), series.times, state.bounds, bool(series.form.slope)
        memory = (
            wandering(memory, series.drifts[state.memory][state.drift])
            if series.form.drift
            else memory
        )
        limits = (
            usual_tolerance(*pieces, memory) if limits is None else limits * np.ones(len(values))
        )
        return coarsened(*pieces, limits), limits

    def pieces(self, bounds: np.ndarray) -> dict[str, np.ndarray]:
        """Return their starts, first and last levels, variances, effects, and any walk's end."""
        series, firsts, lasts = self.series, bounds[:-1], bounds[1:] - 1
        walks = self.drift[lasts] * (is_walk := series.memories[self.state.memory] > WALKING)
        if is_walk and series.form.memory:
            walks = np.where(np.isnan(walks := series.y.T[lasts] - self.fitted[lasts]), 0.0, walks)
        ends = {"start": firsts, "first": self.trend[firsts], "last": self.trend[lasts]}
        return (
            ends | {"variance": self.variances()[firsts], "walk": walks} | self.effects_at(firsts)
        )

    def effects_at(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Return the model's variables that have an effect for each piece."""
        pieces = self.state.bounds.searchsorted(points, "right") - 1
        return {name: each[pieces] for name, each in self.effects.items()}

    def ending(self) -> dict[str, np.ndarray]:
        """Return what a forecast starts from."""
        series, last = self.series, self.trend[-1].copy()
        age, before = series.times[-1] - series.times[self.state.bounds[-2]], last
        if series.form.slope and age:
            before = self._as_means(self.lines.at([-1], series.times[-1] - 1))[0]
        ends = {"trend": last, "slope": last - before, "age": age + 0 * last}
        ends["variance"] = self.lines.variance[:, -1] * series.units**2
        ends |= {"drift": self.drift[-1].copy()} if series.form.drift else {}
        ends |= {name: each[-1] for name, each in self.effects.items()}
        return {f"last_{name}": each for name, each in ends.items()}

    def _unscaled(self, own: np.ndarray, power: int = 1) -> np.ndarray:
        """Turn what each channel adds, up to the last time, into the channels, or its variance."""
        if self._mixing is not None:
            own = (self._mixing[-own.shape[1] :] ** power @ own.T[..., None])[..., 0].T
        return np.asarray(own.T * self.series.units**power)

    def _as_means(self, own: np.ndarray) -> np.ndarray:
        series, linear = self.series, self._unscaled(own) + self.series.origins.T
        return series.count_unit * series.likelihood.mean(linear) if series.likelihood else linear


def parameters_of(series: Series, state: State) -> dict[str, Any]:
    """Return the variables that do not run along time, of the parts that are on."""
    form, scales, units = series.form, np.exp(state.logs), series.units
    found: dict[str, Any] = {"slab_variance": scales[0]}
    if not series.likelihood:
        name = "channel_variance" if form.channels else "noise_variance"
        found[name] = scales[1:] * series.noise_sums
    if series.is_dispersed:
        found["dispersion"] = state.dispersion
    if form.memory:
        found |= {"memory_index": state.memory, "memory": series.memories[state.memory]}
    if form.drift:
        found |= {"memory_index": state.memory, "drift_memory": series.memories[state.memory]}
        found |= {
            "drift_index": state.drift,
            "drift_variance": series.drifts[state.memory][state.drift],
        }
    effects, start = state.effects.T * units, len(series.covariates)
    if form.covariates:
        scales = series.priors.covariate_scales[:, None]
        found["covariate_effects"] = EFFECT_SIGMA * effects[:start] / scales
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
            found[name] = _from_prior(series, name, shape, rng)
        elif name == "channel_coupling" or name.startswith("season_coefficients"):
            own = found[name].reshape(shape)
            found[name] = np.where(own, own, _from_prior(series, name, shape, rng))
    restated, variances = Restated(series, draw), lines.along(lines.variance).T * series.units**2
    found["piece_variance"] = (
        variances * found["noise_variance"] if series.likelihood else variances
    )
    found |= restated.effects_at(np.arange(series.size))
    return found | {
        "labels": labels_of(state.bounds),
        "trend": restated.trend,
        "drift": restated.drift,
    }


def _from_prior(series: Series, name: str, shape: tuple[int, ...], rng: Any) -> Any:
    priors = series.priors
    match name.rstrip("_0123456789"):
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
            left = priors.unexplained if series.form.channels >= COUPLED else 1.0
            return rng.standard_normal(shape) * np.sqrt(sums * left)
        case "channel_coupling":
            return rng.standard_normal(shape) * np.sqrt(priors.own_sums[:, None] / priors.own_sums)
    return np.zeros(shape)
