"""The public plots of one graph in a result of `slabwise.models.spiked_laplacian`."""

from typing import TYPE_CHECKING, Any

from .pictures import axes_or_new
from .views import view_of
from .views.spiked import SpikedView

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_spectrum(result: Any, graph: Any = None, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the eigenvalues of one graph's Laplacian, with the model's spikes and bulk.

    From draws, each spike has its 90% interval.

    Parameters
    ----------
    result : arviz.InferenceData or xarray.DataTree
        Of `slabwise.models.spiked_laplacian`.
    graph : optional
        The graph's name. The default is the first graph.
    ax : matplotlib.axes.Axes, optional
        The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np, slabwise as sw
    >>> fit = sw.fit(sw.models.spiked_laplacian(np.kron(np.eye(2), np.ones((5, 5))) + 0.1))
    >>> sw.diagnostics.plot_spectrum(fit).get_xlabel()
    'rank'
    """
    from .plots.communities import draw_spectrum

    view, position, ax = _one_graph(result, graph, ax)
    eigenvalues, counted, theta = (
        view.parameter(name)[:, position] for name in ("eigenvalues", "counted", "theta")
    )
    draw_spectrum(ax, view.spectrum(position), eigenvalues, counted, float(theta.mean()))
    return ax


def plot_adjacency(result: Any, graph: Any = None, *, ax: "Axes | None" = None) -> "Axes":
    """Draw one graph's normalised adjacency matrix in the order of its communities.

    Parameters
    ----------
    result : arviz.InferenceData or xarray.DataTree
        Of `slabwise.models.spiked_laplacian`.
    graph : optional
        The graph's name. The default is the first graph.
    ax : matplotlib.axes.Axes, optional
        The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np, slabwise as sw
    >>> fit = sw.fit(sw.models.spiked_laplacian(np.kron(np.eye(2), np.ones((5, 5))) + 0.1))
    >>> len(sw.diagnostics.plot_adjacency(fit).patches)
    2
    """
    view, position, ax = _one_graph(result, graph, ax)
    view.plot_graph(ax, position)
    return ax


def _one_graph(result: Any, graph: Any, ax: "Axes | None") -> tuple[SpikedView, int, "Axes"]:
    view = view_of(result)
    if not isinstance(view, SpikedView):
        raise ValueError(f"This picture needs a result of spiked_laplacian, not of {view.builder}.")
    position, ax = view.position_of(graph), axes_or_new(ax)
    if len(view.graphs) > 1:
        ax.set_title(f"{view.graphs.name} {view.graphs[position]}", parse_math=False)
    return view, position, ax
