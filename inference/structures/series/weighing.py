"""Find the best changes under each setting that matters, and the setting's evidence."""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.optimize import nnls

from ....models.series.season import RUNGS
from ....models.series.tails import HEAVY_SHARES, shares
from ....models.series.wishes import GROWING, OF_NOISE
from ...core.switches import Setting, Weighed, ranked, weigh
from .climbing import Peak, best_bounds, climb, settle, with_frequencies, with_share
from .lines import lines_of
from .periods import likely_periods
from .sampler import Sampler
from .series import SKEWED, Form, Season, Series
from .starts import LONE, TRIED_UP_TO, as_outliers, carried, improved, more_harmonics, other_shares
from .switches import SeriesSwitches
from .widths import innovations_of

# In a longer series a needless part costs so much that two of them at once are negligible.
_ALL_PAIRS_UP_TO = 40
# There a setting has parts added only if it is this close to the best, in nats, or if it
# explains the series by another number of changes.
_CLOSE = 1.5
# A setting this far behind, in nats, needs only a rough evidence, and the search moves on from it.
_FAINT = 5.5
# Summing over the partitions adds to a peak up to this much for each change: a log of its places.
_OF_A_CHANGE = 5.0
# One more part seldom makes up so many nats, once a likelihood has those that another needs.
_OUT_OF_REACH = 30.0
# A peak is not typical if this many more changes are expected. A few updates settle most of a gain.
_MOST_REDRAWN, _MANY_MORE, _ROUGH_UPDATES = 4, 1.0, 2
#: With more values than this, the parameters that the pieces share are as good as known.
PARAMETERS_VARY_UP_TO = 3_000
# The tails' decay is integrated as if the widths were known, which loses about this.
_OF_WIDTHS = 0.5
# Another climb to the same peak may end higher by less than this.
_GAIN = 0.2


def weigh_settings(
    series: Series, switches: SeriesSwitches, *, is_thorough: bool = False
) -> list[Weighed[Sampler]]:
    """Return the settings that were solved, best first, with evidences by Laplace's method.

    Noise and links explain a series so differently that each has a search of its own.
    """
    solver = _Solver(series, switches, is_thorough or series.size <= _ALL_PAIRS_UP_TO)
    likelihoods = switches.choices("likelihood")
    if likelihoods[0] == 0:
        solver.search(switches.narrowed(likelihood=[0]))
    off = {name: [0] for name in OF_NOISE}
    if links := [each for each in likelihoods if 0 < each < GROWING]:
        linked = switches.narrowed(likelihood=links, **off)
        solver.search(linked.started_at({"likelihood": links[-1]}))
    if GROWING in likelihoods and solver.likely_periods(()):
        # A season that grows does so beside a trend, and needs the parts that it needs in noise.
        best = ranked([*solver.solved.values()])[0].setting if solver.solved else switches.simplest
        seasons = [each for each in switches.choices("season") if each]
        growing = switches.narrowed(likelihood=[GROWING], season=seasons, **off)
        start = {"slope": 1, "drift": best["memory"] or best["drift"], "season": best["season"]}
        solver.search(growing.started_at(start), _OUT_OF_REACH)
    return ranked(list(solver.solved.values()))


