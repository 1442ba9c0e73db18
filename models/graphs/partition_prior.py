"""The prior on partitions of a graph into connected pieces.

Each kind counts how much of the graph is cut, and puts the paper's Beta term on that count.

``edges``
    Every edge counts as 1. This is eqs. 4 and 5, which favour cutting everything on a graph with
    cycles.
``resistance``
    Every edge counts as its effective resistance, times any weight. For lattices and sparse graphs.
``borders``
    The pieces count, and each further unit of resistance that is cut has a fixed price. For
    lattices and maps. ``resistance`` charges all along a border for its place in the graph, so a
    long one in a large graph costs several times what its shape does.
``spanning_tree``
    Draw a uniform spanning tree and cut some of its edges. For dense graphs, because it also pays
    for the number of partitions. The trees inside each piece are counted from its degrees, which
    is exact on a complete graph and keeps every move local.

On a forest all but ``spanning_tree`` are the same prior, and it sums to 1.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import betaln

from .contraction import is_inside
from .graph import Graph
from .resistance import effective_resistances

KINDS = ("edges", "resistance", "spanning_tree", "borders")
# Above that of any lattice or map, and high enough for degrees to count the trees.
_DENSE_MEAN_DEGREE = 16


def suitable_kind(graph: Graph) -> str:
    """Choose the prior by the graph's density.

    Counting trees from degrees needs every degree to be high. Where some are low, as in a social
    network, it finds dozens of regions in pure noise.
    """
    mean_degree = graph.degrees.mean()
    is_even = graph.degrees[graph.degrees > 0].min(initial=graph.n_nodes) >= mean_degree / 4
    is_dense = is_even and mean_degree >= min(_DENSE_MEAN_DEGREE, 0.75 * (graph.n_nodes - 1))
    return "spanning_tree" if is_dense and not graph.is_forest else "resistance"


def has_short_borders(graph: Graph) -> bool:
    """Tell whether a graph with cycles is as sparse as a map, also around its hubs."""
    return not graph.is_forest and _degree_at_an_edge(graph) < _DENSE_MEAN_DEGREE


def border_price(graph: Graph) -> float:
    """Return what the prior ``borders`` charges for each unit of resistance that is cut.

    With the degree d, at most (e d)^k connected sets of k nodes hold a given one. The log of e d is
    a fifth above the price at which a square lattice would shatter.
    """
    return float(1 + np.log(max(_degree_at_an_edge(graph), 4)))


def _degree_at_an_edge(graph: Graph) -> float:
    return float(graph.degrees @ graph.degrees / max(graph.degrees.sum(), 1))


def total_count(graph: Graph, kind: str) -> int:
    """Return the count when everything is cut."""
    return graph.n_edges if kind == "edges" else graph.rank


@dataclass(frozen=True, eq=False)
class PartitionPrior:
    """One of the priors above, with Beta(``kept_count``, ``cut_count``) on the share kept."""

    graph: Graph
    kind: str
    kept_count: float
    cut_count: float

    @cached_property
    def resistances(self) -> np.ndarray:
        """The effective resistance of each edge."""
        return effective_resistances(self.graph)

    @cached_property
    def edge_weights(self) -> np.ndarray:
        """Two columns to carry through a contraction: 1, and what the edge counts as."""
        ones = np.ones(self.graph.n_edges)
        return np.column_stack([ones, ones if self.kind == "edges" else self.resistances])

    @cached_property
    def node_counts(self) -> np.ndarray:
        """What the edges at each node count as together."""
        return self.graph.node_totals(self.edge_weights[:, 1])

    @property
    def counts_pieces(self) -> bool:
        """Whether pieces are weighed by their trees, and their boundaries have no price."""
        return self.kind == "spanning_tree"

    @cached_property
    def price(self) -> float:
        """What a unit of resistance costs outside the Beta term."""
        return border_price(self.graph) if self.kind == "borders" else 0.0

    def counted(self, length: Any, n_jumps: Any) -> Any:
        """Return what the Beta term counts, of boundaries that are so long and add these pieces."""
        return n_jumps if self.counts_pieces or self.price else length

    def beta_arguments(self, cut: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """Return the parameters of the posterior of the share kept, given the count cut."""
        total = total_count(self.graph, self.kind)
        cut = np.clip(cut, 0, total)
        return self.kept_count + total - cut, self.cut_count + cut

    def log_beta_term(self, cut: np.ndarray | float) -> np.ndarray:
        """Return the log probability of one way to cut this much."""
        return betaln(*self.beta_arguments(cut)) - betaln(self.kept_count, self.cut_count)

    @cached_property
    def log_beta_terms(self) -> np.ndarray:
        """`log_beta_term` of 0, 1, 2 and so on, up to the number of edges in a spanning forest."""
        return self.log_beta_term(np.arange(self.graph.rank + 1))

    def amount_cut(self, pieces: Graph, boundaries: np.ndarray) -> float:
        """Return the count, from the contraction of ``edge_weights``."""
        return float(self.counted(boundaries[:, 1].sum(), pieces.rank))

    def log_probability(self, labels: np.ndarray, pieces: Graph, boundaries: np.ndarray) -> float:
        """Return the log prior of a partition, given its contraction of ``edge_weights``."""
        log_prior = float(self.log_beta_term(self.amount_cut(pieces, boundaries)))
        log_prior -= self.price * (boundaries[:, 1].sum() - pieces.rank)
        if self.counts_pieces:
            log_prior += pieces.log_spanning_trees(boundaries[:, 0])
            log_prior += self._log_trees_inside(labels) - self._log_trees_uncut
        return log_prior

    def draw(self, generator: np.random.Generator) -> np.ndarray:
        """Draw a partition of a forest."""
        if not self.graph.is_forest or self.counts_pieces:
            raise ValueError(
                "Partitions can be drawn from the prior only on a graph without cycles. "
                "pm.sample_prior_predictive and pm.model_to_graphviz need such draws."
            )
        share_kept = generator.beta(self.kept_count, self.cut_count)
        return self.graph.pieces_joined_by(generator.random(self.graph.n_edges) < share_kept)

    def inner_degrees(self, labels: np.ndarray) -> np.ndarray:
        """Count each node's neighbours in its own piece."""
        return self.graph.node_totals(is_inside(self.graph.edges, labels))

    def _log_trees_inside(self, labels: np.ndarray) -> float:
        reach = 1 + self.inner_degrees(labels)
        return float(np.log(reach).sum() - np.log(np.bincount(labels, reach)).sum())

    @cached_property
    def _log_trees_uncut(self) -> float:
        return self._log_trees_inside(self.graph.components)
