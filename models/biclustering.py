"""Clusters of a matrix's rows and of its columns, with one level for each block."""

from typing import Any

import pymc as pm

from .inputs.sides import read_side
from .product_priors import ProductOptions, product_model, read_matrix


def biclustering(
    Y: Any,
    *,
    likelihood: str = "auto",
    product: str = "kronecker",
    max_clusters: int | tuple[int | None, int | None] | None = None,
    ratio: float | None = None,
    slab_variance: float | None = None,
    noise_prior: tuple[float, float] | None = None,
    partition_prior: str = "mixture",
) -> pm.Model:
    r"""Model a matrix as a checkerboard, once its rows and its columns are reordered.

    These are Kim and Gao's models of section 5.3, with a spike of variance 0.

    Parameters
    ----------
    Y : array_like of shape (n_rows, n_columns)
        All in one unit, with NaN where a value is missing.
    likelihood : {"auto", "normal", "student"}
        The noise. ``"normal"`` is the paper's, and ``"student"`` has heavy tails, so that outliers
        do not become structure. ``"auto"`` weighs the two by their evidence.
    product : {"kronecker", "cartesian"}
        The Kronecker prior ties every block's level to every other. The Cartesian prior ties
        those in one row or one column of blocks, and so favours additive patterns.
    max_clusters : int or (int, int), optional
        For both sides, or for the rows and the columns. The default, also for ``None`` in a pair,
        is 30. `slabwise.fit` warns if the answer reaches it.
    ratio : float, optional
        Fix :math:`c`, the columns' slab variance over the rows' in a Cartesian product. By default
        it is uniform on seven values from 0.1 to 10, and is summed out.
    slab_variance : float, optional
        Fix :math:`v_1`, which sets how far the blocks' levels differ, in units of the noise.
        By default it has a heavy-tailed prior and is integrated out.
    noise_prior : (float, float), optional
        :math:`(a, b)` in :math:`\sigma^2 \sim \mathrm{InvGamma}(a/2, b/2)`. By default
        :math:`a = 0.01` and :math:`b` follows the data's scale.
    partition_prior : {"mixture", "uniform"}
        ``"mixture"`` lets the clusters' shares vary, and makes each further cluster half as
        probable. ``"uniform"`` is the paper's, and favours many clusters.

    Returns
    -------
    pymc.Model

    See Also
    --------
    convex_biclustering : Shows how the blocks merge, from fine to coarse.
    product_graph : For rows or columns that follow a graph.

    References
    ----------
    Kim, Y. and Gao, C. *Bayesian Model Selection with Graph Structured Sparsity*, section 5.3.

    Examples
    --------
    >>> import numpy as np, slabwise as sw
    >>> Y = 4 * np.outer([0, 1, 0, 1, 1, 0], [1, 1, 0, 1, 0])
    >>> Y = Y + 0.3 * np.random.default_rng(0).normal(size=Y.shape)
    >>> best = sw.diagnostics.best_structure(sw.fit(sw.models.biclustering(Y)))
    >>> best.row_labels.values, best.column_labels.values
    (array([0, 1, 0, 1, 1, 0]), array([0, 0, 1, 0, 1]))
    """
    table = read_matrix(Y)
    rows = read_side("row", "clusters", None, table.rows, False, "error")
    columns = read_side("column", "clusters", None, table.columns, False, "error")
    options = ProductOptions(
        likelihood, product, max_clusters, ratio, slab_variance, noise_prior, partition_prior
    )
    return product_model("biclustering", table.values, rows, columns, options)
