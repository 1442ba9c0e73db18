"""States from which to climb: a neighbouring setting's, and edits that no climb would make."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from ....models.series.memory import MEMORIES, N_DRIFTS
from ....models.series.season import RUNGS
from ....models.series.tails import HEAVY_SHARES
from ....models.series.wishes import COUPLED
from .climbing import Peak, climb, settle, with_share
from .series import NO_WORKING, SKEWED, Season, Series, State

#: Outliers can hide in pieces of up to this many points.
LONE = 3
#: Each piece that is tried as outliers costs several passes over the data, as does a rival.
_MOST_DISSOLVED, TRIED_UP_TO = 12, 16_000

Edit = Callable[[State], State]


def carried(series: Series, near: Peak, bounds: np.ndarray) -> State:
    """Start from what a neighbouring form has fitted, as far as it applies."""
    form, state, was = series.form, near.state, near.series.form
    start = series.with_seasons(series.start(bounds), *state.seasons[: form.season])
    if form.drift and not was.drift:
        # Memory suggests a drift that is most of the noise, and else a faint random walk is likely.
        memory = max(state.memory, start.memory) if was.memory else len(MEMORIES) - 1
        drift = 3 * N_DRIFTS // 4 if was.memory else start.drift
        state = state._replace(memory=memory, drift=drift)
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


def improved(peak: Peak, edits: Iterable[Edit]) -> Peak:
    """Keep each edit that gains, and climb again if any does. No climb alone would make them."""
    start = peak
    for edit in edits:
        peak = max(peak, settle(peak.series, edit(peak.state)), key=lambda each: each.log_posterior)
    return peak if peak is start else climb(peak)


def more_harmonics(peak: Peak) -> Iterator[Edit]:
    """Give each season finer rungs. They may pay now that more of the series is explained."""

    def edit(number: int, season: Season, state: State) -> State:
        seasons = *state.seasons[:number], season, *state.seasons[number + 1 :]
        return peak.series.with_seasons(state, *seasons)

    for number, own in enumerate(peak.state.seasons):
        finer = (own._replace(rung=rung) for rung in range(len(RUNGS) - 1, own.rung, -1))
        yield from (partial(edit, number, e) for e in {e.n_harmonics: e for e in finer}.values())


def other_shares(peak: Peak) -> list[Edit]:
    """Give heavy tails other shares of wide values. The scale adapts to each, so EM would stay."""
    is_tried = peak.series.y.size <= TRIED_UP_TO and peak.state.share >= HEAVY_SHARES[0]
    others = [each for each in HEAVY_SHARES[::3] if is_tried and each != peak.state.share]
    return [partial(with_share, peak.series, share=each) for each in others]


def as_outliers(peak: Peak) -> list[Edit]:
    """Take each of the shortest pieces in turn for outliers."""
    bounds, lengths = peak.state.bounds, np.diff(peak.state.bounds)

    def edit(piece: int, state: State) -> State:
        left = np.setdiff1d(state.bounds, bounds[piece : piece + 2])
        return state._replace(bounds=np.union1d(left, bounds[[0, -1]]))

    most = int(_MOST_DISSOLVED * min(TRIED_UP_TO / peak.series.y.size, 1))
    count = min(np.sum(lengths <= LONE), most)
    return [partial(edit, piece) for piece in np.argsort(lengths, kind="stable")[:count]]
