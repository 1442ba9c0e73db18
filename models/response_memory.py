"""Autocorrelated noise, for a regression whose rows are labelled by time."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import scipy

from .distributions.kernel_op import KernelOp
from .switches import OFF_AND_ON

# None, and then from 0.1 to all but a random walk, with each step a third nearer to 1.
_VALUES = np.append(0.0, 1 - np.geomspace(0.9, 0.003, 16))
MEMORY_NAMES = frozenset(
    ["memory", "memory_index", "memory_values", "memory_prior", "memory_choice"]
)


def is_timed(rows: pd.Index) -> bool:
    """Tell whether each row has a time of its own."""
    return (
        isinstance(rows, pd.DatetimeIndex | pd.PeriodIndex) and rows.is_unique and not rows.hasnans
    )


def order_of(rows: pd.Index) -> np.ndarray:
    """Return the rows in the order of their times, or else as they come."""
    return rows.argsort() if is_timed(rows) else np.arange(len(rows))


def add_observed_with_memory(
    noise: Any, mean: Any, parameters: tuple[Any, ...], rows: pd.Index, is_sure: bool
) -> None:
    """Add ``obs``, a stationary AR(1) about the mean. Its innovations are that ``noise``."""
    model, chance = pm.modelcontext(None), 1.0 if is_sure else OFF_AND_ON[1]
    prior = np.append(1 - chance, np.full(len(_VALUES) - 1, chance / (len(_VALUES) - 1)))
    model.add_coord("memory_choice", range(len(_VALUES)))
    index = pm.Categorical("memory_index", pm.Data("memory_prior", prior, dims="memory_choice"))
    memory = pm.Deterministic(
        "memory", pm.Data("memory_values", _VALUES, dims="memory_choice")[index]
    )
    pm.CustomDist(
        "obs",
        *(mean, memory, *parameters),
        dist=partial(_draw, noise, order_of(rows)),
        logp=partial(_logp, noise, order_of(rows)),
        observed=model["y"],
        dims=model.named_vars_to_dims["y"],
        shape=mean.shape,
    )


def _logp(kind: Any, order: np.ndarray, value: Any, mean: Any, memory: Any, *rest: Any) -> Any:
    noise, previous = value - mean, np.empty_like(order)
    previous[order], is_first = np.roll(order, 1), np.arange(len(order)) == order[0]
    scales = pt.switch(is_first, pt.sqrt(1 - memory**2), 1.0)
    innovations = scales * noise - pt.switch(is_first, 0.0, memory) * noise[previous]
    return kind.logp(mean + innovations, mean, *rest) + pt.log(scales)


def _draw(kind: Any, order: np.ndarray, mean: Any, memory: Any, *rest: Any) -> Any:
    innovations = kind.dist(mean, *rest[:-1]) - mean
    return mean + KernelOp(_remembered, 1)(innovations, memory, order)


def _remembered(innovations: np.ndarray, memory: np.ndarray, order: np.ndarray) -> np.ndarray:
    order = order if len(order) == len(innovations) else np.arange(len(innovations))
    steps, noise = innovations[order], np.empty(len(order))
    steps[0] /= np.sqrt(1 - memory.item() ** 2)
    noise[order] = scipy.signal.lfilter([1], [1, -memory.item()], steps)
    return noise
