"""Find the best changes under each setting that matters, and the setting's evidence."""

from copy import copy
from functools import cached_property, partial
from itertools import product
from typing import Self

import numpy as np
from scipy.special import softmax

from ....models.series.season import RUNGS, harmonic_count
from ....models.series.tails import HEAVY_SHARES, shares
from ....models.series.wishes import OF_NOISE
from ...core.switches import Setting, Switches, Weighed, weigh
from ..chain.sums import sums_on
from .climbing import Peak, best_bounds, climb, settle, with_frequency, with_share
from .lines import lines_of
from .periods import likely_periods
from .sampler import Sampler
from .series import COUPLED, NO_WORKING, SKEWED, Form, Series, State
from .widths import innovations_of
from .working import for_cuts

# Outliers can hide in pieces of up to this many points.
_LONE = 3
# Each piece that is tried as outliers costs several passes over the data.
_MOST_DISSOLVED, _DISSOLVED_VALUES = 12, 200_000
# In a longer series a needless part costs so much that two of them at once are negligible.
_ALL_PAIRS_UP_TO = 40
# There a setting has its neighbours tried only if it is this close to the best, in nats, or if it
# explains the series by another number of changes.
_CLOSE = 1.5
# Summing over the partitions adds less than this to a peak, and as much again for a few changes.
_HOPELESS = 25.0
# A setting this far behind, in nats, needs only a rough evidence.
_FAINT = 5.5
# A peak is not typical if this many more changes are expected. A few updates settle most of a gain.
_MOST_REDRAWN, _MANY_MORE, _ROUGH_UPDATES = 4, 2.5, 2
#: With more values than this, the parameters that the pieces share are as good as known.
PARAMETERS_VARY_UP_TO = 3_000
# The tails' decay is integrated as if the widths were known, which loses about this.
_OF_WIDTHS = 0.5


class SeriesSwitches(Switches):
    """Under a link, the switches of the noise are off."""

    def log_prior(self, setting: Setting) -> float:
        """Return that of a setting."""
        if not setting["likelihood"]:
            return super().log_prior(setting)
        if any(setting[name] for name in OF_NOISE):
            return -np.inf
        others = (name for name in self.log_priors if name not in OF_NOISE)
        return float(sum(self.log_priors[name][setting[name]] for name in others))

    def choices(self, name: str) -> list[int]:
        """Return those that a switch may take."""
        return self._allowed.get(name, [self.simplest[name]])

    def narrowed(self, **choices: list[int]) -> Self:
        """Return the same priors, with some switches kept to these choices, the first to start."""
        other, choices = copy(self), {n: each for n, each in choices.items() if n in self._allowed}
        other._allowed = self._allowed | {name: sorted(each) for name, each in choices.items()}
        other.simplest = Setting(self.simplest | {name: each[0] for name, each in choices.items()})
        return other


def weigh_settings(
    series: Series, switches: SeriesSwitches, *, is_thorough: bool = False
) -> list[Weighed[Sampler]]:
    """Return the settings that were solved, best first, with evidences by Laplace's method.

    Noise and links explain a series so differently that each has a search of its own.
    """
    solver = _Solver(series, switches, is_thorough or series.size <= _ALL_PAIRS_UP_TO)
    likelihoods, weighed = switches.choices("likelihood"), []
    if likelihoods[0] == 0:
        weighed += weigh(switches.narrowed(likelihood=[0]), solver.solve)
        weighed += solver.estimate_the_rest(weighed)
    if links := [each for each in likelihoods[::-1] if each]:
        off = {name: [0] for name in OF_NOISE}
        weighed += weigh(switches.narrowed(likelihood=links, **off), solver.solve)
    return ranked([each for each in weighed if each.log_posterior > -np.inf])


def ranked(weighed: list[Weighed[Sampler]]) -> list[Weighed[Sampler]]:
    """Give the settings their probabilities, and put them in that order."""
    for each, chance in zip(
        weighed, softmax([each.log_posterior for each in weighed]), strict=True
    ):
        each.probability = float(chance)
    return sorted(weighed, key=lambda each: -each.log_posterior)


