"""The keyword ``likelihood``: which noise a model's observations may have."""

from typing import Any

import numpy as np
import pymc as pm

from ..distributions.normal_with_gaps import NormalWithGaps
from ..distributions.student import CorrelatedStudent, Student, StudentRows
from ..inputs.messages import warn
from ..inputs.options import check_choice
from ..noise_scale import Spikes

LIKELIHOODS = ("auto", "normal", "student")
#: The variables that a noise adds, which the user's labels may not name.
NOISE_NAMES = frozenset(
    f"tail_{name}"
    for name in ("choice", "prior", "index", "share", "shares", "weight", "weights", "widths")
)

_WILD_WIDTHS = 10.0, 300.0, 10_000.0
# Each choice's share of the observations that follow a t, its 1/ν, and its scale over σ: the
# normal; Student's t, with ν from 32 down to 1 in half octaves; and a few wild values among normal.
_SHARES, _WEIGHTS, _WIDTHS = np.transpose(
    [
        (0, 0, 1),
        *((1, 2 ** (step / 2), 1) for step in range(-10, 1)),
        *((share, 1, width) for share in (0.001, 0.01, 0.03, 0.1) for width in _WILD_WIDTHS),
    ]
).copy()
# "auto" leaves out lighter tails, which would cost time and hardly change an answer.
_LIGHTEST_DEPARTURE, _PRIOR_OF_DEPARTURE = 1 / 8, 0.2
# A t density can close in on a value that half of the data share, and call the rest outliers.
_MOST_TIED, _FEWEST_TIES = 1 / 3, 4
_ROWS_LOOKED_AT = 10_000


def add_observed(
    likelihood: str,
    mean: Any,
    scale: Any,
    *,
    in_rows: bool = False,
    lone_is_cheap: bool = False,
    spikes: Spikes = Spikes.UNKNOWN,
    **options: Any,
) -> None:
    """Add ``obs`` to the current model, whose data variable ``y`` holds the observations.

    With ``in_rows``, the values along the last axis make one observation. ``scale`` is σ, one for
    each of those values, or the Cholesky factor of their covariance.

    The other two shape the prior of "auto". Normal noise can explain a tall spike only as a piece
    of one point, so one rules the normal out, and allows wild values among normal ones. They are
    also allowed where ``lone_is_cheap``, as in an image, and such a piece costs less than Student's
    t would. On a chain with no spike at all the noise is normal. Its extreme values then come in
    runs, which are pieces, although a t would outbid those of two points.
    """
    model = pm.modelcontext(None)
    options |= {"observed": model["y"], "dims": model.named_vars_to_dims["y"]}
    if tails := add_tails(likelihood, in_rows, lone_is_cheap, spikes):
        student = CorrelatedStudent if scale.ndim == 2 else StudentRows if in_rows else Student
        student("obs", mean, scale, *tails, **options)
    elif scale.ndim == 2:
        pm.MvNormal("obs", mean, chol=scale, **options)
    else:
        NormalWithGaps("obs", mean, scale, **options)


def add_tails(
    likelihood: str, in_rows: bool, lone_is_cheap: bool, spikes: Spikes = Spikes.UNKNOWN
) -> tuple[Any, ...]:
    """Add the choice of tails as `add_observed` does, and return its parameters, if it has one."""
    if check_likelihood(likelihood) == "normal":
        return ()
    values = pm.modelcontext(None)["y"].get_value(borrow=True)
    table = values.reshape(-1, values.shape[-1] if in_rows else 1)
    widest = _widest(table) if lone_is_cheap or spikes == Spikes.TALL else 1.0
    return _add_tails(_prior(likelihood, _is_tied(table), widest, spikes))


def check_likelihood(likelihood: Any) -> str:
    """Return the keyword's value, if it is one of the choices."""
    return check_choice("likelihood", likelihood, LIKELIHOODS)


def noise_variables(model: pm.Model) -> tuple[list[str], list[str]]:
    """Name the free and the deterministic variables that the builder added for the noise."""
    has_tails = "tail_prior" in model.named_vars
    return (["tail_index"], ["tail_share", "tail_weight"]) if has_tails else ([], [])


def _prior(likelihood: str, is_tied: bool, widest: float, spikes: Spikes) -> np.ndarray:
    """Return each choice's prior probability. Wild values are allowed up to the ``widest``."""
    if likelihood == "student":
        if is_tied:
            warn(
                "Over a third of the data have one value, so Student's t may take all the others "
                'for outliers. Consider likelihood="normal".'
            )
        return (_SHARES == 1) / np.sum(_SHARES == 1)
    chance = {Spikes.NONE: 0.0, Spikes.TALL: 1.0}.get(spikes, _PRIOR_OF_DEPARTURE)
    if widest > 1:
        chance = max(chance, _PRIOR_OF_DEPARTURE)
    chance *= not is_tied
    departs = (_WEIGHTS >= _LIGHTEST_DEPARTURE) & (widest >= _WIDTHS)
    prior = chance * departs / departs.sum()
    prior[0] = 1 - chance
    return prior


def _widest(table: np.ndarray) -> float:
    """Return the greatest width of wild values that the data's range leaves room for.

    A wider one could not explain them, and would still put absurd values into predictions.
    """
    sigmas = np.sqrt(pm.modelcontext(None)["noise_prior_sum"].get_value())
    ranges = (np.nanmax(table, axis=0) - np.nanmin(table, axis=0)) / sigmas
    return max(_WILD_WIDTHS[0], 3 * ranges.max())


def _add_tails(prior: np.ndarray) -> tuple[Any, Any, Any]:
    """Add the choice of tails, and return its parameters."""
    pm.modelcontext(None).add_coord("tail_choice", range(len(prior)))
    index = pm.Categorical("tail_index", pm.Data("tail_prior", prior, dims="tail_choice"))
    share, weight, width = (
        pm.Data(f"tail_{name}", values, dims="tail_choice")[index]
        for name, values in (("shares", _SHARES), ("weights", _WEIGHTS), ("widths", _WIDTHS))
    )
    return pm.Deterministic("tail_share", share), pm.Deterministic("tail_weight", weight), width


def _is_tied(table: np.ndarray) -> bool:
    """Tell whether a column that varies has one value far more often than noise would allow."""
    # A stride could fall in step with a period of the data.
    rows = np.random.default_rng(0).integers(len(table), size=_ROWS_LOOKED_AT)
    for column in (table if len(table) <= _ROWS_LOOKED_AT else table[rows]).T:
        counts = np.unique(column[~np.isnan(column)], return_counts=True)[1]
        if len(counts) > 1 and counts.max() >= max(_MOST_TIED * counts.sum(), _FEWEST_TIES):
            return True
    return False
