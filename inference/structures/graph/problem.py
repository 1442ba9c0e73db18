"""A model of this family, as plain arrays."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ....models.graphs.graph import Graph
from ....models.graphs.partition_prior import PartitionPrior, total_count
from ...core.priors import NoisePrior, SlabPrior
from ...core.variances import Hyperpriors
from .adjusted import AdjustedValues, adjusted
from .background import Background, NestedNormals
from .design import Design
from .node_values import NodeValues


class Mixing(NamedTuple):
    """The user's rows are ``response @ matrix.T + offsets``."""

    response: np.ndarray
    matrix: np.ndarray
    offsets: np.ndarray


@dataclass(frozen=True, eq=False)
class GraphProblem:
    """The data and the priors. The response is divided by ``scales``, one for each column.

    Where columns were whitened together, ``mixing`` undoes that, and ``scales`` is its diagonal.
    ``observe`` makes ``data`` from another response. ``data`` has the effects of one ``choice`` of
    any ``background``.
    """

    data: NodeValues | Design
    partition_prior: PartitionPrior
    noise: NoisePrior
    slab: SlabPrior
    scales: np.ndarray
    observe: Callable[[np.ndarray], NodeValues | Design] | None = None
    background: Background | None = None
    choice: int = 0
    mixing: Mixing | None = None

    def under(self, choice: int) -> Self:
        """Return the problem beside that choice of the background."""
        if self.background is None or not isinstance(self.data, NodeValues):
            return self
        return replace(self, data=adjusted(self.data, self.background, choice), choice=choice)

    @property
    def is_series(self) -> bool:
        """Whether the nodes are in a row, and each is observed with nothing beside its level."""
        return self.graph.is_chain and type(self.data) is NodeValues

    @property
    def graph(self) -> Graph:
        """The base graph."""
        return self.partition_prior.graph

    @property
    def has_borders(self) -> bool:
        """Whether nodes are observed directly, and the prior charges for a boundary's length."""
        is_priced = not (self.graph.is_forest or self.partition_prior.counts_pieces)
        return is_priced and isinstance(self.data, NodeValues)

    def unscaled(self, rows: np.ndarray) -> np.ndarray:
        """Return differences of values in the user's units."""
        return rows * self.scales if self.mixing is None else rows @ self.mixing.matrix.T

    @property
    def offsets(self) -> np.ndarray | float:
        """What `unscaled` leaves out of a value itself."""
        return 0.0 if self.mixing is None else self.mixing.offsets

    def restore(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the coefficients and the fitted values in the user's units."""
        coefficients, fitted = map(self.unscaled, self.data.restore(nodes))
        is_direct = isinstance(self.data, NodeValues)
        return coefficients + self.offsets * is_direct, fitted + self.offsets

    def hyperpriors(self, n_terms: np.ndarray) -> Hyperpriors:
        """Return the priors as the samplers' kernels take them."""
        noise, slab, prior = self.noise, self.slab, self.partition_prior
        counts = prior.kept_count, prior.cut_count, float(total_count(self.graph, prior.kind))
        return Hyperpriors(noise.count, noise.sums, n_terms, slab.scale, slab.is_fixed, *counts)

    def posteriors(self, labels: np.ndarray, noise: np.ndarray, slab: float) -> list[NestedNormals]:
        """Return each column's posterior of the levels and then the effects, in units of its σ."""
        assert isinstance(self.data, AdjustedValues | Design)
        pieces, boundaries = self.graph.contracted(labels, self.partition_prior.edge_weights)
        laplacian = pieces.dense_laplacian(boundaries[:, 0] / slab)
        return self.data.posteriors(labels, laplacian, np.sqrt(noise))

    def cut_penalties(self, n_cuts: int) -> np.ndarray:
        """On a forest, return what the log prior pays for the last of so many cuts and the next."""
        logs = self.partition_prior.log_beta_term(n_cuts + np.arange(-1, 2))
        return logs[:-1] - logs[1:]

    def reweighted(self, weights: np.ndarray | None) -> Self:
        """Return the problem with a weight for each observation, if there are weights."""
        return self if weights is None else replace(self, data=self.data.reweighted(weights))
