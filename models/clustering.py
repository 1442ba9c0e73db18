"""Which rows of a table belong together, and in how many clusters."""

from dataclasses import astuple, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from .building import add_dimension, data_with_gaps, new_model
from .cluster_mixture import add_mixture
from .cluster_noise import NORMAL_TAILS, guess_noise
from .cluster_priors import RESERVED, read_cluster_prior
from .defaults import follow
from .distributions.cluster_labels import ClusterLabels
from .distributions.cluster_rows import IndependentRows
from .distributions.piece_levels import cluster_centres, length_of
from .distributions.variance import Variance
from .inputs.mixed import read_mixed
from .inputs.options import check_choice, check_positive_pair
from .inputs.predictors import column_scales, complete_rows
from .inputs.tables import Table, read_numbers, require_some_values
from .laplacian_priors import add_slab_variance
from .likelihoods.tails import add_observed, add_tails, check_likelihood

# Under the paper's uniform prior the cap is part of the model. Otherwise it only gives each draw
# its room, which is about so many numbers, and at most so many clusters.
_PAPERS_MAX_CLUSTERS, _ROOM, _MOST_ROOM = 20, 5_000, 200
# The prior's typical distance between two centres, in noise deviations.
_SEPARATION = 4.0
# A full covariance costs the cube of the columns.
_MOST_COLUMNS_FOR_FULL = 2_000
# So many rows for each column determine a full covariance, where the paper's model has to pick.
_ROWS_PER_COLUMN_FOR_FULL, _MOST_COLUMNS_PICKED_FULL = 5, 100


