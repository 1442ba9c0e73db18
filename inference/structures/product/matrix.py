"""A model on a product of graphs, as plain arrays."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import linalg

from ....models.graphs.cluster_prior import ClusterPrior
from ....models.graphs.partition_prior import PartitionPrior
from ....models.graphs.products import Pieces, Side
from ....models.inputs.sides import constant_coefficients
from ...core.priors import NoisePrior, SlabPrior
from ...core.solver import LEAST_TRUSTED
from .checkerboard_evidence import BlockEstimates

#: The rows' labels and the columns', or another array for each side.
Parts = tuple[np.ndarray, np.ndarray]

#: A dense factorisation of so many levels takes about a second.
MOST_COUPLED = 1_500
# As many as the clusters that a side has by default.
_MOST_COMPONENTS = 30


@dataclass(frozen=True, eq=False)
class Factor:
    """One side with its prior and its scaled design. A star's prior has a node for its centre."""

    side: Side
    prior: ClusterPrior | PartitionPrior | None
    design: np.ndarray | None = None

    def log_prior(self, labels: np.ndarray) -> float:
        """Return the log prior of this side's structure."""
        prior = self.prior
        if prior is None:
            return 0.0
        if isinstance(prior, ClusterPrior):
            return prior.log_probability(np.bincount(labels))
        if self.side.kind == "star":
            return float(prior.log_beta_term(labels.sum()))
        return prior.log_probability(labels, *prior.graph.contracted(labels, prior.edge_weights))

    def columns(self, pieces: Pieces) -> Any:
        """Return the design of the pieces, which is sparse if the side has no design."""
        return pieces.membership if self.design is None else self.design @ pieces.membership


@cache
def log_counts(prior: ClusterPrior) -> np.ndarray:
    """Return the prior's term for each number of clusters, from 0 to the most."""
    return np.array([0.0, *map(prior.log_count_term, range(1, prior.max_clusters + 1))])


class Moments(NamedTuple):
    """The number of values, and the weighted sums of 1, of the values and of their squares."""

    n_values: float
    weight: float
    total: float
    squares: float


