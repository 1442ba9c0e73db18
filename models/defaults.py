"""Hyperparameters that the data's location, scale or type sets, and that follow new data."""

from collections.abc import Callable
from graphlib import TopologicalSorter
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np
import pymc as pm


class _Default(NamedTuple):
    rule: Callable[..., Any]
    sources: tuple[str, ...]
    checksum: int
    value: np.ndarray


def follow(
    name: str, rule: Callable[..., Any], *sources: str, dims: Any = None, value: Any = None
) -> Any:
    """Add a data variable to the current model: ``rule`` of the values of other data variables.

    It is no function of them in the model's graph, or PyMC would draw the parameters from their
    prior as soon as new rows were set for a prediction. `refresh` brings it up to date. A builder
    that knows the present ``value`` may give it.
    """
    values = _values(pm.modelcontext(None), sources)
    variable = pm.Data(name, np.asarray(rule(*values) if value is None else value), dims=dims)
    variable.tag.slabwise_default = _Default(rule, sources, _checksum(values), variable.get_value())
    return variable


def refresh(model: pm.Model) -> None:
    """Compute each default again whose sources have changed, unless the user has set it."""
    # A default may follow another, and a copy of the model lists them in any order.
    sources = {
        each.name: each.tag.slabwise_default.sources
        for each in model.data_vars
        if hasattr(each.tag, "slabwise_default")
    }
    for name in TopologicalSorter(sources).static_order():
        variable = model[name]
        default = getattr(variable.tag, "slabwise_default", None)
        if default is None or not _is_as_given(variable, default):
            continue
        values = _values(model, default.sources)
        # A solver refuses infinite data by name, which says more than a rule's error would.
        is_finite = not any(np.isinf(each).any() for each in values)
        if is_finite and (checksum := _checksum(values)) != default.checksum:
            variable.set_value(np.asarray(default.rule(*values), variable.dtype))
            variable.tag.slabwise_default = default._replace(
                checksum=checksum, value=variable.get_value()
            )


def improve(model: pm.Model, name: str, rule: Callable[..., Any]) -> None:
    """Have a default follow a solver's rule from now on, in place of the builder's rough one."""
    default = model[name].tag.slabwise_default
    if default.rule is not rule:
        model[name].tag.slabwise_default = default._replace(rule=rule, checksum=-1)
        refresh(model)


def _is_as_given(variable: Any, default: _Default) -> bool:
    return np.array_equal(variable.get_value(borrow=True), default.value, equal_nan=True)


def _values(model: pm.Model, names: tuple[str, ...]) -> list[np.ndarray]:
    return [np.ma.filled(model[name].get_value(borrow=True), np.nan) for name in names]


def _checksum(values: list[np.ndarray]) -> int:
    checksum = 0
    for each in values:
        checksum = crc32(np.ascontiguousarray(each).data, checksum)
    return checksum
