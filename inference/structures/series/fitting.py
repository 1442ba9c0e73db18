"""Fit a series with departures: its best changes, their rivals, and each point's probability."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from ....models.inputs.messages import warn
from ....models.series.climbing import Peak, settle
from ....models.series.conditionals import Lines, lines_of
from ....models.series.densities import labels_of
from ....models.series.problem import State
from ....models.series.tolerance import Stretches
from ....models.threads import one_blas_thread
from ...core.candidates import Candidates, Score, candidates_group
from ...core.marginals import marginals_group
from ...core.model_reader import ModelReader
from ...core.results import no_path
from ...core.structure_fit import checked_path
from ...core.work import Work
from ..chain.sums import Sums, sums_on
from .reading import Problem, read_problem
from .restating import in_users_units, parameters_of
from .sampler import Sampler, summer

# With more values than this, the parameters that the pieces share are as good as known.
_PARAMETERS_VARY_UP_TO = 3_000
_STATES, _SWEEPS = 20, 4
# The draws and the rivals each cost a pass over the data. These bound the sum of the passes.
_MOST_DRAWS, _FEWEST_DRAWS, _DRAWN_VALUES = 400, 10, 4e6
_MOST_RIVALS, _SCORED_VALUES = 20, 1e5
_NINETY = 1.645


def fit_series(
    reader: ModelReader, work: Work, *, refine: bool = True, spike_variances: Any = None
) -> dict[str, xr.Dataset]:
    """Return the groups of the result."""
    if not refine or checked_path(spike_variances) is not None:
        warn(
            "This series departs from the paper's model, so it is not solved along a path, and "
            'refine and spike_variances do nothing. Build it with likelihood="normal" for those.'
        )
    with one_blas_thread():
        work.report("Finding the changes")
        problem = read_problem(reader)
        work.report("Summing over the changes")
        survey = _Survey(problem)
        candidates = _score_rivals(problem, survey.frequent)
    if not problem.peak.converged:
        warn("The fit stopped at its limit of iterations, so a better structure may be near.")
    ranked, probabilities = candidates.ranked(each for each in candidates if each.score.size == 1)
    best = _best_group(reader, problem, ranked[0].score.estimates)
    table = candidates_group(ranked, probabilities, "approximate")
    sigmas = np.array([_sigma(each.score.estimates) for each in ranked])
    sigmas = sigmas[:, : reader.data("noise_prior_sum").size]
    table["sigma"] = _labelled(reader, sigmas, "sigma", "candidate")
    table["slab_variance"] = "candidate", [np.exp(e.score.estimates.state.logs[0]) for e in ranked]
    n_visited = sum(survey.drawn[each.run_lengths.tobytes()] for each in ranked)
    marginals = marginals_group(survey.inclusion, survey.sizes, survey.basis)
    return {
        "best": best.assign_attrs(converged=int(problem.peak.converged)),
        "average": xr.Dataset({k: _labelled(reader, v, "y") for k, v in survey.averages().items()}),
        "candidates": table,
        "marginals": marginals.assign_attrs(coverage=(n_visited + 0.5) / (len(survey.sizes) + 0.5)),
        "estimates": _estimates_group(reader, survey.parameters),
        "path": no_path(),
    }


class _Survey:
    """Sums over all partitions, and seeded draws from those sums."""

    def __init__(self, problem: Problem) -> None:
        series, rng = problem.peak.series, np.random.default_rng(0)
        self._series, self._is_coarse = series, problem.tolerance.any()
        self.inclusion, self.sizes = np.zeros(series.size - 1), []
        self.parameters: list[dict[str, Any]] = []
        self.frequent: Counter[bytes] = Counter()
        self.drawn: Counter[bytes] = Counter()
        self.basis = "seeded" if self._is_coarse else "summed"
        self._origin = self._mean_of(problem.peak.state, lines_of(series, problem.peak.state))
        self._moments = np.zeros((4, *series.y.shape))
        states = list(_states(problem.peak, rng))
        n_draws = np.clip(_DRAWN_VALUES // series.y.size, _FEWEST_DRAWS, _MOST_DRAWS) // len(states)
        for state, sums in states:
            self.inclusion += 0 if self._is_coarse else sums.probabilities() / len(states)
            for _ in range(int(n_draws)):
                drawn = state._replace(bounds=sums.draw(rng))
                self._add(drawn, lines_of(series, drawn, rng))
                self.sizes.append(len(kept := problem.coarse(drawn)) - 1)
                self.drawn[np.diff(kept).astype(np.int32).tobytes()] += 1
                self.inclusion[kept[1:-1] - 1] += self._is_coarse / (n_draws * len(states))

    def averages(self) -> dict[str, np.ndarray]:
        """Return the mean of the fitted values, and a band that holds about 90% of them."""
        total, squares, lowest, highest = self._moments
        mean = total / len(self.sizes)
        reach = _NINETY * np.sqrt((squares / len(self.sizes) - mean**2).clip(0))
        parts = mean, np.maximum(mean - reach, lowest), np.minimum(mean + reach, highest)
        values = (in_users_units(self._series, self._origin + each) for each in parts)
        return dict(zip(("fitted", "lower", "upper"), values, strict=True))

    def _mean_of(self, state: State, lines: Lines) -> np.ndarray:
        trend = lines.trend(self._series.times)
        return trend + state.season @ self._series.waves if state.season.size else trend

    def _add(self, state: State, lines: Lines) -> None:
        series, apart = self._series, self._mean_of(state, lines) - self._origin
        self._moments[0] += apart
        self._moments[1] += apart**2
        np.minimum(self._moments[2], apart, out=self._moments[2])
        np.maximum(self._moments[3], apart, out=self._moments[3])
        self.frequent[state.bounds.tobytes()] += 1
        last = lines.level[:, -1] + lines.slope[:, -1] * (series.times[-1] - lines.middles[-1])
        ending = {
            "last_trend": in_users_units(series, last),
            "last_slope": lines.slope[:, -1] * series.units,
            "last_variance": lines.variance[:, -1] * series.units**2,
        }
        self.parameters.append(parameters_of(series, state) | ending)


def _states(peak: Peak, rng: Any) -> Iterator[tuple[State, Sums]]:
    """Yield values of the shared parameters, each with its sums over the partitions."""
    sampler, state = Sampler(peak), peak.state
    if peak.series.y.size > _PARAMETERS_VARY_UP_TO:
        yield state, sampler.sums
        return
    for _ in range(_STATES):
        for _ in range(_SWEEPS):
            state = sampler.advance(state, rng)[0]
        log_odds = sampler.draw_log_odds(state, rng)
        yield state, sums_on(summer(peak.series, state), sampler.sums.pool, log_odds)


def _score_rivals(problem: Problem, frequent: Counter[bytes]) -> Candidates:
    """Score the peak, no change, and frequent draws. Those alike within the tolerance add up."""
    peak, series = problem.peak, problem.peak.series
    count = min(int(_SCORED_VALUES // series.y.size), _MOST_RIVALS)
    others = [peak.state.bounds[[0, -1]].tobytes(), *dict(frequent.most_common(count))]
    peaks = [peak]
    alike: dict[Any, Any] = {}
    for key in (key for key in dict.fromkeys(others) if key != peak.state.bounds.tobytes()):
        bounds = np.frombuffer(key, np.int64).copy()
        peaks.append(settle(series, peak.state._replace(bounds=bounds)))
    for each in sorted(peaks, key=lambda each: -each.log_posterior):
        alike.setdefault(problem.coarse(each.state).tobytes(), []).append(each)
    candidates = Candidates(lambda labels: Score(0, 0, 0))
    for key, members in alike.items():
        bounds = np.frombuffer(key, np.int64)
        total = np.logaddexp.reduce([each.log_posterior for each in members])
        log_prior = series.log_prior(len(bounds) - 2)
        score = Score(total - log_prior, log_prior, len(bounds) - 1, members[0])
        candidates.visit(labels_of(bounds), "no structure" if len(bounds) == 2 else "search", score)
    return candidates


def _best_group(reader: ModelReader, problem: Problem, peak: Peak) -> xr.Dataset:
    series, state = peak.series, peak.state
    lines, bounds, values = (
        lines_of(series, state),
        problem.coarse(state),
        series.rows(state).values,
    )
    trend = lines.trend(series.times)
    best = xr.Dataset({"labels": reader.labelled(labels_of(bounds), reader.dims("labels"))})
    if problem.tolerance.any():
        trend = Stretches(values, series.times, bounds, series.form.slope).lines()
        best["segments"] = best["labels"].copy(data=labels_of(state.bounds))
    parts = {
        "fitted": in_users_units(series, trend + state.season @ series.waves),
        "trend": in_users_units(series, trend),
        "spread": np.sqrt(lines.along(lines.variance)).T * series.units,
    }
    return best.assign({name: _labelled(reader, each, "y") for name, each in parts.items()})


def _sigma(peak: Peak) -> np.ndarray:
    if peak.series.form.family:
        lines = lines_of(peak.series, peak.state)
        return np.sqrt([lines.along(lines.variance).mean()])
    return np.sqrt(parameters_of(peak.series, peak.state)["noise_variance"])


def _estimates_group(reader: ModelReader, parameters: list[dict[str, Any]]) -> xr.Dataset:
    """Keep the seeded draws of the model's parameters, and of its last piece, for forecasts."""
    group = xr.Dataset()
    for name in parameters[0]:
        values = np.array([each[name] for each in parameters])
        if name.startswith("last_"):
            group[name] = _labelled(reader, values, "level_centre", "draw")
        elif reader.has(name) and values.size and not reader.is_data(name):
            group[name] = _labelled(reader, values, name, "draw")
    return group


def _labelled(reader: ModelReader, values: np.ndarray, like: str, *first: str) -> xr.DataArray:
    """Label values as a variable of the model. A single series has no axis for channels."""
    dims = (*first, *reader.dims(like))
    return reader.labelled(values.reshape(values.shape[: len(dims)]), dims)
