"""Decide how a series departs from the paper's model, from the keywords and the evidence."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, ndtri

from .inputs.options import check_choice, check_positive, check_switch
from .laplacian_priors import Priors
from .noise_scale import Spikes
from .series.climbing import Peak, climb, settle
from .series.pieces import BINARY, COUNTS, NORMAL
from .series.problem import Form, Hyperpriors, Series
from .series.tolerance import Stretches
from .series.weighing import PRIOR_ODDS, SCREENED_FROM, SWITCHES, Choices, screen, weigh

FAMILY_OF = {"poisson": COUNTS, "negative_binomial": COUNTS, "bernoulli": BINARY}
LIKELIHOODS = ("auto", "normal", "student", *FAMILY_OF)
#: The scale of v1's prior. Levels then lie some three noise deviations from their centre or more.
SLAB_SCALE = {NORMAL: 10.0, COUNTS: 1.0, BINARY: 1.0}
# A shorter series cannot tell a departure from a change.
_FEWEST_WEIGHED = 12
# Where nine counts in ten are larger, normal noise with a variance for each piece does as well.
_SMALL_COUNT = 30
# Rounding matters once it makes this share of the neighbours equal.
_MANY_TIES = 0.2
_FEWEST_FLICKERS = 3
# With this much memory a series wanders, and every kink in it is significant.
_WANDERING = 0.75


class Wishes(NamedTuple):
    """The keywords of `change_points` that force a departure on or off."""

    slope: Any
    memory: Any
    season: Any
    variances: Any
    skew: Any
    channel_scales: Any
    rounding: Any
    tolerance: Any


class Choice(NamedTuple):
    """The best form with its changes, and the probability of each departure that was weighed."""

    peak: Peak
    probabilities: dict[str, float]
    tolerance: np.ndarray

    @property
    def has_channel_scales(self) -> bool:
        """Whether each channel has its own σ."""
        return len(self.peak.series.priors.noise_sums) > 1

    @property
    def is_the_papers(self) -> bool:
        """Whether the paper's model, with or without heavy tails, has all that was found."""
        series = self.peak.series
        is_plain = series.form._replace(tails=False) == Form()
        return is_plain and not (series.resolutions.any() or self.tolerance.any())


def choose(
    y: np.ndarray,
    times: np.ndarray,
    likelihood: str,
    wishes: Wishes,
    priors: Priors,
    guess: tuple[np.ndarray, Spikes],
) -> Choice | None:
    """Weigh the departures of values that run by channel. Returns None if there are none to weigh.

    ``guess`` is that of `noise_on_graph`.
    """
    check_choice("likelihood", likelihood, LIKELIHOODS)
    forced, period = _forced(wishes, likelihood, times[-1] + 1)
    steps = _resolutions(y, wishes.rounding, likelihood == "auto")
    is_asked = any(forced[name] for name in forced.keys() - {"tails"}) or likelihood in FAMILY_OF
    is_asked |= bool(steps.any()) and wishes.rounding != "auto"
    is_asked |= not _is_auto(wishes.tolerance) and any(_given_tolerance(wishes.tolerance, len(y)))
    is_weighable = np.isfinite(y).sum(axis=1).min() >= _FEWEST_WEIGHED
    if not (is_asked or (likelihood == "auto" and is_weighable and not _is_noiseless(y))):
        return None
    families = _families(y, likelihood, is_asked or priors.noise_prior is not None)
    sums = np.array([_noise_guess(*each) for each in zip(y, steps, guess[0], strict=True)])
    count, sums = priors.noise_parameters(sums)
    slab = priors.slab_parameters(SLAB_SCALE[NORMAL])
    counts = priors.cut_counts(len(times) - 1, is_forest=True)
    means, totals = np.nanmean(y, axis=1), np.isfinite(y).sum(axis=1)
    spreads = np.nanstd(y, axis=1) + np.sqrt(sums)
    normal = Series(y, times, means, spreads, steps, Hyperpriors(count, sums, *slab, *counts))
    if priors.is_per_column(wishes.channel_scales) is False:
        normal = _with_one_scale(normal)

    def series_of(family: int) -> Series:
        if family == NORMAL:
            return normal
        scale = priors.slab_parameters(SLAB_SCALE[family])[0]
        # Half an event keeps the centre of a channel without any off the edge.
        centres = (means * totals + 0.5) / (totals + 1)
        own = normal.priors._replace(slab_scale=scale)
        return replace(
            normal, centres=centres, resolutions=0 * steps, priors=own, form=Form(family)
        )

    choices = Choices(forced, period, guess[1] != Spikes.NONE)
    screened = {}
    if len(times) > SCREENED_FROM and families == [NORMAL] and not is_asked:
        screened = screen(normal, choices)
        unseen = [name for name in (*SWITCHES, "season") if screened.get(name, 0) < 0.5]
        off = dict.fromkeys((name for name in unseen if name != "tails"), False)
        if len(off) == len(SWITCHES) and len(y) == 1 and not steps.any():
            whole = Peak(normal, normal.start(np.array([0, len(times)])), 0.0)
            return Choice(whole, screened, 0 * steps)
        choices = choices._replace(forced=off | forced)
    peak, chances = weigh([series_of(family) for family in families], choices)
    chances = screened | chances
    if len(y) > 1 and peak.series.form.family == NORMAL:
        chances["channel_scales"] = float(len(peak.series.priors.noise_sums) > 1)
        if priors.is_per_column(wishes.channel_scales) is None:
            peak, chances["channel_scales"] = _weigh_scales(peak)
    if peak.series.resolutions.any():
        chances["rounding"] = 1.0
    return Choice(peak, chances, _tolerance(peak, wishes.tolerance, likelihood == "auto"))


