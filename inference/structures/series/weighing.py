"""Find the best changes under each setting that matters, and the setting's evidence."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Self

import numpy as np
from scipy.special import softmax

from ....models.series.memory import MEMORIES, N_DRIFTS
from ....models.series.season import RUNGS
from ....models.series.tails import HEAVY_SHARES, shares
from ....models.series.wishes import GROWING, OF_NOISE
from ...core.switches import Setting, Switches, Weighed, weigh
from ..chain.sums import sums_on
from .climbing import Peak, best_bounds, climb, settle, with_frequencies, with_share
from .lines import lines_of
from .periods import likely_periods
from .sampler import Sampler
from .series import COUPLED, NO_WORKING, SKEWED, Form, Season, Series, State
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
    """Under a link, the switches of the noise are off. So is the memory under a drift."""

    #: Takes a setting and a solved neighbour. From another it may still be worth solving.
    passes_over: Callable[[Setting, Setting], bool] | None = None

    def log_prior(self, setting: Setting) -> float:
        """Return that of a setting."""
        off = OF_NOISE if setting["likelihood"] else ("memory",) * setting["drift"]
        if any(setting[name] for name in off):
            return -np.inf
        others = (name for name in self.log_priors if name not in off)
        total = sum(self.log_priors[name][setting[name]] for name in others)
        if setting["likelihood"] == GROWING and "season" in self.log_priors:
            total -= (
                np.logaddexp.reduce(self.log_priors["season"][1:]) if setting["season"] else np.inf
            )
        return float(total)

    def around(self, setting: Setting) -> Iterator[Setting]:
        """Have memory and a drift replace each other, and leave out what a search passes over."""
        for other in super().around(setting):
            if other["memory"] and other["drift"]:
                other = other.turned("memory" if setting["memory"] else "drift", 0)
            if not (self.passes_over and self.passes_over(other, setting)):
                yield other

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
        weighed += solver.search(switches.narrowed(likelihood=[0]))
        weighed += solver.estimate_the_rest(weighed)
    off = {name: [0] for name in OF_NOISE}
    if links := [each for each in likelihoods[::-1] if 0 < each < GROWING]:
        weighed += solver.search(switches.narrowed(likelihood=links, **off))
        weighed += solver.estimate_the_rest(weighed) if likelihoods[0] else []
    if GROWING in likelihoods and solver.shows_a_season():
        seasons = [each for each in switches.choices("season") if each]
        weighed += solver.search(switches.narrowed(likelihood=[GROWING], season=seasons, **off))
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
        self._posteriors: dict[Setting, float] = {}
        self._innovations: dict[tuple[float, ...], np.ndarray] = {}
        # The best log posterior and its number of bounds, in each of the searches.
        self._tops = [(-np.inf, 0)]

    def search(self, switches: SeriesSwitches) -> list[Weighed[Sampler]]:
        """Weigh the settings near the best."""
        switches.passes_over = self._is_hopeless
        self._tops.append((-np.inf, 0))
        return weigh(switches, self._solve)

    def _solve(self, setting: Setting, near: Weighed[Sampler] | None) -> tuple[float, Sampler]:
        """Return a setting's evidence. Without a period to try, that is 0."""
        form = Form(**setting)
        if near is None:
            peak = self._build_up(form)
        elif not (peak := self._visit(form, near.found.peak)):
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
        self._tops[-1] = max(self._tops[-1], (evidence + log_prior, len(bounds)))
        self._posteriors[setting] = evidence + log_prior
        return evidence, sampler

    def estimate_the_rest(self, weighed: list[Weighed[Sampler]]) -> list[Weighed[Sampler]]:
        """Weigh each choice that cheap signs ruled out everywhere, at the best changes alone."""
        best, solved = weighed[0], [each.setting for each in weighed if each.log_evidence > -np.inf]
        peak, estimates = best.found.peak, []
        for setting in self._switches.around(best.setting):
            is_new = any(all(other[name] != setting[name] for other in solved) for name in setting)
            is_next = setting["season"] <= len(seasons := peak.state.seasons) + 1
            is_new = is_new and self._switches.log_prior(setting) > -np.inf
            if is_new and is_next and setting["likelihood"] == best.setting["likelihood"]:
                series = self._series.with_form(Form(**setting))
                state = _carried(series, peak, peak.state.bounds)
                if series.form.season > len(seasons):
                    added = Season(self._periods(seasons, must_find=True)[0], 0)
                    state = series.with_seasons(state, *seasons, added)
                rare_or_heavy = shares(series.size)[0], HEAVY_SHARES[0]
                state = state._replace(share=rare_or_heavy[series.form.tails == SKEWED])
                rough = settle(series, state, _ROUGH_UPDATES)
                evidence = best.log_evidence + rough.log_posterior - peak.log_posterior
                estimates.append(
                    Weighed(setting, evidence, self._switches.log_prior(setting), Sampler(rough))
                )
        return estimates

    def shows_a_season(self) -> bool:
        """Tell whether there is a period to try."""
        return bool(self._seasons(()))

    def _is_hopeless(self, setting: Setting, near: Setting) -> bool:
        """Tell by cheap signs that a setting is not worth solving."""
        form, peak = Form(**setting), self._peaks[Form(**near)]
        assert peak is not None
        if form.season > peak.series.form.season + 1:
            return True
        if self._is_thorough:
            return False
        top, n_bounds = self._tops[-1]
        is_close = self._posteriors[near] > top - _CLOSE or len(peak.state.bounds) != n_bounds
        if not is_close:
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
            if near and form.season > near.series.form.season + 1:
                near = self._visit(form._replace(season=form.season - 1), near)
            starts = self._starts(self._series.with_form(form), near)
            if not (form.memory or form.tails):
                starts = sorted(starts, key=_height)[-1:]
            peak = max(map(climb, starts), key=_height, default=None)
            if peak and form.tails and not (near and near.series.form.tails):
                peak = _with_outliers(peak)
            if peak and form.tails and not (near and near.series.form.tails == form.tails):
                peak = _with_best_share(peak)
            if peak and near and form.season > near.series.form.season:
                peak = _with_best_rungs(peak)
            self._peaks[form] = peak and with_frequencies(peak)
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
        if form.season <= len(known := near.state.seasons):
            if form.tails and not near.series.form.tails:
                # From a normal's scale, most values would seem narrow, and the wide ones rare.
                states.append(with_share(series, states[-1], HEAVY_SHARES[0]))
            return [settle(series, state) for state in states]
        seasons = self._seasons(known)
        trials = [
            [settle(series, series.with_seasons(e, *known, new)) for e in states] for new in seasons
        ]
        return max(trials, key=lambda peaks: max(map(_height, peaks)), default=[])

    def _seasons(self, known: tuple[Season, ...]) -> list[Season]:
        """Return those to try beside the known ones, without two that have the same harmonics."""
        periods = self._periods(known, must_find=self._switches.choices("season")[0] > len(known))
        seasons = (Season(*each) for each in product(periods, range(len(RUNGS) - 1, -1, -1)))
        return list({(each.period, each.n_harmonics): each for each in seasons}.values())

    def _periods(self, known: tuple[Season, ...], must_find: bool) -> list[float]:
        """Look in the innovations about one line, since changes can hide a season."""
        series, priors = self._series, self._series.priors
        if priors.periods:
            return [priors.periods[len(known)]]
        if (key := tuple(round(each.period, 1) for each in known)) not in self._innovations:
            typical = np.mean(series.sizes)
            y = series.y * typical / np.where(series.sizes, series.sizes, np.nan)
            form = Form(
                slope=1,
                memory=1,
                covariates=len(series.covariates) > 0,
                season=len(known),
                channels=1,
            )
            series = replace(
                series, y=y, priors=priors._replace(centres=typical * priors.centres), form=form
            )
            state = settle(
                series, series.with_seasons(series.start(np.array([0, series.size])), *known)
            ).state
            values, variances, *_ = innovations_of(series, state, lines_of(series, state))
            self._innovations[key] = (values / np.sqrt(variances)).clip(-4, 4)
        return likely_periods(self._innovations[key], series.times, priors.calendar, must_find)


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
    form, state, was = series.form, near.state, near.series.form
    start = series.with_seasons(series.start(bounds), *state.seasons[: form.season])
    if form.drift and not was.drift:
        # Memory suggests a drift that is most of the noise, and else a faint random walk is likely.
        memory = max(state.memory, start.memory) if was.memory else len(MEMORIES) - 1
        state = state._replace(
            memory=memory, drift=3 * N_DRIFTS // 4 if was.memory else start.drift
        )
    if not series.has_units_of(near.series):
        return start._replace(memory=state.memory, drift=state.drift)
    return state._replace(
        bounds=bounds,
        seasons=start.seasons,
        effects=state.effects[:, : start.effects.shape[1]],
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


def _with_best_rungs(peak: Peak) -> Peak:
    """Try more harmonics for each season. They may pay now that more of the series is explained."""
    series, start = peak.series, peak
    for number, own in enumerate(peak.state.seasons):
        finer = (own._replace(rung=rung) for rung in range(len(RUNGS) - 1, own.rung, -1))
        for other in {each.n_harmonics: each for each in finer}.values():
            seasons = *peak.state.seasons[:number], other, *peak.state.seasons[number + 1 :]
            peak = max(peak, settle(series, series.with_seasons(peak.state, *seasons)), key=_height)
    return peak if peak is start else climb(peak)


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