class _Solver:
    def __init__(self, series: Series, switches: SeriesSwitches, is_thorough: bool) -> None:
        self._series, self._switches, self._is_thorough = series, switches, is_thorough
        self._peaks: dict[Form, Peak | None] = {}
        self._are_close: dict[Setting, bool] = {}
        # The best log posterior and its number of bounds, under noise and under a link.
        self._tops = [(-np.inf, 0)] * 2

    def solve(self, setting: Setting, near: Weighed[Sampler] | None) -> tuple[float, Sampler]:
        """Return a setting's evidence. One that is ruled out has the sampler of its neighbour."""
        form = Form(**setting)
        if near is None:
            peak = self._build_up(form)
        elif self._is_hopeless(form, near) or not (peak := self._visit(form, near.found.peak)):
            return -np.inf, near.found
        assert peak is not None
        sampler, log_prior = Sampler(peak), self._switches.log_prior(setting)
        evidence, bounds = peak.log_posterior, peak.state.bounds
        deficit = max(self._tops)[0] - evidence - log_prior
        if near and len(bounds) == len(near.found.peak.state.bounds):
            # Such changes have about the same rivals, and a few outliers add none.
            rivals = near.log_evidence - near.found.peak.log_posterior
            is_alike = form == near.found.series.form._replace(tails=1)
            if deficit - rivals > _FAINT or (is_alike and peak.state.share < HEAVY_SHARES[0]):
                evidence, deficit = evidence + rivals, np.inf
        if deficit < _HOPELESS * max(len(bounds) / 5, 1):
            evidence = _summed(sampler) + _OF_WIDTHS * bool(form.tails)
        kind = bool(form.likelihood)
        self._tops[kind] = max(self._tops[kind], (evidence + log_prior, len(bounds)))
        return evidence, sampler

    def estimate_the_rest(self, weighed: list[Weighed[Sampler]]) -> list[Weighed[Sampler]]:
        """Weigh each choice that cheap signs ruled out everywhere, at the best changes alone."""
        best, solved = weighed[0], [each.setting for each in weighed if each.log_evidence > -np.inf]
        peak, estimates = best.found.peak, []
        for setting in self._switches.around(best.setting):
            is_new = any(all(other[name] != setting[name] for other in solved) for name in setting)
            if is_new and not setting["likelihood"]:
                series = self._series.with_form(Form(**setting))
                state = _carried(series, peak, peak.state.bounds)
                if series.form.season > peak.series.form.season:
                    state = series.with_season(state, self._periods(must_find=True)[0], 0)
                rare_or_heavy = shares(series.size)[0], HEAVY_SHARES[0]
                state = state._replace(share=rare_or_heavy[series.form.tails == SKEWED])
                rough = settle(series, state, _ROUGH_UPDATES)
                evidence = best.log_evidence + rough.log_posterior - peak.log_posterior
                estimates.append(
                    Weighed(setting, evidence, self._switches.log_prior(setting), Sampler(rough))
                )
        return estimates

    def _is_hopeless(self, form: Form, near: Weighed[Sampler]) -> bool:
        """Tell by cheap signs that a setting is not worth solving."""
        peak = near.found.peak
        if self._is_thorough:
            return False
        top, n_bounds = self._tops[bool(form.likelihood)]
        is_close = near.log_posterior > top - _CLOSE or len(peak.state.bounds) != n_bounds
        if not self._are_close.setdefault(near.setting, is_close):
            return True
        if form.tails and not peak.series.form.tails:
            if form.tails == SKEWED and 1 in self._switches.choices("tails"):
                even = self._peaks.get(form._replace(tails=1))
                return even is None or even.log_posterior < peak.log_posterior - _CLOSE
            return peak.series.size > 10 * _ALL_PAIRS_UP_TO and not _may_have_tails(peak)
        return False

    def _build_up(self, form: Form) -> Peak | None:
        """Add the forced parts one at a time."""
        so_far = form._replace(season=0, channels=min(form.channels, 1), variances=0, tails=0)
        peak = self._visit(so_far, None)
        for name, choice in form._asdict().items():
            peak = self._visit(so_far := so_far._replace(**{name: choice}), peak)
        return peak

    def _visit(self, form: Form, near: Peak | None) -> Peak | None:
        if form not in self._peaks:
            if form.tails == SKEWED and near and not near.series.form.tails:
                near = self._visit(form._replace(tails=1), near)
            starts = self._starts(self._series.with_form(form), near)
            if not (form.memory or form.tails):
                starts = sorted(starts, key=_height)[-1:]
            peak = max(map(climb, starts), key=_height, default=None)
            if peak and form.tails and not (near and near.series.form.tails):
                peak = _with_outliers(peak)
            if peak and form.tails and not (near and near.series.form.tails == form.tails):
                peak = _with_best_share(peak)
            self._peaks[form] = peak and with_frequency(peak)
        return self._peaks[form]

    def _starts(self, series: Series, near: Peak | None) -> list[Peak]:
        """Start from no change, and from a neighbour's changes."""
        form, choices = series.form, [np.array([0, series.size])]
        if near is None:
            starts = [settle(series, series.start(choices[0]))]
            if not form.likelihood:
                # With the noise that neighbours suggest, and not that of the whole series.
                logs, state = starts[0].state.logs, series.start(choices[0])
                state.logs[0] = logs[0] if series.priors.slab_is_fixed else max(*logs[1:], 0) + 1
                starts.append(settle(series, state._replace(bounds=best_bounds(series, state))))
            return starts
        if len(near.state.bounds) > 2:
            choices.append(near.state.bounds)
            if form.tails and np.diff(near.state.bounds).min() <= _LONE:
                # Join each short piece to the one before it.
                firsts = near.state.bounds[:-1][np.diff(near.state.bounds) > _LONE]
                choices.append(np.concatenate([[0], firsts[1:], [series.size]]))
        states = [_carried(series, near, bounds) for bounds in choices]
        if not form.season or near.series.form.season:
            if form.tails and not near.series.form.tails:
                # From a normal's scale, most values would seem narrow, and the wide ones rare.
                states.append(with_share(series, states[-1], HEAVY_SHARES[0]))
            return [settle(series, state) for state in states]
        seasons = self._seasons()
        trials = [
            [settle(series, series.with_season(e, *each)) for e in states] for each in seasons
        ]
        return max(trials, key=lambda peaks: max(map(_height, peaks)), default=[])

    def _seasons(self) -> list[tuple[float, int]]:
        """Return the periods and rungs to try, without two that have the same harmonics."""
        periods = self._periods(must_find=0 not in self._switches.choices("season"))
        pairs = product(periods, range(len(RUNGS) - 1, -1, -1))
        return list({(p, harmonic_count(rung, p)): (p, rung) for p, rung in pairs}.values())

    def _periods(self, must_find: bool) -> list[float]:
        if period := self._series.priors.period:
            return [period]
        return likely_periods(self._innovations, self._series.times, must_find)

    @cached_property
    def _innovations(self) -> np.ndarray:
        """Those about one line, since changes can hide a season."""
        series = self._series.with_form(Form(slope=1, memory=1, channels=1))
        state = settle(series, series.start(np.array([0, series.size]))).state
        values, variances, *_ = innovations_of(series, state, lines_of(series, state))
        return np.asarray((values / np.sqrt(variances)).clip(-4, 4))


