"""Lay out one setting of a series: its best changes, their rivals, and each point's probability."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from ....models.series.lines import bounds_of, labels_of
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
from .papers import dataset, pieces_group
from .restating import Restated, parameters_of
from .sampler import Draw, Sampler, log_correction
from .weighing import PARAMETERS_VARY_UP_TO

# The draws and the rivals each cost a pass over the data. These bound the sum of the passes.
_MOST_DRAWS, _FEWEST_DRAWS, _DRAWN_VALUES = 300, 10, 4e6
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
        self._tolerance = None if reader.has("tolerance") else np.zeros(1)
        if reader.is_data("tolerance"):
            self._tolerance = reader.data("tolerance")
        self._rivals: dict[bytes, Restated] = {}

    def groups(self, leaders: list[np.ndarray], nominates: bool) -> dict[str, xr.Dataset]:
        """Draw from the sums, and score the ``leaders`` and, if it ``nominates``, its own best."""
        series, reader, rng = self._series, self._reader, np.random.default_rng(0)
        band, kept, parameters = _Band(self._typical(self._peak).fitted), [], []
        frequent: Counter[bytes] = Counter()
        sizes: list[int] = []
        missed = np.zeros(series.size + 1)
        for draw in self._draws(rng, missed, sizes):
            band.add((restated := Restated(series, draw)).fitted)
            bounds, limits = restated.coarse(self._tolerance)
            kept.append(restated.pieces(bounds))
            parameters.append(
                parameters_of(series, draw.state) | restated.ending() | {"tolerance": limits}
            )
            frequent[draw.state.bounds.tobytes()] += 1
        if is_coarse := any(each["tolerance"].any() for each in parameters):
            changes, sizes = (
                np.concatenate([e["start"][1:] for e in kept]),
                [len(e["start"]) for e in kept],
            )
            inclusion = np.bincount(changes - 1, minlength=series.size - 1) / len(kept)
        else:
            # The sums give the mean of the proposals, so only the refusals add noise.
            several = [sums for _, sums in self._states]
            inclusion = np.mean([each.probabilities() for each in several], axis=0)
            inclusion += missed[1:-1] / len(sizes)
            if not series.likelihood:
                sizes = [
                    size for each in several for size in each.sizes(rng, len(several)).tolist()
                ]

        candidates = self._score_rivals(frequent if nominates else None, leaders)
        ranked, probabilities = candidates.ranked(e for e in candidates if e.score.size == 1)
        table, rivals = (
            candidates_group(ranked, probabilities, "approximate"),
            [e.score.estimates for e in ranked],
        )
        table.update(
            dataset(reader, {"sigma": ("sigma", [each.sigma() for each in rivals])}, "candidate")
        )
        table["slab_variance"] = "candidate", [np.exp(each.state.logs[0]) for each in rivals]
        held = np.logaddexp.reduce([each.log_posterior for each in ranked]) - self._log_evidence
        marginals = marginals_group(inclusion, sizes, "seeded" if is_coarse else "summed")
        return {
            "best": self.best(ranked[0].labels).assign_attrs(converged=int(self._peak.converged)),
            "average": dataset(reader, {name: ("y", each) for name, each in band.ends().items()}),
            "candidates": table,
            "marginals": marginals.assign_attrs(coverage=np.exp(min(held, 0))),
            "estimates": self._estimates(parameters).assign(pieces_group(reader, kept)),
            "path": no_path(),
        }

    def best(self, labels: np.ndarray) -> xr.Dataset:
        """Lay out the group ``best`` for the labelling of one of the candidates."""
        series, bounds = self._series, bounds_of(labels)
        best, labellings = self._rivals[bounds.tobytes()], {"labels": labels_of(bounds)}
        parts = {"fitted": best.fitted, "trend": best.trend, "spread": np.sqrt(best.variances())}
        if best.coarse(self._tolerance)[1].any():
            trend = piece_lines(
                best.without_background(), series.times, bounds, bool(series.form.slope)
            ).T
            parts |= {"trend": trend, "fitted": trend + (best.fitted - best.trend)}
            labellings["segments"] = labels_of(best.state.bounds)
        parts |= {"drift": best.drift} if series.form.drift else {}
        variables = {name: ("labels", each) for name, each in labellings.items()}
        variables |= {n: (n, each) for n, each in best.effects_at(np.arange(series.size)).items()}
        return dataset(self._reader, variables | {n: ("y", each) for n, each in parts.items()})

    def _draws(self, rng: Any, missed: np.ndarray, sizes: list[int]) -> Iterator[Draw]:
        """Yield draws. Of every try, note the size, and what a refusal did to the bounds."""
        series = self._series
        most = max(self._effort * min(_DRAWN_VALUES / series.y.size, _MOST_DRAWS), _FEWEST_DRAWS)
        is_thinned = series.likelihood and series.y.size <= PARAMETERS_VARY_UP_TO
        # Every draw of a long drift would be refused, so there the normal that fits it stands.
        is_corrected = is_thinned or (series.likelihood and not series.form.drift)

        def log_weight(draw: Draw, sums: Sums) -> float:
            if series.form.is_linked and len(self._states) >= CORRECTED_FROM:
                evidence = filtered(*series.collapsed(draw.state)[:2])[0]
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
                if series.form.covariates:
                    # The states are too few for the intervals of the covariates' effects.
                    state = Coefficients(series, draw.state).update(draw.state, rng)
                    trial = Draw(state, lines_of(series, state, rng))
                    gain = log_correction(series, trial) - height if is_corrected else 0.0
                    yield trial if accepts(gain, rng) else draw
                else:
                    yield draw

    def _typical(self, peak: Peak) -> Restated:
        return Restated(self._series, Draw(peak.state, lines_of(self._series, peak.state)))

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
            key = (typical := self._typical(each)).coarse(self._tolerance)[0].tobytes()
            self._rivals.setdefault(key, typical)
            totals[key] = np.logaddexp(totals.get(key, -np.inf), each.log_posterior)
        candidates = Candidates(lambda labels: Score(0, 0, 0))
        for key, total in totals.items():
            bounds = np.frombuffer(key, np.int64)
            log_prior = series.log_prior(len(bounds) - 2)
            score = Score(total - log_prior, log_prior, len(bounds) - 1, self._rivals[key])
            origin = "no structure" if len(bounds) == 2 else "search"
            candidates.visit(labels_of(bounds), origin, score)
        return candidates

    def _estimates(self, parameters: list[dict[str, Any]]) -> xr.Dataset:
        """Keep the draws of the model's parameters, and of its last piece, for forecasts."""
        reader, variables, ends = self._reader, {}, {}
        for name in parameters[0]:
            values = [each[name] for each in parameters]
            if name.startswith("last_"):
                ends[name] = name[5:] if np.ndim(values[0]) > 1 else "y", values
            elif (
                reader.has(name)
                and not reader.is_data(name)
                and not any(e in name for e in _NOT_KEPT)
            ):
                variables[name] = name, values
        choices = np.full(len(parameters), self._series.form.likelihood)
        variables["likelihood_switch"] = "likelihood_switch", choices.tolist()
        last = dataset(reader, ends, "draw", along_time=False)
        return dataset(reader, variables, "draw").assign(last)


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
