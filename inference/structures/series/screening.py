"""Rule out switches from samples of a long series, before any is weighed on all of it."""

from dataclasses import replace

import numpy as np

from ...core.switches import Weighed
from .sampler import Sampler
from .series import Series
from .switches import SeriesSwitches
from .weighing import weigh_settings

# A series with more points is first looked at in two samples, each of so many.
_SCREENED_FROM, _SAMPLE = 25_000, 4_000
# With fewer means in a piece, its changes would pass for memory.
_BLOCKS_IN_A_PIECE = 50
# A choice stays if a sample gives it this probability. With more data, a needless one only falls.
_SHOWS, _DISPROVED = 0.25, 1e-9


def screened(series: Series, switches: SeriesSwitches) -> SeriesSwitches:
    """Keep the choices that show in a sample.

    Fast parts show in a stretch at full detail, and slow ones in the means of blocks. Those stay
    short beside the stretch's pieces, since a change in every few would pass for memory.
    """
    if series.size <= _SCREENED_FROM or not (near := _weigh_sample(series, switches, 1)):
        return switches
    kept = {name: _shown(near, name) for name in switches.log_priors}
    if 0 in switches.choices("likelihood") and not near[0].setting["likelihood"]:
        width = series.size // _SAMPLE
        if n_changes := len(near[0].found.peak.state.bounds) - 2:
            width = min(width, max(_SAMPLE // (_BLOCKS_IN_A_PIECE * n_changes), 2))
        # The means are no counts, and too close to normal to tell of tails.
        plain = switches.narrowed(likelihood=[0], tails=switches.choices("tails")[:1])
        if not (far := _weigh_sample(series, plain, width)):
            return switches
        kept = {name: each | _shown(far, name) for name, each in kept.items()}
        kept["tails"] = kept.get("tails", set()) | ({1} if _has_a_spike(series) else set())
    else:
        kept |= {name: {0, 1} for name in ("slope", "season", "drift")}
    if any(kept.get("season", ())):
        # One sample may show one season, and the other another.
        kept["season"] |= {1, 2}
    for name in kept.keys() - {"likelihood"}:
        # What a stretch proves, the whole series has too.
        first = switches.choices(name)[0] if name in switches.log_priors else 0
        is_disproved = sum(e.probability for e in near if e.setting[name] == first) < _DISPROVED
        kept[name] = kept[name] - {first} if is_disproved else kept[name] | {first}
    kept = {name: each & set(switches.choices(name)) for name, each in kept.items()}
    return switches.narrowed(**kept).started_at(near[0].setting)


def _shown(weighed: list[Weighed[Sampler]], name: str) -> set[int]:
    choices, chances = [e.setting[name] for e in weighed], [e.probability for e in weighed]
    return set(np.flatnonzero(np.bincount(choices, chances) >= _SHOWS).tolist())


def _weigh_sample(series: Series, switches: SeriesSwitches, width: int) -> list[Weighed[Sampler]]:
    """Weigh the means of blocks in the middle of the series, unless half of them are gaps."""
    start, priors = (series.size - width * _SAMPLE) // 2, series.priors
    stretch = np.s_[start : start + width * _SAMPLE]
    blocks = series.y[:, stretch].reshape(len(series.y), _SAMPLE, width)
    counts = np.isfinite(blocks).sum(axis=2)
    if ((counts if width > 1 else counts.mean(axis=1)) < width / 2).any():
        return []
    y = blocks[..., 0].copy() if width == 1 else np.nansum(blocks, axis=2) / counts
    times = series.times[stretch].reshape(_SAMPLE, width).mean(axis=1) / width
    priors = priors._replace(
        shared_sum=priors.shared_sum / width,
        own_sums=priors.own_sums / width,
        kept_count=priors.kept_count * _SAMPLE / series.size,
        periods=tuple(max(each / width, 2.0) for each in priors.periods),
        calendar=priors.calendar[priors.calendar >= 2 * width] / width,
    )
    covariates, varying = (
        each[:, stretch].reshape(-1, _SAMPLE, width).mean(axis=2)
        for each in (series.covariates, series.varying)
    )
    sizes = series.sizes[stretch] if np.ndim(series.sizes) else series.sizes
    series = replace(series, sizes=sizes, covariates=covariates, varying=varying)
    sample = replace(
        series, y=y, times=times - times[0], priors=priors, resolutions=series.resolutions / width
    )
    return weigh_settings(sample, switches)


def _has_a_spike(series: Series) -> bool:
    """Tell whether a value is further beyond both its neighbours than normal noise would be."""
    # A value less the mean of two neighbours has 3/2 of the noise's variance.
    gaps = np.sqrt(3 * np.log(series.y.size) * series.priors.own_sums)
    for row, gap in zip(series.y, gaps, strict=True):
        jumps = np.diff(row[~np.isnan(row)])
        far = np.flatnonzero(np.abs(jumps) > gap)
        # Two or three outliers in a row go up and come back as one does.
        if ((np.diff(far) <= 3) & (jumps[far[1:]] * jumps[far[:-1]] < 0)).any():
            return True
    return False
