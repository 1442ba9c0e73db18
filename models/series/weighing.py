"""Choose the departures of a series by their evidence, one step from the best at a time."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .climbing import Peak, best_bounds, climb, settle
from .conditionals import innovations_of, lines_of
from .pieces import BINARY, COUNTS, NORMAL
from .problem import NO_WORKING, Form, Series, State
from .season import likely_periods, most_harmonics

#: Before the data, each departure is this much less probable than its absence.
PRIOR_ODDS = 0.1
SWITCHES = ("slope", "memory", "variances", "tails", "skew")
_MOST_STEPS = 8
# Outliers can hide in pieces of up to this many points.
_LONE = 3
# With this much memory an outlier leaves no spike in the series, only in its innovations.
_LINGERING = 0.5
#: A series with more points is first looked at in two samples, each of so many.
SCREENED_FROM, _SAMPLE = 25_000, 4_000
_BLOCKS_IN_A_PIECE = 50


class Choices(NamedTuple):
    """What may be chosen. A switch that ``forced`` leaves out is weighed.

    ``forced`` may also hold ``overdispersed``, and ``season``. ``period`` is 0 unless it is given.
    """

    forced: dict[str, bool]
    period: float = 0.0
    has_spikes: bool = True


class Weighed(NamedTuple):
    """The best form with its changes, and each departure's probability given the other choices."""

    peak: Peak
    probabilities: dict[str, float]


def weigh(families: list[Series], choices: Choices) -> Weighed:
    """Find the most probable form, given the series as each family would model it."""
    searches = [_Search(series, choices) for series in families]
    best = max((search.best() for search in searches), key=searches[0].score)
    peaks = [peak for search in searches for peak in search.peaks.values()]
    scores = np.array([searches[0].score(peak) for peak in peaks])
    tables, chances = [departures_of(peak.series.form) for peak in peaks], {}
    for name in tables[0]:
        has = np.array([table[name] for table in tables])
        if has.any():
            odds = np.logaddexp.reduce(scores[has]) - np.logaddexp.reduce(scores[~has])
            chances[name] = float(expit(odds))
    return Weighed(best, chances)


