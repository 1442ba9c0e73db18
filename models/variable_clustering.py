"""Which variables form nearly independent groups."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from .building import add_dimension, new_model
from .defaults import follow
from .distributions.block_covariance import BlockInverseWishart, NormalScatter, VariablePartition
from .distributions.inverse_wishart import InverseWishart
from .inputs.covariances import (
    read_dependence,
    read_partitions,
    with_latent_normals,
    without_totals,
)
from .inputs.options import check_choice, check_positive
from .partition_counts import KINDS
from .rival_forms import NAMES, add_rival_forms

_RESERVED_NAMES = (
    *("labels", "block_covariance", "noise_covariance", "obs", "scatter", "n", "beta", "scale"),
    *("varies", "partitions", "partition", "partition_prior", "size", "probability", "converged"),
    "spread",
    *NAMES,
)


def variable_clustering(
    data: Any = None,
    *,
    covariance: Any = None,
    n: int | None = None,
    beta: float | None = None,
    standardize: bool = True,
    partitions: Any = None,
    partition_prior: str = "size",
    missing: str = "auto",
    likelihood: str = "auto",
) -> pm.Model:
    r"""Model the variables as groups that are nearly independent, or that each share a factor.

    In the thesis's model, rows are normal with the precision
    :math:`\Sigma^{-1} + \beta\Sigma_\epsilon^{-1}`, where :math:`\Sigma` is zero between groups
    and :math:`\Sigma_\epsilon` is dense (Andrade, eq. 2.3). By default it is weighed against a
    model with one factor for each group, whose factors are correlated. The model holds only the
    scatter matrix, so its cost does not depend on n.

    Parameters
    ----------
    data : array_like of shape (n, variables), optional
        A row for each observation. A Dask array or data frame is read once, block by block. Give
        either this or ``covariance``. By default, a column in memory that is skewed or holds
        ordered answers stands for the latent normal behind it.
    covariance : array_like of shape (variables, variables), optional
        A covariance or correlation matrix, in place of ``data``. It may be singular.
    n : int, optional
        The number of rows behind ``covariance``.
    beta : float, optional
        The tolerance for dependence between groups: more gives finer groups. 0 tolerates none,
        which is the basic model (eq. 2.1). The default is ``0.025 / sqrt(d + 1)`` for d variables.
        `slabwise.vary_beta` shows how much it matters.
    standardize : bool, default True
        Give each variable variance 1. Otherwise the answer depends on the units.
    partitions : list, optional
        Compare just these, as equally probable hypotheses. Each is a label for every variable, a
        mapping from variables to labels, or a list of groups of variables.
    partition_prior : {"size", "uniform"}, default "size"
        Without ``partitions``: equal probability for each number of groups, or for each
        partition, as in the thesis.
    missing : {"auto", "error", "drop"}, default "auto"
        Refuse rows of ``data`` that hold NaN, or leave them out. ``"auto"`` uses each pair of
        values that is present, but refuses gaps in Dask data and under the thesis's model alone.
    likelihood : {"auto", "normal", "factors"}, default "auto"
        ``"normal"`` is the thesis's model alone, and ``"factors"`` the factors alone. ``"auto"``
        lets the data choose, unless ``beta`` or ``standardize=False`` asks for the thesis's.
        `slabwise.diagnostics.assumptions` says what they chose.

    Returns
    -------
    pymc.Model
        Its draws move among all partitions, on the evidence that `slabwise.fit` uses.

    See Also
    --------
    slabwise.vary_beta : The best partition at several values of ``beta``.
    clustering : Groups the rows of a table.
    biclustering : Groups rows and columns by their levels, and not by their dependence.

    References
    ----------
    Andrade. Thesis on robust Bayesian model selection, chapter 2.

    Examples
    --------
    >>> import numpy as np, pandas as pd, slabwise as sw
    >>> rng = np.random.default_rng(0)
    >>> factors = rng.normal(size=(500, 2))
    >>> data = factors[:, [0, 0, 1, 1, 0]] + rng.normal(size=(500, 5))
    >>> fit = sw.fit(sw.models.variable_clustering(pd.DataFrame(data, columns=list("abcde"))))
    >>> sw.diagnostics.model_probabilities(fit).structure[0]
    'a, b, e | c, d'
    """
    kind = KINDS.index(check_choice("partition_prior", partition_prior, KINDS))
    check_choice("likelihood", likelihood, ("auto", "normal", "factors"))
    asks_for_thesis = beta is not None or not standardize
    if likelihood == "factors" and asks_for_thesis:
        raise ValueError(
            'beta and standardize=False belong to the thesis\'s model, not to likelihood="factors".'
        )
    has_rivals = likelihood != "normal" and not asks_for_thesis
    if check_choice("missing", missing, ("auto", "error", "drop")) == "auto" and not has_rivals:
        missing = "error"
    dependence = read_dependence(data, covariance, n, missing, takes_text=has_rivals)
    if has_rivals and partitions is None:
        dependence = without_totals(dependence)
    if has_rivals:
        dependence = with_latent_normals(dependence)
    correlation, scales, n, variables, varies, _ = dependence
    d = len(correlation)
    beta = default_beta(d) if beta is None else check_positive("beta", beta, zero=True)
    listed = (
        np.empty((0, len(varies))) if partitions is None else read_partitions(partitions, variables)
    )
    scatter = n * correlation * (1 if standardize else np.outer(scales, scales))

    with new_model("variable_clustering") as model:
        variable = add_dimension(variables, "column", _RESERVED_NAMES)
        row = variable
        if not varies.all():
            row = add_dimension(variables[varies].rename(None), f"varying_{variable}", ())
        square = row, add_dimension(variables[varies].rename(None), f"other_{row}", ())
        model.add_coord("partition", length=len(listed))
        pm.Data("scale", scales if standardize else np.ones(d), dims=row)
        is_varying = pm.Data("varies", varies.astype("int32"), dims=variable)

        labels = VariablePartition(
            "labels",
            pm.Data("partition_prior", kind),
            is_varying,
            pm.Data("partitions", listed.astype("int32"), dims=("partition", variable)),
            dims=variable,
        )
        inner, count = labels[np.flatnonzero(varies)], pm.Data("n", float(n))
        tolerance = pm.Data("beta", beta)
        if has_rivals:
            only_factors = likelihood == "factors"
            blocks, is_thesis, rows = add_rival_forms(inner, count, d, square, only_factors)
            tolerance = tolerance * is_thesis
        else:
            blocks, rows = BlockInverseWishart("block_covariance", inner, dims=square), count
        noise = InverseWishart(
            "noise_covariance", d + 1, np.eye(d), dims=square, default_transform=None
        )
        precision = pt.linalg.inv(blocks) + tolerance * pt.linalg.inv(noise)
        observed = pm.Data("scatter", scatter, dims=square)
        if standardize:
            spread = follow("spread", _spread, "scatter", "n", dims=row)
        else:
            spread = pm.Data("spread", np.ones(d), dims=row)
        precision /= spread[:, None] * spread
        NormalScatter("obs", count, precision, rows, observed=observed, dims=square)
    return model


def _spread(scatter: np.ndarray, n: np.ndarray) -> np.ndarray:
    """Return what is left to standardise: 1, until another scatter is set."""
    with np.errstate(all="ignore"):
        return np.sqrt(np.abs(scatter.diagonal() / n))


def default_beta(d: int) -> float:
    """Give each partial correlation between groups the same prior spread, whatever d."""
    return 0.025 / np.sqrt(d + 1)
