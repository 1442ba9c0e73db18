"""The step method of variable clustering."""

from typing import Any, ClassVar

import numpy as np
from threadpoolctl import threadpool_limits

from ..core.model_reader import ModelReader
from ..core.step import ModelStep, Point
from ..core.work import Work
from .fitting import warn_if_unsettled
from .hamiltonian import CovarianceChain
from .reading import read_model
from .solver import Scorer, solve

# The chains of rarely drawn partitions are dropped beyond this, and tuned again if need be.
_BYTES_FOR_CHAINS = 2e8


class VariableClusteringStep(ModelStep):
    """Draws a partition with the probabilities of `slabwise.fit`, then the covariances given it.

    Partitions are independent from draw to draw, so the starting point plays no part. Each has a
    chain of its own for the covariances, which goes on when that partition is drawn again.
    """

    name = "variable_clustering"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {
        **ModelStep.stats_dtypes_shapes,
        "log_evidence": (np.float64, []),
        "acceptance_rate": (np.float64, []),
    }

    def prepare(self, reader: ModelReader) -> None:
        """Score the candidates."""
        self._scorer = Scorer(*read_model(reader))
        with threadpool_limits(1):
            solution = solve(self._scorer, Work())
        warn_if_unsettled(solution.converged, solution.candidates)
        self._ranked, self._probabilities = solution.candidates.ranked()
        self._chains: dict[int, CovarianceChain] = {}

    def start(self, point: Point) -> None:
        """Forget the covariances of the last chain."""
        self._chains = {}

    def draw(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Draw a partition, and advance its covariances."""
        rank = int(self.rng.choice(len(self._ranked), p=self._probabilities))
        candidate, problem = self._ranked[rank], self._scorer.problem
        chain = self._chains.get(rank)
        if chain is None:
            blocks = self._scorer.blocks(candidate.labels)
            chain = CovarianceChain(problem, blocks, self._scorer.mode(blocks), self.rng)
            if rank == 0 or rank * 60 * problem.d**2 < _BYTES_FOR_CHAINS:
                self._chains[rank] = chain
        acceptance = chain.advance(self.rng)
        block, noise = chain.covariances()
        values = {"labels": candidate.labels, "block_covariance": block, "noise_covariance": noise}
        return values, {
            "log_prior": candidate.score.log_prior,
            "log_evidence": candidate.score.log_evidence,
            "acceptance_rate": acceptance,
        }
