"""A model of this family, as plain arrays."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ....models.graphs.graph import Graph
from ....models.graphs.partition_prior import PartitionPrior, total_count
from ...core.priors import NoisePrior, SlabPrior
from ...core.variances import Hyperpriors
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
    ``observe`` makes ``data`` from another response.
    """

    data: NodeValues | Design
    partition_prior: PartitionPrior
    noise: NoisePrior
    slab: SlabPrior
    scales: np.ndarray
    observe: Callable[[np.ndarray], NodeValues | Design] | None = None
    mixing: Mixing | None = None

    @property
    def graph(self) -> Graph:
        """The base graph."""
        return self.partition_prior.graph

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
        return coefficients + self.offsets * isinstance(
            self.data, NodeValues
        ), fitted + self.offsets

    def hyperpriors(self, n_terms: np.ndarray) -> Hyperpriors:
        """Return the priors as the samplers' kernels take them."""
        noise, slab, prior = self.noise, self.slab, self.partition_prior
        counts = prior.kept_count, prior.cut_count, float(total_count(self.graph, prior.kind))
        return Hyperpriors(noise.count, noise.sums, n_terms, slab.scale, slab.is_fixed, *counts)

    def cut_penalties(self, n_cuts: int) -> np.ndarray:
        """On a forest, return what the log prior pays for the last of so many cuts and the next."""
        logs = self.partition_prior.log_beta_term(n_cuts + np.arange(-1, 2))
        return logs[:-1] - logs[1:]

    def reweighted(self, weights: np.ndarray | None) -> Self:
        """Return the problem with a weight for each observation, if there are weights."""
        return self if weights is None else replace(self, data=self.data.reweighted(weights))
