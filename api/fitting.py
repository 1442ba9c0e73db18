"""``fit``, with the check of the model that no analyst should go without."""

from collections.abc import Iterable
from typing import Any

import pymc as pm

from . import inference
from .diagnostics.criticism.judging import misfits
from .diagnostics.criticism.misfits import Misfit
from .diagnostics.views import view_of
from .models.inputs.messages import warn


def fit(
    model: pm.Model | None = None, *, progressbar: bool = True, executor: Any = None, **options: Any
) -> Any:
    """Find the most probable structures without sampling.

    The same input gives the same output. The data and the hyperparameters are read from the
    model, so ``pm.set_data`` is honoured. A warning tells of any gross misfit of the model.

    Parameters
    ----------
    model : pymc.Model, optional
        From a builder in `slabwise.models`. The default is the model in context.
    progressbar : bool, default True
        Show the progress of long work, if standard error is a terminal.
    executor : concurrent.futures.Executor, optional
        Spreads independent work, such as the evidences of candidates.
    **options
        For the model's own solver, as its page of the manual describes. The models of series,
        graphs, clusters and sparse regression take ``refine=False``, which scores only the paper's
        EM path, and ``spike_variances``, the settings along it. ``convex_biclustering`` takes
        ``select``, ``refinement``, ``solver``, ``tolerance`` and ``max_iterations``.
        ``variable_clustering`` takes ``evidence``, ``mode``, ``refine``, ``penalties``,
        ``chib_draws`` and ``chib_kappa``.

    Returns
    -------
    arviz.InferenceData or xarray.DataTree
        Whichever the installed ArviZ uses. Read it with `slabwise.diagnostics`.

    See Also
    --------
    sample : Draws from the posterior, for credible bands and for ArviZ.
    slabwise.diagnostics.best_structure : The answer.
    slabwise.diagnostics.check : Whether to trust it.

    Examples
    --------
    >>> import slabwise as sw
    >>> result = sw.fit(sw.models.change_points([1.1, 0.9, 1.0, 5.0, 5.2, 4.9]))
    >>> sw.diagnostics.best_structure(result).labels.values
    array([0, 0, 0, 1, 1, 1])
    """
    result = inference.fit(model, progressbar=progressbar, executor=executor, **options)
    warn_of_gross(misfits(view_of(result), gross_only=True))
    return result


def warn_of_gross(found: Iterable[Misfit]) -> None:
    """Warn once, of all the misfits that are gross."""
    if messages := [each.message for each in found if each.is_gross]:
        warn(" ".join(["The model does not suit these data.", *messages]))