def _summed(sampler: Sampler) -> float:
    """Return a partition's posterior density over its probability, which is the evidence (Chib).

    That probability is taken at the parameters that suit the partition. Where many changes are in
    doubt those of the peak are not typical, so it is taken again at partitions that are drawn.
    """
    peak, sums, rng = sampler.peak, sampler.sums, np.random.default_rng(0)
    series, found = peak.series, [peak.log_posterior - sums.log_chance(peak.state.bounds)]
    for _ in range(_MOST_REDRAWN * (series.y.size <= PARAMETERS_VARY_UP_TO)):
        if sums.probabilities().sum() < len(peak.state.bounds) - 2 + _MANY_MORE:
            break
        bounds = max((sums.draw(rng) for _ in range(2)), key=len)
        peak = settle(series, peak.state._replace(bounds=bounds))
        state = for_cuts(series, peak.state)
        sums = sums_on(partial(series.trellis, state), sums.pool, series.log_odds(len(bounds) - 2))
        found.append(peak.log_posterior - sums.log_chance(bounds))
    return max(found)


def _height(peak: Peak) -> float:
    return peak.log_posterior


def _carried(series: Series, near: Peak, bounds: np.ndarray) -> State:
    """Start from what a neighbouring form has fitted, as far as it applies."""
    start, form, state = series.start(bounds), series.form, near.state
    if form.season:
        names = "period", "frequency_spread", "rung", "season"
        start = start._replace(**{name: getattr(state, name) for name in names})
    if not series.has_units_of(near.series):
        return start._replace(memory=state.memory, season=0 * start.season)
    return state._replace(
        bounds=bounds,
        period=start.period,
        season=start.season,
        coupling=state.coupling * (form.channels == COUPLED),
        skew=state.skew * (form.tails == SKEWED),
        working=state.working if form.tails or form.likelihood else NO_WORKING,
    )


def _may_have_tails(peak: Peak) -> bool:
    """Look for tails in the innovations, and for outliers that hide in short pieces."""
    if np.diff(peak.state.bounds).min() <= _LONE or peak.series.form.variances:
        return True
    lines = lines_of(peak.series, peak.state)
    innovations, variances, _, is_mixed = innovations_of(peak.series, peak.state, lines)
    squares = (innovations**2 / variances)[is_mixed]
    # The kurtosis of normal noise is 3, with a variance of 24/n.
    return bool(np.mean(squares**2) > (3 + 2 * np.sqrt(24 / squares.size)) * np.mean(squares) ** 2)


def _with_best_share(peak: Peak) -> Peak:
    """Walk along the shares of heavy tails. The scale adapts to each, so EM alone would stay."""
    series, options, start = peak.series, HEAVY_SHARES, peak
    if series.y.size > _DISSOLVED_VALUES / _MOST_DISSOLVED or peak.state.share < options[0]:
        return peak
    for side in (2, -2):
        while 0 <= (at := options.searchsorted(peak.state.share) + side) < len(options):
            trial = settle(series, with_share(series, peak.state, options[at]))
            if _height(trial) <= _height(peak) or trial.state.share == peak.state.share:
                break
            peak = trial
    return peak if peak is start else climb(peak)


def _with_outliers(peak: Peak) -> Peak:
    """Try each of the shortest pieces in turn as outliers, which no climb at its widths would."""
    bounds, lengths = peak.state.bounds, np.diff(peak.state.bounds)
    count = min(np.sum(lengths <= _LONE), _DISSOLVED_VALUES // peak.series.y.size, _MOST_DISSOLVED)
    for piece in np.argsort(lengths, kind="stable")[:count]:
        ends = bounds[piece : piece + 2]
        left = np.union1d(np.setdiff1d(peak.state.bounds, ends), bounds[[0, -1]])
        peak = max(peak, settle(peak.series, peak.state._replace(bounds=left)), key=_height)
    return peak if len(peak.state.bounds) == len(bounds) else climb(peak)
