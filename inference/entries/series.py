"""The entries for series."""

from ..core.step import Family
from ..structures.graph.fitting import GraphFit
from ..structures.graph.step import GraphStep
from ..structures.series.fitting import fit_series
from ..structures.series.step import SeriesStep

FAMILIES = {
    "change_points": Family(GraphFit.run, GraphStep),
    "change_points/departures": Family(fit_series, SeriesStep),
}
