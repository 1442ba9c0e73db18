"""Restate a result of an earlier format in today's, so that no view knows of the earlier ones."""

from ..groups import NEWEST_FORMAT, Groups, builder_of
from .covariance import variable_groups
from .graphs import shaded_image
from .partitions import with_blocks_switch, with_shapes_switch
from .regression import with_family_recorded
from .series import with_parts, with_switches

# By the stamp of a result of format 1. Each returns its groups as today's model would write them.
_MIGRATIONS = {
    "change_points": with_switches,
    "change_points/departures": with_parts,
    "image_segments/shaded": shaded_image,
    "graph_sparsity/linked": with_family_recorded,
    "sparse_regression/linked": with_family_recorded,
    "disjunct_regression/linked": with_family_recorded,
    "clustering": with_shapes_switch,
    "biclustering": with_blocks_switch,
    "biclustering/rough": with_blocks_switch,
    "variable_clustering": variable_groups,
    "variable_clustering/rivals": variable_groups,
}


def migrated(groups: Groups) -> Groups:
    """Return the groups in the newest format. Those that are given stay as they are."""
    stamp = builder_of(groups)
    if groups["constant_data"]["slabwise_format"].item() == NEWEST_FORMAT:
        return groups
    groups = {name: group.copy() for name, group in groups.items()}
    if stamp in _MIGRATIONS:
        groups, stamp = _MIGRATIONS[stamp](groups), stamp.partition("/")[0]
    data = groups["constant_data"].assign_coords(slabwise_model=[stamp])
    groups["constant_data"] = data.assign(slabwise_format=("slabwise_model", [NEWEST_FORMAT]))
    if "best" in groups:
        groups["best"] = groups["best"].assign_attrs(format_version=NEWEST_FORMAT)
    return groups
