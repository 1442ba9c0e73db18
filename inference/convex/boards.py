"""The checkerboards of a matrix, under the paper's biclustering with no limit on the clusters."""

import numpy as np
import xarray as xr

from ...models.cluster_noise import COUNT_IN_MATRIX, noise_sum_in_matrix
from ...models.graphs.cluster_prior import ClusterPrior
from ...models.graphs.graph import Graph
from ...models.graphs.products import Side
from ..core.candidates import Candidate, Candidates
from ..core.marginals import Weighted
from ..core.model_reader import ModelReader
from ..core.priors import NoisePrior, SlabPrior
from ..core.solver import Solution
from ..noise.normal import Mode, Outcome
from ..structures.product.chain import compiled_draws
from ..structures.product.fitting import ProductFit
from ..structures.product.matrix import Factor, ProductMatrix
from ..structures.product.solver import Products
from .path import PathPoint
from .problem import Pair


class Checkerboards(Candidates):
    """Those that were scored. A labelling is the rows' labels, then the columns'."""

    def __init__(self, matrix: np.ndarray, centre: float = 0.0) -> None:
        """Take the data less their ``centre``."""
        mean, total = np.nanmean(matrix), noise_sum_in_matrix(matrix)
        scale = np.sqrt(total / matrix.size + np.nanvar(matrix))
        rows, columns = (
            Factor(Side("clusters", Graph(n, np.empty((0, 2), np.int64))), ClusterPrior(n, n))
            for n in matrix.shape
        )
        noise = NoisePrior(COUNT_IN_MATRIX, np.array([total / scale**2]))
        priors = (
            (rows, columns),
            "kronecker",
            np.ones(1),
            noise,
            SlabPrior(1.0 * matrix.size, False),
        )
        self.products = Products(
            ProductMatrix((matrix - mean) / scale, centre + mean, scale, *priors)
        )
        super().__init__(self.products.score)
        self.no_structure = self.visit(self.products.nothing, "no structure")

    def of(self, labels: Pair, origin: str = "path") -> Candidate:
        """Return the candidate with these row and column labels."""
        return self.visit(np.concatenate(labels), origin)

    def merit(self, point: PathPoint) -> float:
        """Return the log posterior of a point's checkerboard."""
        return self.of(point.labels).log_posterior


class BoardsFit(ProductFit):
    """Averages over the checkerboards. A path is no search, so even a clear leader has a run."""

    has_diffuse_rivals = True

    def read(self, *, boards: Checkerboards) -> Products:  # type: ignore[override]
        """Take the boards' model."""
        return boards.products

    def draws_afforded(self, best: Candidate) -> float:
        """Give a very large matrix no run."""
        return compiled_draws(self.structures.problem.values.size)

    @classmethod
    def averages(
        cls, reader: ModelReader, boards: Checkerboards, weighted: Weighted, has_run: bool
    ) -> dict[str, xr.Dataset]:
        """Return ``average`` and, after a seeded run of the chain for flat blocks, ``ensemble``."""
        self, modes = cls(reader, boards=boards), [Mode(boards.best.labels)]
        outcome = Outcome(Solution(boards, []), boards.products, modes, np.ones(1))
        return (has_run and self.survey(outcome, weighted)) or {
            "average": self.label_values(weighted)
        }
