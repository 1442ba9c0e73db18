"""Rows and columns of a matrix that fuse into a checkerboard."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from .building import add_dimension, data_with_gaps, new_model
from .defaults import follow
from .distributions.fusion import Fusion
from .distributions.normal_with_gaps import NormalWithGaps
from .graphs.graph import Graph
from .graphs.neighbors import KernelRule, WeightedGraph, kernel_weights
from .inputs.fusion_weights import read_fusion_weights
from .inputs.messages import name_some
from .inputs.options import check_count, check_positive
from .inputs.tables import Table, read_numbers

# For each side, the solver holds two arrays with a number for each edge and coordinate.
MAX_DIFFERENCES = 150_000_000
_RESERVED_NAMES = (
    *(
        "y",
        "obs",
        "mean",
        "sigma",
        "gamma",
        "rate",
        "sigma_scale",
        "rate_scale",
        *KernelRule._fields,
    ),
    *("fitted", "size", "run"),
    *(
        f"{side}{suffix}"
        for side in ("row", "column")
        for suffix in ("", "_edge", "_weights", "_labels")
    ),
)


def convex_biclustering(
    Y: Any,
    *,
    gamma: float | None = None,
    row_weights: Any = None,
    column_weights: Any = None,
    neighbors: int | None = None,
    phi: float = 0.5,
    denoise: bool = True,
) -> pm.Model:
    r"""Model a matrix as normal noise around a mean whose rows and columns tend to fuse.

    Given :math:`\gamma`, the posterior mode of ``mean`` is the estimator of Chi, Allen and Baraniuk
    (eq. 2.1), whatever :math:`\sigma` is. It minimises
    :math:`\frac12 \|Y - U\|_F^2 + \gamma J(U)`, where :math:`J` is the penalty of `Fusion`.

    Parameters
    ----------
    Y : array_like of shape (rows, columns)
        All in one unit. NaN is a missing value, but each row and column needs some value.
    gamma : float, optional
        The strength of fusion, in the units of ``Y``. More gives fewer blocks. By default
        `slabwise.fit` chooses it, and sampling gives it a prior.
    row_weights, column_weights : symmetric matrix, networkx graph or table of edges, optional
        How strongly each pair of rows, or of columns, is pulled together. They are used as given.
        The default is a Gaussian kernel on nearest neighbours, which the next three options set.
    neighbors : int, optional
        How many nearest rows each row is pulled towards, and likewise for columns: the paper's
        :math:`k`. On a side of n items the default is ``sqrt(n / 2)``, kept between 2 and 10.
    phi : float, default 0.5
        How fast the pull fades with the distance :math:`d`. The kernel is
        :math:`\exp(-\phi d^2 / m)`, where :math:`m` is the median of :math:`d^2` between
        neighbours. At 0 the weights are equal.
    denoise : bool, default True
        Measure distances after shrinking the principal components that look like noise. The paper
        does not.

    Returns
    -------
    pymc.Model

    See Also
    --------
    biclustering : Finds the blocks directly, and can sample them.
    slabwise.bicluster_stability : How far the blocks move when noise is added.
    slabwise.diagnostics.plot_path : The numbers of clusters as ``gamma`` grows.

    References
    ----------
    Chi, E. C., Allen, G. I. and Baraniuk, R. G. *Convex Biclustering*.

    Examples
    --------
    >>> import numpy as np, slabwise as sw
    >>> Y = np.random.default_rng(0).normal(size=(20, 12))
    >>> Y[:8, :4] += 6
    >>> best = sw.diagnostics.best_structure(sw.fit(sw.models.convex_biclustering(Y)))
    >>> best.column_labels.values
    array([0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1])
    """
    table = _read_matrix(Y)
    values = table.values
    if gamma is not None:
        gamma = check_positive("gamma", gamma, zero=True)
    rule = KernelRule(
        0 if neighbors is None else check_count("neighbors", neighbors),
        check_positive("phi", phi, zero=True),
        bool(denoise),
    )
    rows = _read_side("row", row_weights, table.rows, values, rule)
    columns = _read_side("column", column_weights, table.columns, values.T, rule)

    with new_model("convex_biclustering") as model:
        dims = (
            add_dimension(table.rows, "row", _RESERVED_NAMES),
            add_dimension(table.columns, "column", _RESERVED_NAMES),
        )
        data = data_with_gaps("y", values, dims)
        # Validation and the adaptive refinement build weights of their own, by the same rule.
        for name, setting in rule._asdict().items():
            pm.Data(name, float(setting))
        sides = (
            _add_weights("row", rows, rule if row_weights is None else None),
            _add_weights("column", columns, rule if column_weights is None else None),
        )
        sigma = pm.HalfNormal("sigma", follow("sigma_scale", _scale, "y"))
        if gamma is None:
            rate = pm.HalfCauchy(
                "rate", follow("rate_scale", _rate_scale, "y", "row_weights", "column_weights")
            )
            pm.Deterministic("gamma", rate * sigma**2)
        else:
            rate = pm.Data("gamma", gamma) / sigma**2
        mean = Fusion("mean", *sides, rate, dims=dims)
        NormalWithGaps("obs", mean, sigma, observed=data, dims=dims)
    return model


def _read_matrix(Y: Any) -> Table:
    table = read_numbers(Y, "Y")
    if table.values.shape[1] < 2:
        raise ValueError(
            f"Y has shape {table.as_given.shape}, but needs at least 2 rows and 2 columns."
        )
    is_gap = np.isnan(table.values)
    for side, labels, axis in (("row", table.rows, 1), ("column", table.columns, 0)):
        if (is_empty := is_gap.all(axis=axis)).any():
            raise ValueError(
                f"Y has no value in the {side} {name_some(labels[is_empty])}, so nothing says "
                "where it belongs. Drop it."
            )
    return table


def _read_side(
    side: str, given: Any, items: pd.Index, values: np.ndarray, rule: KernelRule
) -> WeightedGraph:
    if given is None:
        _require_room(side, rule.count(len(items)) * len(items), values.shape[1])
        return kernel_weights(values, rule)
    weights = read_fusion_weights(given, f"{side}_weights", items, f"Y (its {side}s)")
    _require_room(side, weights.graph.n_edges, values.shape[1])
    return weights


def _require_room(side: str, n_edges: int, length: int) -> None:
    if n_edges * length > MAX_DIFFERENCES:
        raise ValueError(
            f"{n_edges:,} pairs of {side}s of length {length:,} have {n_edges * length:,} "
            f"differences, and the limit is {MAX_DIFFERENCES:,}. Use fewer neighbors, sparser "
            "weights or a part of Y, or use slabwise.models.biclustering."
        )


def _scale(values: np.ndarray) -> float:
    known = values[~np.isnan(values)]
    return float(known.std()) if known.size and np.ptp(known) else 1.0


def _rate_scale(values: np.ndarray, of_rows: np.ndarray, of_columns: np.ndarray) -> float:
    """Return the rate at which the prior's typical penalty is that of noise like the values."""
    n_rows, n_columns = values.shape
    penalty = of_rows.sum() * np.sqrt(2 * n_columns) + of_columns.sum() * np.sqrt(2 * n_rows)
    return n_rows * n_columns / (penalty or 1.0) / _scale(values)


