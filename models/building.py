"""What every builder does to start a model and to fill it with labelled data."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from .inputs.labels import as_coordinate, is_positional

FORMAT_VERSION = 1
FORMAT_VARIABLE = "slabwise_format"
MODEL_DIMENSION = "slabwise_model"
# PyMC keeps coordinates as tuples, which is slow for long ones, and needless for 0, 1, 2, ...
_MOST_POSITIONS_LISTED = 10_000


@contextmanager
def new_model(builder: str) -> Iterator[pm.Model]:
    """Open a model that says which builder made it.

    The name is a coordinate of a data variable, because that survives ``model.copy()`` and
    reaches the result of plain ``pm.sample``. It is also a tag on each free variable, which is all
    that a step method sees when PyMC asks whether it can sample it. A builder that makes more than
    one kind of model names the others ``"builder/kind"``.
    """
    with pm.Model(coords={MODEL_DIMENSION: [builder]}, model=None) as model:
        pm.Data(FORMAT_VARIABLE, np.array([FORMAT_VERSION]), dims=MODEL_DIMENSION)
        yield model
    for variable in model.free_RVs:
        variable.tag.slabwise_builder = builder


def builder_of(variable: Any) -> str | None:
    """Return the builder that made a free variable, if one did."""
    return getattr(variable.tag, "slabwise_builder", None)


def add_dimension(labels: pd.Index, default: str, reserved: Collection[str]) -> str:
    """Add the labels to the current model, under their own name unless the model needs it."""
    model = pm.modelcontext(None)
    name = labels.name
    is_free = name not in {
        *reserved,
        *model.coords,
        "chain",
        "draw",
        "sample",
        "variable",
        "candidate",
    }
    if not (isinstance(name, str) and name.isidentifier() and is_free):
        name = default
    while name in model.coords:
        name += "_"
    if len(labels) > _MOST_POSITIONS_LISTED and is_positional(labels):
        model.add_coord(name, length=len(labels))
    else:
        model.add_coord(name, as_coordinate(labels))
    return name


def data_with_gaps(name: str, values: np.ndarray, dims: tuple[str, ...]) -> Any:
    """Add a data variable that keeps its NaN, which ``pm.Data`` alone refuses."""
    data = pm.Data(name, np.nan_to_num(values), dims=dims)
    data.set_value(values)
    return data
