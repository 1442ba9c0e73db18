"""Turn the PyMC model of a series into a `Series` and its switches."""

import numpy as np

from ....models.likelihoods import WITH_LINK
from ....models.likelihoods.base import LogNormal
from ....models.series.wishes import require_possible
from ...core.model_reader import ModelReader
from ...core.priors import free_slab, read_slab_prior
from .screening import screened
from .series import Priors, Series
from .weighing import SeriesSwitches

_OPTIONAL = """memory_index memory_overlap season_coefficients season_rung piece_variance
tail_share_index tail_decay skew channel_variance channel_coupling dispersion"""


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
    if reader.has("channel_coupling") and len(reader.model.coords["earlier_channel"]) != len(y):
        raise reader.refusal("'y' was given another number of columns")
    names, unit = reader.model.coords["likelihood"], float(reader.data("count_unit"))
    for choice in filter(None, switches.choices("likelihood")):
        require_possible(names[choice], y, unit)

    def by_channel(name: str) -> np.ndarray:
        return np.resize(reader.data(name) if reader.has(name) else 0.0, len(y)).astype(float)

    slab, sums = read_slab_prior(reader), reader.positive("noise_prior_sum")
    own_sums = reader.positive("channel_prior_sum") if reader.has("channel_prior_sum") else sums
    has_dispersion, has_period = reader.has("dispersion_prior"), reader.is_data("season_period")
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
        period=float(reader.positive("season_period")) if has_period else 0.0,
    )
    series = Series(y, times, by_channel("resolution"), unit, priors)
    return series, screened(series, switches)


def _require_unchanged(reader: ModelReader) -> None:
    free = ["trend", "labels", "noise_variance", *free_slab(reader)]
    free += filter(reader.has, _OPTIONAL.split())
    free += ["season_period"] * (
        reader.has("season_period") and not reader.is_data("season_period")
    )
    reader.require_unchanged(free, ["sigma", "level", "deviation"])
    if reader.data("spike_variance") != 0:
        raise reader.refusal("'spike_variance' is not 0, and only exact sparsity is scored")
