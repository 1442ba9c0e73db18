"""Put a solver's groups into the installed ArviZ's own container."""

from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from ...models.building import FORMAT_VERSION
from .model_reader import ModelReader

_version = cache(version)


def assemble_fit(reader: ModelReader, groups: dict[str, xr.Dataset]) -> Any:
    """Add the data, the hyperparameters and the versions to a solver's groups."""
    groups["best"].attrs.update(
        model=reader.builder, slabwise_version=_version("slabwise"), format_version=FORMAT_VERSION
    )
    return as_result({**groups, **reader.data_groups()})


def as_result(groups: dict[str, xr.Dataset]) -> Any:
    """Return an ``InferenceData`` on ArviZ 0.x and a ``DataTree`` from 1.0."""
    tree = xr.DataTree.from_dict(groups)
    if not _version("arviz").startswith("0."):
        return tree
    # Imported only here, since ArviZ 1 takes longer to import than PyMC does.
    from arviz import InferenceData

    return InferenceData.from_datatree(tree)


def no_path() -> xr.Dataset:
    """Return the group ``path`` of a fit that followed none."""
    empty = "spike_variance", np.zeros(0, int)
    names = "candidate", "iterations", "converged"
    return xr.Dataset(dict.fromkeys(names, empty), {"spike_variance": np.zeros(0)})
