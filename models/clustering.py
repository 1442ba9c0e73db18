"""Which rows of a table belong together, and in how many clusters."""

from dataclasses import astuple
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from .building import add_dimension, new_model
from .cluster_noise import GUESS_PARTS, guess_noise
from .cluster_priors import RESERVED, read_cluster_prior
from .cluster_shapes import DIAGONAL, FULL, OWN, add_covariance, add_shaped_rows
from .computed_columns import fills_its_space, guess_with_blur
from .defaults import follow
from .distributions.cluster_labels import ClusterLabels
from .distributions.piece_levels import cluster_centres
from .distributions.shaped_rows import IndependentRows
from .distributions.variance import Variance
from .inputs.options import check_choice, check_positive_pair
from .inputs.predictors import column_scales, complete_rows
from .inputs.tables import read_numbers
from .laplacian_priors import add_slab_variance
from .likelihoods.tails import add_observed, add_tails, check_likelihood
from .switches import OFF_AND_ON, add_switch

_DEFAULT_MAX_CLUSTERS = 20
# The prior's typical distance between two centres, in noise deviations.
_SEPARATION = 4.0
# Every draw holds every form that is weighed. With so many columns each takes about 0.4 MB.
_MOST_COLUMNS_WEIGHED = {FULL: 200, OWN: 64}
_MOST_COLUMNS_FOR_FULL = 2_000
# So many rows for each column determine a full covariance. With likelihood="normal" nothing is
# weighed, and that alone picks the covariance.
_ROWS_PER_COLUMN_FOR_FULL, _MOST_COLUMNS_PICKED_FULL = 5, 100
_NORMAL_TAILS = 0.0, 0.0, 1.0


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
        towards a common one, and lets columns be skewed. The default weighs the two, for up to 64
        columns, unless ``likelihood`` is ``"normal"`` or ``noise`` rules out correlation.
    max_clusters : int, optional
        The default is 20. `slabwise.fit` warns if the answer reaches it.
    noise : {"auto", "full", "diagonal", "spherical"}, optional
        The clusters' common covariance. The paper's is spherical, and needs columns in one unit.
        The default, ``"auto"``, is full, weighed against diagonal where rows are scarce. With
        ``likelihood="normal"`` the default is full given 5 rows for each of at most 100 columns,
        and otherwise diagonal.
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
    forms = _forms(check_likelihood(likelihood), shapes, noise, n_rows, n_columns)
    count, given_sum = 1.0, None
    if noise_prior is not None:
        count, given_sum = check_positive_pair("noise_prior", noise_prior)
    is_full = n_columns > 1 and forms != [DIAGONAL]

    with new_model("clustering") as model:
        row = add_dimension(table.rows, "observation", RESERVED)
        column = add_dimension(table.columns, "column", RESERVED)
        model.add_coord("cluster", range(prior.max_clusters))
        dims = (row,) if table.is_vector else (row, column)
        data = pm.Data("y", table.as_given, dims=dims)
        form = _add_form(forms)
        by_column = None if noise == "spherical" or n_columns == 1 else column
        sums = _add_prior_sums(form, forms, given_sum, column, by_column)
        prior_count = pm.Data("noise_prior_count", count)
        if is_full:
            root = add_covariance(
                prior_count, sums, form > DIAGONAL if DIAGONAL in forms else 1, column
            )
        else:
            variance = Variance("noise_variance", prior_count / 2, sums / 2, dims=by_column)
            root = pm.Deterministic("sigma", pt.sqrt(variance), dims=by_column) * np.ones(n_columns)
        slab = add_slab_variance(slab_variance, _SEPARATION**2 * n_rows / n_columns)
        labels = ClusterLabels("labels", *astuple(prior), dims=row)
        centres = cluster_centres(labels, root, slab, ("cluster", column))
        if OWN in forms:
            tails = add_tails(likelihood, not table.is_vector, True) or _NORMAL_TAILS
            root = root if is_full else root[:, None]
            add_shaped_rows(pt.eq(form, OWN), labels, centres, root, tails, column)
        elif is_full or table.is_vector:
            mean = centres[labels][:, 0] if table.is_vector else centres[labels]
            add_observed(likelihood, mean, root, in_rows=is_full, lone_is_cheap=True)
        else:
            tails = add_tails(likelihood, True, True) or _NORMAL_TAILS
            IndependentRows("obs", centres[labels], root, *tails, observed=data, dims=dims)
    return model


