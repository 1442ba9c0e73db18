"""A model on a product of graphs, as plain arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ....models.graphs.cluster_prior import ClusterPrior
from ....models.graphs.partition_prior import PartitionPrior
from ....models.graphs.products import Pieces, Side
from ...core.priors import NoisePrior, SlabPrior
from .checkerboard_evidence import BlockEstimates

Labels = tuple[np.ndarray, np.ndarray]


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


@dataclass(frozen=True, eq=False)
class ProductProblem:
    """The data are ``centre + scale * values``, with NaN in the gaps.

    Two stars have a ``shift_variance``: that of the common level of their block, over σ².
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

    @cached_property
    def present(self) -> np.ndarray:
        """1 where there is no gap."""
        return (~np.isnan(self.values)).astype(float)

    @cached_property
    def filled(self) -> np.ndarray:
        """The values with 0 in the gaps."""
        return np.nan_to_num(self.values)

    @cached_property
    def moments(self) -> tuple[float, float]:
        """The number of values and the sum of their squares."""
        return float(self.present.sum()), float(np.sum(self.filled**2))

    @property
    def has_gaps(self) -> bool:
        """Whether a value is missing."""
        return self.moments[0] < self.values.size

    @property
    def has_design(self) -> bool:
        """Whether either side has a design."""
        return any(factor.design is not None for factor in self.factors)

    @property
    def is_biclustering(self) -> bool:
        """Whether the rows and the columns themselves are clustered."""
        return not self.has_design and all(each.side.kind == "clusters" for each in self.factors)

    def parts(self, labels: np.ndarray) -> Labels:
        """Take a labelling apart: the rows' labels come first."""
        n_rows = self.factors[0].side.n_nodes
        return labels[:n_rows], labels[n_rows:]

    def indexes(self, labels: np.ndarray) -> list[np.ndarray]:
        """Return the piece of each node of each side."""
        pairs = zip(self.factors, self.parts(labels), strict=True)
        return [factor.side.index(part) for factor, part in pairs]

    def coefficients(self, labels: np.ndarray, estimates: BlockEstimates) -> np.ndarray:
        """Return θ, which has a row for each node of the rows' side."""
        # The index -1 of a star's centre finds the padding.
        return np.pad(estimates.levels + estimates.shift, (0, 1))[np.ix_(*self.indexes(labels))]

    def through_designs(self, coefficients: np.ndarray) -> np.ndarray:
        """Return X1 θ X2'."""
        first, second = (factor.design for factor in self.factors)
        on_rows = coefficients if first is None else first @ coefficients
        return on_rows if second is None else on_rows @ second.T
