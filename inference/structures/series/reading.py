"""Turn the PyMC model of a series into a `Series` and its switches."""

from itertools import count, takewhile

import numpy as np

from ....models.likelihoods import WITH_LINK
from ....models.likelihoods.base import LogNormal
from ....models.series.beside import PREDICTORS
from ....models.series.season import numbered
from ....models.series.wishes import require_possible
from ...core.model_reader import ModelReader
from ...core.priors import free_slab, read_slab_prior
from .screening import screened
from .series import Priors, Series
from .switches import SeriesSwitches

_OPTIONAL = """memory_index memory_overlap piece_variance drift drift_index covariate_effects
tail_share_index tail_decay skew channel_variance channel_coupling piece_coupling dispersion
varying_effects"""


def has_parts(reader: ModelReader) -> bool:
    """Tell whether the keywords left more of the model than the paper's own variables."""
    return reader.has("elapsed")


def read_series(reader: ModelReader) -> tuple[Series, SeriesSwitches]:
    """Read the present data and hyperparameters. A long series has its switches screened."""
    switches = SeriesSwitches(reader)
    _require_unchanged(reader)
    y, times = reader.data("y", gaps=True).astype(float), reader.data("elapsed").astype(float)
    reader.labelled(y, reader.dims("y"))
    if len(y) != len(times) or (np.diff(times) <= 0).any():
        raise reader.refusal("'elapsed' does not hold a rising time for each row of 'y'")
    y = y.reshape(len(times), -1).T.copy()
    if np.isnan(y).all(axis=1).any():
        raise reader.refusal("a column of 'y' has no values")
    if reader.has("unexplained_share") and len(reader.model.coords["earlier_channel"]) != len(y):
        raise reader.refusal("'y' was given another number of columns")
    sizes = next(
        (reader.data(name, gaps=True) for name in ("exposure", "trials") if reader.has(name)), 1.0
    )
    columns, scales = zip(
        *(_standardised(reader, kind, len(times)) for kind in PREDICTORS), strict=True
    )
    if {each.shape[1] for each in columns} != {len(times)} or np.size(sizes) not in (1, len(times)):
        raise reader.refusal("'y' and the columns beside it differ in length")
    names, unit = reader.model.coords["likelihood"], float(reader.data("count_unit")) or 1.0
    for choice in filter(None, switches.choices("likelihood")):
        require_possible(names[choice], y, unit, sizes)

    def by_channel(name: str) -> np.ndarray:
        return np.resize(reader.data(name) if reader.has(name) else 0.0, len(y)).astype(float)

    slab, sums = read_slab_prior(reader), reader.positive("noise_prior_sum")
    own_sums = reader.positive("channel_prior_sum") if reader.has("channel_prior_sum") else sums
    has_dispersion, periods = (
        reader.has("dispersion_prior"),
        filter(reader.is_data, _of_seasons(reader, "period")),
    )
    priors = Priors(
        centres=by_channel("level_centre"),
        spreads=by_channel("season_scale"),
        unexplained=by_channel("unexplained_share"),
        noise_count=float(reader.positive("noise_prior_count")),
        shared_sum=float(sums.mean()),
        own_sums=own_sums * np.ones(len(y)),
        slab_scale=slab.scale,
        slab_is_fixed=slab.is_fixed,
        kept_count=float(reader.positive("kept_prior_count")),
        cut_count=float(reader.positive("cut_prior_count")),
        codes=np.array([["normal", *WITH_LINK].index(name) for name in names]),
        dispersion=LogNormal(*reader.data("dispersion_prior")) if has_dispersion else None,
        covariate_scales=scales[0],
        varying_scales=scales[1],
        link_noise=float(reader.positive("link_noise")) if reader.has("link_noise") else 1.0,
        periods=tuple(float(reader.positive(name)) for name in periods),
        calendar=reader.data("calendar_period") if reader.has("calendar_period") else np.empty(0),
    )
    series = Series(y, times, by_channel("resolution"), unit, sizes, columns[0], columns[1], priors)
    return series, screened(series, switches)


def _standardised(reader: ModelReader, kind: str, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a row for each predictor of one kind, and their scales."""
    if not reader.has(PREDICTORS[kind]):
        return np.empty((0, size)), np.empty(0)
    scales = reader.positive(f"{kind}_scale")
    return ((reader.data(PREDICTORS[kind]) - reader.data(f"{kind}_mean")) / scales).T.copy(), scales


def _of_seasons(reader: ModelReader, *parts: str) -> list[str]:
    numbers = takewhile(lambda number: reader.has(numbered("harmonics", number)), count())
    return [numbered(part, number) for number in numbers for part in parts]


def _require_unchanged(reader: ModelReader) -> None:
    free = ["trend", "labels", "noise_variance", *free_slab(reader)]
    free += filter(reader.has, _OPTIONAL.split())
    free += (
        name
        for name in _of_seasons(reader, "coefficients", "rung", "period")
        if not reader.is_data(name)
    )
    reader.require_unchanged(free, ["sigma", "level", "deviation"])
    if reader.data("spike_variance") != 0:
        raise reader.refusal("'spike_variance' is not 0, and only exact sparsity is scored")