def _add_weights(side: str, given: WeightedGraph, rule: KernelRule | None) -> WeightedGraph:
    """Make the weights a data variable, on edges that are named by the positions of their ends."""
    name, dim = f"{side}_weights", f"{side}_edge"
    model = pm.modelcontext(None)
    model.add_coord(dim, [f"{first}-{second}" for first, second in given.graph.edges.tolist()])
    if rule is None:
        return given._replace(weights=pm.Data(name, given.weights, dims=dim))
    again = partial(_weights_on, side, given.graph, rule)
    return given._replace(weights=follow(name, again, "y", dims=dim, value=given.weights))


def _weights_on(side: str, graph: Graph, rule: KernelRule, values: np.ndarray) -> np.ndarray:
    """Weigh the edges for other values. The edges themselves are a fixed part of the model."""
    values = values if side == "row" else values.T
    if values.ndim != 2 or len(values) != graph.n_nodes or np.isnan(values).all(axis=1).any():
        raise ValueError(f"The model's 'y' has been set to another shape, or has an empty {side}.")
    found = kernel_weights(values, rule)
    if not np.array_equal(found.graph.edges, graph.edges):
        raise ValueError(
            f"The solver for convex_biclustering cannot honour this model: 'y' was set to values "
            f"whose {side}s have other neighbours. Build the model again, or give {side}_weights."
        )
    return found.weights
