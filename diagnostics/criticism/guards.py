"""Signs that a structure stands in for a trouble which no model foresaw, whatever that is.

Each function returns what it found, in words, or nothing.
"""

import numpy as np
import pandas as pd
import scipy
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from .leftovers import Leftovers, standardised

# Fewer changes than this often alternate at even steps by design.
_FEWEST_REPEATED, _FEWEST_PERIODS = 12, 6
# In variances of the noise: what a step gains by the choice of its place alone, and the most by
# which one that is sharp may hide others that are not. The ramps must also gain that much in all.
_PLACE_GAIN, _CLEAR_GAIN = 3.0, 8.0
# Two normal clusters that are 3 deviations apart have 0.64 of their peak density between them.
_NO_DIP = 0.64
# Slices of an even spread have the kurtosis 1.8, and those two clusters 2.6.
_FLAT = 2.2
_FEWEST_PER_SIDE = 8
_TRIFLING_CORRELATION = 0.075
# Factors that are more correlated than this are not usually told apart.
_ONE_FACTOR = 0.85
# So many copies make an interval a fifth too narrow.
_COPIED_SHARE = 0.25


def repetition(leftovers: Leftovers) -> str:
    """Look for a lag at which most of the rises and falls of a series or an image recur."""
    places, pairs, pieces = leftovers.places, leftovers.pairs, leftovers.pieces
    if places is None or pairs is None or pieces is None or pieces.max() < _FEWEST_REPEATED // 2:
        return ""
    first, second = pairs[pieces[pairs[:, 0]] != pieces[pairs[:, 1]]].T
    levels = _levels(leftovers)[:, 0]
    signs = np.sign(levels[second] - levels[first])
    for axis, length in enumerate(shape := places.max(axis=0) + 1):
        along = places[first, axis] != places[second, axis]
        jumps = np.zeros(shape)
        jumps[*places[first[along]].T] = signs[along]
        lines = np.moveaxis(jumps, axis, -1).reshape(-1, length)
        rarer = np.minimum((lines > 0).sum(axis=1), (lines < 0).sum(axis=1))
        if not len(lines := lines[2 * rarer >= _FEWEST_REPEATED]):
            continue
        by_lag = scipy.fft.irfft((np.abs(scipy.fft.rfft(lines, 2 * length)) ** 2).sum(axis=0))
        # A change may be found a point early or late.
        matches = scipy.ndimage.convolve1d(by_lag, np.ones(3))[3 : length // _FEWEST_PERIODS + 1]
        if len(matches) and matches.max() > np.abs(lines).sum() / 2:
            lag = np.argmax(matches > 0.9 * matches.max()) + 3
            lag += np.argmax(by_lag[lag : lag + 3])
            return f"Most of the borders recur every {lag} steps"
    return ""


def soft_borders(leftovers: Leftovers) -> str:
    """Ask of each border in a graph whether the data prefer a ramp across it to a step."""
    pairs, pieces, size = leftovers.pairs, leftovers.pieces, len(leftovers.values)
    if pairs is None or pieces is None:
        return ""
    is_cut = pieces[pairs[:, 0]] != pieces[pairs[:, 1]]
    if not is_cut.any():
        return ""
    across = np.arange(size)
    across[pairs[is_cut].ravel()] = pairs[is_cut, ::-1].ravel()
    within = sparse.csr_array((np.ones((~is_cut).sum()), tuple(pairs[~is_cut].T)), (size, size))
    depths, _, nearest = dijkstra(
        within, False, np.unique(pairs[is_cut]), return_predecessors=True, min_only=True
    )
    depths = np.where(nearest < 0, 0, depths) + 0.5
    other = np.where(nearest < 0, np.arange(size), across[nearest.clip(0)])
    reach = scipy.ndimage.maximum(depths, pieces, np.arange(pieces.max() + 1))[pieces] + 0.5

    noise, levels = standardised(leftovers.values, clip=True), _levels(leftovers)
    is_present = np.isfinite(leftovers.values)
    spreads = np.where(is_present, leftovers.values * noise, 0).sum(axis=0) / is_present.sum(axis=0)
    heights = (levels[other] - levels) / np.where(spreads > 0, spreads, np.inf)
    ramps = is_present * leftovers.about_pieces(heights * (1 - depths / reach)[:, None] / 2)
    ends = np.sort([pieces, pieces[other]], axis=0).astype(np.int64)
    borders = np.unique(ends[0] * size + ends[1], return_inverse=True)[1]
    gains = np.bincount(borders, (ramps * (2 * noise - ramps)).sum(axis=1))
    if (gains[gains != 0] + _PLACE_GAIN).clip(-_CLEAR_GAIN).sum() <= _CLEAR_GAIN:
        return ""
    return "The values run on across the borders, and show no edge there"


def no_gaps(rows: np.ndarray, labels: np.ndarray) -> str:
    """Count the rows about the border of each cluster with its nearest, and about their centres."""
    sizes, points = np.bincount(labels), Leftovers(rows, rows, labels)
    if len(large := np.flatnonzero(sizes >= _FEWEST_PER_SIDE)) < 2:
        return ""
    noise = np.nan_to_num(points.about_pieces(rows))
    centres = points.totals(np.nan_to_num(rows)) / points.totals(1.0 * np.isfinite(rows)).clip(1)
    noise, centres = _whitened(noise, centres)
    # Each row draws its own centre towards itself, which opens a gap where the columns are many.
    pulls = (noise**2).sum(axis=1) / (sizes[labels] - 1).clip(1)
    nearest = large[
        np.argsort(scipy.spatial.distance.cdist(centres[large], centres[large]), axis=1)[:, 1]
    ]
    between, peaks, scores = 0, 0, []
    for pair in {(min(pair), max(pair)) for pair in zip(large, nearest, strict=True)}:
        sides = []
        for own, other in (pair, pair[::-1]):
            axis, is_own = centres[other] - centres[own], labels == own
            sides.append((noise[is_own] @ axis + pulls[is_own]) / max(axis @ axis, 1e-300))
        counts = np.histogram(np.append(sides[0], 1 - sides[1]), np.linspace(-1, 9, 6) / 8)[0]
        between, peaks = between + counts[2], peaks + min(counts[0], counts[-1])
        scores += [standardised(side[:, None]) for side in sides]
    # Borders settle in chance gaps, so flat clusters that touch need only be half as dense there.
    is_flat = np.mean(np.concatenate(scores) ** 4) < _FLAT
    if between - np.sqrt(between) <= _NO_DIP * peaks / (1 + is_flat):
        return ""
    return "The data show no gap between the clusters"


def _whitened(noise: np.ndarray, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the noise one scale in every direction, as far as the rows can tell its correlations."""
    spreads = noise.std(axis=0)
    noise, centres = (each / np.where(spreads > 0, spreads, np.inf) for each in (noise, centres))
    if (ridge := noise.shape[1] ** 2 / len(noise)) > 1:
        return noise, centres
    root = np.linalg.cholesky(noise.T @ noise / len(noise) + ridge * np.eye(noise.shape[1]))
    return np.linalg.solve(root, noise.T).T, np.linalg.solve(root, centres.T).T


def shared_leanings(adjacency: sparse.csr_array, labels: np.ndarray) -> str:
    """Correlate neighbours' shares of ties to each other community. Within blocks, that gives 0."""
    ties, size = adjacency.tocoo(), len(labels)
    is_within = labels[ties.row] == labels[ties.col]
    within = sparse.csr_array((ties.data * is_within, (ties.row, ties.col)), ties.shape)
    weights, members = within.sum(axis=1), sparse.csr_array((np.ones(size), (range(size), labels)))
    leaning = sparse.diags_array(1 / adjacency.sum(axis=1).clip(1e-300)) @ (adjacency - within)
    leaning = leaning @ members
    totals = members.T @ leaning.multiply(weights[:, None])
    by_chance = totals.power(2).sum(axis=1) @ (1 / (members.T @ weights).clip(1e-300))
    covariance = leaning.multiply(within @ leaning).sum() - by_chance
    variance = leaning.power(2).sum(axis=1) @ weights - by_chance
    if covariance <= (_TRIFLING_CORRELATION + 3 / np.sqrt(max(is_within.sum(), 1))) * variance:
        return ""
    return "Neighbours lean to the same other communities, as in a network laid out in space"


def close_strangers(correlations: np.ndarray, labels: np.ndarray, n_rows: float) -> str:
    """Hold each variable's strongest ties to another group against as many to its own.

    The closest variables on a border's two sides give ratios whose geometric mean is 1 along a
    continuum. Where each group has a factor, it is the correlation of the two factors.
    """
    is_grouped = np.bincount(labels)[labels] > 1
    _, labels, sizes = np.unique(labels[is_grouped], return_inverse=True, return_counts=True)
    if len(sizes) < 2:
        return ""
    closeness = np.abs(correlations[is_grouped][:, is_grouped]) * (1 - np.eye(len(labels)))
    everyone, groups, ratios = np.arange(len(labels)), np.arange(len(sizes)), []
    to_own = np.sort(closeness * (labels[:, None] == labels))[:, ::-1].cumsum(axis=1)
    for group, size in enumerate(sizes):
        to_other = np.sort(closeness[:, labels == group])[:, ::-1].cumsum(axis=1)
        counts = np.minimum(sizes[labels] - 1, size)
        # Less a standard error, since the strongest of many ties owe something to chance.
        beyond = (to_other[everyone, counts - 1] - np.sqrt(counts / n_rows)).clip(0)
        shares = beyond / to_own[everyone, counts - 1].clip(1e-12) * (labels != group)
        ratios.append(scipy.ndimage.maximum(shares.clip(0, 1), labels, groups))
    if np.median(np.sqrt(ratios * np.transpose(ratios)).max(axis=1)) <= _ONE_FACTOR:
        return ""
    return "Variables of different groups are about as correlated as those of one"


def copied_rows(X: np.ndarray, y: np.ndarray) -> str:
    """Count the rows that repeat another in full, beyond those that do if y is shuffled."""
    responses = pd.util.hash_pandas_object(pd.DataFrame(y), index=False).to_numpy()
    n_rows, n_distinct = len(y), len(pd.unique(responses))
    # Few distinct responses can repeat with their predictors just because they depend on them.
    if not np.sqrt(n_rows) < n_distinct < (1 - _COPIED_SHARE) * n_rows:
        return ""
    rows = pd.util.hash_pandas_object(pd.DataFrame(X), index=False).to_numpy()
    shuffled = np.random.default_rng(0).permutation(responses)
    copies, by_chance = (
        pd.DataFrame({0: rows, 1: e}).duplicated().sum() for e in (responses, shuffled)
    )
    is_many = copies - by_chance > _COPIED_SHARE * n_rows
    return f"{copies:,} of the {n_rows:,} rows are copies of others" if is_many else ""


def _levels(leftovers: Leftovers) -> np.ndarray:
    """Return the mean of the fitted values in each observation's piece."""
    return leftovers.fitted - leftovers.about_pieces(leftovers.fitted)
