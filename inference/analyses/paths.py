"""Simulate how a series goes on, with its season, its drift, its noise and further changes."""

from typing import Any

import numpy as np

from ...diagnostics.change_sizes import SCALES
from ...diagnostics.views.series import SeriesView
from ...models.likelihoods import WITH_LINK
from ...models.series.densities import draw_widths, mixing
from ...models.series.lines import LEVEL_OVER_JUMP
from ...models.series.memory import link
from ...models.series.season import numbered

_N_PATHS = 4_000
# On a link's scale, further changes stray at most so far, where counts can still be drawn.
_FURTHEST_LINK = 10.0


class Paths:
    """Each parameter has a row for each path, and a column for each channel or for all.

    The level and the slope are on the scale of the path's link.
    """

    def __init__(self, view: SeriesView, times: np.ndarray, predictors: np.ndarray) -> None:
        self._rng, draws = np.random.default_rng(0), view.parameters
        chosen = self._rng.integers(draws.sizes["draw"], size=_N_PATHS)
        self._draws, self._data = draws.isel(draw=chosen), view.group("constant_data")
        self._unit, self._times = float(self._data.get("count_unit", 1)) or 1.0, times
        choices = self._get("likelihood_switch")[:, 0].astype(int)
        names = np.ravel(self._data.get("likelihood", []))
        self._links = [(choices == c, WITH_LINK[names[c]]) for c in np.unique(choices[choices > 0])]

        last, self._time = self._get("last_trend"), times[-1]
        self._level, self._shape = self._linked(last), last.shape
        self._slope = self._level - self._linked(last - self._get("last_slope"))
        self._drift, self._variance = self._get("last_drift"), self._get("last_variance") + 0 * last
        # A slope lasts at most as long again as it has lasted. The usual one then takes over.
        self._lasting = self._get("last_age", times[-1])[:, :1] * self._rng.random((_N_PATHS, 1))
        self._strayed, self._tilt = np.zeros((2, *self._shape))
        self._varying = self._table("last_varying_effects")
        self._effects = self._table("covariate_effects", by_channel=False)
        couplings = [self._table(name) for name in ("channel_coupling", "last_piece_coupling")]
        couplings = [each for each in couplings if each.size]
        self._mixing = mixing(np.sum(couplings, axis=0)) if couplings else None
        self._read_changes(view, chosen)

        table = view.observed.values.reshape(len(times), -1)
        lasts = [np.flatnonzero(~np.isnan(column))[-1] for column in table.T]
        left = [
            table[at, c] - self._mean(self._linear(times[at], predictors[at]))[:, c]
            for c, at in enumerate(lasts)
        ]
        self._residuals = self._expected = np.column_stack(left)
        self._seen = times[lasts]

    def advance(self, time: float, predictors: np.ndarray, size: float) -> tuple[Any, Any]:
        """Go on to a later time. Returns each path's mean and its value.

        Further changes go either way, and are left out of the mean.
        """
        gap, rng = time - self._time, self._rng
        self._change(gap)
        self._time = time
        if "drift_variance" in self._draws:
            carried, precisions = self._links_over("drift_memory", [gap])
            steps = rng.normal(0, np.sqrt(self._scales * self._get("drift_variance") / precisions))
            self._drift = carried * self._drift + self._mixed(steps)
        carried, precisions = self._links_over("memory", time - self._seen)
        self._seen, (noise, bias) = np.full(len(self._seen), time), self._innovations()
        self._residuals = carried * self._residuals + noise / np.sqrt(precisions)
        self._expected = carried * self._expected + bias
        means = self._mean((linear := self._linear(time, predictors)) + self._strayed)
        values = means + self._residuals
        for paths, kind in self._links:
            own, dispersion = means[paths] / self._unit, self._get("dispersion", 1.0)[paths]
            values[paths] = self._unit * kind.draw(rng, own, np.full(own.shape, size), dispersion)
        return size * (self._mean(linear) + self._expected), values

    def _read_changes(self, view: SeriesView, chosen: np.ndarray) -> None:
        """Find the jumps and the mean slope of each path's draw, on that draw's own scale."""
        pieces = self._pieces = view.drawn_pieces or view.pieces_about_best()
        draws, follows = (pieces.starts == 0).cumsum() - 1, pieces.starts > 0
        self._own = chosen % (draws[-1] + 1)
        self._first, self._last = (draws.searchsorted(self._own + end) - end for end in (0, 1))
        self._jumps, self._slopes = np.zeros((2, *pieces.firsts.shape))
        for paths, name in [(..., "identity"), *((p, kind.link) for p, kind in self._links)]:
            scale, is_own = SCALES[name], np.isin(draws, self._own[paths])
            before, after = pieces.sides(self._times, scale)[0]
            self._jumps[is_own & follows] = (after - before)[is_own[follows]]
            self._slopes[is_own] = pieces.slopes(self._times, scale)[is_own]
        # A short piece may have any slope, so each counts by the square of its length.
        weights = ((np.diff(pieces.starts, append=0) - 1) % len(self._times) + 1.0)[:, None] ** 2
        totals, masses = np.add.reduceat(
            [weights * self._slopes, weights + 0 * self._slopes], np.flatnonzero(~follows), axis=1
        )
        self._usual_slope = (totals / masses)[self._own]

    def _change(self, gap: float) -> None:
        """Have changes come at their posterior rate, and keep what they do in ``_strayed``.

        A jump repeats a past one, up or down, or is from the prior. The new piece has the slope,
        the variance and the effects of a random past time.
        """
        rng, pieces, count = self._rng, self._pieces, self._last - self._first
        kept, cut = (float(self._data[f"{name}_prior_count"]) for name in ("kept", "cut"))
        rate = (cut + count) / (kept + cut + self._times[-1] - self._times[0])
        paths = np.flatnonzero(rng.random(_N_PATHS) < -np.expm1(-gap * rate))
        which = rng.integers(count[paths] + 1)
        past = rng.choice([-1, 1], (len(paths), 1)) * self._jumps[self._first[paths] + which]
        spreads = np.sqrt(self._get("slab_variance", LEVEL_OVER_JUMP) * self._scales)
        self._strayed[paths] += np.where(which[:, None], past, rng.normal(0, spreads[paths]))
        like = pieces.holding(self._own[paths], rng.integers(len(self._times), size=len(paths)))
        ratios = pieces.variances[like] / pieces.variances[self._last[paths]].clip(1e-300)
        self._variance[paths] = self._get("last_variance")[paths] * ratios
        self._varying[paths] = pieces.effects[like, :, : self._varying.shape[-1]]
        self._tilt[paths] = self._slopes[like] - self._usual_slope[paths]
        self._strayed += gap * self._tilt
        for paths, _ in self._links:
            self._strayed[paths] = self._strayed[paths].clip(-_FURTHEST_LINK, _FURTHEST_LINK)

    @property
    def _scales(self) -> np.ndarray:
        """The unit of the variances of a jump and of a drift's step."""
        return np.where(self._get("likelihood_switch"), 1.0, self._variance)

    def _linear(self, time: float, predictors: np.ndarray) -> np.ndarray:
        """Return the link of the mean, but for further changes."""
        own = self._seasons(time) + np.concatenate([self._effects, self._varying], 2) @ predictors
        lasted = np.minimum(ahead := time - self._times[-1], self._lasting)
        rise = lasted * self._slope + (ahead - lasted) * self._usual_slope
        return np.asarray(self._level + rise + self._drift + self._mixed(own))

    def _mean(self, linear: np.ndarray) -> np.ndarray:
        """Return that at a size of 1."""
        means = linear.copy()
        for paths, kind in self._links:
            means[paths] = self._unit * kind.mean(linear[paths])
        return means

    def _innovations(self) -> tuple[np.ndarray, np.ndarray]:
        """Draw one step's, and return its mean too."""
        rng, share, decay = self._rng, self._get("tail_share"), self._get("tail_decay", 0.5)
        if "tail_decay" in self._draws:
            widths = draw_widths(rng, self._shape, share, decay)
        else:
            freedom = 1 / self._get("tail_weight", 1.0).clip(1e-9)
            wide = self._get("tail_width") / np.sqrt(rng.chisquare(freedom) / freedom)
            widths = np.where(rng.random(share.shape) < share, wide, 1.0)
        noise = rng.normal(self._get("skew") * (widths - 1), widths * np.sqrt(self._variance))
        # The mean is over the widths that a series of this length shows.
        steps = np.arange(4)[:, None, None]
        excess = ((3.0 ** (steps + 1) - 1) * (1 - decay) * decay**steps).sum(axis=0)
        return self._mixed(noise), self._mixed(self._get("skew") * share * excess)

    def _seasons(self, time: float) -> np.ndarray:
        total, number = np.zeros(self._shape), 0
        while (name := numbered("coefficients", number)) in self._draws:
            pairs = self._get(name).reshape(_N_PATHS, -1, 2, self._shape[1])
            multiples, period = np.arange(1, pairs.shape[1] + 1), numbered("period", number)
            cycles = time / self._get(period, float(self._data.get(period, 1)))
            angles = 2 * np.pi * multiples * cycles
            is_used = multiples <= self._get(numbered("harmonics", number))
            total += np.einsum("wph,phwc->pc", is_used * [np.cos(angles), np.sin(angles)], pairs)
            number += 1
        return total

    def _get(self, name: str, absent: float = 0.0) -> np.ndarray:
        if name not in self._draws:
            return np.full((_N_PATHS, 1), absent)
        return np.nan_to_num(self._draws[name].values.reshape(_N_PATHS, -1), nan=absent)

    def _table(self, name: str, by_channel: bool = True) -> np.ndarray:
        """Return a variable by path, channel and predictor."""
        if name not in self._draws:
            return np.zeros((*self._shape, 0))
        if by_channel:
            return self._get(name).reshape(*self._shape, -1)
        return self._get(name).reshape(_N_PATHS, -1, self._shape[1]).swapaxes(1, 2)

    def _linked(self, means: np.ndarray) -> np.ndarray:
        linear = means.copy()
        for paths, kind in self._links:
            linear[paths] = kind.link_of(means[paths] / self._unit)
        return linear

    def _links_over(self, name: str, gaps: Any) -> np.ndarray:
        memories, which = np.unique(self._get(name)[:, 0], return_inverse=True)
        links = np.array([[link(each, gap) for gap in gaps] for each in memories])
        return np.moveaxis(links[which], 2, 0)

    def _mixed(self, own: np.ndarray) -> np.ndarray:
        """Turn what each channel adds into the channels."""
        if self._mixing is None:
            return own
        return np.asarray((self._mixing @ np.broadcast_to(own, self._shape)[..., None])[..., 0])
