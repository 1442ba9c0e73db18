"""How probable the structures and their parts are.

Each table and array says in ``attrs["probabilities"]`` what its probabilities are: exact,
sums over all structures, from a seeded run, normalised over the candidates visited, an
approximation, or frequencies of draws.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .structures import BASES
from .views import view_of


def model_probabilities(result: Any, *, var_name: str | None = None) -> pd.DataFrame:
    """List the structures, best first.

    Parameters
    ----------
    result : arviz.InferenceData or xarray.DataTree
        A fit or draws.
    var_name : str, optional
        Which term, in a model of your own that has several.

    Returns
    -------
    pandas.DataFrame
        ``structure`` in words, its ``size`` and its ``probability``. A fit adds ``log_evidence``,
        the log density of the data given the structure, and ``log_prior``. Draws add ``mcse``,
        the Monte Carlo error of the probability. The index is the rank. A fit lists only the
        structures that it visited, so their probabilities add up to ``attrs["coverage"]``. If that
        is NaN, it is not known, and they are shares among themselves.

    See Also
    --------
    bayes_factor : Compares two of them by their evidence alone.
    size_probabilities : Sums them by size.

    Examples
    --------
    >>> import slabwise as sw
    >>> fit = sw.fit(sw.models.change_points(sw.load_example("nile")["flow"]))
    >>> table = sw.diagnostics.model_probabilities(fit)
    >>> table.structure[0], table.attrs["probabilities"]
    ('change at 1899', 'shares of the whole posterior')
    """
    view = view_of(result, var_name)
    structures = view.structures
    table = pd.DataFrame(
        {
            "structure": view.descriptions,
            "size": structures.sizes,
            "probability": view.probabilities,
        }
    ).join(structures.columns())
    table.attrs.update(probabilities=view.basis, coverage=view.coverage)
    return table.rename_axis("rank")


def inclusion_probabilities(result: Any, *, var_name: str | None = None) -> xr.DataArray:
    """Return the probability that each predictor is included, or that each edge is cut.

    Parameters
    ----------
    result : arviz.InferenceData or xarray.DataTree
        A fit or draws.
    var_name : str, optional
        Which term, in a model of your own that has several.

    Returns
    -------
    xarray.DataArray
        On the predictors; on a series' index, at the first point after each possible change; or
        along ``edge``, with the two ends as coordinates.

    See Also
    --------
    credible_sets : Joins predictors, or positions, that share their probability.
    plot_inclusion : Its picture.

    Examples
    --------
    >>> import slabwise as sw
    >>> fit = sw.fit(sw.models.change_points(sw.load_example("nile")["flow"]))
    >>> int(sw.diagnostics.inclusion_probabilities(fit).idxmax())
    1899
    """
    view = view_of(result, var_name)
    inclusion = view.inclusion().rename("inclusion_probability")
    return inclusion.assign_attrs(probabilities=BASES[view.marginal_basis])


def coclustering(
    result: Any, of: str | None = None, *, var_name: str | None = None
) -> xr.DataArray:
    """Return the probability that two items share a label.

    Parameters
    ----------
    result : arviz.InferenceData or xarray.DataTree
        A fit or draws.
    of : str, optional
        Which items, where a model partitions more than one kind. Its page names them.
    var_name : str, optional
        Which term, in a model of your own that has several.

    Returns
    -------
    xarray.DataArray
        A square matrix on the user's labels, for at most 15,000 items.

    See Also
    --------
    plot_coclustering : Its picture.

    Examples
    --------
    >>> import slabwise as sw
    >>> fit = sw.fit(sw.models.change_points(sw.load_example("nile")["flow"]))
    >>> float(sw.diagnostics.coclustering(fit).sel(year=1880, other_year=1950).round(1))
    0.0
    """
    view = view_of(result, var_name)
    chances = view.coclustering(of).rename("probability")
    return chances.assign_attrs(probabilities=BASES[view.ensemble.basis])


def size_probabilities(result: Any, *, var_name: str | None = None) -> xr.DataArray:
    """Return the posterior over the number of pieces, predictors, clusters or communities.

    Parameters
    ----------
    result : arviz.InferenceData or xarray.DataTree
        A fit or draws.
    var_name : str, optional
        Which term, in a model of your own that has several.

    Returns
    -------
    xarray.DataArray
        Along ``size``, for the sizes that the result holds.

    See Also
    --------
    model_probabilities : The structures one by one.

    Examples
    --------
    >>> import slabwise as sw
    >>> fit = sw.fit(sw.models.change_points(sw.load_example("nile")["flow"]))
    >>> int(sw.diagnostics.size_probabilities(fit).idxmax())
    2
    """
    view = view_of(result, var_name)
    return (
        view.size_probabilities()
        .rename("probability")
        .assign_attrs(probabilities=BASES[view.marginal_basis], counts=view.size_noun)
    )


@dataclass(frozen=True)
class BayesFactor:
    """The evidence for one structure against another. ``float()`` of it is its ``value``.

    Attributes
    ----------
    log_value : float
        The natural log of the Bayes factor.
    log_error : float
        The Monte Carlo error of ``log_value``, which is 0 where the evidences were computed.
    """

    log_value: float
    log_error: float

    @property
    def value(self) -> float:
        """The Bayes factor."""
        with np.errstate(over="ignore"):
            return float(np.exp(self.log_value))

    def __float__(self) -> float:
        return self.value


def bayes_factor(result: Any, a: Any, b: Any, *, var_name: str | None = None) -> BayesFactor:
    """Return the evidence for the structure ``a`` against ``b``. Their priors play no part.

    Parameters
    ----------
    result : arviz.InferenceData or xarray.DataTree
        A fit or draws.
    a, b : int, str or array_like
        A rank or a description from `model_probabilities`, a label for each item, or a list of
        change points or of predictors. Both must be among the result's structures.
    var_name : str, optional
        Which term, in a model of your own that has several.

    Returns
    -------
    BayesFactor

    See Also
    --------
    model_probabilities : The structures, with their priors counted.

    Examples
    --------
    >>> import slabwise as sw
    >>> fit = sw.fit(sw.models.change_points(sw.load_example("nile")["flow"]))
    >>> sw.diagnostics.bayes_factor(fit, [1899], "no change").value > 100
    True
    """
    view = view_of(result, var_name)
    return BayesFactor(*view.log_bayes_factor(view.rank_of(a), view.rank_of(b)))
