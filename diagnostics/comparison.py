"""Compare a structure with the truth, or with another."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .partitions import variation_of_information
from .views import view_of
from .views.base import canonical


class Discoveries(NamedTuple):
    """How well a structure matches the truth."""

    #: The share of the discoveries that are false.
    fdp: float
    #: The share of the truth that is discovered.
    power: float


def discoveries(result: Any, truth: Any) -> Discoveries:
    """Return the false discovery proportion and the power of the best structure.

    A discovery is a cut edge or an included predictor (Kim and Gao, section 7). With no discovery
    the proportion is 0, and with nothing to discover the power is 1.

    Parameters
    ----------
    result : arviz.InferenceData or xarray.DataTree
        A fit or draws.
    truth : array_like
        The true label or value of each node, or each predictor's coefficient or indicator, in the
        order of `best_structure`.

    Returns
    -------
    Discoveries

    See Also
    --------
    compare_partitions : Scores labels against the true ones.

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


def compare_partitions(a: Any, b: Any) -> pd.Series:
    """Measure how far two labellings of the same items agree.

    Parameters
    ----------
    a, b : array_like
        Labels of any type. If both have an index with the same entries, they are aligned by it.

    Returns
    -------
    pandas.Series
        ``rand``, ``adjusted_rand``, ``variation_of_information`` (in nats), and the normalised and
        adjusted mutual information ``nmi`` and ``ami``.

    See Also
    --------
    discoveries : Scores cuts or predictors against the true ones.

    Examples
    --------
    >>> import slabwise as sw
    >>> sw.diagnostics.compare_partitions([0, 0, 1, 1], list("bbaa")).to_dict()["adjusted_rand"]
    1.0
    """
    from sklearn import metrics

    a, b = (x.to_series() if isinstance(x, xr.DataArray) and x.ndim == 1 else x for x in (a, b))
    if np.shape(a) != np.shape(b):
        raise ValueError(f"a has shape {np.shape(a)} and b has {np.shape(b)}. They must be equal.")
    both_indexed = isinstance(a, pd.Series) and isinstance(b, pd.Series)
    if both_indexed and a.index.is_unique and a.index.isin(b.index).all():
        b = b.loc[a.index]
    a, b = canonical(a), canonical(b)
    if min(a.min(), b.min()) < 0:
        raise ValueError("A label is missing. Leave those items out of both a and b.")
    return pd.Series(
        {
            "rand": metrics.rand_score(a, b),
            "adjusted_rand": metrics.adjusted_rand_score(a, b),
            "variation_of_information": variation_of_information(a, b),
            "nmi": metrics.normalized_mutual_info_score(a, b),
            "ami": metrics.adjusted_mutual_info_score(a, b),
        }
    )
