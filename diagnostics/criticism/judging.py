"""Hold a result's residuals against those of data simulated from its own fit."""

from collections.abc import Iterator
from functools import cache
from itertools import tee

import numpy as np

from ..views.judged import Judged
from .guards import repetition
from .leftovers import Leftovers, standardised
from .misfits import Misfit
from .patterns import patterns_of

_FEWEST_VALUES = 20
_MOST_SIMULATIONS, _FEWEST_SIMULATIONS, _SIMULATED_VALUES = 200, 8, 300_000
# A pattern must exceed every simulated one, and their mean by this many deviations.
_BEYOND_CHANCE = 3.5
_HARM = {
    "memory": "which the model can explain only as more {noun}",
    "drift": "so a gradual change is cut into steps",
    "curvature": "so effects may be missed or put on the wrong predictors",
    "pattern": "which the model can explain only as more {noun}",
    "tails": "so outliers pull the fit, or pass for {noun}",
    "skew": "so values on the long side may pass for structure",
    "spread": "so the answer is too sure where the noise is large",
    "unevenness": "so the noise is uneven, or an effect is missing from the model",
    "repeats": "so a cycle or a texture is cut into {noun}",
    "borders": "so the {noun} may be cuts through a continuum, which could lie anywhere",
}


def misfits(view: Judged, *, gross_only: bool = False) -> list[Misfit]:
    """Return the misfits that matter, the gross ones first."""
    leftovers, found = view.examined, list(view.plain_misfits())
    if leftovers is not None and _has_noise(few := leftovers.thinned()):
        found += _in_residuals(view, few)
    else:
        leftovers = None
    if not gross_only and view.has_structure:
        found += _unforeseen(view, leftovers)
    first: dict[str, Misfit] = {}
    for each in sorted(found, key=lambda each: not each.is_gross):
        first.setdefault(each.name, each)
    return [each for each in first.values() if each.is_gross or not gross_only]


def _unforeseen(view: Judged, leftovers: Leftovers | None) -> Iterator[Misfit]:
    """Judge the structure itself. None of this is gross, since sound data can look so too."""
    findings = {
        "repeats": repetition(leftovers) if leftovers else "",
        "borders": view.doubt_about_borders(leftovers),
    }
    for name, finding in findings.items():
        if finding and name not in view.excused():
            harm = _HARM[name].format(noun=view.size_noun)
            yield Misfit(name, False, f"{finding}, {harm}. {view.remedy(name)}")


def _in_residuals(view: Judged, leftovers: Leftovers) -> Iterator[Misfit]:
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
