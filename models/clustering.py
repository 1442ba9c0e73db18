"""Which rows of a table belong together, and in how many clusters."""

from dataclasses import astuple
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from .building import add_dimension, new_model
from .cluster_noise import noise_sums_of_rows
from .cluster_priors import RESERVED, read_cluster_prior
from .distributions.cluster_labels import ClusterLabels
from .distributions.piece_levels import cluster_centres
from .inputs.options import check_choice, check_positive_pair
from .inputs.predictors import column_scales, complete_rows
from .inputs.tables import read_numbers
from .laplacian_priors import Priors, add_slab_variance
from .likelihoods import add_observed

_DEFAULT_MAX_CLUSTERS = 20
_ROWS_PER_COLUMN_FOR_FULL = 5
_MOST_COLUMNS_BY_DEFAULT_FOR_FULL, _MOST_COLUMNS_FOR_FULL = 100, 2_000
# The prior's typical distance between two centres, in noise deviations.
_SEPARATION = 4.0


def clustering(
    Y: Any,
    *,
    likelihood: str = "auto",
    max_clusters: int | None = None,
    noise: str | None = None,
    missing: str = "error",
    slab_variance: float | None = None,
    noise_prior: tuple[float, float] | None = None,
    partition_prior: str = "mixture",
) -> pm.Model:
    r"""Model the rows of Y as scattered around the centres of an unknown number of clusters.

    This is Kim and Gao's bipartite model of rows and latent centres (section 4) with a spike of
    variance 0.

    Parameters
    ----------
    Y : array_like of shape (n,) or (n, d)
        A row for each item.
    likelihood : {"auto", "normal", "student"}
        The noise. ``"normal"`` is the paper's, and ``"student"`` has heavy tails, so that outliers
        do not become structure. ``"auto"`` weighs the two by their evidence.
    max_clusters : int, optional
        The default is 20. `slabwise.fit` warns if the answer reaches it.
    noise : {"full", "diagonal", "spherical"}, optional
        The covariance that the clusters share. The paper's is spherical, and needs columns in one
        unit. The default is full with at least 5 rows for each of at most 100 columns, and
        otherwise diagonal.
    missing : {"error", "drop"}
        What to do with rows that have a missing value.
    slab_variance : float, optional
        Fix :math:`v_1`: two centres differ with about :math:`v_1 / n` times the noise covariance.
        By default it has a heavy-tailed prior and is integrated out.
    noise_prior : (float, float), optional
        :math:`(a, b)` in :math:`\sigma^2 \sim \mathrm{InvGamma}(a/2, b/2)`, for each column. A
        full covariance is inverse Wishart with these marginals. By default :math:`a = 1` and
        :math:`b` follows each column's scale.
    partition_prior : {"mixture", "uniform"}
        ``"mixture"`` integrates out the clusters' weights. ``"uniform"`` is the paper's, and
        favours many clusters.

    Returns
    -------
    pymc.Model

    See Also
    --------
    biclustering : Clusters the columns too.
    variable_clustering : Groups the columns by their dependence.

    References
    ----------
    Kim, Y. and Gao, C. *Bayesian Model Selection with Graph Structured Sparsity*, section 4.

    Examples
    --------
    >>> import slabwise as sw
    >>> Y = [[0.1, 1.0], [9.0, 5.2], [0.0, 1.2], [9.2, 5.0], [0.3, 0.9], [8.9, 4.9]]
    >>> sw.diagnostics.best_structure(sw.fit(sw.models.clustering(Y))).labels.values
    array([0, 1, 0, 1, 0, 1])
    """
    table = read_numbers(Y, "Y")
    table = table.take_rows(complete_rows({"Y": table}, missing))
    if np.ptp(table.values, axis=0).any():
        column_scales(table, "Y", "it cannot tell clusters apart")
    n_rows, n_columns = table.values.shape
    prior = read_cluster_prior(n_rows, max_clusters, _DEFAULT_MAX_CLUSTERS, partition_prior)
    noise = _noise_kind(noise, n_rows, n_columns)
    sums = noise_sums_of_rows(table.values, n_columns if noise == "full" else 1)

    with new_model("clustering") as model:
        row = add_dimension(table.rows, "observation", RESERVED)
        column = add_dimension(table.columns, "column", RESERVED)
        model.add_coord("cluster", range(prior.max_clusters))
        dims = (row,) if table.is_vector else (row, column)
        pm.Data("y", table.as_given, dims=dims)
        if noise == "full":
            root = _add_covariance(sums, noise_prior, column)
        else:
            shared = Priors(
                "shared" if noise == "spherical" else "per_column", None, noise_prior, None
            )
            root = shared.add_sigma(sums, (column,)) * np.ones(n_columns)
        slab = add_slab_variance(slab_variance, _SEPARATION**2 * n_rows / n_columns)
        labels = ClusterLabels("labels", *astuple(prior), dims=row)
        mean = cluster_centres(labels, root, slab, ("cluster", column))[labels]
        mean = mean[:, 0] if table.is_vector else mean
        add_observed(likelihood, mean, root, in_rows=not table.is_vector, lone_is_cheap=True)
    return model


def _noise_kind(noise: str | None, n_rows: int, n_columns: int) -> str:
    if noise is None:
        most = min(n_rows / _ROWS_PER_COLUMN_FOR_FULL, _MOST_COLUMNS_BY_DEFAULT_FOR_FULL)
        noise = "full" if n_columns <= most else "diagonal"
    check_choice("noise", noise, ("full", "diagonal", "spherical"))
    if noise == "full" and n_columns > _MOST_COLUMNS_FOR_FULL:
        raise ValueError(
            f'noise="full" takes at most {_MOST_COLUMNS_FOR_FULL:,} columns, and Y has '
            f'{n_columns:,}. Use "diagonal".'
        )
    return noise if n_columns > 1 else "spherical"


def _add_covariance(sums: np.ndarray, noise_prior: Any, column: str) -> Any:
    """Add an inverse Wishart by Bartlett's decomposition, and return its Cholesky factor."""
    count, size = 1.0, len(sums)
    if noise_prior is not None:
        count, given_sum = check_positive_pair("noise_prior", noise_prior)
        sums = np.full(size, given_sum)
    model = pm.modelcontext(None)
    model.add_coord("bartlett_entry", range(size * (size - 1) // 2))
    other = add_dimension(pd.Index(model.coords[column]), f"other_{column}", RESERVED)
    freedom = pm.Data("noise_prior_count", count) + np.arange(size)
    diagonal = pm.ChiSquared("bartlett_diagonal", freedom, dims=column)
    lower = pm.Normal("bartlett_lower", dims="bartlett_entry")
    # The standardised precision is factor' factor, so the covariance's root is lower triangular.
    factor = pt.diag(pt.sqrt(diagonal))[np.tril_indices(size, -1)].set(lower)
    inverse = pt.linalg.solve_triangular(factor, np.eye(size), lower=True)
    root = pt.sqrt(pm.Data("noise_prior_sum", sums, dims=column))[:, None] * inverse
    covariance = pm.Deterministic("noise_covariance", root @ root.T, dims=(column, other))
    pm.Deterministic("sigma", pt.sqrt(pt.diagonal(covariance)), dims=column)
    return root
