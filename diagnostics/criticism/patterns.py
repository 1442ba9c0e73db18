"""Patterns that independent normal noise does not have, and the size at which each matters."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from .leftovers import Leftovers, standardised

_FEWEST_IN_A_BIN, _MOST_PREDICTORS = 12, 1_000
#: Takes residuals with unit variance, and 0 at gaps. Returns a size, and where it shows.
Measure = Callable[[np.ndarray], tuple[float, str]]


class Pattern(NamedTuple):
    """A pattern ``matters`` from one size, and is ``gross`` from another."""

    name: str
    measure: Measure
    matters: float
    gross: float
    finding: str


def patterns_of(leftovers: Leftovers) -> Iterator[Pattern]:
    """Yield those that these residuals could show."""
    present = ~np.isnan(leftovers.values)
    if leftovers.pairs is not None:
        finding = "Neighbouring residuals have a correlation of {size:.2f}"
        yield Pattern("memory", _memory(leftovers, present), 0.15, 0.3, finding)
    if leftovers.places is not None:
        finding = "The values slope within the pieces, by {size:.0%} of the residual variance"
        yield Pattern("drift", _drift(leftovers, present), 0.03, 0.1, finding)
        yield Pattern("drift", _drift(leftovers, present, True), 0.02, 0.1, finding)
    if leftovers.predictors is not None:
        finding = "The response curves along {where}, by {size:.0%} of the residual variance"
        curvature, sizes = _along_predictors(leftovers)
        yield Pattern("curvature", curvature, 0.05, 0.25, finding)
        # An effect that the model lacks, of any form, makes the residuals large where it is.
        finding = "The residuals' size follows {where}, by {size:.0%} of its variance"
        yield Pattern("unevenness", sizes, 0.08, np.inf, finding)
    if leftovers.width:
        finding = "One pattern over rows and columns holds {size:.0%} of the residual variance"
        yield Pattern("pattern", _leading_share(leftovers.width), 0.1, 0.3, finding)
    if not leftovers.is_heavy:
        finding = "The residuals have heavy tails: {size:.0%} more spread than most of them suggest"
        yield Pattern("tails", _tails(present), 0.08, 0.3, finding)
    finding = "The residuals have a skewness of {size:.1f}"
    yield Pattern("skew", _skew(present), 0.6, 1.5, finding)
    finding = "The residuals' spread differs {size:.1f}-fold {where}"
    yield Pattern("spread", _spread(leftovers, present), 1.75, 3.0, finding)


def _memory(leftovers: Leftovers, present: np.ndarray) -> Measure:
    assert leftovers.pairs is not None
    first, second = leftovers.pairs.T
    if leftovers.pieces is not None:
        first, second = leftovers.pairs[leftovers.pieces[first] == leftovers.pieces[second]].T
    count = max((present[first] & present[second]).sum(), 1)
    return lambda values: (float((values[first] * values[second]).sum() / count), "")


def _drift(leftovers: Leftovers, present: np.ndarray, is_shared: bool = False) -> Measure:
    """Measure what a slope in each piece, or one for all, would explain beyond chance."""

    def totals(values: np.ndarray) -> np.ndarray:
        return values.sum(axis=0) if is_shared else leftovers.totals(values)

    assert leftovers.places is not None
    offsets = [
        leftovers.about_pieces(np.where(present, each[:, None], np.nan))
        for each in leftovers.places.T
    ]
    offsets = [np.nan_to_num(each) for each in offsets]
    widths = [totals(each**2) for each in offsets]
    n_slopes = sum((each > 1e-9).sum() for each in widths)

    def measure(values: np.ndarray) -> tuple[float, str]:
        explained = sum(
            (totals(each * values) ** 2 / width.clip(1e-9)).sum()
            for each, width in zip(offsets, widths, strict=True)
        )
        return float((explained - n_slopes) / present.sum()), ""

    return measure


def _along_predictors(leftovers: Leftovers) -> tuple[Measure, Measure]:
    """Measure what powers of the fit, or of one predictor, explain of the values and their size."""
    assert leftovers.predictors is not None
    table = leftovers.predictors.iloc[:, :_MOST_PREDICTORS]
    names = [*["the fitted values"] * leftovers.fitted.shape[1], *map(repr, table.columns)]
    lines = _unit(np.column_stack([leftovers.fitted, table.to_numpy()]))
    squares = _unit(_without(lines**2, lines))
    # NumPy takes a hundred times as long over a cube as over this product.
    cubes = _unit(_without(_without(lines**2 * lines, lines), squares))

    def explained(values: np.ndarray, *powers: np.ndarray) -> tuple[float, str]:
        shares = np.sum([(each.T @ values) ** 2 for each in powers], axis=0).max(axis=1)
        return float(shares.max() / len(values)), names[shares.argmax()]

    return (
        lambda values: explained(values, squares, cubes),
        lambda values: explained(standardised(np.abs(values)), lines, squares),
    )


def _unit(columns: np.ndarray) -> np.ndarray:
    centred = columns - columns.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    return centred / np.where(lengths > 1e-9 * np.abs(columns).max(axis=0), lengths, np.inf)


def _without(columns: np.ndarray, units: np.ndarray) -> np.ndarray:
    rest = columns - columns.mean(axis=0) - units * (units * columns).sum(axis=0)
    return rest * (np.abs(rest).max(axis=0) > 1e-6 * np.abs(columns).max(axis=0))


def _leading_share(width: int) -> Measure:
    def measure(values: np.ndarray) -> tuple[float, str]:
        matrix = values.reshape(-1, width)
        gram = matrix.T @ matrix if len(matrix) > width else matrix @ matrix.T
        return float(np.linalg.eigvalsh(gram)[-1] / gram.trace()), ""

    return measure


def _tails(present: np.ndarray) -> Measure:
    return lambda values: (float(np.sqrt(2 / np.pi) * present.sum() / np.abs(values).sum() - 1), "")


def _skew(present: np.ndarray) -> Measure:
    """Take the most skewed of a few columns, or the root mean square of many."""
    counts = present.sum(axis=0).clip(1)

    def measure(values: np.ndarray) -> tuple[float, str]:
        skews = np.abs((values**2 * values).sum(axis=0) / counts)
        return float(skews.max() if len(skews) <= 5 else np.sqrt(np.mean(skews**2))), ""

    return measure


def _spread(leftovers: Leftovers, present: np.ndarray) -> Measure:
    groupings = dict(leftovers.bins)
    if leftovers.fitted.shape[1] == 1 and leftovers.predictors is not None:
        groupings["along the fitted values"] = _thirds(leftovers.fitted[:, 0])
    if leftovers.pieces is not None:
        groupings["between the pieces"] = leftovers.pieces
    for along in () if leftovers.places is None else leftovers.places.T:
        groupings[f"from one part to another{' ' * len(groupings)}"] = _thirds(along)
    counts = {name: np.bincount(bins, present.sum(axis=1)) for name, bins in groupings.items()}

    def measure(values: np.ndarray) -> tuple[float, str]:
        ratios, sizes = [(1.0, "")], np.abs(values).sum(axis=1)
        for name, bins in groupings.items():
            is_full = counts[name] >= _FEWEST_IN_A_BIN
            means = np.bincount(bins, sizes)[is_full] / counts[name][is_full]
            if len(means) > 1:
                # The log of a mean has this error. Extremes among many are drawn in by it.
                logs, errors = np.log(means.clip(1e-3)), 0.75 / np.sqrt(counts[name][is_full])
                errors *= np.sqrt(2 * np.log(len(means) / 2))
                ratios.append((np.exp((logs - errors).max() - (logs + errors).min()), name.strip()))
        return max(ratios)

    return measure


def _thirds(values: np.ndarray) -> np.ndarray:
    return (3 * (pd.Series(values).rank(method="min").to_numpy() - 1) / len(values)).astype(int)
