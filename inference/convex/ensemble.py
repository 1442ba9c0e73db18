"""What the path's checkerboards leave out, from a seeded run of the chain for flat blocks."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from ...models.cluster_noise import COUNT_IN_MATRIX, noise_sum_in_matrix
from ...models.graphs.cluster_prior import ClusterPrior
from ...models.graphs.graph import Graph
from ...models.graphs.products import Side
from ..core.candidates import Candidate
from ..core.marginals import FEWEST_DRAWS, Weighted, ensemble_group, ensemble_of
from ..core.priors import NoisePrior, SlabPrior
from ..structures.product.block_evidence import score_blocks
from ..structures.product.chain import MANY_CELLS, RUN_ERROR, ProductChain, compiled_draws
from ..structures.product.matrix import Factor, ProductMatrix


def checkerboard_ensemble(matrix: np.ndarray, weighted: Weighted) -> dict[str, xr.Dataset]:
    """Return the group ``ensemble``, unless the matrix is too large for a run."""
    if (n_draws := int(compiled_draws(matrix.size))) < FEWEST_DRAWS:
        return {}
    problem = _as_product(matrix)
    draws = _seeded_draws(problem, weighted[0][0], n_draws)
    error = RUN_ERROR if matrix.size < MANY_CELLS else 2 * RUN_ERROR
    visited, strays = ensemble_of(weighted, draws, error)

    def counted(each: Candidate) -> Candidate:
        size = int(np.prod(problem.shape_of(each.labels)))
        return replace(each, score=each.score._replace(size=size))

    members = visited + [(counted(each), share) for each, share in strays]
    return {"ensemble": ensemble_group(members, sum(share for _, share in visited), "seeded")}


def _as_product(matrix: np.ndarray) -> ProductMatrix:
    """Return the model under which `score_checkerboard` scores."""
    centre, total = np.nanmean(matrix), noise_sum_in_matrix(matrix)
    scale = np.sqrt(total / matrix.size + np.nanvar(matrix))
    rows, columns = (
        Factor(Side("clusters", Graph(n, np.empty((0, 2), np.int64))), ClusterPrior(n, n))
        for n in matrix.shape
    )
    noise = NoisePrior(COUNT_IN_MATRIX, np.array([total / scale**2]))
    priors = "kronecker", np.ones(1), noise, SlabPrior(float(matrix.size), False)
    return ProductMatrix((matrix - centre) / scale, centre, scale, (rows, columns), *priors)


def _seeded_draws(problem: ProductMatrix, best: Candidate, n_draws: int) -> Iterator[np.ndarray]:
    chain = ProductChain(problem, [replace(best, score=score_blocks(problem, best.labels))])
    state = chain.start(best.labels, rng := np.random.default_rng(0))
    for count in range(-n_draws // 16, n_draws):
        state = chain.sweep(state, rng)
        if count >= 0:
            yield state.labels
