"""Which rows of a table belong together, and in how many clusters."""

from dataclasses import astuple
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from .building import add_dimension, new_model
from .cluster_noise import NoiseGuess, guess_noise
from .cluster_priors import RESERVED, read_cluster_prior
from .cluster_shapes import add_shape_choice, add_shaped_rows
from .computed_columns import blur_computed_columns
from .distributions.cluster_labels import ClusterLabels
from .distributions.piece_levels import cluster_centres, length_of
from .distributions.variance import Variance
from .inputs.options import check_choice, check_positive_pair
from .inputs.predictors import column_scales, complete_rows
from .inputs.tables import read_numbers
from .laplacian_priors import add_slab_variance
from .likelihoods.tails import add_observed, check_likelihood

_DEFAULT_MAX_CLUSTERS = 20
_ROWS_PER_COLUMN_FOR_FULL = 5
_MOST_COLUMNS_BY_DEFAULT_FOR_FULL, _MOST_COLUMNS_FOR_FULL = 100, 2_000
# The prior's typical distance between two centres, in noise deviations.
_SEPARATION = 4.0
# Fewer rows cannot tell shapes apart, and the shapes of more columns would swell every draw.
_FEWEST_ROWS_WEIGHED, _MOST_COLUMNS_WEIGHED = 30, 64
# Above the rounding of single precision.
_EMPTY_DIRECTION = 1e-6


def clustering(
    Y: Any,
    *,
    likelihood: str = "auto",
    shapes: str = "auto",
    max_clusters: int | None = None,
    noise: str | None = None,
    missing: str = "error",
    slab_variance: float | None = None,
    noise_prior: tuple[float, float] | None = None,
    partition_prior: str = "mixture",
) -> pm.Model:
    r"""Model the rows of Y as scattered around the centres of an unknown number of clusters.

    This is Kim and Gao's bipartite model of rows and latent centres (section 4) with a spike of
    variance 0. Where the data ask for it, each cluster has a shape of its own.

    Parameters
    ----------
    Y : array_like of shape (n,) or (n, d)
        A row for each item.
    likelihood : {"auto", "normal", "student"}
        The noise. ``"normal"`` is the paper's, and ``"student"`` has heavy tails, so that outliers
        do not become structure. ``"auto"`` weighs the two by their evidence.
    shapes : {"auto", "shared", "own"}
        ``"shared"`` is one covariance for all clusters. ``"own"`` gives each its own, shrunk
        towards a common one, and lets columns be skewed. It needs the full ``noise``. Where that
        is so, with 30 rows or more and at most 64 columns, and ``likelihood`` is ``"auto"``, the
        default weighs the two. Otherwise it shares.
    max_clusters : int, optional
        The default is 20. `slabwise.fit` warns if the answer reaches it.
    noise : {"full", "diagonal", "spherical"}, optional
        The clusters' common covariance. The paper's is spherical, and needs columns in one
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
    has_shapes = _has_shapes(shapes, likelihood, noise == "full" or n_columns == 1, table.values)
    guess, count = guess_noise(table.values, n_columns if noise == "full" else 1), 1.0
    if noise_prior is not None:
        count, given_sum = check_positive_pair("noise_prior", noise_prior)
        guess = NoiseGuess(np.full(n_columns, given_sum), np.zeros(n_columns), guess.steps)
    elif has_shapes:
        guess = blur_computed_columns(table.values, guess)

    with new_model("clustering") as model:
        row = add_dimension(table.rows, "observation", RESERVED)
        column = add_dimension(table.columns, "column", RESERVED)
        model.add_coord("cluster", range(prior.max_clusters))
        dims = (row,) if table.is_vector else (row, column)
        pm.Data("y", table.as_given, dims=dims)
        by_column = () if noise == "spherical" else (column,)
        sums = _add_sums("noise_prior_sum", guess.sums + guess.rounding_squares, by_column)
        if has_shapes:
            # Each cluster then counts the rounding of its own rows.
            own = _add_sums("shape_prior_sum", guess.sums + guess.steps**2 / 12, by_column)
            sums = pt.switch(add_shape_choice(n_columns, shapes == "auto") > 0, own, sums)
        add_noise = _add_covariance if noise == "full" else _add_variances
        root = add_noise(pm.Data("noise_prior_count", count), sums, by_column)
        root = root if noise == "full" else root * np.ones(n_columns)
        slab = add_slab_variance(slab_variance, _SEPARATION**2 * n_rows / n_columns)
        labels = ClusterLabels("labels", *astuple(prior), dims=row)
        centres = cluster_centres(labels, root, slab, ("cluster", column))
        if has_shapes:
            root = root if noise == "full" else root[:, None]
            add_shaped_rows(likelihood, labels, centres, root, guess.steps, column)
        else:
            mean = centres[labels][:, 0] if table.is_vector else centres[labels]
            add_observed(likelihood, mean, root, in_rows=not table.is_vector, lone_is_cheap=True)
    return model


def _has_shapes(shapes: str, likelihood: str, is_full: bool, values: np.ndarray) -> bool:
    if check_choice("shapes", shapes, ("auto", "shared", "own")) == "own" and not is_full:
        raise ValueError('shapes="own" needs a full covariance. Pass noise="full" with it.')
    is_weighed = shapes == check_likelihood(likelihood) == "auto"
    return shapes == "own" or (
        is_weighed
        and is_full
        and len(values) >= _FEWEST_ROWS_WEIGHED
        and values.shape[1] <= _MOST_COLUMNS_WEIGHED
        and _fills_its_space(values)
    )


def _fills_its_space(values: np.ndarray) -> bool:
    """Say whether no column is constant or follows from the others.

    In an empty direction own shapes win by shrinking the variance, most of all for one cluster.
    """
    ranges = np.ptp(values, axis=0)
    if not ranges.all():
        return False
    spreads = np.linalg.svd((values - values.mean(axis=0)) / ranges, compute_uv=False)
    return bool(spreads[-1] > _EMPTY_DIRECTION * spreads[0])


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


def _add_sums(name: str, sums: np.ndarray, dims: tuple[str, ...]) -> Any:
    return pm.Data(name, sums if dims else sums.mean(), dims=dims or None)


def _add_variances(count: Any, sums: Any, dims: tuple[str, ...]) -> Any:
    """Add one variance, or one for each column, and return its root."""
    variance = Variance("noise_variance", count / 2, sums / 2, dims=dims or None)
    return pm.Deterministic("sigma", pt.sqrt(variance), dims=dims or None)


def _add_covariance(count: Any, sums: Any, dims: tuple[str, ...]) -> Any:
    """Add an inverse Wishart by Bartlett's decomposition, and return its Cholesky factor."""
    model, (column,) = pm.modelcontext(None), dims
    size = length_of(model, column)
    model.add_coord("bartlett_entry", range(size * (size - 1) // 2))
    other = add_dimension(pd.Index(model.coords[column]), f"other_{column}", RESERVED)
    diagonal = pm.ChiSquared("bartlett_diagonal", count + np.arange(size), dims=column)
    lower = pm.Normal("bartlett_lower", dims="bartlett_entry")
    # The standardised precision is factor' factor, so the covariance's root is lower triangular.
    factor = pt.diag(pt.sqrt(diagonal))[np.tril_indices(size, -1)].set(lower)
    inverse = pt.linalg.solve_triangular(factor, np.eye(size), lower=True)
    root = pt.sqrt(sums)[:, None] * inverse
    covariance = pm.Deterministic("noise_covariance", root @ root.T, dims=(column, other))
    pm.Deterministic("sigma", pt.sqrt(pt.diagonal(covariance)), dims=column)
    return root
