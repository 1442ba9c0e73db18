"""How much a biclustering changes when noise is added to the data."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ...diagnostics import best_structure
from ...diagnostics.partitions import variation_of_information
from ...models import convex_biclustering
from ...models.inputs.options import check_count, check_positive
from ...models.inputs.tables import read_numbers
from ..core.work import working
from ..fitting import fit


def bicluster_stability(
    Y: Any,
    sigma: Any,
    *,
    replicates: int = 50,
    build: Callable[[Any], Any] = convex_biclustering,
    random_seed: Any = 0,
    progressbar: bool = True,
    executor: Any = None,
    **options: Any,
) -> pd.DataFrame:
    """Add normal noise to a matrix, bicluster it afresh, and compare with the original biclusters.

    A stable answer need not be right: a single bicluster is as stable as can be.

    Parameters
    ----------
    Y : array_like of shape (rows, columns)
        The matrix.
    sigma : float or sequence of float
        The standard deviations of the added noise, in the units of ``Y``.
    replicates : int, default 50
        How many noisy copies to make for each.
    build : callable, default `slabwise.models.convex_biclustering`
        Makes the model of a matrix. Give it keywords with ``functools.partial``.
    random_seed : int or numpy.random.Generator, default 0
        Seeds the noise.
    progressbar : bool, default True
        Show the progress of long work, if standard error is a terminal.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Spreads the replicates.
    **options
        For the solver, as in `slabwise.fit`, such as ``refinement``.

    Returns
    -------
    pandas.DataFrame
        For each ``sigma`` and ``replicate``: ``rand``, ``adjusted_rand`` and
        ``variation_of_information`` (in nats) between the two partitions of the entries, and the
        number of ``biclusters``.

    See Also
    --------
    slabwise.diagnostics.compare_partitions : The measures of agreement.

    References
    ----------
    Chi, E. C., Allen, G. I. and Baraniuk, R. G. Convex Biclustering, Table 2.

    Examples
    --------
    >>> import numpy as np, slabwise as sw
    >>> Y = np.random.default_rng(0).normal(size=(20, 12))
    >>> Y[:8, :4] += 8
    >>> table = sw.bicluster_stability(Y, [0.5, 30], replicates=3)
    >>> table.groupby("sigma").adjusted_rand.mean().tolist()
    [1.0, 0.0]
    """
    table = read_numbers(Y, "Y")
    matrix = pd.DataFrame(table.values, table.rows, table.columns)
    sigmas = [check_positive("sigma", each) for each in (sigma if np.ndim(sigma) else [sigma])]
    if not sigmas:
        raise ValueError("sigma is empty. Give at least one standard deviation.")
    runs = list(product(sigmas, range(check_count("replicates", replicates))))
    seeds = np.random.default_rng(random_seed).integers(2**63, size=len(runs))
    bicluster = partial(_biclusters_with_noise, matrix, build, options)
    rows = []
    with working(progressbar, executor) as work:
        baseline = bicluster((0.0, 0))
        noises = [(run[0], seed) for run, seed in zip(runs, seeds, strict=True)]
        for labels in work.map(bicluster, noises):
            rows.append(_agreement(baseline, labels))
            work.report(f"Biclustered {len(rows)} of {len(runs)} noisy copies")
    return pd.DataFrame(rows, pd.MultiIndex.from_tuples(runs, names=["sigma", "replicate"]))


def _biclusters_with_noise(
    matrix: pd.DataFrame, build: Callable[[Any], Any], options: dict, noise: tuple[float, int]
) -> np.ndarray:
    """Return a label for each entry, after adding noise of this deviation and seed."""
    noisy = matrix + np.random.default_rng(noise[1]).normal(0, noise[0], matrix.shape)
    best = best_structure(fit(build(noisy), progressbar=False, **options))
    if "row_labels" not in best:
        raise ValueError("build must make a model that labels both rows and columns.")
    rows, columns = best["row_labels"].values, best["column_labels"].values
    return pd.factorize(np.add.outer(rows * len(columns), columns).ravel())[0]


def _agreement(baseline: np.ndarray, labels: np.ndarray) -> dict[str, float]:
    # compare_partitions adds the adjusted mutual information, which is slow for so many labels.
    from sklearn.metrics import adjusted_rand_score, rand_score

    return {
        "rand": rand_score(baseline, labels),
        "adjusted_rand": adjusted_rand_score(baseline, labels),
        "variation_of_information": variation_of_information(baseline, labels),
        "biclusters": int(labels.max()) + 1,
    }
