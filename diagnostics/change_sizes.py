"""What differs between two neighbouring pieces of a series, and by how much."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .positions import Cuts

# With fewer draws than this, a normal's interval is steadier than their quantiles.
_FEWEST_FOR_QUANTILES = 100
# The chance that a change gets a row for something that did not change.
_FALSE_ROW = 0.05


class Scale(NamedTuple):
    """One on which a change is a difference: the way there, the way back, and that of a size."""

    measure: str
    link: Callable[[Any], Any]
    mean: Callable[[Any], Any]
    size: Callable[[Any], Any]

    def shifted(self, means: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        """Move means by about these amounts, without leaving their range."""
        if self.measure == "difference":
            return np.asarray(means + amounts)
        steepness = np.maximum(means * (1 - means * (self.measure != "ratio")), 1e-100)
        return np.asarray(self.mean(self.link(means) + (amounts / steepness).clip(-30, 30)))


SCALES = {
    "identity": Scale("difference", np.asarray, np.asarray, np.asarray),
    "log": Scale("ratio", lambda mean: np.log(np.maximum(mean, 1e-300)), np.exp, np.exp),
    "logit": Scale(
        "odds ratio", lambda mean: special.logit(mean.clip(1e-15, 1 - 1e-15)), special.expit, np.exp
    ),
}


class Pieces(NamedTuple):
    """Those of a sample of partitions, in order. All but ``starts`` run by piece and channel.

    ``firsts`` and ``lasts`` are a piece's level at its two ends. ``walks`` has how far a random
    walk has strayed from that at its end, on the link's scale. The ``effects`` have a last axis
    for their predictors.
    """

    starts: np.ndarray
    firsts: np.ndarray
    lasts: np.ndarray
    variances: np.ndarray
    walks: np.ndarray
    effects: np.ndarray

    @classmethod
    def of(
        cls, labels: np.ndarray, levels: Any, variances: Any, walks: Any, effects: Any
    ) -> "Pieces":
        """Read arrays that run by draw and time, and then but for the labels by channel."""
        draws, starts = np.diff(labels, prepend=-1).nonzero()
        first, last = (draws, starts), (draws, np.roll(starts, -1) - 1)
        tables = (
            each.reshape(*labels.shape, -1)
            for each in np.broadcast_arrays(levels, variances, walks)
        )
        levels, variances, walks = tables
        ends = levels[first], levels[last]
        return cls(
            starts,
            *ends,
            variances[first],
            walks[last],
            effects.reshape(*levels.shape, effects.shape[-1])[first],
        )

    def holding(self, draws: np.ndarray, points: Any) -> np.ndarray:
        """Return the number of the piece in which each of these draws has its point."""
        size = np.max(points, initial=self.starts.max()) + 1
        keys = size * ((self.starts == 0).cumsum() - 1) + self.starts
        return np.asarray(keys.searchsorted(size * draws + points, "right") - 1)

    @property
    def cuts(self) -> Cuts:
        """The changes, each at the place of its last point before."""
        draws, follows = (self.starts == 0).cumsum() - 1, self.starts > 0
        return Cuts(
            draws[follows], self.starts[follows] - 1, np.full(draws[-1] + 1, 1 / (draws[-1] + 1))
        )

    def slopes(self, times: np.ndarray, scale: Scale) -> np.ndarray:
        """Return each piece's rise in a usual step, on a scale."""
        spans = (times[np.roll(self.starts, -1) - 1] - times[self.starts])[:, None]
        return np.asarray(
            (scale.link(self.lasts) - scale.link(self.firsts)) / np.where(spans, spans, 1)
        )

    def sides(self, times: np.ndarray, scale: Scale) -> np.ndarray:
        """Return the level, slope, log variance and effects, on each side of the `cuts`.

        The level before is carried on to the change.
        """
        after, slopes = np.flatnonzero(self.starts), self.slopes(times, scale)
        before, at = after - 1, self.starts[after]
        ahead = scale.link(self.lasts[before]) + self.walks[before]
        ahead += slopes[before] * (times[at] - times[at - 1])[:, None]
        logs = SCALES["log"].link(self.variances)
        pairs = (
            [ahead, scale.link(self.firsts[after])],
            slopes[[before, after]],
            logs[[before, after]],
            *np.moveaxis(self.effects[[before, after]], -1, 0),
        )
        return np.array(pairs)


def differences(
    best: np.ndarray, draws: np.ndarray, scale: Scale, level: float, predictors: Sequence[Any]
) -> Iterator[tuple[Any, ...]]:
    """Yield the channel, the name, both values and the size of what differs at one change.

    ``best`` has the `Pieces.sides`, and ``draws`` their differences. A row is for each thing whose
    draws are clear about its direction, or else the clearest.
    """
    sizes = best[:, 1] - best[:, 0]
    count, tail = draws.shape[1], (1 - level) / 2
    spreads = draws.std(axis=1, ddof=1) if count > 1 else np.full(sizes.shape, np.nan)
    centres = draws.mean(axis=1) if count else sizes
    if count >= _FEWEST_FOR_QUANTILES:
        ends = np.quantile(draws, [tail, 1 - tail], axis=1)
    else:
        reach = special.stdtrit(count - 1, tail) * spreads * np.sqrt(1 + 1 / max(count, 1))
        ends = np.array([centres + reach, centres - reach])
    differs = np.abs(sizes) > 1e-9 * np.abs(best).max(axis=1)
    # Under a link the variance follows the rate.
    differs[2] &= scale is SCALES["identity"]
    scores = differs * (1e-9 + np.nan_to_num(np.abs(centres) / spreads.clip(1e-100)))
    least = min(-special.ndtri(_FALSE_ROW / 2 / max(differs.sum(), 1)), scores.max())
    names: tuple[str, ...] = "level" if scale is SCALES["identity"] else "rate", "slope", "variance"
    names += tuple(f"effect of {each}" for each in predictors)
    scales = scale, SCALES["identity"], SCALES["log"], *[SCALES["identity"]] * len(predictors)
    for thing, channel in np.argwhere(scores >= least)[: None if least else 1]:
        own, size = scales[thing], sizes[thing, channel]
        lower, upper = ends[:, thing, channel]
        told = own.size([size, np.minimum(lower, size), np.maximum(upper, size)])
        yield channel, names[thing], *own.mean(best[thing, :, channel]), own.measure, *told
