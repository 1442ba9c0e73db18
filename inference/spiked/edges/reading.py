"""Take a problem of edges from its model."""

import numpy as np

from ....models.distributions.cluster_labels import cluster_prior_of
from ....models.graphs.planted import CountedGraph
from ....models.series_variables import checksum
from ....models.sparse_network import PAPERS_DATA
from ...core.model_reader import ModelReader
from .problem import EdgeProblem


def read_edges(reader: ModelReader) -> EdgeProblem:
    """Read the present edges, and refuse a model that was changed."""
    reader.require_unchanged(["blocks", "gap"], ["labels", "sigma", "eigenvalues"])
    for name in filter(reader.has, PAPERS_DATA):
        if checksum(reader.data(name)) != reader.data(f"{name}_checksum"):
            raise reader.refusal(f'{name!r} was set, which only likelihood="normal" reads')
    prior, counts = cluster_prior_of(reader.model["blocks"]), reader.positive("edge_count")
    ends, least = reader.data("edges").astype(np.int64), float(reader.positive("least_gap"))
    if ends.shape != (len(counts), 2) or not 0 <= ends.min() <= ends.max() < prior.n_items:
        raise reader.refusal("'edges' must hold a pair of nodes' positions for each 'edge_count'")
    if np.equal(*ends.T).any() or least >= 1:
        raise reader.refusal("an edge joins a node to itself, or 'least_gap' is not below 1")
    if reader.data("max_communities") != prior.max_clusters:
        raise reader.refusal("'max_communities' was set")
    return EdgeProblem(CountedGraph(prior.n_items, ends, counts), least, prior.max_clusters)
