"""The keywords of `change_points`, as the choices that they leave to each switch."""

from typing import Any, NamedTuple

import numpy as np

from ..inputs.options import check_positive, check_switch
from ..inputs.outcomes import has_link
from ..likelihoods import WITH_LINK
from .beside import Beside
from .densities import with_values
from .season import FEWEST_CYCLES, MOST_SOUGHT

#: The switches that shape noise about the mean. A likelihood with a link has its own variance.
OF_NOISE = "memory", "variances", "tails", "channels"
#: The likelihoods among which ``"auto"`` chooses.
USUAL_LIKELIHOODS = "normal", "poisson", "negative_binomial", "bernoulli"
#: With a season it may also make this choice, under which the season grows with the level.
GROWING = len(USUAL_LIKELIHOODS)
#: Choices of ``channels``: each is a regression on those before it, the same or new in each piece.
COUPLED, CHANGING = 2, 3
# A draw holds a matrix for each time, so beyond so many channels that choice must be asked for.
_MOST_CHANGING = 8


class Wishes(NamedTuple):
    """The choices of each switch, and the amounts that were given. None is left to the data."""

    choices: dict[str, list[int]]
    likelihoods: tuple[str, ...]
    periods: tuple[float, ...]
    rounding: float | bool | None
    tolerance: np.ndarray | None

    @property
    def are_the_papers(self) -> bool:
        """Whether nothing is left of the model but the paper's, or that with Student's t."""
        allowed = {"tails": ([0], [1]), "channels": ([0], [1])}
        is_plain = all(each in allowed.get(name, [[0]]) for name, each in self.choices.items())
        is_exact = not self.rounding and self.tolerance is not None and not self.tolerance.any()
        return is_plain and is_exact and self.likelihoods == ("normal",)


def read_wishes(
    likelihood: str, span: float, n_channels: int, beside: Beside, **given: Any
) -> Wishes:
    """Check the keywords. Only ``likelihood="auto"`` leaves a part that is not forced open."""
    is_linked, is_auto = has_link(likelihood), likelihood == "auto"
    is_linked = is_linked or bool(beside.sizes)
    periods: tuple[float, ...] = ()
    rounding, tolerance = given.pop("rounding"), given.pop("tolerance")
    has_noise_prior = given.pop("noise_prior") is not None
    if not isinstance(given["season"], str | bool | np.bool_):
        periods = tuple(
            check_positive("season", each) for each in np.ravel(given["season"]).tolist()
        )
        given["season"] = bool(periods)
        for period in (each for each in periods if not 2 <= each <= span):
            raise ValueError(f"season must be from 2 to {span:g} steps, not {period:g}.")
    on = {name: check_switch(name, value) for name, value in given.items()}
    if not periods and span <= 2 * FEWEST_CYCLES:
        if on["season"]:
            raise ValueError("y is too short to show a period. Give it in steps, as in season=4.")
        on["season"] = False
    if isinstance(rounding, str | bool | np.bool_):
        rounding = check_switch("rounding", rounding)
    else:
        rounding = check_positive("rounding", rounding, zero=True)
    of_noise = "memory", "variances", "skew", "correlation", "piece_correlation"
    forced = [name for name in of_noise if on[name]]
    if is_linked and forced:
        raise ValueError(
            f"With {next(iter(beside.sizes), f'likelihood={likelihood!r}')} the mean of the values "
            f"sets their variance, so {forced[0]} must be off. For a rate that wanders, pass "
            f"{forced[0]}=False and drift=True."
        )
    if on["memory"] and on["drift"]:
        raise ValueError("A drift is memory with further noise on top, so force only one of them.")
    # Either rules the other out, and a level that is steady has neither.
    on["drift"] = on["drift"] or (on["drift"] if on["memory"] is None else False)
    on["memory"] = False if on["drift"] else on["memory"]
    if on["piece_correlation"] and (on["correlation"] is False or n_channels == 1):
        raise ValueError("piece_correlation needs several channels, and correlation left on.")
    on["correlation"] = on["piece_correlation"] or on["correlation"]
    if on["correlation"] and on["channel_scales"] is False:
        raise ValueError(
            "Correlated channels each have their own scale, so leave channel_scales on."
        )
    if not is_auto:
        on, rounding = {name: bool(value) for name, value in on.items()}, rounding or False
    choices = {name: _choices(on[name]) for name in ("slope", "memory", "drift", "variances")}
    choices["season"] = [len(periods)] if periods else _choices(on["season"])
    if not periods and on["season"] is not False:
        choices["season"] += range(2, MOST_SOUGHT + 1)
    choices["covariates"] = [int("covariate" in beside.predictors)]
    choices["varying"] = [int("varying" in beside.predictors)]
    tails = None if is_auto else likelihood == "student"
    choices["tails"] = _choices(tails, on["skew"])
    choices["channels"] = [0]
    if n_channels > 1 and not is_linked:
        choices["channels"] = _choices(on["channel_scales"], on["correlation"])
        if on["piece_correlation"]:
            choices["channels"] = [CHANGING]
        elif on["piece_correlation"] is None and COUPLED in choices["channels"]:
            choices["channels"] += [CHANGING] * (n_channels <= _MOST_CHANGING)
    if is_linked:
        choices |= {name: [0] for name in OF_NOISE}
    may_count = (
        is_auto and not (has_noise_prior or rounding) and all(0 in choices[n] for n in OF_NOISE)
    )
    likelihoods: tuple[str, ...] = (
        USUAL_LIKELIHOODS if may_count else ("normal", *[likelihood] * is_linked)
    )
    if may_count and max(choices["season"]):
        likelihoods += ("gamma",)
    if is_auto and beside.sizes:
        likelihoods = ("normal", "bernoulli") if "trials" in beside.sizes else USUAL_LIKELIHOODS[:3]
    # A tolerance judges the lines alone, and so would hide a change of an effect.
    may_wander = is_auto and 1 in choices["memory"] and not any(choices["varying"])
    limits = _tolerance(tolerance, n_channels, may_wander)
    return Wishes(choices, likelihoods, periods, False if is_linked else rounding, limits)


def require_possible(likelihood: str, y: np.ndarray, unit: float = 1.0, sizes: Any = 1.0) -> None:
    """Refuse values that a likelihood with a link cannot give."""
    for is_wrong, rule in with_values(WITH_LINK[likelihood], y, unit, sizes).faults():
        for value in y[is_wrong & ~np.isnan(y)][:1]:
            raise ValueError(
                f'With likelihood="{likelihood}", {rule}, but y has the value {value:g}.'
            )


def _choices(first: bool | None, second: bool | None = False) -> list[int]:
    """Return those of a switch whose second choice includes its first."""
    if second or first is False:
        return [2 * bool(second)]
    return [0] * (first is None) + [1] + [2] * (second is None)


def _tolerance(tolerance: Any, n_channels: int, may_wander: bool) -> np.ndarray | None:
    if isinstance(tolerance, str) and tolerance == "auto":
        return None if may_wander else np.zeros(n_channels)
    given = [tolerance] * n_channels if np.ndim(tolerance) == 0 else list(tolerance)
    if len(given) != n_channels:
        raise ValueError(f"tolerance has {len(given)} values, for {n_channels} channels.")
    given = [0.0 if each is False else each for each in given]
    return np.array([check_positive("tolerance", each, zero=True) for each in given])