def screen(series: Series, choices: Choices) -> dict[str, float]:
    """Return the greater of each departure's probabilities in two samples of a long series.

    Fast departures show in a stretch at full detail, and slow ones in the means of blocks. Those
    stay short beside the stretch's pieces, since a change in every few would pass for memory.
    """

    def weighed(width: int) -> Weighed | None:
        start = (series.size - width * _SAMPLE) // 2
        stretch = np.s_[start : start + width * _SAMPLE]
        blocks = series.y[:, stretch].reshape(len(series.y), _SAMPLE, width)
        counts = np.isfinite(blocks).sum(axis=2)
        if width > 1 and (counts < width / 2).any():
            return None
        y = blocks[..., 0] if width == 1 else np.nansum(blocks, axis=2) / counts
        times = series.times[stretch].reshape(_SAMPLE, width).mean(axis=1) / width
        kept = series.priors.kept_count * _SAMPLE / series.size
        priors = series.priors._replace(
            noise_sums=series.priors.noise_sums / width, kept_count=kept
        )
        return weigh([replace(series, y=y, times=times, priors=priors)], choices)

    has_values = np.isfinite(series.y[:, (series.size - _SAMPLE) // 2 :][:, :_SAMPLE]).mean(axis=1)
    near = weighed(1) if has_values.min() >= 0.5 else None
    widest = series.size // _SAMPLE
    if near and (n_changes := len(near.peak.state.bounds) - 2):
        widest = min(widest, max(_SAMPLE // (_BLOCKS_IN_A_PIECE * n_changes), 2))
    far = near and weighed(widest)
    if not (near and far):
        return dict.fromkeys((*SWITCHES, "season"), 1.0)
    ones, others = near.probabilities, far.probabilities
    return {name: max(ones.get(name, 0), others.get(name, 0)) for name in ones | others}


def fit_form(series: Series) -> Peak:
    """Find the best changes under the series' own form, by way of the forms that it holds."""
    search, form = _Search(series, Choices({})), series.form
    peak = search.visit(Form(form.family), None)
    for name in ("slope", "memory", "period", "variances", "tails", "skew", "overdispersed"):
        if getattr(form, name):
            fields = (name, "n_harmonics") if name == "period" else (name,)
            more = {field: getattr(form, field) for field in fields}
            peak = search.visit(peak.series.form._replace(**more), peak)
    return peak


def departures_of(form: Form) -> dict[str, bool]:
    """Tell which departures a form has."""
    return {
        **{name: getattr(form, name) for name in (*SWITCHES, "overdispersed")},
        "season": form.period > 0,
        "counts": form.family == COUNTS,
        "binary": form.family == BINARY,
    }


class _Search:
    def __init__(self, series: Series, choices: Choices) -> None:
        self._series, self._choices = series, choices
        self.peaks: dict[Form, Peak] = {}
        self._periods: list[float] | None = None

    def score(self, peak: Peak) -> float:
        form, choices = peak.series.form, self._choices
        present = departures_of(form)
        count = sum(present[name] for name in present if name not in choices.forced)
        score = peak.log_posterior + np.log(PRIOR_ODDS) * count
        if form.period:
            # A period that was found is one of about n/2, and its harmonics one of so many counts.
            score -= np.log(
                most_harmonics(form.period) * (1 if choices.period else peak.series.size / 2)
            )
        is_unfounded = form.tails and not (choices.has_spikes or "tails" in choices.forced)
        if is_unfounded and peak.series.rows(peak.state).memory < _LINGERING:
            return -np.inf
        return float(score)

    def best(self) -> Peak:
        """Start from the forced departures, and add or drop the best one until none helps."""
        forced, family = self._choices.forced, self._series.form.family
        on = {name: True for name in (*SWITCHES, "overdispersed") if forced.get(name)}
        peak = self.visit(Form(family), None)
        peak = self.visit(Form(family)._replace(**on), peak)
        if forced.get("season"):
            peak = next(self.seasons(peak), None) or _refuse_season()
        for _ in range(_MOST_STEPS):
            higher = max(self.around(peak), key=self.score, default=peak)
            if self.score(higher) <= self.score(peak):
                break
            peak = higher
        return peak

    def visit(self, form: Form, near: Peak | None) -> Peak:
        """Climb from no change, and from a neighbour's changes."""
        if form in self.peaks:
            return self.peaks[form]
        series = self._series.with_form(form)
        whole = np.array([0, series.size])
        starts = [settle(series, _carried(series, near, whole))]
        if near and len(near.state.bounds) > 2:
            starts.append(settle(series, _carried(series, near, near.state.bounds)))
            if form.tails and np.diff(near.state.bounds).min() <= _LONE:
                starts.append(settle(series, _carried(series, near, _without_lone(near))))
        elif not near and form.family == NORMAL:
            # With the noise that neighbours suggest, and not that of the whole series.
            state = starts[0].state
            slab = state.logs[0] if series.priors.slab_is_fixed else max(*state.logs[1:], 0) + 1
            state = state._replace(logs=np.append(slab, 0 * state.logs[1:]))
            starts.append(settle(series, state._replace(bounds=best_bounds(series, state))))
        if not (form.memory or form.tails):
            starts = [max(starts, key=lambda peak: peak.log_posterior)]
        self.peaks[form] = max(map(climb, starts), key=lambda peak: peak.log_posterior)
        return self.peaks[form]

    def around(self, peak: Peak) -> Iterator[Peak]:
        form, forced = peak.series.form, self._choices.forced
        if form.family == COUNTS and "overdispersed" not in forced:
            yield self.visit(form._replace(overdispersed=not form.overdispersed), peak)
        if form.family != NORMAL:
            return
        for name in (name for name in SWITCHES if name not in forced):
            other = form._replace(**{name: not getattr(form, name)})
            if other.skew and not other.tails:
                if name == "skew" or "skew" in forced:
                    continue
                other = other._replace(skew=False)
            is_founded = self._choices.has_spikes or form.memory
            if name == "tails" and other.tails and not (is_founded and _may_have_tails(peak)):
                continue
            yield self.visit(other, peak)
        if form.period and "season" not in forced:
            yield self.visit(form._replace(period=0.0, n_harmonics=0), peak)
        elif not form.period and "season" not in forced:
            yield from self.seasons(peak)

    def seasons(self, peak: Peak) -> Iterator[Peak]:
        """Add the best season. Changes can hide one, so it is sought about a single line."""
        if self._periods is None:
            self._periods = [self._choices.period] if self._choices.period else self._find_periods()
        trials = []
        for period in self._periods:
            most = most_harmonics(period)
            for count in sorted({1, min(2, most), min(4, most), most}):
                series = self._series.with_form(
                    peak.series.form._replace(period=period, n_harmonics=count)
                )
                ends = (peak.state.bounds, peak.state.bounds[[0, -1]])[
                    : 1 + (len(peak.state.bounds) > 2)
                ]
                trials += [settle(series, _carried(series, peak, each)) for each in ends]
        if trials:
            yield self.visit(max(trials, key=self.score).series.form, peak)

    def _find_periods(self) -> list[float]:
        series = self._series.with_form(Form(slope=True, memory=True))
        state = settle(series, series.start(np.array([0, series.size]))).state
        innovations, variances, _ = innovations_of(series, state, lines_of(series, state))
        return likely_periods((innovations / np.sqrt(variances)).clip(-4, 4), series.times)


def _refuse_season() -> Peak:
    raise ValueError("No season shows in y. Give its period in steps, as in season=12.")


def _carried(series: Series, near: Peak | None, bounds: np.ndarray) -> State:
    """Start from what a neighbouring form has fitted, as far as it applies."""
    start = series.start(bounds)
    if near is None:
        return start
    form, other, state = series.form, near.series.form, near.state
    has_same_season = (form.period, form.n_harmonics) == (other.period, other.n_harmonics)
    return state._replace(
        bounds=bounds,
        on_grid=state.on_grid if len(form.grid[0]) == len(other.grid[0]) else start.on_grid,
        season=state.season if has_same_season else start.season,
        skew=state.skew * form.skew,
        working=state.working if form.tails else NO_WORKING,
    )


def _may_have_tails(peak: Peak) -> bool:
    """Look for tails in the innovations, and for outliers that hide in short pieces."""
    if np.diff(peak.state.bounds).min() <= _LONE or peak.series.form.variances:
        return True
    lines = lines_of(peak.series, peak.state)
    innovations, variances, _ = innovations_of(peak.series, peak.state, lines)
    squares = innovations**2 / variances
    squares[:, peak.state.bounds[1:-1]] = np.nan
    # The kurtosis of normal noise is 3, with a variance of 24/n.
    return bool(
        np.nanmean(squares**2) / np.nanmean(squares) ** 2 > 3 + 2 * np.sqrt(24 / squares.size)
    )


def _without_lone(peak: Peak) -> np.ndarray:
    """Join each short piece to the one before it. The search drops a change that is left over."""
    bounds = peak.state.bounds
    starts = bounds[:-1][np.diff(bounds) > _LONE]
    return np.concatenate([[0], starts[1:], bounds[-1:]])
