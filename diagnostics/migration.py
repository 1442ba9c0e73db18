"""Restate a result of an earlier format in today's, so that no view knows of the earlier ones."""

from collections.abc import Callable, Mapping

import xarray as xr

from .groups import NEWEST_FORMAT, builder_of

Groups = dict[str, xr.Dataset]
#: Takes the groups of a fit or of draws, and returns them as today's model would have written them.
Migration = Callable[[Groups], Groups]


def migrated(groups: Groups, migrations: Mapping[str, Migration]) -> Groups:
    """Return the groups in the newest format. Those that are given stay as they are."""
    stamp = builder_of(groups)
    if groups["constant_data"]["slabwise_format"].item() == NEWEST_FORMAT:
        return groups
    groups = {name: group.copy() for name, group in groups.items()}
    if stamp in migrations:
        groups, stamp = migrations[stamp](groups), stamp.partition("/")[0]
    data = groups["constant_data"].assign_coords(slabwise_model=[stamp])
    groups["constant_data"] = data.assign(slabwise_format=("slabwise_model", [NEWEST_FORMAT]))
    if "best" in groups:
        groups["best"] = groups["best"].assign_attrs(format_version=NEWEST_FORMAT)
    return groups