def require_family(y: np.ndarray, family: int) -> None:
    """Refuse values that counts, or zeros and ones, cannot be."""
    for value in _misfits(y, family)[:1]:
        needed = "zeros and ones" if family == BINARY else "whole numbers from 0"
        raise ValueError(f"This likelihood needs {needed}, but y has the value {value:g}.")


def _misfits(y: np.ndarray, family: int) -> np.ndarray:
    most = 1 if family == BINARY else np.inf
    return y[:0, 0] if family == NORMAL else y[(y > np.floor(y)) | (y < 0) | (y > most)]


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def _forced(wishes: Wishes, likelihood: str, span: float) -> tuple[dict[str, bool], float]:
    """Return the departures that are not to be weighed, and a period that was given."""
    period, season = 0.0, wishes.season
    if not isinstance(season, str | bool | np.bool_):
        period, season = check_positive("season", season), True
        if not 2 <= period <= span:
            raise ValueError(f"season must be from 2 to {span:g} steps, not {period:g}.")
    given = {**wishes._asdict(), "season": season}
    names = "slope", "memory", "season", "variances", "skew"
    switches = {name: check_switch(name, given[name]) for name in names}
    for name in (name for name in names if switches[name] and likelihood in FAMILY_OF):
        raise ValueError(
            f"With likelihood={likelihood!r} the rate is constant in each piece, so {name} must be "
            "off. Leave the likelihood at 'auto' for it."
        )
    if likelihood != "auto":
        switches = {name: bool(value) for name, value in switches.items()}
        switches["tails"] = likelihood == "student"
        switches["overdispersed"] = likelihood == "negative_binomial"
    if switches["skew"]:
        switches["tails"] = True
    return {name: value for name, value in switches.items() if value is not None}, period


def _families(y: np.ndarray, likelihood: str, must_be_normal: bool) -> list[int]:
    if likelihood in FAMILY_OF:
        require_family(y, FAMILY_OF[likelihood])
        return [FAMILY_OF[likelihood]]
    if must_be_normal or len(_misfits(y, COUNTS)):
        return [NORMAL]
    if np.nanmax(y) == 1:
        return [BINARY]
    return [NORMAL, COUNTS] if np.nanquantile(y, 0.1) <= _SMALL_COUNT else [NORMAL]


def _jumps(row: np.ndarray) -> np.ndarray:
    return np.diff(row[~np.isnan(row)])


def _is_noiseless(y: np.ndarray) -> bool:
    """Tell whether each channel is a staircase: mostly flat, and seldom stepping straight back."""
    for jumps in map(_jumps, y):
        places = np.flatnonzero(jumps)
        if len(places) > len(jumps) / 2:
            return False
        is_back = (jumps[places][1:] == -jumps[places][:-1]) & (np.diff(places) <= 2)
        if is_back.sum() >= _FEWEST_FLICKERS:
            return False
    return True


def _resolutions(y: np.ndarray, rounding: Any, may_find: bool) -> np.ndarray:
    """Return the step to which each channel was rounded, or 0."""
    if not isinstance(rounding, str | bool | np.bool_):
        return np.full(len(y), check_positive("rounding", rounding, zero=True))
    switch, steps = check_switch("rounding", rounding), np.zeros(len(y))
    for channel, jumps in enumerate(map(_jumps, y)):
        is_tie = np.abs(jumps) <= 4 * np.spacing(np.nanmax(np.abs(y[channel])))
        is_found = switch is None and may_find and is_tie.sum() > _MANY_TIES * len(jumps)
        if (switch or is_found) and not is_tie.all():
            # Values that are held between readings tie without being on a grid.
            steps[channel] = np.quantile(np.abs(jumps[~is_tie]), 0.25, method="lower")
    return steps


def _noise_guess(row: np.ndarray, step: float, usual: float) -> float:
    if not step:
        return usual
    jumps = np.abs(_jumps(row))
    return float(step**2 / 12 + (np.median(jumps) / ndtri(0.75)) ** 2 / 2)


def _with_one_scale(series: Series) -> Series:
    sums = series.priors.noise_sums.mean(keepdims=True)
    return replace(series, priors=series.priors._replace(noise_sums=sums))


def _weigh_scales(apart: Peak) -> tuple[Peak, float]:
    """Compare a scale for each channel with one for all."""
    series, state = _with_one_scale(apart.series), apart.state
    start = series.start(state.bounds)._replace(on_grid=state.on_grid)
    shared = climb(settle(series, start))
    chance = float(expit(apart.log_posterior + np.log(PRIOR_ODDS) - shared.log_posterior))
    return apart if chance > 0.5 else shared, chance


def _given_tolerance(tolerance: Any, n_channels: int) -> np.ndarray:
    given = [tolerance] * n_channels if np.ndim(tolerance) == 0 else list(tolerance)
    if len(given) != n_channels:
        raise ValueError(f"tolerance has {len(given)} values, for {n_channels} channels.")
    given = [0.0 if each is False else each for each in given]
    return np.array([check_positive("tolerance", each, zero=True) for each in given])


def _tolerance(peak: Peak, tolerance: Any, may_find: bool) -> np.ndarray:
    """By default, a series that wanders and changes often has its own spread about one line."""
    series, rows = peak.series, peak.series.rows(peak.state)
    if not _is_auto(tolerance):
        return _given_tolerance(tolerance, len(series.y))
    if not (may_find and rows.memory >= _WANDERING and len(peak.state.bounds) > 3):
        return np.zeros(len(series.y))
    line = Stretches(rows.values, series.times, peak.state.bounds[[0, -1]], series.form.slope)
    return series.units * np.nanstd(rows.values - line.lines(), axis=1)
