"""Whether a result can be trusted, in plain words."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .criticism.judging import misfits
from .criticism.misfits import Misfit
from .monte_carlo import MIN_DRAWS, effective_size, r_hat, standard_error
from .views import View, view_of
from .wording import listing

_R_HAT_LIMIT = 1.05
_LEAST_EFFECTIVE_DRAWS = 100
# A rare indicator has few effective draws, yet its probability can be known well enough.
_SMALL_ERROR_IN_PROBABILITY = 0.02


@dataclass(frozen=True, eq=False)
class Check:
    """The verdict of `check`. It prints as a few sentences, and is true if all is well.

    Attributes
    ----------
    ok : bool
        Whether it converged, and no misfit was found.
    messages : tuple of str
        What is wrong, and what to try.
    table : pandas.DataFrame
        For draws: the ``mean``, ``r_hat``, ``ess`` and ``mcse`` of each quantity judged.
    converged : bool
        Whether the solver or the chains settled, whatever the model is worth.
    misfits : tuple
        Each way in which the data contradict the model: its ``name``, whether it ``is_gross``, and
        its ``message``.
    """

    ok: bool
    messages: tuple[str, ...]
    table: pd.DataFrame
    converged: bool = True
    misfits: tuple[Misfit, ...] = ()

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        return "\n".join(self.messages)


def check(result: Any, *, var_name: str | None = None) -> Check:
    """Judge whether the model suits the data, and whether its solver or its chains converged.

    The residuals are searched for memory, drift, curvature, heavy tails, skew and uneven spread. A
    pattern counts if it is large enough to matter, and beyond what data simulated from the fitted
    model show. So do impossible fitted values, and a structure at its cap or far finer than a
    summary should be. So does one that repeats, or whose borders run where the data show no edge or
    gap.

    Draws fail if an R-hat passes 1.05 or an effective sample size is under 100. An indicator
    passes regardless if its probability is known to 0.02. A fit fails if its solver stopped short.

    Parameters
    ----------
    result : arviz.InferenceData or xarray.DataTree
        A fit or draws.
    var_name : str, optional
        Which term, in a model of your own that has several.

    Returns
    -------
    Check

    See Also
    --------
    plot_residuals : The picture behind the verdict.

    Examples
    --------
    >>> import slabwise as sw
    >>> sw.diagnostics.check(sw.fit(sw.models.change_points([1.1, 0.9, 1.0, 5.0, 5.2, 4.9])))
    The fit converged.
    """
    return check_of(view_of(result, var_name))


def check_of(view: View) -> Check:
    """Do what `check` does."""
    verdict, found = _convergence(view), tuple(misfits(view))
    messages = *verdict.messages, *(each.message for each in found)
    return Check(verdict.ok and not found, messages, verdict.table, verdict.ok, found)


def _convergence(view: View) -> Check:
    columns = ["mean", "r_hat", "ess", "mcse"]
    if view.is_fit:
        converged = bool(view.best().attrs["converged"])
        verdict = "The fit converged." if converged else "The fit stopped before it converged."
        return Check(converged, (verdict,), pd.DataFrame(columns=columns))
    n_chains, n_draws = (view.posterior.sizes[dim] for dim in ("chain", "draw"))
    if n_draws < MIN_DRAWS:
        return Check(
            False, (f"{n_draws} draws are too few to judge.",), pd.DataFrame(columns=columns)
        )

    quantities = view.monitored()
    rows = [
        (draws.mean(), r_hat(draws), effective_size(draws), standard_error(draws))
        for draws in quantities.values()
    ]
    table = pd.DataFrame(rows, list(quantities), columns)
    is_indicator = np.array([draws.dtype == bool for draws in quantities.values()])
    judged = table[~(is_indicator & (table.mcse <= _SMALL_ERROR_IN_PROBABILITY))]
    problems = _problems(judged, n_chains)
    verdict = (
        f"The chains agree: R-hat is at most {judged.r_hat.max():.3f}, and the effective sample "
        f"size at least {judged.ess.min():.0f}."
        if n_chains > 1
        else "The one chain looks settled. Run several to see whether they agree."
    )
    return Check(not problems, tuple(problems or [verdict]), table)


def _problems(table: pd.DataFrame, n_chains: int) -> list[str]:
    problems = []
    apart = table[~(table.r_hat <= _R_HAT_LIMIT)].sort_values("r_hat", ascending=False)
    if len(apart):
        problems.append(
            f"The {'chains' if n_chains > 1 else 'halves of the chain'} disagree on "
            f"{listing(list(apart.index))} (R-hat up to {apart.r_hat.max():.2f}). Do not trust "
            "these probabilities: tune and draw for longer."
        )
    scarce = table[table.ess < _LEAST_EFFECTIVE_DRAWS].sort_values("ess")
    if len(scarce):
        problems.append(
            f"There are few effective draws of {listing(list(scarce.index))} (as few as "
            f"{scarce.ess.min():.0f}). Take more draws."
        )
    return problems
