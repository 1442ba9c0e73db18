"""Curves and interactions: a few features, out of many, beside a regression's straight lines.

A feature is a kink, |a − knot| + tilt × a, or else a product a × b, of standardised columns.
Its average slope is 0, so a coefficient stays the average slope of its predictor. A third kind is
a shift of one row that has an extreme value, so that no predictor gets the credit for that row.
"""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from .defaults import follow
from .distributions.kernel_op import KernelOp
from .inputs.extremes import extremes
from .inputs.tables import Moments

KINDS = "curves", "interactions", "extreme rows"
#: Those of a feature. ``first`` and ``second`` are the columns a and b, or -1 for none. A shift
#: has the extreme value as its ``knot``, and how far out that is as its ``tilt``.
FIELDS = "first", "second", "knot", "form", "tilt"
PRODUCT, KINK, SHIFT = range(3)
EMPTY = -1.0, -1.0, 0.0, 0.0, 0.0
#: Fewer than this many features of each kind are in at once.
N_SLOTS = 32
# A curve may be a parabola, and may have a kink at each eighth of its column's values.
N_KNOTS = 7
# The model's ``bend_table`` has a row for each column. It starts with the number of features of
# each kind that belong to that column.
_HEADINGS = *KINDS, "is_partner", "mean", "scale", "lowest", "highest", "extreme"
IS_PARTNER, _MEAN, _SCALE, _LOWEST, _HIGHEST, _EXTREME, _KNOTS = range(3, 10)
_TILTS = _KNOTS + N_KNOTS
# With this first count, no feature of a kind has odds of nine to one. With 1, two are expected.
_COUNT_IF_IN_DOUBT = 0.1
BEND_NAMES = frozenset(
    """bends bend_effects bend_sizes bend_gaps bend_rate bend_table bend_prior_count bend_kind
    bend_place bend_slot bend_field bend_heading""".split()  # noqa: SIM905
)


def add_bends(
    wishes: list[bool | None], may_curve: np.ndarray, may_pair: np.ndarray, owners: np.ndarray
) -> Any:
    """Add the choice of features to the current model, and return their values in each row.

    Each feature is in with its kind's rate. The model holds the gaps between those that are, so a
    draw is small however many there may be.
    """
    model, (curves, pairs, shifts) = pm.modelcontext(None), (wish is not False for wish in wishes)
    knots = [f"{name}_{place}" for name in ("knot", "tilt") for place in range(N_KNOTS)]
    coords: dict[str, Any] = {"kind": KINDS, "field": FIELDS, "heading": [*_HEADINGS, *knots]}
    coords |= {"place": range(N_SLOTS), "slot": range(len(KINDS) * N_SLOTS)}
    model.add_coords({f"bend_{name}": list(labels) for name, labels in coords.items()})
    rule = partial(_table, may_curve & curves, may_pair & pairs, shifts, owners)
    dims = model.named_vars_to_dims["X"][1], "bend_heading"
    table = follow("bend_table", rule, "X", "predictor_scale", "eligible", dims=dims)
    counts = np.array([1.0 if wish else _COUNT_IF_IN_DOUBT for wish in wishes])
    counts = pm.Data("bend_prior_count", counts, dims="bend_kind")
    totals = pt.maximum(table[:, : len(KINDS)].sum(axis=0), 1)
    rates = pm.Beta("bend_rate", counts, totals / 2, dims="bend_kind")
    gaps = pm.Exponential("bend_gaps", 1.0, dims=("bend_kind", "bend_place"))
    slots = KernelOp(_slots, 2)(table, rates, gaps)
    bends = pm.Deterministic("bends", slots, dims=("bend_slot", "bend_field"))
    return KernelOp(features, 2)(model["X"], table, bends)