class _Solver:
    def __init__(self, series: Series, switches: SeriesSwitches, is_thorough: bool) -> None:
        self._series, self._switches, self._is_thorough = series, switches, is_thorough
        self._peaks: dict[Form, Peak] = {}
        self.solved: dict[Setting, Weighed[Sampler]] = {}
        # Each form with each partition from which it has climbed.
        self._tried: set[tuple[Form, bytes]] = set()
        self._periods: dict[tuple[float, ...], tuple[list[float], bool]] = {}
        # The best setting of each of the searches.
        self._leaders: list[Weighed[Sampler]] = []

    def search(self, switches: SeriesSwitches, reach: float = np.inf) -> None:
        """Weigh the settings near the best, and again from the best until that stays.

        It ends at once if it starts further behind the other searches than its ``reach``.
        """
        switches.passes_over = self._passes_over
        peak = self._build_up(Form(**switches.simplest))
        self._leaders.append(self._weighed(switches.simplest, [peak], None))
        if self._leaders[-1].log_posterior < max(e.log_posterior for e in self._leaders) - reach:
            return
        while (best := weigh(switches, self._solve)[0].setting) != switches.simplest:
            switches.simplest = best

    def _solve(self, setting: Setting, near: Weighed[Sampler] | None) -> tuple[float, Sampler]:
        """Try a neighbour's changes, also under a setting that was reached by way of others."""
        form, own = Form(**setting), self.solved.get(setting)
        if near and (key := (form, near.found.peak.state.bounds.tobytes())) not in self._tried:
            self._tried.add(key)
            known = near.found.peak
            peak = self._peaks.get(form) or self._glance(form, known) or self._visit(form, known)
            peaks = _with_rival(peak, known.state.bounds)
            self._peaks[form] = peaks[0]
            if not own or peaks[0] is not peak:
                own = self._weighed(setting, peaks, near)
                self._leaders[-1] = max(self._leaders[-1], own, key=lambda each: each.log_posterior)
        assert own is not None
        return own.log_evidence, own.found

    def _weighed(
        self, setting: Setting, peaks: list[Peak], near: Weighed[Sampler] | None
    ) -> Weighed[Sampler]:
        """Sum over the partitions, unless the neighbour's sum will do."""
        peak, log_prior = peaks[0], self._switches.log_prior(setting)
        of_widths = _OF_WIDTHS * bool(setting["tails"])
        own = self.solved[setting] = Weighed(setting, np.nan, log_prior, Sampler(peak))
        if near:
            # Such changes have about the same rivals, and a few outliers add none.
            known, top = near.found.peak, max(each.log_posterior for each in self._leaders)
            rivals = (
                near.log_evidence - known.log_posterior - _OF_WIDTHS * bool(near.setting["tails"])
            )
            own.log_evidence = of_widths + peak.log_posterior + rivals
            n_more = abs(len(peak.state.bounds) - len(known.state.bounds))
            is_alike = peak.series.form == known.series.form._replace(tails=1) and not n_more
            # Without any change, v1 suits none, so a first one may be likelier than it seems.
            n_more = n_more or len(peak.state.bounds) == 2
            is_faint = own.log_posterior + _OF_A_CHANGE * n_more < top - _FAINT
            if is_faint or (is_alike and peak.state.share < HEAVY_SHARES[0]):
                return own
        own.log_evidence = of_widths + _summed([own.found, *map(Sampler, peaks[1:])])
        return own

    def _passes_over(self, setting: Setting, near: Setting) -> bool:
        """Tell whether a setting is better reached from another neighbour, if from any."""
        own, leader = self.solved[near], self._leaders[-1]
        is_rival = len(own.found.peak.state.bounds) != len(leader.found.peak.state.bounds)
        is_simpler = sum(setting.values()) < sum(near.values())
        margin = _FAINT if self._is_thorough or is_rival or is_simpler else _CLOSE
        return (
            own.log_posterior < leader.log_posterior - margin
            or setting["season"] > near["season"] + 1
        )

    def _glance(self, form: Form, near: Peak) -> Peak | None:
        """Weigh a costly part at a neighbour's changes alone. Returns None if it may be needed."""
        series, was, known = self._series.with_form(form), near.series.form, near.state.seasons
        state = carried(series, near, near.state.bounds)
        if form.season > was.season and not self.likely_periods(known):
            added = Season(self.likely_periods(known, must_find=True)[0], 0)
            return settle(series, series.with_seasons(state, *known, added), _ROUGH_UPDATES)
        if was.tails or not form.tails or self._is_thorough:
            return None
        if form.tails == SKEWED:
            even = self._peaks.get(form._replace(tails=1))
            if even is None or even.log_posterior > near.log_posterior:
                return None
            return settle(series, state._replace(share=HEAVY_SHARES[0]), _ROUGH_UPDATES)
        # Outliers can hide in short pieces, and in wide ones.
        if form.variances or np.diff(state.bounds).min() <= LONE:
            return None
        rough = settle(series, state._replace(share=shares(series.size)[0]), _ROUGH_UPDATES)
        return rough if rough.log_posterior < near.log_posterior else None

    def _build_up(self, form: Form) -> Peak:
        """Add the forced parts one at a time."""
        so_far = form._replace(memory=0, season=0, variances=0, tails=0)
        so_far = so_far._replace(channels=min(form.channels, 1))
        peak = self._visit(so_far, None)
        for name, choice in form._asdict().items():
            while (own := getattr(so_far, name)) < choice:
                peak = self._visit(so_far := so_far._replace(**{name: own + 1}), peak)
        return peak

    def _visit(self, form: Form, near: Peak | None) -> Peak:
        if form in self._peaks:
            return self._peaks[form]
        if form.tails == SKEWED and near and not near.series.form.tails:
            near = self._visit(form._replace(tails=1), near)
        series, was = self._series.with_form(form), near.series.form if near else Form()
        starts = self._starts(series, near)
        # These can each stand in for changes, so the best start need not end best.
        longest = TRIED_UP_TO if form.tails else PARAMETERS_VARY_UP_TO * form.drift
        if not (form.memory or series.y.size <= longest):
            starts = [max(starts, key=_height)]
        peak = max(map(climb, starts), key=_height)
        if form.tails and not was.tails:
            peak = improved(peak, as_outliers(peak))
        if form.tails not in (0, was.tails):
            peak = improved(peak, other_shares(peak))
        if is_new := form.season > was.season:
            peak = improved(peak, more_harmonics(peak))
        if is_new or not all(series.is_exact(each.period) for each in peak.state.seasons):
            peak = with_frequencies(peak)
        self._peaks[form] = peak
        return peak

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
            if form.tails and np.diff(near.state.bounds).min() <= LONE:
                # Join each short piece to the one before it.
                firsts = near.state.bounds[:-1][np.diff(near.state.bounds) > LONE]
                choices.append(np.concatenate([[0], firsts[1:], [series.size]]))
        states = [carried(series, near, bounds) for bounds in choices]
        if form.season <= len(known := near.state.seasons):
            if form.tails and not near.series.form.tails:
                # From a normal's scale, most values would seem narrow, and the wide ones rare.
                states.append(with_share(series, states[-1], HEAVY_SHARES[0]))
            return [settle(series, state) for state in states]
        periods = self.likely_periods(known, must_find=True)
        seasons = (Season(*each) for each in product(periods, range(len(RUNGS) - 1, -1, -1)))
        trials = [
            [settle(series, series.with_seasons(each, *known, new)) for each in states]
            for new in {(each.period, each.n_harmonics): each for each in seasons}.values()
        ]
        return max(trials, key=lambda peaks: max(map(_height, peaks)))

    def likely_periods(self, known: tuple[Season, ...], must_find: bool = False) -> list[float]:
        """Return those to try beside the known seasons. They are sought about one line."""
        series, priors = self._series, self._series.priors
        if priors.periods:
            return [priors.periods[len(known)]]
        if (key := tuple(round(each.period, 1) for each in known)) not in self._periods:
            typical, covariates = np.mean(series.sizes), len(series.covariates) > 0
            form = Form(slope=1, memory=1, covariates=covariates, season=len(known), channels=1)
            form = form._replace(varying=len(series.varying) > 0)
            priors = priors._replace(centres=typical * priors.centres)
            series = replace(series, y=typical * series.rates, priors=priors, form=form)
            start = series.with_seasons(series.start(np.array([0, series.size])), *known)
            state = settle(series, start).state
            values, variances, *_ = innovations_of(series, state, lines_of(series, state))
            innovations = (values / np.sqrt(variances)).clip(-4, 4)
            self._periods[key] = likely_periods(innovations, series.times, priors.calendar)
        periods, shows = self._periods[key]
        return periods * (shows or must_find)


