"""Indicators that turn a part of a model on. This is what ``"auto"`` means."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from .defaults import follow

SUFFIX = "_switch"
#: A part must earn ten to one from the data, which Jeffreys calls strong evidence, to be as
#: probable as its absence. So data that fit the paper's model keep the paper's answer.
OFF_AND_ON = 10 / 11, 1 / 11


def add_switch(
    name: str,
    wish: bool | int | None,
    chances: Sequence[float] | Callable[[np.ndarray], Any] = OFF_AND_ON,
    *,
    only_if: Any = None,
) -> Any:
    """Add ``<name>_switch`` to the current model, and return it. Choice 0 is off.

    With the ``wish`` None it is a free variable, whose ``chances`` are ``<name>_switch_prior``.
    They are a function of ``y`` where its type rules some choices out, and it is off unless the
    tensor ``only_if`` holds. A switch that is forced on is data. One that is forced off leaves the
    model as it was.
    """
    if wish is not None:
        return pm.Data(name + SUFFIX, np.int32(wish)) if wish else pt.constant(0)
    key, dim = f"{name}{SUFFIX}_prior", f"{name}{SUFFIX}_choice"
    if callable(chances):
        prior = follow(key, chances, "y", dims=dim)
    else:
        prior = pm.Data(key, np.array(chances, float), dims=dim)
    if only_if is not None:
        prior = pt.switch(only_if, prior, np.eye(len(prior.get_value()))[0])
    return pm.Categorical(name + SUFFIX, prior)


def switch_names(model: pm.Model) -> tuple[list[str], list[str]]:
    """Name a model's free switches, and those that were forced on."""
    names = [name.removesuffix(SUFFIX) for name in model.named_vars if name.endswith(SUFFIX)]
    free = [name for name in names if f"{name}{SUFFIX}_prior" in model.named_vars]
    return free, [name for name in names if name not in free]
