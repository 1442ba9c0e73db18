"""Lay out one setting of a series: its best changes, their rivals, and each point's probability."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from ....models.series.densities import mixing
from ....models.series.lines import bounds_of, labels_of
from ....models.series.memory import WALKING
from ....models.series.tolerance import piece_lines
from ...core.candidates import Candidates, Score, candidates_group
from ...core.marginals import marginals_group
from ...core.model_reader import ModelReader
from ...core.results import no_path
from ...core.switches import Weighed
from ...kernels.choices import accepts
from ..chain.blocks import filtered
from ..chain.sums import CORRECTED_FROM, Sums
from .climbing import Peak, settle
from .coefficients import Coefficients
from .lines import lines_of
from .papers import labelled, pieces_group
from .restating import (
    as_means,
    coarse_bounds,
    drift_of,
    noise_variances,
    parameters_of,
    rates_of,
    trend_and_fitted,
)
from .sampler import Draw, Sampler, log_correction
from .weighing import PARAMETERS_VARY_UP_TO

# The draws and the rivals each cost a pass over the data. These bound the sum of the passes.
_MOST_DRAWS, _FEWEST_DRAWS, _DRAWN_VALUES = 400, 10, 4e6
_MOST_RIVALS, _SCORED_VALUES = 20, 1e5
# Refusals add noise to each probability, which so many tries for a draw bring to about 0.015.
_TRIES_UNDER_A_LINK = 3
_NINETY = 1.645
# These only count the places on a grid, or come by piece.
_NOT_KEPT = "_index", "_rung", "noise_variance", "channel_variance"


class SettingFit:
    """``states`` are draws of the shared parameters, each with its sums over the partitions.

    The work is in proportion to the ``effort``, which is 1 for a setting that leads.
    """

    def __init__(
        self,
        reader: ModelReader,
        weighed: Weighed[Sampler],
        states: list[tuple[Draw, Sums]],
        effort: float,
    ) -> None:
        sampler, self._log_evidence = weighed.found, weighed.log_evidence
        self._reader, self._series, self._peak = reader, sampler.series, sampler.peak
        self._states, self._effort = states, effort
        if not states:
            state = sampler.reference
            self._states = [(Draw(state, lines_of(sampler.series, state)), sampler.sums)]
        self._tolerance = reader.data("tolerance") if reader.is_data("tolerance") else None
        self._rivals: dict[bytes, Peak] = {}

    def groups(self, leaders: list[np.ndarray], nominates: bool) -> dict[str, xr.Dataset]:
        """Draw from the sums, and score the ``leaders`` and, if it ``nominates``, its own best."""
        series, reader, rng = self._series, self._reader, np.random.default_rng(0)
        band = _Band(trend_and_fitted(series, self._typical(self._peak))[1])
        kept, parameters = [], []
        inclusion = np.mean([sums.probabilities() for _, sums in self._states], axis=0)
        frequent: Counter[bytes] = Counter()
        sizes: list[int] = []
        missed = np.zeros(series.size + 1)
        for draw in self._draws(rng, missed, sizes):
            trend, fitted = trend_and_fitted(series, draw)
            band.add(fitted)
            bounds, limits = self._coarse(draw, trend, fitted)
            spread, lasts = noise_variances(series, draw, fitted)[bounds[:-1]], bounds[1:] - 1
            kept.append(
                (
                    bounds[:-1],
                    trend[bounds[:-1]],
                    trend[lasts],
                    spread,
                    self._walk(draw, fitted)[lasts],
                )
            )
            parameters.append(
                parameters_of(series, draw.state) | self._ending(draw) | {"tolerance": limits}
            )
            frequent[draw.state.bounds.tobytes()] += 1
        # The sums give the mean of the proposals, so only the refusals add noise.
        inclusion += missed[1:-1] / len(sizes)
        if is_coarse := any(each["tolerance"].any() for each in parameters):
            changes = np.concatenate([each[0][1:] for each in kept])
            inclusion = np.bincount(changes - 1, minlength=series.size - 1) / len(kept)

        candidates = self._score_rivals(frequent if nominates else None, leaders)
        ranked, probabilities = candidates.ranked(
            each for each in candidates if each.score.size == 1
        )
        table = candidates_group(ranked, probabilities, "approximate")
        peaks = [each.score.estimates for each in ranked]
        table["sigma"] = labelled(
            reader, np.array(list(map(self._sigma, peaks))), "sigma", "candidate"
        )
        table["slab_variance"] = "candidate", [np.exp(each.state.logs[0]) for each in peaks]
        coverage = np.exp(
            min(logsumexp([each.log_posterior for each in ranked]) - self._log_evidence, 0)
        )
        basis = "seeded" if is_coarse else "summed"
        if is_coarse:
            sizes = [len(each[0]) for each in kept]
        elif not series.likelihood:
            sizes = [n for _, sums in self._states for n in sums.sizes(rng, len(self._states))]
        return {
            "best": self.best(ranked[0].labels).assign_attrs(converged=int(self._peak.converged)),
            "average": xr.Dataset({k: labelled(reader, v, "y") for k, v in band.ends().items()}),
            "candidates": table,
            "marginals": marginals_group(inclusion, sizes, basis).assign_attrs(coverage=coverage),
            "estimates": self._estimates(parameters).merge(pieces_group(reader, kept)),
            "path": no_path(),
        }

    def best(self, labels: np.ndarray) -> xr.Dataset:
        """Lay out the group ``best`` for the labelling of one of the candidates."""
        series, reader, bounds = self._series, self._reader, bounds_of(labels)
        draw = self._typical(self._rivals[bounds.tobytes()])
        trend, fitted = trend_and_fitted(series, draw)
        spread = np.sqrt(noise_variances(series, draw, fitted))
        best = xr.Dataset({"labels": labelled(reader, labels_of(bounds), "labels")})
        if self._coarse(draw, trend, fitted)[1].any():
            season = fitted - trend
            values = (rates_of(series) - season).T.copy()
            trend = piece_lines(values, series.times, bounds, bool(series.form.slope)).T
            fitted = trend + season
            best["segments"] = best["labels"].copy(data=labels_of(draw.state.bounds))
        parts = {"fitted": fitted, "trend": trend, "spread": spread}
        parts |= {"drift": drift_of(series, draw)} if series.form.drift else {}
        return best.assign({name: labelled(reader, each, "y") for name, each in parts.items()})

    def _draws(self, rng: Any, missed: np.ndarray, sizes: list[int]) -> Iterator[Draw]:
        """Yield draws. Of every try, note the size, and what a refusal did to the bounds."""
        series = self._series
        most = max(self._effort * min(_DRAWN_VALUES / series.y.size, _MOST_DRAWS), _FEWEST_DRAWS)
        is_thinned = series.likelihood and series.y.size <= PARAMETERS_VARY_UP_TO
        # Every draw of a long drift would be refused, so there the normal that fits it stands.
        is_corrected = is_thinned or (series.likelihood and not series.form.drift)

        def log_weight(draw: Draw, sums: Sums) -> float:
            if series.form.is_linked and len(self._states) >= CORRECTED_FROM:
                evidence = filtered(series.blocks(draw.state), series.piece_prior(draw.state))[0]
                return sums.log_excess(draw.state.bounds, evidence)
            return log_correction(series, draw) if is_corrected else 0.0

        for draw, sums in self._states:
            height = log_weight(draw, sums)
            for _ in range(-(-int(most) // len(self._states))):
                for _ in range(_TRIES_UNDER_A_LINK if is_thinned else 1):
                    state = draw.state._replace(bounds=sums.draw(rng))
                    trial = Draw(state, lines_of(series, state, rng))
                    if accepts((reached := log_weight(trial, sums)) - height, rng):
                        draw, height = trial, reached
                    missed[draw.state.bounds] += 1
                    missed[state.bounds] -= 1
                    sizes.append(len(draw.state.bounds) - 1)
                yield (
                    self._with_new_effects(draw, is_corrected, rng)
                    if series.form.covariates
                    else draw
                )

    def _with_new_effects(self, draw: Draw, is_corrected: Any, rng: Any) -> Draw:
        """Draw the covariates' effects anew, since the states are too few for their intervals."""
        series = self._series
        state = Coefficients(series, draw.state).update(draw.state, rng)
        trial = Draw(state, lines_of(series, state, rng))
        gain = log_correction(series, trial) - log_correction(series, draw) if is_corrected else 0.0
        return trial if accepts(gain, rng) else draw

    def _typical(self, peak: Peak) -> Draw:
        return Draw(peak.state, lines_of(self._series, peak.state))

    def _coarse(self, draw: Draw, trend: Any, fitted: Any) -> tuple[np.ndarray, np.ndarray]:
        series, state = self._series, draw.state
        if self._tolerance is None and not (series.memory(state) and self._reader.has("tolerance")):
            return state.bounds, np.zeros(len(series.y))
        values = rates_of(series) - fitted + trend
        values += drift_of(series, draw) if series.form.drift and not series.likelihood else 0
        bounds, limits = coarse_bounds(series, state, values, self._tolerance)
        return bounds, limits * np.ones(len(series.y))

    def _walk(self, draw: Draw, fitted: np.ndarray) -> np.ndarray:
        """Return how far a random walk has strayed from the lines, or 0 without one."""
        series = self._series
        if series.memory(draw.state) < WALKING:
            return np.broadcast_to(0.0, fitted.shape)
        return drift_of(series, draw) if series.form.drift else np.nan_to_num(series.y.T - fitted)

    def _ending(self, draw: Draw) -> dict[str, np.ndarray]:
        """Return what a forecast starts from."""
        series, (state, lines) = self._series, draw
        last, before = as_means(series, state, lines.at([-1], series.times[-1] - np.arange(2)))
        variance = lines.variance[:, -1] * series.units**2
        drift = {"last_drift": drift_of(series, draw)[-1]} if series.form.drift else {}
        return drift | {"last_trend": last, "last_slope": last - before, "last_variance": variance}

    def _score_rivals(
        self, frequent: Counter[bytes] | None, leaders: list[np.ndarray]
    ) -> Candidates:
        """Score the peak, no change, and frequent draws. Those alike within a tolerance add up."""
        peak, series = self._peak, self._series
        count = int(self._effort * min(_SCORED_VALUES / series.y.size, _MOST_RIVALS))
        keys, own = [each.tobytes() for each in leaders], peak.state.bounds.tobytes()
        if frequent:
            keys += [own, peak.state.bounds[[0, -1]].tobytes(), *dict(frequent.most_common(count))]
        states = {
            key: peak.state._replace(bounds=np.frombuffer(key, np.int64).copy()) for key in keys
        }
        peaks = [peak if key == own else settle(series, state) for key, state in states.items()]
        totals: dict[bytes, float] = {}
        for each in sorted(peaks, key=lambda each: -each.log_posterior):
            draw = self._typical(each)
            key = self._coarse(draw, *trend_and_fitted(series, draw))[0].tobytes()
            self._rivals.setdefault(key, each)
            totals[key] = np.logaddexp(totals.get(key, -np.inf), each.log_posterior)
        candidates = Candidates(lambda labels: Score(0, 0, 0))
        for key, total in totals.items():
            bounds = np.frombuffer(key, np.int64)
            log_prior = series.log_prior(len(bounds) - 2)
            score = Score(total - log_prior, log_prior, len(bounds) - 1, self._rivals[key])
            candidates.visit(
                labels_of(bounds), "no structure" if len(bounds) == 2 else "search", score
            )
        return candidates

    def _sigma(self, peak: Peak) -> np.ndarray:
        if self._series.likelihood:
            draw = self._typical(peak)
            variances = noise_variances(self._series, draw, trend_and_fitted(self._series, draw)[1])
            return np.asarray(np.sqrt(variances.mean(axis=0)))
        variances = self._series.piece_prior(peak.state).scales
        return np.asarray(
            np.sqrt(mixing(peak.state.coupling) ** 2 @ variances) * self._series.units
        )

    def _estimates(self, parameters: list[dict[str, Any]]) -> xr.Dataset:
        """Keep the draws of the model's parameters, and of its last piece, for forecasts."""
        reader = self._reader
        group: dict[str, Any] = {}
        for name in parameters[0]:
            is_ending, is_kept = (
                name.startswith("last_"),
                not any(each in name for each in _NOT_KEPT),
            )
            if is_ending or (is_kept and reader.has(name) and not reader.is_data(name)):
                values = np.array([each[name] for each in parameters])
                group[name] = labelled(
                    reader, values, "level_centre" if is_ending else name, "draw"
                )
        group["likelihood_switch"] = "draw", np.full(len(parameters), self._series.form.likelihood)
        return xr.Dataset(group)


class _Band:
    """The mean of some fitted values, and a band that holds about 90% of them."""

    def __init__(self, origin: np.ndarray) -> None:
        self._origin, self._moments, self._count = origin, np.zeros((4, *origin.shape)), 0

    def add(self, fitted: np.ndarray) -> None:
        apart, self._count = fitted - self._origin, self._count + 1
        self._moments[0] += apart
        self._moments[1] += apart**2
        np.minimum(self._moments[2], apart, out=self._moments[2])
        np.maximum(self._moments[3], apart, out=self._moments[3])

    def ends(self) -> dict[str, np.ndarray]:
        (mean, square), (lowest, highest) = self._moments[:2] / self._count, self._moments[2:]
        reach = _NINETY * np.sqrt((square - mean**2).clip(0))
        parts = mean, np.maximum(mean - reach, lowest), np.minimum(mean + reach, highest)
        return dict(zip(("fitted", "lower", "upper"), self._origin + parts, strict=True))
