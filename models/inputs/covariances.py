"""Reduce rows or a covariance matrix to what a model of dependence needs, and read partitions."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .blocks import without_rows
from .correlations import latent_correlation, made_positive, pairwise
from .labels import is_positional, match_labels, require_unique
from .messages import name_some, warn
from .mixed import read_mixed
from .options import check_positive
from .out_of_core import reduce_inputs
from .predictors import column_scales, complete_rows, require_varying
from .tables import Table, as_frame, frame_values, is_dask, read_numbers

MAX_VARIABLES = 5_000
# Beyond this, rounding in nS swamps the prior's identity matrix.
MAX_ROWS = 10**12
# What single precision leaves of symmetry, and of an eigenvalue that is zero in truth.
_ROUNDING = 1e-6
# Of a sum's variance, the other variables leave no more than rounding does. One alone leaves little
# of a near copy, which belongs with it. With few rows to spare, they would fit any variable.
_LEFT_OF_A_SUM, _LEFT_OF_A_COPY, _SPARE_ROWS, _RIDGE = 2e-3, 0.05, 10, 1e-8
# Two points always lie on a line.
_FEWEST_PAIRS = 3
_CONSEQUENCE = "it is a group of its own"


class Dependence(NamedTuple):
    """The correlations and the standard deviations (divisor n) of the variables that vary.

    ``values`` has their rows, if those are in memory.
    """

    correlation: np.ndarray
    scales: np.ndarray
    n: int
    variables: pd.Index
    varies: np.ndarray
    values: np.ndarray | None = None


def read_dependence(
    data: Any, covariance: Any, n: Any, missing: str, takes_text: bool
) -> Dependence:
    """Read either rows, or a covariance with its number of rows. ``"auto"`` keeps gaps."""
    if (data is None) == (covariance is None):
        raise ValueError("Give either data, or covariance with n.")
    if covariance is not None:
        return _read_covariance(covariance, _read_count(n))
    if n is not None:
        raise ValueError(
            "n goes with covariance, and data has its own number of rows. If this is a covariance "
            "or correlation matrix, pass it as covariance=."
        )
    return _read_rows(data, missing, takes_text)


def without_totals(dependence: Dependence) -> Dependence:
    """Leave out each variable that is a weighted sum of several others, as a total score is.

    It adds nothing to them, and would tie all their groups together. Of those in such a sum, it is
    the one that the others predict best.
    """
    correlation, scales, n, variables, varies, values = dependence
    d = len(correlation)
    if n < d + _SPARE_ROWS:
        return dependence
    precision, is_kept = np.linalg.inv(correlation + _RIDGE * np.eye(d)), np.ones(d, bool)
    left_by_one = 1 - ((correlation - np.eye(d)) ** 2).max(axis=1)
    while True:
        left_by_all = n / (n - d) / precision.diagonal().clip(_RIDGE)
        best = np.where(left_by_one > _LEFT_OF_A_COPY, left_by_all, np.inf).argmin()
        if left_by_one[best] <= _LEFT_OF_A_COPY or left_by_all[best] > _LEFT_OF_A_SUM:
            break
        precision -= np.outer(precision[best], precision[best] / precision[best, best])
        is_kept[best] = False
    # Where most variables are sums, none is more of a total than the others.
    if is_kept.all() or is_kept.mean() < 1 / 2:
        return dependence
    totals, varies = np.flatnonzero(varies)[~is_kept], varies.copy()
    varies[totals] = False
    warn(
        f"A weighted sum of other variables gives {name_some(variables[totals])}. Each stays apart."
    )
    kept = correlation[np.ix_(is_kept, is_kept)]
    values = None if values is None else values[:, is_kept]
    return Dependence(kept, scales[is_kept], n, variables, varies, values)


def with_latent_normals(dependence: Dependence) -> Dependence:
    """Read each variable that is tied or not normal through the latent normal behind it."""
    if dependence.values is None or not (latent := latent_correlation(dependence.values)):
        return dependence
    return dependence._replace(correlation=latent[0], n=max(round(dependence.n * latent[1]), 2))


def read_partitions(partitions: Any, variables: pd.Index) -> np.ndarray:
    """Return a row of labels for each distinct partition, from 0 in order of appearance."""
    if isinstance(partitions, pd.DataFrame):
        partitions = [row for _, row in partitions.iterrows()]
    if isinstance(partitions, str | Mapping) or not np.iterable(partitions):
        raise TypeError(
            f"partitions must be a list of partitions, not {type(partitions).__name__}."
        )
    rows = [
        _read_partition(each, variables, f"partitions[{i}]") for i, each in enumerate(partitions)
    ]
    if not rows:
        raise ValueError("partitions is empty. Give at least one, or leave it out to search.")
    return np.array(list(dict.fromkeys(map(tuple, rows))))


def _read_partition(partition: Any, variables: pd.Index, name: str) -> np.ndarray:
    if isinstance(partition, str) or not np.iterable(partition):
        raise TypeError(
            f"{name} is {partition!r}, not a label for each variable. Put a single partition in a "
            "list of its own."
        )
    if hasattr(partition, "to_series") and hasattr(partition, "dims"):
        partition = partition.to_series()
    if isinstance(partition, Mapping):
        partition = pd.Series(partition)
    labels = list(partition)
    if any(np.iterable(label) and not isinstance(label, str) for label in labels):
        groups = [(member, k) for k, group in enumerate(labels) for member in _members(group)]
        partition = pd.Series([k for _, k in groups], [member for member, _ in groups])
        labels = list(
            partition.iloc[match_labels(variables, "the variables", partition.index, name)]
        )
    elif len(labels) != len(variables):
        raise ValueError(
            f"{name} has length {len(labels)}, but there are {len(variables)} variables. Give a "
            "label for each."
        )
    elif isinstance(partition, pd.Series) and not partition.index.equals(
        pd.RangeIndex(len(labels))
    ):
        labels = list(
            partition.iloc[match_labels(variables, "the variables", partition.index, name)]
        )
    codes = pd.factorize(np.array(labels, object))[0]
    if (codes < 0).any():
        raise ValueError(f"{name} has no label for {name_some(variables[codes < 0])}.")
    return codes


def _members(group: Any) -> list[Any]:
    return list(group) if np.iterable(group) and not isinstance(group, str) else [group]


def _read_rows(data: Any, missing: str, takes_text: bool) -> Dependence:
    table: Table
    if is_dask(data):
        variables = pd.DataFrame(without_rows(data, "data")).columns
        _check_variables(variables, "data", f"(n, {len(variables)})")
        (table,) = reduce_inputs({"data": data}, missing.replace("auto", "error"))
        deviations = table.values[1:]
    else:
        table = _read_table(data, takes_text)
        if missing == "auto" and np.isnan(table.values).any():
            return _read_pairs(table)
        table = table.take_rows(complete_rows({"data": table}, missing.replace("auto", "error")))
        deviations = table.values - table.moments.means
    scales, varies = column_scales(table, "data", _CONSEQUENCE)
    n, rows = table.moments.n_rows, deviations[:, varies] / scales[varies]
    correlation, scales = rows.T @ rows / (n - 1), scales[varies] * np.sqrt(1 - 1 / n)
    return Dependence(
        correlation, scales, n, table.columns, varies, None if is_dask(data) else rows
    )


def _read_table(data: Any, takes_text: bool) -> Table:
    table, unordered = read_mixed(data, "data") if takes_text else (read_numbers(data, "data"), 0)
    if np.any(unordered):
        raise ValueError(
            f"data column {name_some(table.columns[unordered > 0])} holds categories without an "
            "order, which have no correlation. Make it an ordered Categorical, or drop it."
        )
    _check_variables(table.columns, "data", table.as_given.shape)
    values = table.values
    if len(values) == values.shape[1] > 2 and np.allclose(values, values.T, _ROUNDING, 0):
        warn(
            "data is square and symmetric, yet is read as rows of observations. Pass a covariance "
            "or correlation matrix as covariance=, with n."
        )
    return table


def _read_pairs(table: Table) -> Dependence:
    """Use each pair of values that is present. The rows count as the pairs' harmonic mean."""
    lowest = np.fmin.reduce(table.values)
    filled = np.nan_to_num(np.where(np.isnan(table.values), lowest, table.values))
    varies = require_varying(replace(table, values=filled), "data", _CONSEQUENCE)
    values = (table.values - lowest)[:, varies]
    scales = np.nanstd(values, axis=0)
    correlation, counts = pairwise((values - np.nanmean(values, axis=0)) / scales)
    for pair in np.argwhere(np.triu(counts < _FEWEST_PAIRS, 1))[:1]:
        raise ValueError(
            f"The columns {name_some(table.columns[varies][pair])} of data have fewer than "
            f"{_FEWEST_PAIRS} rows in common. Leave one of them out."
        )
    n = round(1 / np.mean(1 / counts))
    return Dependence(made_positive(correlation), scales, n, table.columns, varies, values)


