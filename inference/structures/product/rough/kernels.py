"""The density of rough blocks, with their levels, offsets and variances integrated out.

A block of n × m cells is then a multivariate t. Its covariance has four eigenvalues: for the mean,
for contrasts between rows, for those between columns, and for the rest. So four sums suffice.

A ``texture`` holds σ², v1, the rows' and the columns' offset variance, and the degrees of freedom.
"""

from math import exp, lgamma, log, log1p, sqrt
from typing import Any

import numpy as np

from .....models.compiled import kernel
from ...clusters.proposals import sizes_of
from ..network import eliminate, substitute

_NO_VARIANCE = 1e-100


@kernel
def block_sums(values: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return each block's n, m, sum, and the squares of its cells, row sums and column sums."""
    sums = np.zeros((len(sizes_of(rows)), len(sizes_of(columns)), 6))
    down, across = np.zeros((len(sums), len(columns))), np.zeros(sums.shape[1])
    for row, own in enumerate(rows):
        for column, other in enumerate(columns):
            value = values[row, column]
            across[other] += value
            down[own, column] += value
            sums[own, other, 3] += value**2
        for other, total in enumerate(across):
            sums[own, other, 0] += 1
            sums[own, other, 2] += total
            sums[own, other, 4] += total**2
            across[other] = 0
    for own in range(len(sums)):
        for column, other in enumerate(columns):
            sums[own, other, 1] += 1
            sums[own, other, 5] += down[own, column] ** 2
    return sums


@kernel
def block_terms(sums: np.ndarray, texture: np.ndarray) -> np.ndarray:
    """Return, for a list of blocks' sums, the count, the quadratic form and the log determinant."""
    terms = np.zeros((len(sums), 3))
    for block in range(len(sums)):
        n, m = sums[block, 0], sums[block, 1]
        of_total, of_rows, of_columns, log_determinant = _form(n, m, texture)
        squares = sums[block, 3] - of_rows * sums[block, 4] - of_columns * sums[block, 5]
        terms[block, 0], terms[block, 2] = n * m, log_determinant
        terms[block, 1] = max(squares + of_total * sums[block, 2] ** 2, 0.0)
    return terms


@kernel(error_model="numpy")
def log_density(sums: np.ndarray, texture: np.ndarray, floor: float) -> float:
    """Return that of a list of complete blocks."""
    terms, freedom = block_terms(sums, texture), texture[4]
    total = -len(terms) * lgamma(freedom / 2)
    for block in range(len(terms)):
        count = terms[block, 0]
        prior_sum = freedom * texture[0] + floor * count
        total += _log_constant(count, terms[block, 2], freedom, prior_sum)
        total -= (freedom + count) / 2 * log1p(terms[block, 1] / prior_sum)
    return total


@kernel(error_model="numpy")
def log_posteriors(
    sums: np.ndarray, logs: np.ndarray, has_offsets: bool, prior: Any, floor: float
) -> np.ndarray:
    """Return the joint density of complete blocks and of each row of log textures.

    ``prior`` is a `TexturePrior`.
    """
    count, total, centre, width, shape, rate = prior
    heights, texture = np.zeros(len(logs)), np.zeros(5)
    for at in range(len(logs)):
        height = _log_gamma(-logs[at, 0], count / 2, total / 2)
        height += _log_gamma(-logs[at, 1], 0.5, 0.5) + _log_gamma(logs[at, 4], shape, rate)
        texture[0], texture[1], texture[4] = exp(logs[at, 0]), exp(logs[at, 1]), exp(logs[at, 4])
        for side in range(2, 4 if has_offsets else 2):
            texture[side] = exp(logs[at, side])
            height -= (((logs[at, side] - centre) / width) ** 2 + log(2 * np.pi * width**2)) / 2
        heights[at] = height + log_density(sums, texture, floor)
    return heights


@kernel(error_model="numpy")
def condition(
    values: np.ndarray, rows: Any, columns: Any, texture: np.ndarray, floor: float, rng: Any
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the log density of the values that are present, and the fields of `Effects`.

    Those are posterior means, or a draw unless ``rng`` is None. Each side is an order and its ends,
    as in `sweep_rows`. A block's network has its level, minus each column's offset, and the level
    plus each row's offset.
    """
    (row_order, row_ends), (column_order, column_ends) = rows, columns
    shape, freedom, height = (len(row_ends) - 1, len(column_ends) - 1), texture[4], 0.0
    by_row, by_column = max(texture[2], _NO_VARIANCE), max(texture[3], _NO_VARIANCE)
    variances, levels = np.zeros(shape), np.zeros(shape)
    of_rows, of_columns = np.zeros((len(values), shape[1])), np.zeros((shape[0], values.shape[1]))
    for block in range(levels.size):
        own, other = divmod(block, shape[1])
        down = row_order[row_ends[own] : row_ends[own + 1]]
        across = column_order[column_ends[other] : column_ends[other + 1]]
        n, m, count, squares = len(down), len(across), 0.0, 0.0
        ties, ground, pulls = np.zeros((1 + m + n, 1 + m)), np.zeros(1 + m + n), np.zeros(1 + m + n)
        for node in range(1 + m):
            ground[node] = 1 / (by_column if node else texture[1])
        for row in range(n):
            ties[1 + m + row, 0] = 1 / by_row
            for column in range(m):
                value = values[down[row], across[column]]
                if not np.isnan(value):
                    ties[1 + m + row, 1 + column] = 1.0
                    pulls[1 + m + row] += value
                    pulls[1 + column] -= value
                    count, squares = count + 1, squares + value * value
        log_determinant, explained = eliminate(ties, ground, pulls)
        log_determinant += log(texture[1]) + n * log(by_row) + m * log(by_column)
        squares, prior_sum = max(squares - explained, 0.0), freedom * texture[0] + floor * n * m
        height += _log_constant(count, log_determinant, freedom, prior_sum) - lgamma(freedom / 2)
        height -= (freedom + count) / 2 * log1p(squares / prior_sum)
        variances[own, other] = (prior_sum + squares) / (freedom + count)
        if rng is not None:
            variances[own, other] = (prior_sum + squares) / rng.chisquare(freedom + count)
            for node in range(len(pulls)):
                pulls[node] += sqrt(variances[own, other] * ground[node]) * rng.standard_normal()
        nodes = substitute(ties, ground, pulls)
        levels[own, other] = nodes[0]
        for row in range(n):
            of_rows[down[row], other] = nodes[1 + m + row] - nodes[0]
        for column in range(m):
            of_columns[own, across[column]] = -nodes[1 + column]
    return height, variances, levels, of_rows, of_columns


@kernel(fastmath={"reassoc", "contract"}, error_model="numpy")
def sweep_rows(
    values: np.ndarray,
    rows: np.ndarray,
    order: np.ndarray,
    ends: np.ndarray,
    texture: np.ndarray,
    floor: float,
    log_counts: np.ndarray,
    noise: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Move each row in turn to the cluster, old or new, with the best log odds plus ``noise``.

    With Gumbel noise this is a Gibbs sweep. The columns' k-th cluster is in
    ``order[ends[k]:ends[k + 1]]``. ``log_counts`` is the prior's term for each number of clusters
    from 0 to the most. Returns labels that may skip numbers, and the log odds.
    """
    (n_rows, room), n_across = noise.shape, len(ends) - 1
    labels, sizes = np.zeros(n_rows, np.int64), np.zeros(room, np.int64)
    # Each cluster's column sums, and for each of its blocks the last four of `block_sums`.
    down, sums = np.zeros((room, len(order))), np.zeros((room, n_across, 4))
    line, added = np.zeros(len(order)), np.zeros((n_across, 2))
    for row in range(n_rows):
        own = labels[row] = rows[row]
        _gather(values[row], order, ends, line, added)
        _shift(sums[own], down[own], line, ends, added, 1.0)
        sizes[own] += 1
    # The constants of a cluster's blocks, for each number of rows that has been met.
    forms, now = np.zeros((n_rows + 2, n_across, 6)), np.zeros(room)
    for own in range(room):
        now[own] = _refresh(sums[own], sizes[own], ends, texture, floor, forms)
    odds = np.zeros((n_rows, room))
    for row in range(n_rows):
        own = labels[row]
        _gather(values[row], order, ends, line, added)
        _shift(sums[own], down[own], line, ends, added, -1.0)
        sizes[own] -= 1
        now[own] = _refresh(sums[own], sizes[own], ends, texture, floor, forms)
        count, best, new = 0, own, own
        for target in range(room):
            count += sizes[target] > 0
            if sizes[target] == 0 and sizes[new] > 0:
                new = target
        for target in range(room):
            size = sizes[target]
            if size == 0 and target != new:
                odds[row, target] = -np.inf
                continue
            total = log(size + 1) + log_counts[count + (size == 0)]
            for other in range(n_across):
                overlap, line_sum, line_squares = 0.0, added[other, 0], added[other, 1]
                for column in range(np.uint64(ends[other]), np.uint64(ends[other + 1])):
                    overlap += down[target, column] * line[column]
                block_sum = sums[target, other, 0] + line_sum
                squares = sums[target, other, 1] + line_squares
                squares += forms[size + 1, other, 0] * block_sum * block_sum
                squares -= forms[size + 1, other, 1] * (sums[target, other, 2] + line_sum**2)
                of_columns = sums[target, other, 3] + line_squares + 2 * overlap
                squares -= forms[size + 1, other, 2] * of_columns
                stretch = log(1 + max(squares, 0.0) * forms[size + 1, other, 5])
                total += forms[size + 1, other, 3] - forms[size + 1, other, 4] * stretch
            odds[row, target] = total - now[target]
        for target in range(room):
            if odds[row, target] + noise[row, target] > odds[row, best] + noise[row, best]:
                best = target
        _shift(sums[best], down[best], line, ends, added, 1.0)
        sizes[best] += 1
        now[best] = _refresh(sums[best], sizes[best], ends, texture, floor, forms)
        labels[row] = best
    return labels, odds


@kernel(fastmath={"reassoc", "contract"})
def _gather(
    row: np.ndarray, order: np.ndarray, ends: np.ndarray, line: np.ndarray, added: np.ndarray
) -> None:
    """Put a row into ``line`` in order, and its sum and squares in each block into ``added``."""
    for other in range(len(added)):
        total, squares = 0.0, 0.0
        for column in range(np.uint64(ends[other]), np.uint64(ends[other + 1])):
            value = line[column] = row[order[column]]
            total, squares = total + value, squares + value * value
        added[other, 0], added[other, 1] = total, squares


@kernel(fastmath={"reassoc", "contract"})
def _shift(
    sums: np.ndarray,
    down: np.ndarray,
    line: np.ndarray,
    ends: np.ndarray,
    added: np.ndarray,
    sign: float,
) -> None:
    """Add a row to a cluster's sums, or take it out."""
    for other in range(len(sums)):
        squares = 0.0
        for column in range(np.uint64(ends[other]), np.uint64(ends[other + 1])):
            down[column] += sign * line[column]
            squares += down[column] * down[column]
        sums[other, 0] += sign * added[other, 0]
        sums[other, 1] += sign * added[other, 1]
        sums[other, 2] += sign * added[other, 0] * added[other, 0]
        sums[other, 3] = squares


@kernel(error_model="numpy")
def _refresh(
    sums: np.ndarray,
    n: int,
    ends: np.ndarray,
    texture: np.ndarray,
    floor: float,
    forms: np.ndarray,
) -> float:
    """Return the log density of a cluster of n rows, and see that ``forms`` has n and n + 1."""
    total, freedom = 0.0, texture[4]
    for size in range(max(n, 1), n + 2):
        if forms[size, 0, 4]:
            continue
        for other in range(len(sums)):
            m, at = float(ends[other + 1] - ends[other]), forms[size, other]
            at[0], at[1], at[2], log_determinant = _form(float(size), m, texture)
            prior_sum = freedom * texture[0] + floor * size * m
            at[3] = _log_constant(size * m, log_determinant, freedom, prior_sum)
            at[3] -= lgamma(freedom / 2)
            at[4], at[5] = (freedom + size * m) / 2, 1 / prior_sum
    for other in range(len(sums) if n else 0):
        squares = sums[other, 1] + forms[n, other, 0] * sums[other, 0] * sums[other, 0]
        squares -= forms[n, other, 1] * sums[other, 2] + forms[n, other, 2] * sums[other, 3]
        stretch = log(1 + max(squares, 0.0) * forms[n, other, 5])
        total += forms[n, other, 3] - forms[n, other, 4] * stretch
    return total


@kernel
def _form(n: float, m: float, texture: np.ndarray) -> tuple[float, float, float, float]:
    """Return the weights of the squared total, row sums and column sums, and a log determinant."""
    of_rows, of_columns = 1 + m * texture[2], 1 + n * texture[3]
    of_mean = of_rows + of_columns - 1 + n * m * texture[1]
    return (
        (1 - 1 / of_rows - 1 / of_columns + 1 / of_mean) / (n * m),
        texture[2] / of_rows,
        texture[3] / of_columns,
        (n - 1) * np.log(of_rows) + (m - 1) * np.log(of_columns) + np.log(of_mean),
    )


@kernel
def _log_gamma(log_value: float, shape: float, rate: float) -> float:
    """Return the log density of a gamma variable's log."""
    return shape * (log(rate) + log_value) - rate * exp(log_value) - lgamma(shape)


@kernel
def _log_constant(count: float, log_determinant: float, freedom: float, prior_sum: float) -> float:
    """Leave out the prior's gamma function, which all blocks share."""
    return lgamma((freedom + count) / 2) - (count * log(np.pi * prior_sum) + log_determinant) / 2