def _with_rival(peak: Peak, bounds: np.ndarray) -> list[Peak]:
    """Try other changes under a peak's form. Returns the better peak, and any close rival."""
    if peak.series.y.size > TRIED_UP_TO or np.array_equal(bounds, peak.state.bounds):
        return [peak]
    rival = settle(peak.series, peak.state._replace(bounds=bounds))
    if _height(rival) < _height(peak) - _FAINT:
        return [peak]
    if _height(higher := climb(rival)) < _height(peak) + _GAIN:
        return [peak, rival]
    return [higher, peak] if _height(peak) > _height(higher) - _FAINT else [higher]


def _summed(samplers: list[Sampler]) -> float:
    """Return a partition's posterior density over its probability, which is the evidence (Chib).

    That probability is a mean over the parameters, and those of one peak are not typical where
    rivals suit others, or where many changes are in doubt. So each rival and a few draws add their
    own parameters, with the shares under which all these partitions give the same evidence.
    """
    last, rng = samplers[0], np.random.default_rng(0)
    for _ in range(_MOST_REDRAWN * (last.series.y.size <= PARAMETERS_VARY_UP_TO)):
        if last.sums.probabilities().sum() < len(last.peak.state.bounds) - 2 + _MANY_MORE:
            break
        bounds = max((last.sums.draw(rng) for _ in range(2)), key=len)
        samplers.append(
            last := Sampler(settle(last.series, last.peak.state._replace(bounds=bounds)))
        )
    peaks = [each.peak for each in samplers]
    logs = np.array(
        [[s.sums.log_chance(e.state.bounds) - _height(e) for s in samplers] for e in peaks]
    )
    # Each partition gives a lower bound. One that is far below the others would only mislead.
    least = -logs.max(axis=1)
    ratios = np.exp(logs[least > least.max() - _CLOSE] + least.max())
    return float(least.max() + np.log(max(nnls(ratios, np.ones(len(ratios)))[0].sum(), 1.0)))


def _height(peak: Peak) -> float:
    return peak.log_posterior
