"""Hold a result's residuals against those of data simulated from its own fit."""

from collections.abc import Iterator
from functools import cache
from itertools import tee

import numpy as np

from ..views.base import View
from .leftovers import Leftovers
from .misfits import Misfit
from .patterns import patterns_of

_FEWEST_VALUES = 20
_MOST_SIMULATIONS, _FEWEST_SIMULATIONS, _SIMULATED_VALUES = 200, 8, 300_000
# A pattern must exceed every simulated one, and their mean by this many deviations.
_BEYOND_CHANCE = 3.5
# Only the tails are judged by values further out than this, in robust deviations.
_CLIPPED_AT = 4.0
_HARM = {
    "memory": "which the model can explain only as more {noun}",
    "drift": "so a gradual change is cut into steps",
    "curvature": "so effects may be missed or put on the wrong predictors",
    "pattern": "which the model can explain only as more {noun}",
    "tails": "so outliers pull the fit, or pass for {noun}",
    "skew": "so values on the long side may pass for structure",
    "spread": "so the answer is too sure where the noise is large",
}


def misfits(view: View) -> list[Misfit]:
    """Return the misfits that matter, the gross ones first."""
    found = [*view.plain_misfits(), *_in_residuals(view)]
    first: dict[str, Misfit] = {}
    for each in sorted(found, key=lambda each: not each.is_gross):
        first.setdefault(each.name, each)
    return list(first.values())


def standardised(given: np.ndarray, clip: bool = False) -> np.ndarray:
    """Give each column the mean 0 and the variance 1, and put 0 at gaps."""
    is_present = np.isfinite(given)
    counts, values = is_present.sum(axis=0).clip(1), np.where(is_present, given, 0.0)
    for _ in range(2 * clip):
        reach = _CLIPPED_AT * np.sqrt(np.pi / 2) * np.abs(values).sum(axis=0) / counts
        values = values.clip(-reach, reach)
    values = is_present * (values - values.sum(axis=0) / counts)
    scales = np.sqrt((values**2).sum(axis=0) / counts)
    return values / np.where(scales > 0, scales, 1.0)


def _in_residuals(view: View) -> Iterator[Misfit]:
    leftovers = view.leftovers() if view.judges_residuals else None
    if leftovers is None or not _has_noise(leftovers := leftovers.thinned()):
        return
    simulations = _simulations(leftovers)
    observed = cache(lambda clip: standardised(leftovers.values, clip))
    for pattern in patterns_of(leftovers):
        if pattern.name in view.excused():
            continue
        clip = pattern.name != "tails"
        size, where = pattern.measure(observed(clip))
        if size < pattern.matters:
            continue
        simulations, replay = tee(simulations)
        sizes = _all_below(size, (pattern.measure(standardised(each, clip))[0] for each in replay))
        if sizes is None:
            continue
        if size > (chance := max(sizes.max(), sizes.mean() + _BEYOND_CHANCE * sizes.std())):
            finding = pattern.finding.format(size=size, where=where)
            harm = _HARM[pattern.name].format(noun=view.size_noun)
            is_gross = size >= pattern.gross + chance - sizes.mean()
            yield Misfit(pattern.name, is_gross, f"{finding}, {harm}. {view.remedy(pattern.name)}")


def _all_below(size: float, simulated: Iterator[float]) -> np.ndarray | None:
    """Return the simulated sizes, or None as soon as one reaches the observed."""
    sizes = []
    for each in simulated:
        if each >= size:
            return None
        sizes.append(each)
    return np.array(sizes)


def _has_noise(leftovers: Leftovers) -> bool:
    """Tell whether enough residuals are more than a fit's shrinkage of exact values."""
    values = leftovers.values
    if leftovers.pieces is not None:
        values = leftovers.about_pieces(values)
    floor = 1e-4 * np.ptp(leftovers.fitted, axis=0) + 1e-12 * np.abs(leftovers.fitted).max(axis=0)
    return bool((np.abs(values) > floor).sum() >= _FEWEST_VALUES)


def _simulations(leftovers: Leftovers) -> Iterator[np.ndarray]:
    rng, count = np.random.default_rng(0), _SIMULATED_VALUES // leftovers.values.size
    count = np.clip(count, _FEWEST_SIMULATIONS, _MOST_SIMULATIONS)
    return (leftovers.simulated(rng) for _ in range(count))
