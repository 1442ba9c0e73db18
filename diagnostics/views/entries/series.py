"""The entries for series."""

from ...migration import Migration
from ..base import View
from ..departures import DepartingSeriesView
from ..series import SeriesView

VIEWS: dict[str, type[View]] = {
    "change_points": SeriesView,
    "change_points/departures": DepartingSeriesView,
}
#: By the stamp that a result of format 1 has.
MIGRATIONS: dict[str, Migration] = {}
