"""The keyword ``likelihood``: which noise a model's observations may have."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..defaults import follow
from ..distributions.normal_with_gaps import NormalWithGaps
from ..distributions.student import CorrelatedStudent, Student, StudentRows
from ..inputs.messages import warn
from ..inputs.options import check_choice

LIKELIHOODS = ("auto", "normal", "student")
#: The variables that a noise adds, which the user's labels may not name.
NOISE_NAMES = frozenset(
    f"tail_{name}"
    for name in ("choice", "prior", "index", "share", "shares", "weight", "weights", "widths")
)

# A Cauchy density spans a decade or two, so these cover any size of outlier.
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
# Heavy tails must earn four to one, so that normal data keep the paper's answer.
_PRIOR_OF_HEAVY_TAILS = 0.2
# The most degrees of freedom under "auto", and the greatest share of wild values. Lighter tails
# would cost time and hardly change an answer.
_USUAL_RANGE = 8.0, 0.0
# Where a piece of one point is cheap, it explains an outlier better than Student's t does.
_RANGE_WITH_CHEAP_PIECES = 8.0, 0.1
# On a tree the paper's prior expects a handful of cuts in all, and a short piece needs two. So
# outliers must be as rare, or so heavy as to be plain, or they would outbid every such piece.
_RANGE_ON_A_TREE = 2.0, 0.001
# A t density can close in on a value that half of the data share, and call the rest outliers.
_MOST_TIED, _FEWEST_TIES = 1 / 3, 4
# A line that runs on through a floor would call the values there outliers, and from this share on
# they are more than wild values ever are.
_MOST_AT_AN_END = 0.1
# So many rows tell a share of ties to half a percent.
_ROWS_LOOKED_AT = 10_000


def add_observed(
    likelihood: str,
    mean: Any,
    scale: Any,
    *,
    in_rows: bool = False,
    on_tree: bool = False,
    lone_is_cheap: bool = False,
    unless: Any = None,
    **options: Any,
) -> None:
    """Add ``obs`` to the current model, whose data variable ``y`` holds the observations.

    With ``in_rows``, the values along the last axis make one observation. ``scale`` is σ, one for
    each of those values, or the Cholesky factor of their covariance.

    The range of "auto" depends on what a lone piece costs: much ``on_tree``, as on a chain, and
    little where ``lone_is_cheap``, as in an image. The noise is normal where ``unless`` holds.
    """
    model = pm.modelcontext(None)
    options |= {"observed": model["y"], "dims": model.named_vars_to_dims["y"]}
    is_factor = in_rows and scale.ndim == 2
    if tails := add_tails(likelihood, in_rows, lone_is_cheap, on_tree=on_tree, unless=unless):
        student = CorrelatedStudent if is_factor else StudentRows if in_rows else Student
        student("obs", mean, scale, *tails, **options)
    elif is_factor:
        pm.MvNormal("obs", mean, chol=scale, **options)
    else:
        NormalWithGaps("obs", mean, scale, **options)


def add_tails(
    likelihood: str,
    in_rows: bool,
    lone_is_cheap: bool = False,
    *,
    on_tree: bool = False,
    unless: Any = None,
    minds_floor: bool = False,
) -> tuple[Any, ...]:
    """Add the choice of tails as `add_observed` does, and return its parameters, if it has one.

    If it ``minds_floor``, "auto" has no heavy tails where many values lie at a floor or a ceiling.
    """
    if check_likelihood(likelihood) == "normal":
        return ()
    pm.modelcontext(None).add_coord("tail_choice", range(len(_SHARES)))
    most = _RANGE_WITH_CHEAP_PIECES if lone_is_cheap else _USUAL_RANGE
    rule = partial(_prior, likelihood, in_rows, minds_floor, _RANGE_ON_A_TREE if on_tree else most)
    prior = follow("tail_prior", rule, "y", "noise_prior_sum", dims="tail_choice")
    if unless is not None:
        prior = pt.switch(unless, np.eye(1, len(_SHARES))[0], prior)
    index = pm.Categorical("tail_index", prior)
    share, weight, width = (
        pm.Data(f"tail_{name}", values, dims="tail_choice")[index]
        for name, values in (("shares", _SHARES), ("weights", _WEIGHTS), ("widths", _WIDTHS))
    )
    return pm.Deterministic("tail_share", share), pm.Deterministic("tail_weight", weight), width


def check_likelihood(likelihood: Any) -> str:
    """Return the keyword's value, if it is one of the choices."""
    return check_choice("likelihood", likelihood, LIKELIHOODS)


def noise_variables(model: pm.Model) -> tuple[list[str], list[str]]:
    """Name the free and the deterministic variables that the builder added for the noise."""
    has_tails = "tail_prior" in model.named_vars
    return (["tail_index"], ["tail_share", "tail_weight"]) if has_tails else ([], [])


def _prior(
    likelihood: str,
    in_rows: bool,
    minds_floor: bool,
    most: tuple[float, float],
    y: np.ndarray,
    noise_sums: np.ndarray,
) -> np.ndarray:
    """Return each choice's prior probability."""
    table, is_student = y.reshape(-1, y.shape[-1] if in_rows else 1), _SHARES == 1
    # Wider wild values than the data's range could explain nothing, and would spoil predictions.
    ranges = (np.fmax.reduce(table) - np.fmin.reduce(table)) / np.sqrt(noise_sums)
    widest = np.fmax(_WILD_WIDTHS[0], 3 * ranges.max())
    is_wild = (_SHARES > 0) & (most[1] >= _SHARES) & (widest >= _WIDTHS)
    if likelihood == "student":
        if is_tied(table):
            warn(
                "Over a third of the data have one value, so Student's t may take all the others "
                'for outliers. Consider likelihood="normal".'
            )
        is_student |= is_wild & (most == _RANGE_WITH_CHEAP_PIECES)
        return is_student / is_student.sum()
    is_student &= most[0] * _WEIGHTS >= 1
    chance = 0.0 if is_tied(table, minds_floor) else _PRIOR_OF_HEAVY_TAILS
    kinds = [kind / kind.sum() for kind in (is_student, is_wild) if kind.any()]
    prior = chance * np.mean(kinds, axis=0)
    prior[0] = 1 - chance
    return prior


def is_tied(table: np.ndarray, minds_floor: bool = False) -> bool:
    """Tell whether a column that varies has one value far more often than noise would allow."""
    # A stride could fall in step with a period of the data.
    rows = np.random.default_rng(0).integers(len(table), size=_ROWS_LOOKED_AT)
    for column in (table if len(table) <= _ROWS_LOOKED_AT else table[rows]).T:
        counts = np.unique(column[~np.isnan(column)], return_counts=True)[1]
        if len(counts) < 2:
            continue
        shares = np.full(len(counts), _MOST_TIED)
        shares[[0, -1]] = _MOST_AT_AN_END if minds_floor else _MOST_TIED
        if (counts >= np.maximum(shares * counts.sum(), _FEWEST_TIES)).any():
            return True
    return False
