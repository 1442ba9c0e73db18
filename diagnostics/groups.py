"""The groups of a result, from either generation of ArviZ."""

from typing import Any

import xarray as xr

NEWEST_FORMAT = 2
Groups = dict[str, xr.Dataset]


def read_groups(result: Any) -> dict[str, xr.Dataset]:
    """Return each group as a dataset."""
    if isinstance(result, xr.DataTree):
        return {name: child.to_dataset() for name, child in result.children.items()}
    if type(result).__name__ == "InferenceData":
        return {name: result[name] for name in result.groups()}
    hint = " A point, as from pm.find_MAP, says nothing of structure: use slabwise.fit."
    raise TypeError(
        f"Expected the result of slabwise.fit or of sampling, not {type(result).__name__}."
        + hint * isinstance(result, dict)
    )


def builder_of(groups: dict[str, xr.Dataset]) -> str:
    """Return the name of the builder that made the result's model."""
    stamp = groups.get("constant_data", xr.Dataset()).get("slabwise_format")
    if stamp is None:
        raise ValueError(
            "This result does not come from a slabwise model, or has lost its constant_data group."
        )
    if stamp.item() > NEWEST_FORMAT:
        raise ValueError(
            f"This result has format {stamp.item()}, and this version of slabwise reads formats "
            f"up to {NEWEST_FORMAT}. Upgrade slabwise."
        )
    return str(stamp["slabwise_model"].item())