def _read_count(n: Any) -> int:
    if n is None:
        raise ValueError("covariance needs n, the number of rows that it was computed from.")
    count = check_positive("n", n)
    if not (count.is_integer() and 2 <= count <= MAX_ROWS):
        raise ValueError(f"n must be a whole number from 2 to {MAX_ROWS:.0e}, not {n!r}.")
    return int(count)


def _read_covariance(covariance: Any, n: int) -> Dependence:
    frame, is_vector, _ = as_frame(covariance, "covariance")
    if is_vector or frame.shape[0] != frame.shape[1]:
        raise ValueError(
            f"covariance must be square, but has shape {frame.shape}. Pass rows of observations "
            "as data."
        )
    names = frame.index if is_positional(frame.columns) else frame.columns
    _check_variables(names, "covariance", frame.shape)
    if not (is_positional(frame.index) or is_positional(frame.columns)):
        # A file's header is text even where its row labels are numbers.
        columns, rows = frame.columns.map(str), frame.index.map(str)
        frame = frame.iloc[match_labels(columns, "its columns", rows, "the rows of covariance")]
    matrix = frame_values(frame, "covariance")

    def entry(row: int, column: int) -> str:
        return f"{matrix[row, column]:.6g} at ({name_some(names[[row, column]])})"

    for row, column in np.argwhere(np.isnan(matrix))[:1]:
        raise ValueError(f"covariance has {entry(row, column)}. Fill it in, or drop the variable.")
    scales = np.sqrt(np.abs(matrix.diagonal()))
    bounds = np.outer(scales, scales)
    for row, column in np.argwhere(np.abs(matrix - matrix.T) > _ROUNDING * bounds)[:1]:
        raise ValueError(
            f"covariance is not symmetric: it has {entry(row, column)} and {entry(column, row)}. "
            "If that is only rounding, pass (covariance + covariance.T) / 2."
        )
    is_impossible = np.abs(matrix) > (1 + _ROUNDING) * bounds
    for row, column in np.argwhere(is_impossible | np.diag(matrix.diagonal() < 0))[:1]:
        raise ValueError(f"covariance is not positive semi-definite: it has {entry(row, column)}.")
    varies = scales > 0
    if not varies.any():
        raise ValueError("Every variance in covariance is zero.")
    inner = np.ix_(varies, varies)
    correlation = _without_negative_rounding((matrix + matrix.T)[inner] / (2 * bounds[inner]))
    if not varies.all():
        warn(f"covariance gives zero variance to {name_some(names[~varies])}: {_CONSEQUENCE}.")
    return Dependence(correlation, scales[varies], n, names, varies)


def _without_negative_rounding(correlation: np.ndarray) -> np.ndarray:
    """Refuse a negative eigenvalue, or lift one that is only rounding, which n would magnify."""
    lowest = np.linalg.eigvalsh(correlation)[0]
    if lowest < -_ROUNDING * np.sqrt(len(correlation)):
        raise ValueError(
            "covariance is not positive semi-definite: as a correlation matrix it has the "
            f"eigenvalue {lowest:.3g}. Rounded entries or pairwise deletion of missing values can "
            "cause this. Pass the data, or the nearest positive semi-definite matrix."
        )
    return correlation - min(lowest, 0) * np.eye(len(correlation))


def _check_variables(names: pd.Index, name: str, shape: object) -> None:
    require_unique(names, f"The header of {name}")
    if len(names) < 2:
        raise ValueError(f"{name} has shape {shape}, but needs a column for each of two variables.")
    if len(names) > MAX_VARIABLES:
        raise ValueError(
            f"{name} has {len(names):,} variables, and the limit is {MAX_VARIABLES:,}: a fit holds "
            "some 30 square matrices of that size. Check that the variables are the columns."
        )
