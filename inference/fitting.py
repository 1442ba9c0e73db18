"""The deterministic route, for every model."""

from typing import Any

import pymc as pm

from .core.model_reader import ModelReader
from .core.results import assemble_fit
from .core.work import working
from .families import FAMILIES


def fit(
    model: pm.Model | None = None, *, progressbar: bool = True, executor: Any = None, **options: Any
) -> Any:
    """Find the most probable structures without sampling.

    The same input gives the same output. The data and the hyperparameters are read from the
    model, so ``pm.set_data`` is honoured.

    Parameters
    ----------
    model : pymc.Model, optional
        From a builder in `slabwise.models`. The default is the model in context.
    progressbar : bool, default True
        Show the progress of long work, if standard error is a terminal.
    executor : concurrent.futures.Executor, optional
        Spreads independent work, such as the evidences of candidates.
    **options
        For the model's own solver, as its page of the manual describes. Kim and Gao's models take
        ``refine=False``, which scores only the paper's EM path, and ``spike_variances``, the
        values of :math:`v_0` along it. ``convex_biclustering`` takes ``select``, ``refinement``,
        ``solver``, ``tolerance`` and ``max_iterations``. ``variable_clustering`` takes
        ``evidence``, ``mode``, ``refine``, ``penalties``, ``chib_draws`` and ``chib_kappa``.

    Returns
    -------
    arviz.InferenceData or xarray.DataTree
        Whichever the installed ArviZ uses. Read it with `slabwise.diagnostics`.

    Examples
    --------
    >>> import slabwise as sw
    >>> result = sw.fit(sw.models.change_points([1.1, 0.9, 1.0, 5.0, 5.2, 4.9]))
    >>> sw.diagnostics.best_structure(result).labels.values
    array([0, 0, 0, 1, 1, 1])
    """
    reader = ModelReader(model)
    with working(progressbar, executor) as work:
        groups = FAMILIES[reader.stamp].fit(reader, work, **options)
    return assemble_fit(reader, groups)
