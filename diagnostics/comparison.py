"""Compare a structure with the truth, or with another."""

from typing import Any, NamedTuple

import numpy as np

from .views import view_of


class Discoveries(NamedTuple):
    """The share of the discoveries that are false, and the share of the truth discovered."""

    fdp: float
    power: float


def discoveries(result: Any, truth: Any) -> Discoveries:
    """Return the false discovery proportion and the power of the best structure.

    A discovery is a cut edge or an included predictor (Kim and Gao, section 7). With no discovery
    the proportion is 0, and with nothing to discover the power is 1.

    Parameters
    ----------
    result : arviz.InferenceData or xarray.DataTree
    truth : array_like
        The true label or value of each node, or each predictor's coefficient or indicator, in the
        order of `best_structure`.

    Returns
    -------
    Discoveries

    Examples
    --------
    >>> import slabwise as sw
    >>> fit = sw.fit(sw.models.change_points([1.1, 0.9, 1.0, 5.0, 5.2, 4.9]))
    >>> sw.diagnostics.discoveries(fit, truth=[1, 1, 1, 5, 5, 6])
    Discoveries(fdp=0.0, power=0.5)
    """
    view = view_of(result)
    best = view.best()
    labels = best["included" if "included" in best else "labels"].values
    truth = np.asarray(truth)
    if truth.shape != labels.shape:
        raise ValueError(f"truth has shape {truth.shape}, but the structure has {labels.shape}.")
    found, real = view.indicators(labels.ravel()), view.indicators(truth.ravel())
    hits = np.sum(found & real)
    return Discoveries(
        float(1 - hits / found.sum()) if found.any() else 0.0,
        float(hits / real.sum()) if real.any() else 1.0,
    )
