"""A model of this family, as plain arrays."""

from dataclasses import dataclass

import numpy as np

from ....models.graphs.graph import Graph
from ....models.graphs.partition_prior import PartitionPrior
from ...core.priors import NoisePrior, SlabPrior
from .design import Design
from .node_values import NodeValues


@dataclass(frozen=True, eq=False)
class Problem:
    """The data and the priors. The response is divided by ``scales``, one for each column."""

    data: NodeValues | Design
    partition_prior: PartitionPrior
    noise: NoisePrior
    slab: SlabPrior
    scales: np.ndarray

    @property
    def graph(self) -> Graph:
        """The base graph."""
        return self.partition_prior.graph
