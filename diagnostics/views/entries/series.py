"""The entries for series."""

from ...migration import Migration
from ...migrations.series import with_parts, with_switches
from ..base import View
from ..series import SeriesView

VIEWS: dict[str, type[View]] = {"change_points": SeriesView}
#: By the stamp that a result of format 1 has.
MIGRATIONS: dict[str, Migration] = {
    "change_points": with_switches,
    "change_points/departures": with_parts,
}
