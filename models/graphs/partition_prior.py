"""The prior on partitions of a graph into connected pieces.

Each kind counts how much of the graph is cut, and puts the paper's Beta term on that count.

``edges``
    Every edge counts as 1. This is eqs. 4 and 5, which favour cutting everything on a graph with
    cycles.
``resistance``
    Every edge counts as its effective resistance, times any weight. For lattices and sparse graphs.
``borders``
    The pieces count, and each further unit of resistance that is cut has a price, which is learned
    within bounds. For lattices and maps. ``resistance`` learns one without bounds, and so charges
    all along a border for its place in a large graph.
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
from scipy.special import betaln, log_softmax, softmax

from .contraction import is_inside
from .graph import Graph
from .resistance import effective_resistances

KINDS = ("edges", "resistance", "spanning_tree", "borders")
# Above that of any lattice or map, and high enough for degrees to count the trees.
_DENSE_MEAN_DEGREE = 16
# The prices of borders, less the log of the degree d. At most (e d)^k connected sets of k nodes
# hold a given one, so the first pays for any shape. A square lattice shatters at 0.38.
_PRICES = np.linspace(1, 0.5, 6)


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
        """The most that a unit of resistance costs outside the Beta term."""
        return float(self.prices[0, 0])

    @cached_property
    def prices(self) -> np.ndarray:
        """Two rows: what such a unit may cost, and the log prior of each price.

        As in the paper, a price is the log odds that a unit is kept. So it is learned from the
        share of the graph that is cut.
        """
        if self.kind != "borders":
            return np.zeros((2, 1))
        prices = _PRICES + np.log(max(_degree_at_an_edge(self.graph), 4))
        return np.stack([prices, log_softmax(-self.graph.rank * np.log1p(np.exp(-prices)))])

    def priced_length(self, labels: np.ndarray) -> float:
        """Return the resistance that is cut, beyond one unit for each piece that it adds."""
        length = self.edge_weights[~is_inside(self.graph.edges, labels), 1].sum()
        return float(length - (labels.max() + 1 - self.graph.n_components))

    def log_length_term(self, length: float) -> float:
        """Return the log prior of a `priced_length`, with its price summed out."""
        return float(np.logaddexp.reduce(self.prices[1] - length * self.prices[0]))

    def mean_price(self, length: float) -> float:
        """Return the posterior mean of the price, given a `priced_length`."""
        return float(self.prices[0] @ softmax(self.prices[1] - length * self.prices[0]))

    def draw_price(self, labels: np.ndarray, rng: np.random.Generator) -> float:
        """Draw the price, given a partition."""
        prices, logs = self.prices
        logs = logs - self.priced_length(labels) * prices + rng.gumbel(size=len(prices))
        return float(prices[logs.argmax()])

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
        log_prior += self.log_length_term(boundaries[:, 1].sum() - pieces.rank)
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