@dataclass(frozen=True, eq=False)
class ProductMatrix:
    """The data are ``centre + scale * values``, with NaN in the gaps.

    Two stars have a ``shift_variance``: that of the common level of their block, over σ².
    ``weights`` has one for each cell, unless they are equal. ``odds`` are a `Checkerboard`'s.
    """

    values: np.ndarray
    centre: float
    scale: float
    factors: tuple[Factor, Factor]
    product: str
    ratios: np.ndarray
    noise: NoisePrior
    slab: SlabPrior
    has_intercept: bool = False
    shift_variance: float | None = None
    weights: np.ndarray | None = None
    odds: tuple[float, float] = (1.0, 0.0)

    def reweighted(self, weights: np.ndarray | None) -> Self:
        """Return the problem with a weight for each cell, row by row, or with equal ones."""
        return replace(
            self, weights=None if weights is None else weights.reshape(self.values.shape)
        )

    @cached_property
    def present(self) -> np.ndarray:
        """Each cell's weight, which is 0 in a gap."""
        return ~np.isnan(self.values) * (1.0 if self.weights is None else self.weights)

    @cached_property
    def sums(self) -> np.ndarray:
        """The values times their weights."""
        return self.filled if self.weights is None else self.present * self.filled

    @cached_property
    def trusted(self) -> np.ndarray:
        """The values about their weighted mean, with NaN for outliers too."""
        if self.weights is None:
            return self.values
        mean = self.moments.total / self.moments.weight
        return np.where(self.weights >= LEAST_TRUSTED, self.values - mean, np.nan)

    @cached_property
    def filled(self) -> np.ndarray:
        """The values with 0 in the gaps."""
        return np.nan_to_num(self.values)

    @cached_property
    def moments(self) -> Moments:
        """Sums over all the cells. Without weights, the values are centred."""
        total = 0.0 if self.weights is None else self.sums.sum()
        count = self.values.size - np.isnan(self.values).sum()
        return Moments(count, self.present.sum(), total, np.sum(self.sums * self.filled))

    @property
    def is_uneven(self) -> bool:
        """Whether a value is missing, or the weights differ."""
        return self.weights is not None or self.moments.n_values < self.values.size

    @property
    def has_design(self) -> bool:
        """Whether either side has a design."""
        return any(factor.design is not None for factor in self.factors)

    @property
    def is_biclustering(self) -> bool:
        """Whether the rows and the columns themselves are clustered."""
        return not self.has_design and all(each.side.kind == "clusters" for each in self.factors)

    @property
    def is_checkerboard(self) -> bool:
        """Whether `Checkerboard` gives the evidence."""
        return self.is_biclustering and self.product == "kronecker"

    @property
    def is_diagonal(self) -> bool:
        """Whether no block is tied to another, or shares a cell with it."""
        return not self.has_design and all(x.side.kind in ("none", "star") for x in self.factors)

    @property
    def is_separable(self) -> bool:
        """Whether the levels' basis is the product of a basis for each side."""
        is_plain = (x.design is None or x.side.kind in ("none", "star") for x in self.factors)
        is_even = self.is_diagonal or not self.is_uneven
        return self.product == "cartesian" and is_even and all(is_plain)

    @cached_property
    def components(self) -> Parts:
        """Each side's scores on the singular vectors that stand out, in units of the noise.

        They show a side's structure when nothing is known of the other's.
        """
        filled = np.nan_to_num(self.trusted)
        is_wide = filled.shape[0] < filled.shape[1]
        tall = filled.T if is_wide else filled
        squares, right = linalg.eigh(tall.T @ tall)
        sizes, right = np.sqrt(squares[::-1].clip(0)), right[:, ::-1]
        noise = max(np.median(sizes[1:]) / np.sqrt(len(tall)), 1e-4)
        edge = noise * np.sqrt(tall.shape).sum()
        rank = int(np.clip(np.sum(sizes > edge), 1, _MOST_COMPONENTS))
        scores = tall @ right[:, :rank] / noise, right[:, :rank] * sizes[:rank] / noise
        return (scores[1], scores[0]) if is_wide else scores

    @cached_property
    def passed_over(self) -> set[tuple[int, ...]]:
        """The shapes that `allows` has refused."""
        return set()

    def allows(self, labels: np.ndarray) -> bool:
        """Tell whether a structure can be scored."""
        if is_refused := max(self._coupled(labels), default=0) > MOST_COUPLED:
            self.passed_over.add(tuple(self.shape_of(labels)))
        return not is_refused

    def cost_of_factorising(self, labels: np.ndarray) -> float:
        """Return about the work of a score, beyond reading the data."""
        repeats = 1 if self.is_separable else len(self.ratios) / 2
        return repeats * sum(size**3 for size in self._coupled(labels))

    def _coupled(self, labels: np.ndarray) -> list[int]:
        """Return the sizes of the dense systems that a score factorises."""
        if self.is_checkerboard:
            return []
        counts = self.shape_of(labels)
        of_graphs = [n for n, x in zip(counts, self.factors, strict=True) if x.side.kind == "graph"]
        return of_graphs if self.is_separable else [counts[0] * counts[1]]

    @property
    def uncut(self) -> np.ndarray:
        """The labels of "no structure"."""
        return np.concatenate([factor.side.uncut for factor in self.factors])

    def log_prior(self, labels: np.ndarray) -> float:
        """Return that of both sides' structures."""
        return float(sum(map(Factor.log_prior, self.factors, self.parts(labels))))

    def parts(self, labels: np.ndarray) -> Parts:
        """Take a labelling apart: the rows' labels come first."""
        n_rows = self.factors[0].side.n_nodes
        return labels[:n_rows], labels[n_rows:]

    def indexes(self, labels: np.ndarray) -> list[np.ndarray]:
        """Return the piece of each node of each side."""
        pairs = zip(self.factors, self.parts(labels), strict=True)
        return [factor.side.index(part) for factor, part in pairs]

    def shape_of(self, labels: np.ndarray) -> list[int]:
        """Return the number of pieces on each side."""
        return [int(index.max()) + 1 for index in self.indexes(labels)]

    def coefficients(self, labels: np.ndarray, estimates: BlockEstimates) -> np.ndarray:
        """Return θ, which has a row for each node of the rows' side."""
        # The index -1 of a star's centre finds the padding.
        return np.pad(estimates.levels + estimates.shift, (0, 1))[np.ix_(*self.indexes(labels))]

    def common_level(self) -> np.ndarray:
        """Return the θ that makes a matrix of ones. It is 0 if the intercept does that."""
        rows, columns = (constant_coefficients(each.side, each.design) for each in self.factors)
        if rows is None or columns is None:
            return np.zeros([factor.side.n_nodes for factor in self.factors])
        return np.outer(rows, columns)

    def through_designs(self, coefficients: np.ndarray) -> np.ndarray:
        """Return X1 θ X2'."""
        first, second = (factor.design for factor in self.factors)
        on_rows = coefficients if first is None else first @ coefficients
        return on_rows if second is None else on_rows @ second.T

    def squares(
        self, labels: np.ndarray, estimates: BlockEstimates
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each cell's squared residual in units of the noise, and 1 if it has one."""
        fitted = estimates.intercept + self.through_designs(self.coefficients(labels, estimates))
        is_present = ~np.isnan(self.values)
        squares = is_present * (self.filled - fitted) ** 2 / estimates.noise_variance
        return squares.ravel(), is_present.ravel().astype(float)
