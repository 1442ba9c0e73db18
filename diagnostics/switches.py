"""How probable each part of a model is, from a fit or from draws."""

import numpy as np
import xarray as xr


def choice_probabilities(groups: dict[str, xr.Dataset], name: str) -> np.ndarray | None:
    """Return the probability of each choice of a switch, or None if the model has no such switch.

    Choice 0 is off. The array of a forced switch ends at its choice.
    """
    data, key = groups["constant_data"], f"{name}_switch"
    if key in data:
        return np.bincount([data[key].item()]).astype(float)
    if f"{key}_prior" not in data:
        return None
    count = data[f"{key}_prior"].size
    if "switches" in groups:
        table = groups["switches"]
        return np.bincount(table[name].values, table["probability"].values, count).clip(0, 1)
    drawn = groups["posterior"][key].values.ravel()
    return np.bincount(drawn, minlength=count) / len(drawn)


def probability_on(groups: dict[str, xr.Dataset], name: str) -> float | None:
    """Return the probability that a switch is not off, or None if the model has no such switch."""
    chances = choice_probabilities(groups, name)
    return None if chances is None else min(float(chances[1:].sum()), 1.0)
