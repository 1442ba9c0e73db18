"""The probabilities of ties between pairs of a network's nodes."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from ...diagnostics.views.edges import EdgesView
from ...diagnostics.views.spiked import SpikedView
from ...models.inputs.populations import read_pairs
from ..spiked.edges.evidence import TalliedGraph
from ..spiked.edges.problem import EdgeProblem
from ..spiked.edges.step import Sampler
from ..spiked.edges.ties import Ties

# So many give the chance that two nodes share a block to about 0.1, where that is most in doubt.
_PARTITIONS = 25


def predict_ties(view: SpikedView, pairs: Any) -> xr.Dataset:
    """Return each pair's probability, in each graph if there are several."""
    data = view.group("constant_data")
    kinds = data["node_kind"].values if "node_kind" in data else None
    positions, rows = read_pairs(pairs, view.nodes, kinds is not None)
    chances = []
    for graph in range(len(view.graphs)):
        ends = np.column_stack(sparse.triu(view.ties(graph), 1).nonzero()).astype(np.int64)
        ties = Ties(len(view.nodes), ends, _partitions(view, graph), kinds)
        chances.append(ties.chances(positions))
    axis: pd.Index = rows.to_flat_index().rename(rows.name or "pair")
    mean = xr.DataArray(chances, [view.graphs, axis])
    return xr.Dataset(
        {"mean": mean.squeeze(view.graphs.name, drop=True) if len(mean) == 1 else mean}
    )


def _partitions(view: SpikedView, graph: int) -> list[np.ndarray]:
    """Return a sample of the posterior's nested partitions."""
    places = (np.arange(_PARTITIONS) + 0.5) / _PARTITIONS
    if not isinstance(view, EdgesView):
        ranks = view.ensemble.probabilities.cumsum().searchsorted(places)
        return [view.parts(view.ensemble.labels(rank))[1][graph, None] for rank in ranks]
    drawn, data = view.parameter("levels"), view.group("constant_data")
    if not view.is_fit:
        return list(drawn[(places * len(drawn)).astype(int)])
    # A large network's fit keeps no draws, and a small one's only their labels.
    ends, counts = view.observed.values.astype(np.int64), data["edge_count"].values
    settings = data["least_gap"].item(), int(data["max_communities"].item())
    problem = EdgeProblem(TalliedGraph(len(view.nodes), ends, counts), *settings)
    return [levels for levels, _ in Sampler(problem, drawn[0]).run(drawn[0], _PARTITIONS)]
