"""The public plots. Each view chooses its picture, and `plots` draws it."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from .criticism.judging import misfits
from .structures import BASES
from .views import view_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_structure(result: Any, *, ax: "Axes | None" = None, var_name: str | None = None) -> "Axes":
    """Draw the best structure: steps over a series, an image, a network, or effects.

    Parameters
    ----------
    result : arviz.InferenceData or xarray.DataTree
        A fit or draws.
    ax : matplotlib.axes.Axes, optional
        The default is a new figure.
    var_name : str, optional
        Which term, in a model of your own that has several.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    best_structure : The numbers behind the picture.

    Examples
    --------
    >>> import slabwise as sw
    >>> fit = sw.fit(sw.models.change_points(sw.load_example("nile")["flow"]))
    >>> sw.diagnostics.plot_structure(fit).get_xlabel()
    'year'
    """
    view, ax = view_of(result, var_name), axes_or_new(ax)
    view.plot_structure(ax)
    if not ax.get_title():
        title = view.describe(view.best_labels())
        ax.set_title(title if len(title) < 70 else title[:67] + "...", parse_math=False)
    return ax


def plot_inclusion(result: Any, *, ax: "Axes | None" = None, var_name: str | None = None) -> "Axes":
    """Draw the probability that each predictor is included, or that each edge is cut.

    Parameters
    ----------
    result : arviz.InferenceData or xarray.DataTree
        A fit or draws.
    ax : matplotlib.axes.Axes, optional
        The default is a new figure.
    var_name : str, optional
        Which term, in a model of your own that has several.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    inclusion_probabilities : The numbers behind the picture.

    Examples
    --------
    >>> import slabwise as sw
    >>> fit = sw.fit(sw.models.change_points(sw.load_example("nile")["flow"]))
    >>> sw.diagnostics.plot_inclusion(fit).get_ylabel()
    'probability of a change'
    """
    view, ax = view_of(result, var_name), axes_or_new(ax)
    view.plot_inclusion(ax)
    ax.set_title(f"Probabilities: {BASES[view.marginal_basis]}", fontsize="medium")
    return ax


def plot_coclustering(
    result: Any, of: str | None = None, *, ax: "Axes | None" = None, var_name: str | None = None
) -> "Axes":
    """Draw the probability that two items share a label.

    Parameters
    ----------
    result : arviz.InferenceData or xarray.DataTree
        A fit or draws.
    of : str, optional
        As in `coclustering`.
    ax : matplotlib.axes.Axes, optional
        The default is a new figure.
    var_name : str, optional
        Which term, in a model of your own that has several.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    coclustering : The numbers behind the picture.

    Examples
    --------
    >>> import slabwise as sw
    >>> fit = sw.fit(sw.models.change_points(sw.load_example("nile")["flow"]))
    >>> sw.diagnostics.plot_coclustering(fit).get_xlabel()
    'year (100, reordered)'
    """
    from .plots.matrix import draw_coclustering

    chances, ax = view_of(result, var_name).coclustering(of), axes_or_new(ax)
    draw_coclustering(ax, chances)
    return ax


def plot_model_probabilities(
    result: Any, *, top: int = 10, ax: "Axes | None" = None, var_name: str | None = None
) -> "Axes":
    """Draw the probabilities of the best structures.

    Parameters
    ----------
    result : arviz.InferenceData or xarray.DataTree
        A fit or draws.
    top : int, default 10
        How many to show.
    ax : matplotlib.axes.Axes, optional
        The default is a new figure.
    var_name : str, optional
        Which term, in a model of your own that has several.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    model_probabilities : The numbers behind the picture.

    Examples
    --------
    >>> import slabwise as sw
    >>> fit = sw.fit(sw.models.change_points(sw.load_example("nile")["flow"]))
    >>> len(sw.diagnostics.plot_model_probabilities(fit, top=3).patches)
    3
    """
    from .plots.bars import draw_probabilities

    view, ax = view_of(result, var_name), axes_or_new(ax)
    best = pd.Series(view.probabilities[:top], view.descriptions[:top])
    draw_probabilities(ax, best, f"probability ({view.basis})", most=top)
    return ax


def plot_path(result: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the score of each structure along a fit's path, beside the best one found.

    Parameters
    ----------
    result : arviz.InferenceData or xarray.DataTree
        From `slabwise.fit`.
    ax : matplotlib.axes.Axes, optional
        The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import slabwise as sw
    >>> fit = sw.fit(sw.models.change_points(sw.load_example("nile")["flow"]))
    >>> sw.diagnostics.plot_path(fit).get_xlabel()
    'spike variance'
    """
    view, ax = view_of(result), axes_or_new(ax)
    view.plot_path(ax)
    return ax


def plot_residuals(result: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the residuals behind the verdict of `check`.

    If the model fits, the left panel is an even band about 0, the sorted residuals follow the line
    of normal noise, and a residual says nothing of its neighbour's. For ``variable_clustering``
    they are the correlations between groups, and for ``spiked_laplacian`` the Laplacians' entries.

    Parameters
    ----------
    result : arviz.InferenceData or xarray.DataTree
        A fit or draws.
    ax : matplotlib.axes.Axes, optional
        The panels are drawn inside it.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import slabwise as sw
    >>> fit = sw.fit(sw.models.change_points(sw.load_example("nile")["flow"]))
    >>> sw.diagnostics.plot_residuals(fit).get_title()
    'No misfit found'
    """
    from .plots.residuals import draw_residuals

    view = view_of(result)
    if (leftovers := view.leftovers()) is None:
        raise ValueError("This result holds no residuals: it is of a term, or of reduced data.")
    draw_residuals(ax := axes_or_new(ax), leftovers.thinned())
    names = ", ".join(each.name for each in misfits(view))
    ax.set_title(f"Misfit: {names}" if names else "No misfit found")
    return ax


def axes_or_new(ax: "Axes | None") -> "Axes":
    """Return the axes, or those of a new figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(7.5, 4.5), layout="constrained")[1]
