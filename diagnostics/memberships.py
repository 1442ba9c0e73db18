"""How surely each node of a network belongs to its community."""

from typing import Any

import pandas as pd
import xarray as xr

from .structures import BASES
from .views import view_of
from .views.spiked import SpikedView


def memberships(result: Any, graph: Any = None) -> xr.DataArray:
    """Return the probability that each node is in each community of the best structure.

    A fit of a dense graph, or of several, weighs no doubt about single nodes. Use draws there.

    Parameters
    ----------
    result : arviz.InferenceData or xarray.DataTree
        Of `slabwise.models.spiked_laplacian`.
    graph : optional
        The graph's name. The default is the first graph.

    Returns
    -------
    xarray.DataArray
        By node and community. Each node's probabilities sum to 1.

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
    if not isinstance(view, SpikedView):
        raise ValueError(f"This needs a result of spiked_laplacian, not of {view.builder}.")
    chances = view.memberships(view.position_of(graph))
    axes = [view.nodes, pd.RangeIndex(chances.shape[1], name="community")]
    return xr.DataArray(chances, axes, attrs={"probabilities": BASES[view.structures.basis]})
