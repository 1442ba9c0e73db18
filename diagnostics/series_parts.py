"""What a result says of a series' slopes, memory, season, tails and likelihood."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .links import Link
from .switches import choice_probabilities

#: Each departure's switch, and the first choice that has it.
DEPARTURES = {
    "slope": ("slope", 1),
    "memory": ("memory", 1),
    "drift": ("drift", 1),
    "variances": ("variances", 1),
    "heavy tails": ("tails", 1),
    "skew": ("tails", 2),
    "season": ("season", 1),
    "second season": ("season", 2),
    "channel scales": ("channels", 1),
    "correlated channels": ("channels", 2),
    "changing correlation": ("channels", 3),
}
_OF_LIKELIHOODS = {
    "counts": ("poisson", "negative_binomial"),
    "overdispersion": ("negative_binomial",),
    "growing season": ("gamma",),
    "zeros and ones": ("bernoulli",),
}
#: The variables with an effect for each piece, and on their last axis for each predictor.
PIECE_EFFECTS = "varying_effects", "piece_coupling"
# The variables that mean something only under a departure.
_VARIABLES = {
    "memory": ["memory"],
    "heavy tails": ["tail_share", "tail_decay"],
    "skew": ["skew"],
    "season": ["season_coefficients", "season_period", "season_harmonics"],
    "second season": ["season_coefficients_2", "season_period_2", "season_harmonics_2"],
    "drift": ["drift_memory", "drift_variance"],
    "correlated channels": ["channel_coupling"],
}


class SeriesParts:
    """A result whose model is only the paper's has no parts."""

    def __init__(self, groups: dict[str, xr.Dataset]) -> None:
        self._groups, self._data = groups, groups["constant_data"]
        self.exist = "variance_terms" in self._data
        self.has_predictors = self.exist and bool(
            {"covariate_scale", "varying_scale"} & set(self._data)
        )

    @cached_property
    def probabilities(self) -> dict[str, float]:
        """Of each departure that the model allows, or NaN if a fit weighed no setting with it."""
        found = {}
        for name, (switch, first) in DEPARTURES.items():
            if self._allowed(switch)[first:].any():
                found[name] = self._total(switch, np.arange(len(self._chances(switch))) >= first)
        if "memory" in found:
            # A drift is memory with noise on top, and the data often cannot tell the two apart.
            found["memory"] = min(
                np.nansum([found["memory"], found.get("drift", 0)]) or found["memory"], 1.0
            )
        is_allowed, chances = self._allowed("likelihood"), self._chances("likelihood")
        for name, likelihoods in _OF_LIKELIHOODS.items():
            has = np.isin(self._data.get("likelihood", ["normal"])[: len(chances)], likelihoods)
            if (has & is_allowed).any():
                found[name] = self._total("likelihood", has)
        for name in ("second season", "growing season") * (not found.get("season", 0) > 0.5):
            found.pop(name, None)
        if self.exist and np.any(self._data.get("resolution", 0)):
            found["rounding"] = float(self._chances("likelihood")[0])
        if "tolerance" in self._data:
            found["tolerance"] = 1.0
        elif self.exist and "tolerance" in self.draws:
            limits = self.draws["tolerance"].values
            found["tolerance"] = float((limits.reshape(len(limits), -1) > 0).any(axis=1).mean())
        return {k: v for k, v in found.items() if v or k not in ("rounding", "tolerance")}

    def has(self, departure: str) -> bool:
        """Tell whether a departure is more likely than not."""
        return self.probabilities.get(departure, 0.0) > 0.5

    @property
    def has_background(self) -> bool:
        """Whether the mean is more than the lines."""
        return self.has("season") or self.has("drift") or self.has_predictors

    @cached_property
    def sizes(self) -> np.ndarray:
        """Each value's exposure or trials, shaped to divide the data, and NaN where that is 0."""
        names = [name for name in ("exposure", "trials") if self.exist and name in self._data]
        sizes = self._data[names[0]].values if names else np.ones(1)
        return np.where(sizes > 0, sizes, np.nan).reshape(
            -1, *[1] * (self._groups["observed_data"]["obs"].ndim - 1)
        )

    @property
    def in_doubt(self) -> list[str]:
        """The switches whose draws differ often enough to judge a chain by."""
        switches = dict.fromkeys(["likelihood", *(switch for switch, _ in DEPARTURES.values())])
        is_drawn = (each for each in switches if f"{each}_switch" in self._groups["posterior"])
        return [each for each in is_drawn if self._chances(each).max() < 0.9]

    @property
    def has_link(self) -> bool:
        """Whether the likelihood more likely than not has a link."""
        return bool(self._chances("likelihood")[0] < 0.5)

    @property
    def link_name(self) -> str:
        """That of the most probable likelihood with a link."""
        return "logit" if self._variance_terms[1] < 0 else "log"

    def typical(self, name: str) -> float:
        """Return a variable's median where its part is on, or NaN if that is nowhere."""
        if name in self._data:
            return float(self._data[name].max())
        values = self.draws[name].values if self.exist and name in self.draws else np.zeros(0)
        return float(np.median(known)) if len(known := values[~np.isnan(values)]) else np.nan

    def variances(self, means: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """Return the noise's variance about these means, in the chosen draws."""
        if self.has_link:
            terms = self._variance_terms
            own = (
                terms[0] * (self._data["count_unit"].item() or 1) + terms[1] * means
            ) / np.nan_to_num(self.sizes, nan=1)
            return np.asarray(
                means * (own + means * (terms[2] and terms[2] * self.typical("dispersion")))
            )
        posterior = self._groups["posterior"]
        if not self.has("variances"):
            return np.asarray((posterior["sigma"].values ** 2).mean(axis=(0, 1)) + 0 * means)
        own = np.median(posterior["piece_variance"].values[chosen], axis=0)
        return mixed(self.mixing**2, own.reshape(len(own), -1)).reshape(own.shape)

    def quantile_residuals(self, y: np.ndarray, fitted: np.ndarray) -> np.ndarray:
        """Return residuals that are normal under the most probable likelihood with a link."""
        (of_mean, per_size, dispersed), unit = (
            self._variance_terms,
            (self._data["count_unit"].item() or 1),
        )
        link = Link("", "", of_mean, per_size, dispersed, np.nan_to_num(self.sizes + 0 * y), None)
        values = np.nan_to_num(y / unit)
        means = (fitted / unit).clip(np.finfo(float).tiny, 1 if link.is_bounded else None)
        dispersion = dispersed and self.typical("dispersion")
        return link.residuals(values.round() if of_mean else values, means, dispersion)

    @property
    def _variance_terms(self) -> np.ndarray:
        choice = 1 + self._chances("likelihood")[1:].argmax()
        return np.asarray(self._data["variance_terms"].values[choice])

    @cached_property
    def mixing(self) -> np.ndarray:
        """What turns what each channel adds into the channels: a matrix, or one for each time."""
        if not self.has("correlated channels"):
            return np.eye(self._groups["observed_data"]["obs"][0].size)[None]
        holder = self._groups["best"] if "best" in self._groups else self.mean_effects(Ellipsis)
        if "piece_coupling" in holder:
            coupling = holder["piece_coupling"].values
        else:
            shared = self.draws.get("channel_coupling", self.draws.get("last_piece_coupling"))
            coupling = np.tril(np.nanmean(np.asarray(shared), axis=0, keepdims=True), -1)
        return np.linalg.inv(np.eye(coupling.shape[-1]) - coupling)

    def mean_effects(self, chosen: Any) -> xr.Dataset:
        """Average over the chosen draws those of the pieces' effects that are likely on."""
        posterior, found = self._groups["posterior"], {}
        for name in (name for name in PIECE_EFFECTS if name in posterior):
            if name != "piece_coupling" or self.has("changing correlation"):
                values = posterior[name].values[chosen].reshape(-1, *posterior[name].shape[2:])
                is_on = values.reshape(len(values), -1).any(axis=1)
                mean = values.sum(axis=0) / max(is_on.sum(), 1)
                found[name] = posterior[name][0, 0].drop_vars(["chain", "draw"]).copy(data=mean)
        return xr.Dataset(found)

    def choices(self, switch: str) -> xr.DataArray:
        """Return a switch's choice in each of the posterior's draws."""
        posterior, name = self._groups["posterior"], f"{switch}_switch"
        choices = posterior.get(name, self._data.get(name, 0))
        return choices + xr.zeros_like(posterior["chain"] + posterior["draw"])

    @cached_property
    def draws(self) -> xr.Dataset:
        """Of what the pieces share, and of the last piece, along ``draw``. NaN is off."""
        draws = self._groups["estimates"] if "best" in self._groups else self._of_posterior()
        if "tolerance" in draws:
            draws = draws.assign(tolerance=draws["tolerance"].where(draws["tolerance"] > 0))
        return draws

    def _of_posterior(self) -> xr.Dataset:
        posterior, times = self._groups["posterior"], self._data["elapsed"]
        time = times.dims[0]
        end, shared = posterior.isel({time: [-2, -1]}), posterior.drop_dims([time, "component"])
        for departure, names in _VARIABLES.items():
            is_on = self.choices(DEPARTURES[departure][0]) >= DEPARTURES[departure][1]
            shared = shared.assign({n: shared[n].where(is_on) for n in names if n in shared})
        if "channel_coupling" in shared:
            shared["channel_coupling"] = shared["channel_coupling"].where(
                self.choices("channels") < 3
            )
        likelihood, own = self.choices("likelihood"), shared["noise_variance"]
        if "dispersion" in shared:
            is_dispersed = self._data["variance_terms"].values[likelihood.values, 2] > 0
            shared["dispersion"] = shared["dispersion"].where(likelihood.copy(data=is_dispersed))
        if "channel_variance" in shared:
            own = shared["channel_variance"].where(self.choices("channels") > 0, own)
        variance = end.get("piece_variance", own) + 0 * end["trend"]
        last = xr.Dataset({"last_trend": end["trend"], "last_variance": variance})
        last = last.assign({f"last_{n}": end[n] for n in ("drift", *PIECE_EFFECTS) if n in end})
        is_last = posterior["labels"] == end["labels"].isel({time: -1}, drop=True)
        shared["last_age"] = times.values[-1] - times.where(is_last).min([time])
        slope = end["trend"].diff(time) * (end["labels"].diff(time) == 0) / times[-2:].diff(time)
        shared = shared.assign(last.isel({time: -1}, drop=True))
        shared = shared.assign(last_slope=slope.squeeze(time, True), likelihood_switch=likelihood)
        flat = shared.rename(draw="own").stack(draw=("chain", "own"), create_index=False)
        return flat.drop_vars(["chain", "own"]).transpose("draw", ...)

    def _chances(self, switch: str) -> np.ndarray:
        """Return each choice's probability. A switch that the model lacks is off."""
        chances = choice_probabilities(self._groups, switch)
        return np.ones(1) if chances is None else chances

    def _total(self, switch: str, is_among: np.ndarray) -> float:
        weighed = self._groups.get("switches", xr.Dataset()).get(switch)
        if weighed is not None and not is_among[weighed.values].any():
            return np.nan
        return min(float(self._chances(switch)[is_among].sum()), 1.0)

    def _allowed(self, switch: str) -> np.ndarray:
        return np.asarray(self._data.get(f"{switch}_switch_prior", self._chances(switch))) > 0


def mixed(matrices: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Multiply each row by its own matrix, or by the only one."""
    return np.asarray((matrices @ table[..., None])[..., 0])


def least_squares_lines(table: np.ndarray, times: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return the least-squares line of each piece."""

    def means(values: np.ndarray) -> np.ndarray:
        return pd.DataFrame(values).groupby(labels).transform("mean").to_numpy()

    offsets = times[:, None] - means(times)
    slopes = means(offsets * (table - means(table))) / (means(offsets**2) + 1e-12)
    return means(table) + slopes * offsets


def whitened(table: np.ndarray, times: np.ndarray, memory: float) -> np.ndarray:
    """Return each column's innovations. The first value has none."""
    innovations = np.full(table.shape, np.nan)
    for channel, column in enumerate(table.T):
        present = np.flatnonzero(~np.isnan(column))
        gaps = np.diff(times[present])
        widening = gaps if memory == 1 else (1 - memory ** (2 * gaps)) / (1 - memory**2)
        steps = column[present[1:]] - memory**gaps * column[present[:-1]]
        innovations[present[1:], channel] = steps / np.sqrt(widening)
    return innovations