def clustering(
    Y: Any,
    *,
    likelihood: str = "auto",
    shapes: str = "auto",
    max_clusters: int | None = None,
    noise: str | None = None,
    missing: str = "auto",
    slab_variance: float | None = None,
    noise_prior: tuple[float, float] | None = None,
    partition_prior: str = "mixture",
) -> pm.Model:
    r"""Model the rows of Y as an unknown number of clusters, which some of its columns tell apart.

    The default is a mixture of latent normals and categories, whose components are joined where no
    gap lies between them. ``likelihood="normal"``, ``shapes="shared"`` or a named ``noise`` gives
    Kim and Gao's model of rows and latent centres (section 4).

    Parameters
    ----------
    Y : array_like of shape (n,) or (n, d)
        A row for each item. The default model takes text and gaps too.
    likelihood : {"auto", "normal", "student"}
        The noise. ``"normal"`` is the paper's, and ``"student"`` has heavy tails, so that outliers
        do not become structure. ``"auto"`` weighs the two.
    shapes : {"auto", "shared", "own"}
        ``"shared"`` is the paper's one covariance. ``"own"`` gives each component its own, shrunk
        towards a common one. The default weighs that, for up to 64 columns.
    max_clusters : int, optional
        By default there is room for 200, for fewer from 8 columns, and for 20 in the paper's model.
        `slabwise.fit` warns if the answer reaches it.
    noise : {"full", "diagonal", "spherical"}, optional
        The covariance of the paper's model. Its own is spherical, and needs columns in one unit.
        The default is full given 5 rows for each of at most 100 columns, and otherwise diagonal.
    missing : {"auto", "error", "drop"}
        What to do with rows that have a missing value. ``"auto"`` keeps them if the model can.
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
    check_choice("shapes", shapes, ("auto", "shared", "own"))
    check_choice("noise", noise or "auto", ("auto", "full", "diagonal", "spherical"))
    check_choice("missing", missing, ("auto", "error", "drop"))
    if shapes == "own" and noise in ("diagonal", "spherical"):
        raise ValueError('shapes="own" needs a full covariance. Pass noise="full" with it.')
    is_named = check_likelihood(likelihood) == "normal" or noise not in (None, "auto")
    is_papers = shapes == "shared" or (shapes == "auto" and is_named)
    table, unordered = (read_numbers(Y, "Y"), np.zeros(0)) if is_papers else read_mixed(Y, "Y")
    if is_papers or missing != "auto":
        table = table.take_rows(complete_rows({"Y": table}, missing.replace("auto", "error")))
    _name_constant_columns(table)
    n_rows, n_columns = table.values.shape
    if (noise == "full" or shapes == "own") and n_columns > _MOST_COLUMNS_FOR_FULL:
        raise ValueError(
            f"A full covariance takes at most {_MOST_COLUMNS_FOR_FULL:,} columns, and Y has "
            f'{n_columns:,}. Use noise="diagonal".'
        )
    room = _PAPERS_MAX_CLUSTERS
    if not is_papers and partition_prior != "uniform":
        room = int(np.clip(2 * _ROOM // n_columns**2, room, _MOST_ROOM))
    prior = read_cluster_prior(n_rows, max_clusters, room, partition_prior)
    variances: tuple[float, float | None] = (1.0, None)
    if noise_prior is not None:
        variances = check_positive_pair("noise_prior", noise_prior)

    with new_model("clustering" if is_papers else "clustering/mixture") as model:
        row = add_dimension(table.rows, "observation", RESERVED)
        column = add_dimension(table.columns, "column", RESERVED)
        model.add_coord("cluster", range(prior.max_clusters))
        data_with_gaps("y", table.as_given, (row,) if table.is_vector else (row, column))
        slab = add_slab_variance(slab_variance, _SEPARATION**2 * n_rows / n_columns)
        labels = ClusterLabels("labels", *astuple(prior), dims=row)
        if is_papers:
            most = min(n_rows / _ROWS_PER_COLUMN_FOR_FULL, _MOST_COLUMNS_PICKED_FULL)
            if noise in (None, "auto"):
                noise = "full" if n_columns <= most else "diagonal"
            _add_papers_rows(labels, slab, variances, likelihood, str(noise), column)
        else:
            add_mixture(table, unordered, labels, slab, variances, likelihood, shapes, column)
    return model


def _name_constant_columns(table: Table) -> None:
    require_some_values(table, "Y")
    ends = np.array([np.nanmin(table.values, axis=0), np.nanmax(table.values, axis=0)])
    if np.ptp(ends, axis=0).any():
        column_scales(replace(table, values=ends), "Y", "it cannot tell clusters apart")


def _add_papers_rows(
    labels: Any,
    slab: Any,
    noise_prior: tuple[float, float | None],
    likelihood: str,
    noise: str,
    column: str,
) -> None:
    """Add one covariance for all clusters, the centres of eq. 43, and ``obs``."""
    model = pm.modelcontext(None)
    size, dims = length_of(model, column), model.named_vars_to_dims["y"]
    is_full = noise == "full" and size > 1
    by_column = None if noise == "spherical" or size == 1 else column
    rule = partial(_prior_sums, noise_prior[1], is_full, by_column is None)
    sums = follow("noise_prior_sum", rule, "y", dims=by_column)
    count = pm.Data("noise_prior_count", noise_prior[0])
    if is_full:
        root = _add_inverse_wishart(count, sums, column)
    else:
        variance = Variance("noise_variance", count / 2, sums / 2, dims=by_column)
        root = pm.Deterministic("sigma", pt.sqrt(variance), dims=by_column) * np.ones(size)
    means = cluster_centres(labels, root, slab, ("cluster", column))[labels]
    if is_full or not dims[1:]:
        means = means if dims[1:] else means[:, 0]
        add_observed(likelihood, means, root, in_rows=is_full, lone_is_cheap=True)
    else:
        tails = add_tails(likelihood, True, True) or NORMAL_TAILS
        IndependentRows("obs", means, root, *tails, observed=model["y"], dims=dims)


def _add_inverse_wishart(count: Any, sums: Any, column: str) -> Any:
    """Add a covariance by Bartlett's decomposition, and return its Cholesky factor."""
    model = pm.modelcontext(None)
    size = length_of(model, column)
    model.add_coord("bartlett_entry", range(size * (size - 1) // 2))
    other = add_dimension(pd.Index(model.coords[column]), f"other_{column}", RESERVED)
    diagonal = pm.ChiSquared("bartlett_diagonal", count + np.arange(size), dims=column)
    lower = pm.Normal("bartlett_lower", dims="bartlett_entry")
    # The standardised precision is factor' factor, so the covariance's root is lower triangular.
    factor = pt.diag(pt.sqrt(diagonal))[np.tril_indices(size, -1)].set(lower)
    root = pt.sqrt(sums)[:, None] * pt.linalg.solve_triangular(factor, np.eye(size), lower=True)
    covariance = pm.Deterministic("noise_covariance", root @ root.T, dims=(column, other))
    pm.Deterministic("sigma", pt.sqrt(pt.diagonal(covariance)), dims=column)
    return root


def _prior_sums(given: float | None, is_full: bool, is_pooled: bool, y: np.ndarray) -> np.ndarray:
    """Count as many earlier residuals as the prior has degrees of freedom, and the rounding."""
    variances, floors, squares, _ = guess_noise(y)
    sums = (len(floors) if is_full else 1) * variances + floors + squares
    sums = sums if given is None else np.full(len(floors), given)
    return sums.mean() if is_pooled else sums
