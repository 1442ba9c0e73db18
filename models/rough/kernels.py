"""The density of rough blocks, with their levels, offsets and variances integrated out.

A block of n × m cells is then a multivariate t. Its covariance has four eigenvalues: for the mean,
for contrasts between rows, for those between columns, and for the rest. So four sums suffice.

A ``texture`` holds σ², v1, the rows' and the columns' offset variance, and the degrees of freedom.
"""

from math import lgamma

import numpy as np

from ..compiled import kernel

_NO_VARIANCE = 1e-100


@kernel
def block_sums(values: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return each block's n, m, sum, and the squares of its cells, row sums and column sums."""
    sums = np.zeros((rows.max() + 1, columns.max() + 1, 6))
    down = np.zeros((len(sums), len(columns)))
    for row, own in enumerate(rows):
        across = np.zeros(sums.shape[1])
        for column, other in enumerate(columns):
            value = values[row, column]
            across[other] += value
            down[own, column] += value
            sums[own, other, 3] += value**2
        for other, total in enumerate(across):
            sums[own, other, 0] += 1
            sums[own, other, 2] += total
            sums[own, other, 4] += total**2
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


@kernel
def log_densities(
    terms: np.ndarray, sizes: np.ndarray, texture: np.ndarray, floor: float
) -> np.ndarray:
    """Return each block's log density. Its ``sizes`` count the gaps too."""
    densities, freedom = np.zeros(len(terms)), texture[4]
    for block in range(len(terms)):
        count, prior_sum = terms[block, 0], freedom * texture[0] + floor * sizes[block]
        densities[block] = _log_constant(count, terms[block, 2], freedom, prior_sum)
        densities[block] -= (freedom + count) / 2 * np.log1p(terms[block, 1] / prior_sum)
    return densities


@kernel
def log_likelihoods(sums: np.ndarray, textures: np.ndarray, floor: float) -> np.ndarray:
    """Return the log density of a list of complete blocks, under each texture."""
    totals, sizes = np.zeros(len(textures)), sums[:, 0] * sums[:, 1]
    for at, texture in enumerate(textures):
        totals[at] = log_densities(block_terms(sums, texture), sizes, texture, floor).sum()
    return totals


@kernel
def terms_with_gaps(block: np.ndarray, texture: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """Return one block's `block_terms`, its level, and each cell's expected value.

    The rows' offsets are eliminated, which leaves a system in the level and the columns' offsets.
    """
    n, m = block.shape
    design, pulls, shares = np.zeros((n, m + 1)), np.zeros(m + 1), np.zeros(n)
    gram, totals, terms = np.zeros((m + 1, m + 1)), np.zeros(n), np.zeros(3)
    for row in range(n):
        for column in range(m):
            value = block[row, column]
            if not np.isnan(value):
                design[row, column] = 1
                design[row, m] += 1
                totals[row] += value
                terms[1] += value**2
                pulls[column] += value
                gram[column, column] += 1
                gram[m, column] += 1
        count = design[row, m]
        shares[row] = texture[2] / (1 + texture[2] * count)
        terms[0] += count
        terms[1] -= shares[row] * totals[row] ** 2
        terms[2] += np.log1p(texture[2] * count)
        gram[m, m] += count
        pulls[m] += totals[row]
        for one in range(m + 1):
            pulls[one] -= shares[row] * totals[row] * design[row, one]
            for other in range(one + 1):
                gram[one, other] -= shares[row] * design[row, one] * design[row, other]
    # Cholesky's steps by hand: LAPACK's wrappers take many seconds to compile.
    for one in range(m + 1):
        variance = texture[1] if one == m else max(texture[3], _NO_VARIANCE)
        gram[one, one] = max(gram[one, one], 0.0) + 1 / variance
        for other in range(one + 1):
            rest = gram[one, other]
            for earlier in range(other):
                rest -= gram[one, earlier] * gram[other, earlier]
            if other < one:
                gram[one, other] = rest / gram[other, other]
                pulls[one] -= gram[one, other] * pulls[other]
            else:
                gram[one, one] = np.sqrt(max(rest, 1 / variance))
        pulls[one] /= gram[one, one]
        terms[1] -= pulls[one] ** 2
        terms[2] += np.log(variance * gram[one, one] ** 2)
    terms[1] = max(terms[1], 0.0)
    for one in range(m, -1, -1):
        for later in range(one + 1, m + 1):
            pulls[one] -= gram[later, one] * pulls[later]
        pulls[one] /= gram[one, one]
    expected = np.zeros((n, m))
    for row in range(n):
        for one in range(m + 1):
            totals[row] -= design[row, one] * pulls[one]
        for column in range(m):
            expected[row, column] = pulls[m] + pulls[column] + shares[row] * totals[row]
    return terms, float(pulls[m]), expected


@kernel
def sweep_rows(
    values: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    texture: np.ndarray,
    floor: float,
    log_counts: np.ndarray,
    noise: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Move each row in turn to the cluster, old or new, with the best log odds plus ``noise``.

    With Gumbel noise this is a Gibbs sweep. ``log_counts`` is the prior's term for each number of
    clusters from 0 to the most. Returns labels that may skip numbers, and the log odds.
    """
    start, rows, room = block_sums(values, rows, columns), rows.copy(), noise.shape[1]
    widths, n_across = start[0, :, 1], start.shape[1]
    sizes, sums = np.zeros(room), np.zeros((room, n_across, 4))
    down, odds = np.zeros((room, len(columns))), np.zeros(noise.shape)
    for own in range(len(start)):
        sizes[own] = start[own, 0, 0]
        for other in range(n_across):
            for kind in range(4):
                sums[own, other, kind] = start[own, other, 2 + kind]
    for row, own in enumerate(rows):
        for column in range(len(columns)):
            down[own, column] += values[row, column]
    # For each cluster: its blocks' density now, and their constants once a row has joined.
    now, joined = np.zeros(room), np.zeros((room, n_across, 6))
    for own in range(room):
        now[own] = _refresh(sums[own], sizes[own], widths, texture, floor, joined[own])
    overlap = np.zeros(n_across)
    for row in range(len(rows)):
        line, own = values[row], rows[row]
        added = np.zeros((n_across, 4))
        for column, other in enumerate(columns):
            added[other, 0] += line[column]
            added[other, 1] += line[column] ** 2
        for other in range(n_across):
            added[other, 2], added[other, 3] = added[other, 0] ** 2, added[other, 1]
        _shift(sums[own], down[own], line, columns, added, -1.0)
        sizes[own] -= 1
        now[own] = _refresh(sums[own], sizes[own], widths, texture, floor, joined[own])
        count, best, new = 0, own, own
        for target in range(room):
            count += sizes[target] > 0
            if sizes[target] == 0 and sizes[new] > 0:
                new = target
        for target in range(room):
            if sizes[target] == 0 and target != new:
                odds[row, target] = -np.inf
                continue
            for column, other in enumerate(columns):
                overlap[other] += 2 * down[target, column] * line[column]
            total = np.log(sizes[target] + 1) + log_counts[count + (sizes[target] == 0)]
            for other in range(n_across):
                old, more, form = sums[target, other], added[other], joined[target, other]
                squares = old[1] + more[1] + form[0] * (old[0] + more[0]) ** 2
                squares -= form[1] * (old[2] + more[2])
                squares -= form[2] * (old[3] + more[3] + overlap[other])
                overlap[other] = 0
                total += form[3] - form[4] * np.log1p(max(squares, 0.0) / form[5])
            odds[row, target] = total - now[target]
        for target in range(room):
            if odds[row, target] + noise[row, target] > odds[row, best] + noise[row, best]:
                best = target
        _shift(sums[best], down[best], line, columns, added, 1.0)
        sizes[best] += 1
        now[best] = _refresh(sums[best], sizes[best], widths, texture, floor, joined[best])
        rows[row] = best
    return rows, odds


@kernel
def _shift(
    sums: np.ndarray,
    down: np.ndarray,
    line: np.ndarray,
    columns: np.ndarray,
    added: np.ndarray,
    sign: float,
) -> None:
    """Add a row to a cluster's sums, or take it out."""
    for column, other in enumerate(columns):
        before = down[column]
        down[column] += sign * line[column]
        sums[other, 3] += down[column] ** 2 - before**2
    for other in range(len(sums)):
        for kind in range(3):
            sums[other, kind] += sign * added[other, kind]


@kernel
def _refresh(
    sums: np.ndarray,
    n: float,
    widths: np.ndarray,
    texture: np.ndarray,
    floor: float,
    joined: np.ndarray,
) -> float:
    """Return the log density of a cluster of n rows, and note the constants for n + 1."""
    total, freedom = 0.0, texture[4]
    for other, m in enumerate(widths):
        form, prior_sum = _form(n + 1, m, texture), freedom * texture[0] + floor * (n + 1) * m
        joined[other, 0], joined[other, 1], joined[other, 2] = form[0], form[1], form[2]
        joined[other, 3] = _log_constant((n + 1) * m, form[3], freedom, prior_sum)
        joined[other, 4], joined[other, 5] = (freedom + (n + 1) * m) / 2, prior_sum
        if n:
            form, prior_sum = _form(n, m, texture), freedom * texture[0] + floor * n * m
            own = sums[other]
            squares = own[1] + form[0] * own[0] ** 2 - form[1] * own[2] - form[2] * own[3]
            total += _log_constant(n * m, form[3], freedom, prior_sum)
            total -= (freedom + n * m) / 2 * np.log1p(max(squares, 0.0) / prior_sum)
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
def _log_constant(count: float, log_determinant: float, freedom: float, prior_sum: float) -> float:
    gammas = lgamma((freedom + count) / 2) - lgamma(freedom / 2)
    return gammas - (count * np.log(np.pi * prior_sum) + log_determinant) / 2