def _forms(likelihood: str, shapes: str, noise: str | None, n_rows: int, size: int) -> list[int]:
    """List the forms of the covariance that the keywords allow. Spherical counts as diagonal."""
    check_choice("shapes", shapes, ("auto", "shared", "own"))
    if noise is None and likelihood == "normal" and shapes != "own":
        most = min(n_rows / _ROWS_PER_COLUMN_FOR_FULL, _MOST_COLUMNS_PICKED_FULL)
        noise = "full" if size <= most else "diagonal"
    noise = check_choice("noise", noise or "auto", ("auto", "full", "diagonal", "spherical"))
    may_correlate = noise in ("auto", "full") or size == 1
    if (noise == "full" or shapes == "own") and size > _MOST_COLUMNS_FOR_FULL:
        raise ValueError(
            f"A full covariance takes at most {_MOST_COLUMNS_FOR_FULL:,} columns, and Y has "
            f'{size:,}. Use noise="diagonal".'
        )
    if shapes == "own":
        if not may_correlate:
            raise ValueError('shapes="own" needs a full covariance. Pass noise="full" with it.')
        return [OWN]
    is_allowed = {
        DIAGONAL: noise != "full" or size == 1,
        FULL: size > 1
        and (noise == "full" or (may_correlate and size <= _MOST_COLUMNS_WEIGHED[FULL])),
        OWN: may_correlate
        and shapes == "auto"
        and likelihood != "normal"
        and size <= _MOST_COLUMNS_WEIGHED[OWN],
    }
    return [form for form, allowed in is_allowed.items() if allowed]


def _add_form(forms: list[int]) -> Any:
    """Add ``covariance_switch``, unless the one form is a shared one."""
    if len(forms) == 1:
        return add_switch("covariance", OWN if OWN in forms else 0)
    return add_switch("covariance", None, partial(_chances, forms))


def _chances(forms: list[int], values: np.ndarray) -> np.ndarray:
    """Return the prior of the forms. Own shapes are the departure.

    Rows that leave a direction empty have no density. There own shapes would win by shrinking the
    variance, most of all for one cluster. The diagonal form stands in for a full one that the rows
    cannot determine, and fades as they can: among many columns, a row of clusters is a cheaper
    account of one common factor than a full covariance is.
    """
    chances, scarcity = (
        np.zeros(3),
        1 - len(values) ** 2 / (_ROWS_PER_COLUMN_FOR_FULL * values.size),
    )
    chances[OWN] = OFF_AND_ON[1] * (OWN in forms and fills_its_space(values))
    diagonal = (DIAGONAL in forms) * max(scarcity, 0) / 2 if FULL in forms else 1
    chances[[DIAGONAL, FULL]] = (1 - chances[OWN]) * np.array([diagonal, 1 - diagonal])
    return chances


def _add_prior_sums(
    form: Any, forms: list[int], given: float | None, column: str, by_column: str | None
) -> Any:
    """Add each form's b, and return that of the present one."""
    pm.modelcontext(None).add_coord("guess_part", GUESS_PARTS)
    rule = guess_with_blur if OWN in forms and given is None else guess_noise
    follow("noise_guess", rule, "y", dims=("guess_part", column))

    def add(name: str, of_form: int) -> Any:
        rule = partial(_prior_sums, of_form, given, by_column is None)
        return follow(name, rule, "noise_guess", dims=by_column)

    sums = add("noise_prior_sum", min(forms[-1], FULL))
    if DIAGONAL in forms and FULL in forms:
        sums = pt.switch(pt.eq(form, DIAGONAL), add("diagonal_prior_sum", DIAGONAL), sums)
    if OWN in forms:
        follow("rounding", _steps, "noise_guess", dims=column)
        sums = pt.switch(pt.eq(form, OWN), add("shape_prior_sum", OWN), sums)
    return sums


def _prior_sums(form: int, given: float | None, is_pooled: bool, guess: np.ndarray) -> np.ndarray:
    """Count as many earlier residuals as the prior has degrees of freedom, and the rounding."""
    variances, floors, squares, steps = guess
    sums = (1 if form == DIAGONAL else len(steps)) * variances + floors
    sums = sums if given is None else np.full(len(steps), given)
    # With shapes of their own, each cluster counts the rounding of its own rows.
    sums = sums + (steps**2 / 12 if form == OWN else squares * (given is None))
    return sums.mean() if is_pooled else sums


def _steps(guess: np.ndarray) -> np.ndarray:
    return guess[GUESS_PARTS.index("step")]
