"""The forms of covariance, each with its evidence, its moves and its draws given a partition."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
from scipy.special import softmax

from ...models.group_forms import FACTORS, INDEPENDENT, THESIS
from ..core.candidates import Candidate, Score
from ..core.search import Neighbourhood
from .evidence import group_evidences
from .factor_chain import FactorChain
from .factor_moves import FactorMoves
from .factors import FactorPosterior
from .hamiltonian import CovarianceChain
from .misfit import LooseProblem
from .moves import PartitionLandscape
from .problem import Blocks, ScatterProblem, draw_blocks
from .proposals import unit_diagonal
from .solver import Accuracy, Scorer

#: A partition with more factors is not scored: their correlations grow as the square.
MOST_FACTORS = 50

#: Returns the next values of a form's own variables, and the chance that the move was accepted.
Drawer = Callable[[np.random.Generator], tuple[dict[str, Any], float]]


@dataclass(frozen=True, eq=False)
class Form(ABC):
    """Scores labellings of all the variables. ``thesis`` holds the data and their prior."""

    index: ClassVar[int]
    thesis: Scorer
    log_prior: float

    def __call__(self, labels: np.ndarray) -> Score:
        """Return the evidence given this form."""
        return self.thesis.scored(labels, *self.evidence(self.thesis.blocks(labels)))

    @abstractmethod
    def evidence(self, blocks: Blocks) -> tuple[float, Accuracy]:
        """Return the log evidence, and whether its iterations settled."""

    @abstractmethod
    def around(self, candidate: Candidate) -> Neighbourhood:
        """Return the neighbourhood of a candidate."""

    @abstractmethod
    def gains(self, blocks: Blocks) -> np.ndarray:
        """Guess the gain in evidence as each variable joins each group or, last, a new one.

        What is no move has -inf.
        """

    @abstractmethod
    def drawer(self, blocks: Blocks, rng: np.random.Generator) -> Drawer:
        """Start a chain for this form's own variables."""


@dataclass(frozen=True, eq=False)
class ThesisForm(Form):
    """Free blocks, and a small dense precision that is tolerated."""

    index = THESIS

    def evidence(self, blocks: Blocks) -> tuple[float, Accuracy]:
        """Return the variational evidence, or at β = 0 the exact one."""
        return self.thesis.evidence(blocks)

    def around(self, candidate: Candidate) -> Neighbourhood:
        """Rank the moves by the closed form."""
        return self._landscape.around(candidate)

    def gains(self, blocks: Blocks) -> np.ndarray:
        """Use the closed form."""
        return self._landscape.gains(blocks)

    def drawer(self, blocks: Blocks, rng: np.random.Generator) -> Drawer:
        """Draw both covariances."""
        chain = CovarianceChain(self.thesis.problem, blocks, self.thesis.mode(blocks), rng)
        return partial(self._draw, chain)

    @staticmethod
    def _draw(chain: CovarianceChain, rng: np.random.Generator) -> tuple[dict[str, Any], float]:
        acceptance, (block, noise) = chain.advance(rng), chain.covariances()
        values = {"block_covariance": block, "unit_blocks": block, "noise_covariance": noise}
        return values, acceptance

    @cached_property
    def _landscape(self) -> PartitionLandscape:
        return PartitionLandscape(self.thesis.problem, self.thesis.hypotheses)


