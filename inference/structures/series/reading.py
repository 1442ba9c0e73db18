"""Turn the PyMC model of a series with departures into a `Series`, and find its best changes."""

from typing import NamedTuple

import numpy as np

from ....models.series.climbing import Peak, climb, settle
from ....models.series.pieces import NORMAL
from ....models.series.problem import Form, Hyperpriors, Series, State
from ....models.series.tolerance import coarsened
from ....models.series.weighing import fit_form
from ....models.series_choice import require_family
from ....models.series_variables import checksum
from ...core.model_reader import ModelReader
from ...core.priors import free_slab, read_slab_prior

_OPTIONAL = (
    "piece_variance season_coefficients memory_index dispersion_index tail_share tail_decay skew"
)


class Problem(NamedTuple):
    """The most probable state of a series, and each channel's tolerance in the work's units."""

    peak: Peak
    tolerance: np.ndarray

    def coarse(self, state: State) -> np.ndarray:
        """Return the bounds that matter."""
        series = self.peak.series
        if not self.tolerance.any():
            return state.bounds
        values = series.rows(state).values
        return coarsened(values, series.times, state.bounds, series.form.slope, self.tolerance)


def read_problem(reader: ModelReader) -> Problem:
    """Read the model, and climb from the changes that its builder found, if they still apply."""
    series = read_series(reader)
    if checksum(reader.data("y", gaps=True)) == reader.data("weighed_checksum"):
        bounds = np.append(reader.data("starting_changes"), series.size).astype(np.int64)
        peak = climb(settle(series, series.start(bounds)))
    else:
        peak = fit_form(series)
    return Problem(peak, _by_channel(reader, "tolerance", len(series.y)) / series.units)


def read_series(reader: ModelReader) -> Series:
    """Read the present data and hyperparameters."""
    family = int(reader.data("family"))
    free = ["trend", "segments" if reader.has("tolerance") else "labels", *free_slab(reader)]
    free += [*filter(reader.has, _OPTIONAL.split()), *["noise_variance"] * (family == NORMAL)]
    reader.require_unchanged(free, ["sigma", "level", *["labels"] * reader.has("tolerance")])
    if reader.data("spike_variance") != 0:
        raise reader.refusal("'spike_variance' is not 0, and only exact sparsity is scored")
    y, times = reader.data("y", gaps=True).astype(float), reader.data("elapsed").astype(float)
    reader.labelled(y, reader.dims("y"))
    if len(y) != len(times) or (np.diff(times) <= 0).any():
        raise reader.refusal("'elapsed' does not hold a rising time for each row of 'y'")
    y = y.reshape(len(times), -1).T.copy()
    if np.isnan(y).all(axis=1).any():
        raise reader.refusal("a column of 'y' has no values")
    require_family(y, family)
    slab = read_slab_prior(reader)
    priors = Hyperpriors(
        float(reader.positive("noise_prior_count")),
        np.atleast_1d(reader.positive("noise_prior_sum")).astype(float),
        *(slab.scale, slab.is_fixed),
        *(float(reader.positive(name)) for name in ("kept_prior_count", "cut_prior_count")),
    )
    names = "level_centre", "season_scale", "resolution"
    centres, seasons, resolutions = (_by_channel(reader, name, len(y)) for name in names)
    return Series(y, times, centres, seasons, resolutions, priors, _read_form(reader, family))


def _read_form(reader: ModelReader, family: int) -> Form:
    names = "memory_index", "piece_variance", "tail_share", "skew", "dispersion_index"
    form = Form(family, bool(reader.data("has_slope")), *map(reader.has, names))
    if form.slope and family != NORMAL:
        raise reader.refusal("'has_slope' is set, and a rate has none")
    if not reader.has("season_period"):
        return form
    period, count = float(reader.positive("season_period")), len(reader.model.coords["harmonic"])
    return form._replace(period=period, n_harmonics=count // 2)


def _by_channel(reader: ModelReader, name: str, count: int) -> np.ndarray:
    return (reader.data(name) if reader.has(name) else 0.0) * np.ones(count)
