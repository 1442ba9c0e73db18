"""Take a problem of edges from its model."""

from ....models.defaults import improve
from ....models.distributions.cluster_labels import cluster_prior_of
from ....models.graphs.planted import checked_ends
from ...core.model_reader import ModelReader
from .counting import edge_counts
from .evidence import TalliedGraph
from .problem import EdgeProblem


def read_edges(reader: ModelReader) -> EdgeProblem:
    """Work out the model's ``edge_count``, read the edges, and refuse a model that was changed."""
    reader.require_unchanged(["blocks", "gap", "parents", "parent_gap"], ["spectral_gap", "labels"])
    prior = cluster_prior_of(reader.model["blocks"])
    if reader.data("n_nodes") != prior.n_items:
        raise reader.refusal("'n_nodes' was set")
    improve(reader.model, "edge_count", edge_counts)
    counts, least = reader.data("edge_count"), float(reader.positive("least_gap"))
    ends = checked_ends(reader.data("edges"), counts, prior.n_items)
    if least >= 1:
        raise reader.refusal("'least_gap' is not below 1")
    if reader.data("max_communities") != prior.max_clusters:
        raise reader.refusal("'max_communities' was set")
    return EdgeProblem(TalliedGraph(prior.n_items, ends, counts), least, prior.max_clusters)
