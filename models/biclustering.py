"""Clusters of a matrix's rows and of its columns, with one level for each block."""

from typing import Any

import pymc as pm

from .block_counts import are_whole
from .block_kinds import ANY_KIND, NOT_FLAT, ONLY_COUNTS, model_of_kinds
from .graphs.products import PRODUCTS
from .inputs.options import check_choice, check_positive
from .inputs.sides import read_side, require_values_at_free_levels
from .likelihoods.tails import check_likelihood
from .product_priors import ProductOptions, product_model, read_matrix


def biclustering(
    Y: Any,
    *,
    likelihood: str = "auto",
    blocks: str = "auto",
    cluster_cost: float | None = None,
    product: str = "kronecker",
    max_clusters: int | tuple[int | None, int | None] | None = None,
    ratio: float | None = None,
    slab_variance: float | None = None,
    noise_prior: tuple[float, float] | None = None,
    partition_prior: str = "mixture",
) -> pm.Model:
    r"""Model a matrix as a checkerboard, once its rows and its columns are reordered.

    These are Kim and Gao's models of section 5.3, with a spike of variance 0. Where the data ask
    for it, the blocks are rough and not flat, or hold counts.

    Parameters
    ----------
    Y : array_like of shape (n_rows, n_columns)
        All in one unit, with NaN where a value is missing.
    likelihood : {"auto", "normal", "student"}
        The noise. ``"normal"`` is the paper's, and ``"student"`` has heavy tails, so that outliers
        do not become structure. ``"auto"`` weighs the two by their evidence.
    blocks : {"auto", "flat", "rough", "counts"}
        ``"flat"`` is the paper's. A ``"rough"`` block has its own variance, and an offset for each
        of its rows and columns. Whole rows and columns are shifted too. ``"counts"`` are negative
        binomial, with the totals of the rows and the columns as background. The default weighs
        them all. It keeps to flat blocks if ``likelihood``, ``product``, ``ratio``,
        ``slab_variance`` or ``partition_prior`` is not at its default.
    cluster_cost : float, optional
        Asks for rough blocks, and sets how many nats of evidence each further cluster must bring.
        Lower values give finer clusters. The default is a fifth of the rows plus the columns.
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
    if cluster_cost is not None:
        cluster_cost = check_positive("cluster_cost", cluster_cost, zero=True)
    if _keeps_to_flat_blocks(blocks, cluster_cost, options):
        return product_model("biclustering", table.values, rows, columns, options)
    require_values_at_free_levels(table.values, rows, columns)
    if blocks == "counts" and (cluster_cost is not None or noise_prior is not None):
        raise ValueError('cluster_cost and noise_prior do not apply to blocks="counts".')
    if blocks == "counts" and not are_whole(table.values):
        raise ValueError(
            'With blocks="counts", Y must hold whole numbers from 0 to 1e9, not all 0.'
        )
    chances = {"auto": ANY_KIND, "rough": NOT_FLAT, "counts": ONLY_COUNTS}[blocks]
    return model_of_kinds(table.values, (rows, columns), options, chances, cluster_cost)


def _keeps_to_flat_blocks(blocks: str, cost: float | None, options: ProductOptions) -> bool:
    of_flat_blocks = {
        "likelihood": check_likelihood(options.likelihood) != "auto",
        "product": check_choice("product", options.product, PRODUCTS) != "kronecker",
        "ratio": options.ratio is not None,
        "slab_variance": options.slab_variance is not None,
        "partition_prior": options.partition_prior != "mixture",
        "blocks": check_choice("blocks", blocks, ("auto", "flat", "rough", "counts")) == "flat",
    }
    given = [name for name, is_given in of_flat_blocks.items() if is_given]
    if given and (blocks in ("rough", "counts") or cost is not None):
        asked = f'blocks="{blocks}"' if cost is None else "cluster_cost"
        kind = "counts" if blocks == "counts" else "rough blocks"
        raise ValueError(
            f"{asked} is for {kind}, and this {given[0]} for flat ones. Leave one out."
        )
    return bool(given)
