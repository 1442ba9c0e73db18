"""Graphs, laid out in the plane."""

import networkx as nx
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from .style import ACCENT_COLOR, DATA_COLOR, plain_all

_SPRINGS_BELOW_NODES = 500
_MOST_NAMED_NODES = 40
_PIVOTS = 50


def draw_regions(
    ax: Axes,
    edges: np.ndarray,
    is_cut: np.ndarray,
    values: xr.DataArray,
    name: str,
    places: np.ndarray | None,
) -> None:
    """Colour the nodes by their values, and mark the cut edges."""
    # Weak springs on the cut edges draw the regions apart.
    places = _lay_out(ax, edges, len(values), np.where(is_cut, 0.1, 1.0), places)
    alpha = float(np.clip(30 / np.sqrt(len(edges) + 1), 0.05, 0.9))
    for chosen, color, kind in ((~is_cut, DATA_COLOR, "kept"), (is_cut, ACCENT_COLOR, "cut")):
        lines = list(places[edges[chosen]])
        ax.add_collection(
            LineCollection(lines, colors=color, linewidths=0.7, alpha=alpha, rasterized=True)
        )
        ax.plot([], [], color=color, label=f"{kind} edge")
    colors = values.values.reshape(len(values), -1).mean(axis=1)
    dots = ax.scatter(
        places[:, 0], places[:, 1], c=colors, s=np.clip(6000 / len(values), 4, 120), zorder=2
    )
    ax.figure.colorbar(dots, ax=ax, label=name + ", mean of the columns" * (values.ndim > 1))
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False)
    _finish(ax, places, values.get_index(values.dims[0]))


def draw_cut_probabilities(
    ax: Axes,
    edges: np.ndarray,
    probabilities: np.ndarray,
    nodes: pd.Index,
    places: np.ndarray | None,
) -> None:
    """Colour the edges by their probability of being cut."""
    places = _lay_out(ax, edges, len(nodes), 1 - 0.9 * probabilities, places)
    order = np.argsort(probabilities)
    lines = LineCollection(list(places[edges[order]]), cmap="coolwarm", rasterized=True)
    lines.set(
        array=probabilities[order],
        clim=(0, 1),
        linewidth=np.clip(20 / np.sqrt(len(edges) + 1), 0.2, 1.5),
    )
    ax.add_collection(lines)
    ax.scatter(
        places[:, 0], places[:, 1], color="0.2", s=np.clip(1000 / len(nodes), 0.5, 25), zorder=2
    )
    ax.figure.colorbar(lines, ax=ax, label="probability that the edge is cut")
    _finish(ax, places, nodes)


def _lay_out(
    ax: Axes, edges: np.ndarray, n_nodes: int, strengths: np.ndarray, given: np.ndarray | None
) -> np.ndarray:
    if given is not None:
        ax.set_aspect("equal")
        return given
    adjacency = sparse.csr_array((strengths, tuple(edges.T.astype(np.int32))), shape=(n_nodes,) * 2)
    places = _by_pivots(adjacency)
    if n_nodes >= _SPRINGS_BELOW_NODES:
        return places
    # From a random start, springs would leave a lattice in a tangle.
    start = dict(enumerate(places / (np.abs(places).max() or 1.0)))
    network = nx.from_scipy_sparse_array(adjacency)
    return np.array(list(nx.spring_layout(network, pos=start, seed=0).values()))


def _by_pivots(adjacency: sparse.csr_array) -> np.ndarray:
    """Scale the distances to a few nodes, in linear time."""
    rng, n_nodes = np.random.default_rng(0), adjacency.shape[0]
    pivots = rng.choice(n_nodes, min(_PIVOTS, n_nodes), replace=False)
    hops = shortest_path(adjacency, directed=False, unweighted=True, indices=pivots).T
    squares = np.minimum(hops, hops[np.isfinite(hops)].max() + 1) ** 2
    squares -= squares.mean(axis=0)
    left, sizes, _ = np.linalg.svd(
        squares - squares.mean(axis=1, keepdims=True), full_matrices=False
    )
    places = left[:, :2] * np.sqrt(sizes[:2])
    # Nodes at equal distances from every pivot would hide each other.
    jitter = places.std() / (1 + hops[np.isfinite(hops)].max()) / 2
    return places + rng.normal(0, jitter, places.shape)


def _finish(ax: Axes, places: np.ndarray, nodes: pd.Index) -> None:
    if len(nodes) <= _MOST_NAMED_NODES:
        for name, place in zip(plain_all(nodes, 20), places, strict=True):
            ax.annotate(
                name, tuple(place), xytext=(6, 5), textcoords="offset points", fontsize="small"
            )
    ax.set_axis_off()
