"""Clusterings and biclusterings of format 1, whose departures were no switches."""

import numpy as np
import xarray as xr

from ..groups import Groups


def with_shapes_switch(groups: Groups) -> Groups:
    """Own shapes were all but the first choice of ``shape_index``."""
    data = groups["constant_data"]
    if "shape_prior" not in data:
        return groups
    if "posterior" in groups:
        groups["posterior"]["shapes_switch"] = groups["posterior"]["shape_index"]
    elif "shapes" in groups:
        own = float(groups.pop("shapes")["probability"])
        groups["switches"] = _switches("shapes", {0: 1 - own, 1: own})
    else:
        return groups
    data["shapes_switch_prior"] = "shapes_switch_choice", data["shape_prior"].values
    return groups


def with_blocks_switch(groups: Groups) -> Groups:
    """State the builder's verdict as a switch. Its model had only the likelier kind of block."""
    data = groups["constant_data"]
    if "rough_probability" not in data:
        return groups
    rough = data["rough_probability"].item()
    groups["constant_data"] = data.drop_vars(["rough_probability", "weighed_checksum"]).assign(
        blocks_switch_prior=("blocks_switch_choice", [0.5, 0.0, 0.0, 0.5])
    )
    groups["switches"] = _switches("blocks", {0: 1 - rough, 3: rough})
    if "posterior" in groups:
        draws = groups["posterior"]
        draws["blocks_switch"] = xr.full_like(draws["sigma"], 3 * ("row_offsets" in draws), int)
    return groups


def _switches(name: str, chances: dict[int, float]) -> xr.Dataset:
    columns = {"probability": list(chances.values()), name: list(chances)}
    return xr.Dataset({key: ("setting", np.array(values)) for key, values in columns.items()})