@dataclass(frozen=True, eq=False)
class IndependentForm(Form):
    """The thesis's basic model, whose prior has one of the ``scales``. All is in closed form."""

    index = INDEPENDENT
    data: LooseProblem
    scales: np.ndarray

    def by_setting(self, blocks: Blocks) -> np.ndarray:
        """Return the log joint density of the data, each scale and each step of misfit."""
        d, rows = len(blocks.labels), self.data.rows[:, None]
        values, scales = np.empty(d), self.scales[:, None]
        for stack in blocks.stacks:
            values[stack[0][..., 0]] = np.linalg.eigvalsh(self.data.covariance[stack])
        distinct, which = np.unique(rows, return_inverse=True)
        terms = np.log1p((distinct / scales)[..., None] * values.clip(0))
        log_determinants = terms @ (blocks.labels[:, None] == np.arange(len(blocks.sizes)))
        evidences = group_evidences(distinct[:, None], blocks.sizes, log_determinants).sum(axis=-1)
        evidences -= distinct * d / 2 * np.log(scales)
        return evidences[:, which.ravel()] + self.data.log_terms - np.log(len(scales))

    def evidence(self, blocks: Blocks) -> tuple[float, Accuracy]:
        """Sum over the settings."""
        return self.data.summed(np.logaddexp.reduce(self.by_setting(blocks)))

    def around(self, candidate: Candidate) -> Neighbourhood:
        """Rank the moves at the candidate's best setting."""
        return self._landscape(self.thesis.blocks(candidate.labels)).around(candidate)

    def gains(self, blocks: Blocks) -> np.ndarray:
        """Return the exact gains at the best setting."""
        return self._landscape(blocks).gains(blocks)

    def drawer(self, blocks: Blocks, rng: np.random.Generator) -> Drawer:
        """Draw the setting and the blocks afresh each time."""
        return partial(self._draw, blocks, softmax(self.by_setting(blocks)))

    def _draw(
        self, blocks: Blocks, chances: np.ndarray, rng: np.random.Generator
    ) -> tuple[dict[str, Any], float]:
        scale, step = divmod(rng.choice(chances.size, p=chances.ravel()), chances.shape[1])
        problem = self._basic(scale, step)
        drawn = draw_blocks(blocks, problem.block_rate, problem.n, rng)
        return {"scale_step": scale, "misfit_step": step, "unit_blocks": drawn}, 1.0

    def _landscape(self, blocks: Blocks) -> PartitionLandscape:
        problem = self._basic(*divmod(int(self.by_setting(blocks).argmax()), len(self.data.rows)))
        return PartitionLandscape(problem, self.thesis.hypotheses)

    def _basic(self, scale: int, step: int) -> ScatterProblem:
        rows = self.data.rows[step]
        return ScatterProblem(self.data.covariance * rows / self.scales[scale], rows, 0)


@dataclass(frozen=True, eq=False)
class FactorForm(Form):
    """One factor for each group of two or more. The factors are correlated."""

    index = FACTORS
    data: LooseProblem

    def evidence(self, blocks: Blocks) -> tuple[float, Accuracy]:
        """Use Laplace's method."""
        if np.count_nonzero(blocks.sizes > 1) > MOST_FACTORS:
            return -np.inf, Accuracy()
        peak = FactorPosterior(self.data, blocks.labels).peak()
        return self.data.summed(peak.by_step, peak.converged)

    def around(self, candidate: Candidate) -> Neighbourhood:
        """Rank the moves by the factors' scores."""
        return self._moves(self.thesis.blocks(candidate.labels))

    def gains(self, blocks: Blocks) -> np.ndarray:
        """Use the factors' scores."""
        return self._moves(blocks).gains

    def drawer(self, blocks: Blocks, rng: np.random.Generator) -> Drawer:
        """Draw the factors' parameters."""
        return partial(self._draw, FactorChain(FactorPosterior(self.data, blocks.labels), rng))

    @staticmethod
    def _draw(chain: FactorChain, rng: np.random.Generator) -> tuple[dict[str, Any], float]:
        acceptance, point, posterior = chain.advance(rng), chain.parameters(), chain.posterior
        # In the model, every factor points the way of the general one.
        directions, held = posterior.directions, np.ix_(*[posterior.order.argsort()] * 2)
        correlation = posterior.correlation(point) * np.outer(directions, directions)
        return {
            "loadings": point.loadings * (posterior.membership @ directions),
            "variances": point.deviations**2,
            "factor_correlation": correlation[held],
            "general_share": point.share,
            "misfit_step": chain.step,
        }, acceptance

    def _moves(self, blocks: Blocks) -> FactorMoves:
        posterior = FactorPosterior(self.data, blocks.labels)
        discrepancy = posterior.height(posterior.start, 1).discrepancy
        rows = self.data.likeliest_rows(discrepancy, len(posterior.start))
        return FactorMoves(self._correlation, rows, blocks.labels, self.thesis.hypotheses)

    @cached_property
    def _correlation(self) -> np.ndarray:
        return unit_diagonal(self.thesis.problem.block_rate)
