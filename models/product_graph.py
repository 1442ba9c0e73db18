"""A matrix that is constant on blocks, whose rows and columns each follow a base graph."""

from typing import Any

import pymc as pm

from .inputs.labels import is_positional
from .inputs.sides import read_side
from .product_priors import ProductOptions, product_model, read_matrix


def product_graph(
    Y: Any,
    row_graph: Any,
    column_graph: Any,
    *,
    likelihood: str = "auto",
    product: str = "cartesian",
    row_design: Any = None,
    column_design: Any = None,
    max_clusters: int | tuple[int | None, int | None] | None = None,
    ratio: float | None = None,
    slab_variance: float | None = None,
    noise_prior: tuple[float, float] | None = None,
    cut_prior: tuple[float, float] | None = None,
    partition_prior: str = "mixture",
    negative: str = "error",
) -> pm.Model:
    r"""Model a matrix as constant on the blocks that a partition of each side makes.

    The model is :math:`Y = X_1 \theta X_2^\top + \varepsilon` (Kim and Gao, eq. 47), where
    :math:`\theta` has the spike-and-slab Laplacian prior on the product of two base graphs, with
    a spike of variance 0.

    Parameters
    ----------
    Y : array_like of shape (n_rows, n_columns)
        All in one unit, with NaN where a value is missing.
    row_graph, column_graph : graph, {"chain", "star", "clusters"} or None
        A graph is cut into connected regions, and ``"chain"`` into runs. Under ``"star"`` each row
        of :math:`\theta` is 0 or free. ``"clusters"`` groups the rows in any way, and ``None``
        leaves them all apart. A graph's nodes are matched by label.
    likelihood : {"auto", "normal", "student"}
        The noise. ``"normal"`` is the paper's, and ``"student"`` has heavy tails, so that outliers
        do not become structure. ``"auto"`` weighs the two by their evidence.
    product : {"cartesian", "kronecker"}
        The Cartesian product joins blocks that are neighbours on one side and the same on the
        other. The Kronecker product also joins those that are neighbours on both.
    row_design, column_design : array_like, optional
        :math:`X_1`, with a row for each row of Y, and :math:`X_2`, with a row for each column.
        That side's nodes are then the design's columns.
    max_clusters : int or (int, int), optional
        The most clusters on a side of ``"clusters"``, or on each side. The default is 30.
    ratio : float, optional
        Fix :math:`c`, the columns' slab variance over the rows' in a Cartesian product. By default
        it is uniform on seven values from 0.1 to 10, and is summed out. Two stars have 1.
    slab_variance : float, optional
        Fix :math:`v_1`, which sets how far the blocks' levels differ, in units of the noise.
        By default it has a heavy-tailed prior and is integrated out.
    noise_prior : (float, float), optional
        :math:`(a, b)` in :math:`\sigma^2 \sim \mathrm{InvGamma}(a/2, b/2)`. By default
        :math:`a = 0.01` and :math:`b` is tiny on the data's scale.
    cut_prior : (float, float), optional
        :math:`(A, B)` for a graph, a chain or a star: before the data, about :math:`B / (A + B)` of
        its edges are cut. By default few are.
    partition_prior : {"mixture", "uniform"}
        ``"mixture"`` lets the clusters' shares vary, and makes each further cluster half as
        probable. ``"uniform"`` is the paper's, and favours many clusters.
    negative : {"error", "clip", "abs", "keep"}
        What a negative edge weight means: ``"clip"`` is no edge, and the other two are an edge.

    Returns
    -------
    pymc.Model

    See Also
    --------
    biclustering : For free clusters on both sides.
    graph_sparsity : For a graph on one side only.

    References
    ----------
    Kim, Y. and Gao, C. *Bayesian Model Selection with Graph Structured Sparsity*, section 5.

    Examples
    --------
    >>> import numpy as np, slabwise as sw
    >>> Y = 0.3 * np.random.default_rng(0).normal(size=(6, 8))
    >>> Y[2:, 5:] += 4
    >>> fit = sw.fit(sw.models.product_graph(Y, "chain", "chain"))
    >>> best = sw.diagnostics.best_structure(fit)
    >>> best.row_labels.values, best.column_labels.values
    (array([0, 0, 1, 1, 1, 1]), array([0, 0, 0, 0, 0, 1, 1, 1]))
    """
    table = read_matrix(Y)
    rows = read_side("row", row_graph, row_design, table.rows, table.is_labelled, negative)
    has_header = not is_positional(table.columns)
    columns = read_side("column", column_graph, column_design, table.columns, has_header, negative)
    if rows.side.kind == columns.side.kind == "none":
        raise ValueError("Neither row_graph nor column_graph has an edge, so there is no choice.")
    options = ProductOptions(
        likelihood,
        product,
        max_clusters,
        ratio,
        slab_variance,
        noise_prior,
        partition_prior,
        cut_prior,
    )
    return product_model("product_graph", table.values, rows, columns, options)