def standardised(X: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Return the factors of products, which stop growing beyond the range of the model's data."""
    return (X.clip(table[:, _LOWEST], table[:, _HIGHEST]) - table[:, _MEAN]) / table[:, _SCALE]


def features(X: np.ndarray, table: np.ndarray, bends: np.ndarray) -> np.ndarray:
    """Return a column for each feature."""
    first, second = (standardised(X[:, at], table[at]) for at in bends[:, :2].T.astype(int))
    at, (knot, form, tilt) = bends[:, 0].astype(int), bends[:, 2:].T
    free = (X[:, at] - table[at, _MEAN]) / table[at, _SCALE]
    free = np.where(X[:, at] == table[at, _EXTREME], first, free)
    forms = first * second, np.abs(free - knot) + tilt * free, tilt * (X[:, at] == knot)
    return np.choose(form.astype(int), forms) * (at >= 0)


def bends_at(table: np.ndarray, kind: int, positions: np.ndarray) -> np.ndarray:
    """Return the `FIELDS` of features, given their positions among all of one kind."""
    ends = table[:, kind].cumsum()
    first = ends.searchsorted(positions, "right")
    rank = (positions - ends[first] + table[first, kind]).astype(int)
    if KINDS[kind] == "interactions":
        second = np.flatnonzero(table[:, IS_PARTNER])[rank]
        return np.column_stack([first, second, np.zeros((len(rank), 3))])
    if KINDS[kind] == "extreme rows":
        extreme, mean, scale = table[first][:, [_EXTREME, _MEAN, _SCALE]].T
        distances = np.abs(extreme - mean) / scale
        return np.column_stack([first, 0 * first - 1, extreme, SHIFT + 0 * first, distances])
    knot, tilt = (table[first, start + rank - 1] for start in (_KNOTS, _TILTS))
    kinks = np.column_stack([first, 0 * first - 1, knot, KINK + 0 * first, tilt])
    squares = np.column_stack([first, first, np.zeros((len(rank), 3))])
    return np.where(rank[:, None] > 0, kinks, squares)


def _slots(table: np.ndarray, rates: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    slots = np.full((len(KINDS), N_SLOTS, len(FIELDS)), EMPTY)
    steps = np.floor(gaps / -np.log1p(-rates.clip(1e-200, 1 - 1e-16))[:, None]) + 1
    totals = table[:, : len(KINDS)].sum(axis=0)
    for kind in np.flatnonzero(steps[:, 0] <= totals).tolist():
        positions = steps[kind].cumsum() - 1
        positions = positions[positions < totals[kind]]
        slots[kind, : len(positions)] = bends_at(table, kind, positions)
    return slots.reshape(-1, len(FIELDS))


def _table(
    may_curve: np.ndarray,
    may_pair: np.ndarray,
    may_shift: bool,
    owners: np.ndarray,
    X: np.ndarray,
    scales: np.ndarray,
    eligible: np.ndarray,
) -> np.ndarray:
    table = np.zeros((len(owners), _TILTS + N_KNOTS))
    if not X.shape[1] == len(scales) == len(owners):
        return table  # A solver refuses such data by name.
    ordered = np.array(X.T, float, order="C")
    ordered.sort()
    n_shifts, extreme = _take_extremes(X, ordered, scales, may_shift)
    means, lowest, highest = ordered.mean(axis=1), ordered[:, :1], ordered[:, -1:]
    ranks = np.arange(1, N_KNOTS + 1) * len(X) // (N_KNOTS + 1)
    knots, tilts = ordered[:, ranks], np.tile((2 * ranks + 1) / len(X) - 1, (len(owners), 1))
    n_values = 1 + np.count_nonzero(ordered[:, 1:] > ordered[:, :-1], axis=1)
    tied = np.flatnonzero(n_values < len(X))
    for place, at in enumerate(knots[tied].T):
        tilts[tied, place] = np.sign(at[:, None] - ordered[tied]).mean(axis=1)
    # On three values, a parabola is already any curve.
    is_knot = (np.diff(knots, prepend=lowest) > 0) & (knots < highest) & (n_values[:, None] > 3)
    order = np.argsort(~is_knot, axis=1, kind="stable")
    table[:, _KNOTS:_TILTS] = np.take_along_axis(knots - means[:, None], order, 1) / scales[:, None]
    table[:, _TILTS:] = np.take_along_axis(tilts, order, 1)

    is_partner = may_pair & (eligible > 0)
    # A column pairs with those of the predictors before its own.
    n_pairs = is_partner * (is_partner.cumsum() - is_partner)[owners.searchsorted(owners)]
    n_curves = (may_curve & (eligible > 0) & (n_values > 2)) * (1 + is_knot.sum(axis=1))
    table[:, :_KNOTS] = np.column_stack(
        [n_curves, n_pairs, n_shifts, is_partner, means, scales, lowest, highest, extreme]
    )
    return table


def _take_extremes(
    X: np.ndarray, ordered: np.ndarray, scales: np.ndarray, may_shift: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's number of shifts, and its extreme value or else its lowest.

    A row's shift goes to the column where it is furthest out. In the ``ordered`` columns the
    nearest value takes the extreme one's place, so that no other feature grows there.
    """
    means, values = ordered.mean(axis=1), ordered[:, 0].copy()
    squares = len(X) * ordered.var(axis=1)
    moments = Moments(len(X), means, squares, ordered[:, 0], ordered[:, -1])
    furthest: dict[int, tuple[float, int]] = {}
    for row, column, _ in extremes(X, moments) if may_shift else ():
        values[column], distance = X[row, column], X[row, column] - means[column]
        end, nearest = (-1, -2) if distance > 0 else (0, 1)
        ordered[column, end] = ordered[column, nearest]
        furthest[row] = max(furthest.get(row, (0, 0)), (abs(distance) / scales[column], column))
    return np.isin(np.arange(len(values)), [column for _, column in furthest.values()]), values
