"""How surely each row or node belongs to its group, and what each cluster is like."""

from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from .pictures import axes_or_new
from .structures import BASES
from .views import view_of
from .views.clusters import ClusterView
from .views.spiked import SpikedView

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def memberships(result: Any, graph: Any = None) -> xr.DataArray:
    """Return the probability that each row or node is in each group of the best structure.

    Parameters
    ----------
    result : arviz.InferenceData or xarray.DataTree
        Of `slabwise.models.clustering` or `slabwise.models.spiked_laplacian`.
    graph : optional
        The graph's name. The default is the first graph.

    Returns
    -------
    xarray.DataArray
        By row and ``label``, or by node and ``community``. Each one's probabilities sum to 1.

    See Also
    --------
    coclustering : The probability that two nodes share a community.

    Examples
    --------
    >>> import networkx as nx, slabwise as sw
    >>> fit = sw.fit(sw.models.spiked_laplacian(nx.karate_club_graph()))
    >>> bool(sw.diagnostics.memberships(fit).sel(node=0, community=0) > 0.9)
    True
    """
    view = view_of(result)
    if isinstance(view, ClusterView):
        if graph is not None:
            raise ValueError("A clustering has no graphs, so leave out 'graph'.")
        chances = view.memberships(view.best_labels())
        axes = [view.items(), pd.RangeIndex(chances.shape[1], name="label")]
        return xr.DataArray(chances, axes, attrs={"probabilities": BASES[view.ensemble.basis]})
    if not isinstance(view, SpikedView):
        raise ValueError(
            f"This needs a result of clustering or of spiked_laplacian, not of {view.builder}."
        )
    chances = view.memberships(view.position_of(graph))
    axes = [view.nodes, pd.RangeIndex(chances.shape[1], name="community")]
    return xr.DataArray(chances, axes, attrs={"probabilities": BASES[view.structures.basis]})


def profiles(result: Any) -> pd.DataFrame:
    """Describe each cluster of the best structure by its own rows.

    Parameters
    ----------
    result : arviz.InferenceData or xarray.DataTree
        Of `slabwise.models.clustering`.

    Returns
    -------
    pandas.DataFrame
        By label: the number of ``rows``, the mean of each column of numbers, and the share of each
        level of a column of text. Gaps are left out.

    See Also
    --------
    inclusion_probabilities : Which columns tell the clusters apart.

    Examples
    --------
    >>> import slabwise as sw
    >>> fit = sw.fit(sw.models.clustering(sw.load_example("penguins").dropna()))
    >>> sw.diagnostics.profiles(fit).shape
    (3, 5)
    """
    return _cluster_view(result).profiles()


def plot_profiles(result: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Draw `profiles` as a table, coloured by how far each cluster is from the overall mean.

    The columns on which the clusters differ most come first.

    Parameters
    ----------
    result : arviz.InferenceData or xarray.DataTree
        Of `slabwise.models.clustering`.
    ax : matplotlib.axes.Axes, optional
        The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import slabwise as sw
    >>> fit = sw.fit(sw.models.clustering(sw.load_example("penguins")))
    >>> sw.diagnostics.plot_profiles(fit).get_xlabel()
    'cluster'
    """
    from .plots.clusters import draw_profiles

    view = _cluster_view(result)
    draw_profiles(ax := axes_or_new(ax), view.profiles(), view.features().std(ddof=0))
    return ax


def _cluster_view(result: Any) -> ClusterView:
    if not isinstance(view := view_of(result), ClusterView):
        raise ValueError(f"This needs a result of clustering, not of {view.builder}.")
    return view
