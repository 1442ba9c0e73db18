"""The entries for series."""

from ..core.step import Family
from ..structures.series.fitting import fit_series
from ..structures.series.step import SeriesStep

FAMILIES = {"change_points": Family(fit_series, SeriesStep)}
