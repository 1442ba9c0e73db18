"""What every builder does to start a model and to fill it with labelled data."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor

from .inputs.labels import as_coordinate, is_positional
from .inputs.messages import warn
from .switches import SUFFIX

FORMAT_VERSION = 2
FORMAT_VARIABLE = "slabwise_format"
MODEL_DIMENSION = "slabwise_model"
#: Stands in place of a builder's name in a model of the user's own.
TERMS = "terms"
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
    require_double_precision()
    outer = pm.Model.get_context(error_if_none=False)
    if outer is not None and outer.coords.get(MODEL_DIMENSION, (TERMS,)) == (TERMS,):
        warn(
            f"{builder.partition('/')[0]} returns a model of its own, and adds nothing to the one "
            "around it. For a part of that one, use slabwise.terms.pieces or .effects."
        )
    # A stack trace for each variable would take a quarter of the time.
    with pm.Model(model=None) as model, pytensor.config.change_flags(traceback__limit=0):
        add_stamp(builder)
        yield model
    for variable in (*model.free_RVs, *map(defining, model.deterministics)):
        variable.tag.slabwise_builder = builder


def add_stamp(name: str) -> None:
    """Record in the current model what made it, and the format of its results."""
    pm.modelcontext(None).add_coord(MODEL_DIMENSION, [name])
    pm.Data(FORMAT_VARIABLE, np.array([FORMAT_VERSION]), dims=MODEL_DIMENSION)


def defining(variable: Any) -> Any:
    """Look through the copies that PyMC wraps a named variable in."""
    while variable.owner and str(variable.owner.op).lower() in ("identity", "viewop"):
        variable = variable.owner.inputs[0]
    return variable


def require_double_precision() -> None:
    """Refuse single precision, in which evidences and exact ties are lost."""
    if pytensor.config.floatX != "float64":
        raise ValueError(
            f'slabwise needs floatX="float64", and PyTensor is set to {pytensor.config.floatX!r}. '
            'Work inside `with pytensor.config.change_flags(floatX="float64"):`.'
        )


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
    if not (isinstance(name, str) and name.isidentifier() and is_free) or SUFFIX in name:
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
