"""A likelihood with a link as working data: a normal that touches it at the present fit.

Its curvature at the fit would misjudge a far move, and a change is one. So where a far move is at
stake, the weight is that of the parabola that also meets the likelihood at the move's end.
"""

from typing import Any

import numpy as np

from .lines import linear_of, lines_of
from .series import Series, State

# A change does not move past values that would lose this many nats by it.
_OUT_OF_REACH = 12.0
# Over a shorter move the likelihood is a parabola, and over a longer one it is negligible.
_SHORTEST_MOVE, _LONGEST_MOVE = 1e-2, 10.0
# A value whose own parabola is this much narrower stands out, and keeps that one.
_STANDS_OUT = 1.5


def linearised(series: Series, state: State, linear: np.ndarray, rivals: Any = None) -> State:
    """Put in working data at these links, which are kept as a fifth layer.

    ``rivals`` has other links at which the likelihood is to be met, and NaN where there is none.
    """
    likelihood, dispersion = series.likelihood, state.dispersion
    assert likelihood is not None
    links = linear + series.origins
    targets, weights = likelihood.working(links, dispersion)
    terms, slopes = likelihood.terms(links, dispersion), weights * (targets - links)

    def through(move: np.ndarray) -> np.ndarray:
        move = np.copysign(np.abs(move).clip(_SHORTEST_MOVE, _LONGEST_MOVE), move)
        loss = np.minimum(terms - likelihood.terms(links + move, dispersion), 2 * _OUT_OF_REACH)
        return np.asarray(2 * (slopes * move + loss) / move**2)

    # This move takes a count that is too high to its own best link.
    own = through(np.copysign(np.log1p(np.abs(targets - links)), slopes))
    # A drift moves each link a little, which is what the curvature judges best.
    chosen = weights if series.form.drift else np.maximum(weights, own)
    if rivals is not None:
        other = through(np.nan_to_num(rivals - linear))
        is_met = ~np.isnan(rivals) & (other > 0) & (own < _STANDS_OUT * weights)
        chosen = np.where(is_met, other, chosen)
    steps = slopes / np.where(chosen > 0, chosen, 1.0)
    constants = terms + (slopes * steps + np.log(2 * np.pi)) / 2
    constants += likelihood.constant(dispersion) / series.counts.sum()
    return state._replace(working=np.stack([chosen, -linear - steps, 0 * steps, constants, linear]))


def for_cuts(series: Series, state: State) -> State:
    """Make the working data exact for moving each change to the places that it may reach."""
    likelihood, bounds = series.likelihood, state.bounds
    if likelihood is None or len(bounds) == 2 or series.form.drift:
        return state
    lines = lines_of(series, state)
    linear, rivals = linear_of(series, state, lines), np.full(series.y.shape, np.nan)
    terms = likelihood.terms(linear + series.origins, state.dispersion)
    least, pieces = np.full(series.size, _OUT_OF_REACH), np.arange(len(bounds) - 1)
    for side in (-1, 1):
        beside = (pieces + side).clip(0, pieces[-1])
        moves = lines.carried_to(lines.along(beside), slice(None)) - lines.trend - lines.varied()
        other = linear + moves.clip(-_LONGEST_MOVE, _LONGEST_MOVE)
        losses = (terms - likelihood.terms(other + series.origins, state.dispersion)).sum(axis=0)
        totals = np.append(0, losses.cumsum())
        # What the values between each one and the change would lose.
        between = lines.along(totals[bounds[1:]]) - totals[1:]
        if side < 0:
            between = totals[:-1] - lines.along(totals[bounds[:-1]])
        is_nearer = (between < least) & lines.along(beside != pieces)
        rivals[:, is_nearer], least[is_nearer] = other[:, is_nearer], between[is_nearer]
    return linearised(series, state, linear, rivals)
