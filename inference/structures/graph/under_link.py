"""Regions of a graph under a link. The values are the nodes' links, less the overall level."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betaln

from ....models.graphs.graph import Graph
from ....models.graphs.partition_prior import PartitionPrior
from ...composed.stand_ins import PiecesChain, Rest
from ...core.candidates import Candidate, Candidates
from ...core.model_reader import ModelReader
from ...core.priors import SlabPrior
from ...core.slab_integral import over_slab
from ...core.solver import solve
from ...core.work import Work
from ...likelihoods.laplace import Solved
from ...likelihoods.reading import free_dispersion, read_likelihood
from ...likelihoods.scales import free_spread, read_spread
from ...likelihoods.structures import UNIT_NOISE, UnderLink
from .node_values import NodeValues
from .problem import GraphProblem
from .solver import Partitions

# A run finds the rivals that a search leaves.
_BUDGET = 24
# The working data are renewed at the best partition at most so often.
_MOST_ROUNDS = 3
# Pieces with the same data would have one level, which the chain takes for one piece.
_APART = 1e-11


@dataclass(frozen=True, eq=False)
class RegionsUnderLink(UnderLink):
    """The levels are normal about one centre, which is within ``vague`` of the ``origin``.

    The search is that of normal noise, on working data.
    """

    prior: PartitionPrior
    origin: float
    vague: float

    @property
    def nothing(self) -> np.ndarray:
        return self.prior.graph.components

    def starts(self, candidates: Candidates, work: Work) -> tuple[list[Candidate], int]:
        """Solve the working data at the best partition so far, until that gains nothing."""
        starts = [candidates.best]
        for _ in range(_MOST_ROUNDS):
            best = candidates.best
            found = solve(self.about(best.score.estimates), work, [best.labels]).candidates.best
            starts.append(candidates.visit(found.labels, "search"))
            if candidates.best is best:
                break
        return [candidates.best, starts[-1]], _BUDGET

    def on_working_data(self, targets: np.ndarray, weights: np.ndarray) -> Partitions:
        graph, is_seen = self.prior.graph, weights > 0
        data = NodeValues(np.where(is_seen, targets, np.nan)[:, None], graph)
        slab = SlabPrior(self.slab.scale * max(1.0, graph.n_edges / graph.n_nodes), False)
        problem = GraphProblem(data, self.prior, UNIT_NOISE, slab, np.ones(1))
        return Partitions(problem.reweighted(np.where(is_seen, weights, 1.0)))

    def solved(self, labels: np.ndarray, targets: np.ndarray, weights: np.ndarray) -> Solved:
        targets, masses = targets - self.origin, np.bincount(labels, weights)
        means = np.bincount(labels, weights * targets) / np.where(masses > 0, masses, 1)
        within = weights @ (targets - means[labels]) ** 2

        def centred(slab: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            """Return the precision of each piece's mean about the centre, and the centre's own."""
            precisions = masses / (1 + slab * masses)
            total = precisions.sum(axis=-1, keepdims=True) + self.vague**-2
            return precisions, (precisions * means).sum(axis=-1, keepdims=True) / total, total

        def log_likelihood(log_slab: np.ndarray) -> np.ndarray:
            slab = np.exp(log_slab)[:, None]
            precisions, centre, total = centred(slab)
            of_pieces = precisions * (means - centre) ** 2 + np.log1p(slab * masses)
            of_centre = (centre / self.vague) ** 2 + np.log(total * self.vague**2)
            return -(within + of_pieces.sum(axis=1) + of_centre[:, 0]) / 2

        log_evidence, slab = over_slab(self.slab, log_likelihood, True)
        precisions, centre, _ = centred(slab)
        levels = centre + slab * precisions * (means - centre) + _APART * np.arange(len(means))
        values = levels[labels]
        return Solved(self.linear(values), log_evidence, len(levels), (values, slab))

    def prior_and_size(self, labels: np.ndarray) -> tuple[float, int]:
        prior = self.prior
        amount = prior.resistances @ np.not_equal(*labels[prior.graph.edges.T])
        after = betaln(
            prior.kept_count + prior.resistances.sum() - amount, prior.cut_count + amount
        )
        return float(after - betaln(prior.kept_count, prior.cut_count)), int(labels.max()) + 1

    def linear(self, values: np.ndarray) -> np.ndarray:
        return self.origin + values

    def labels(self, values: np.ndarray) -> np.ndarray:
        return self.prior.graph.pieces_joined_by(np.equal(*values[self.prior.graph.edges.T]))

    def new_chain(self) -> PiecesChain:
        prior, graph = self.prior, self.prior.graph
        counts = prior.kept_count, prior.cut_count
        return PiecesChain(self.vague, counts, graph.edges, prior.resistances, graph.n_nodes)

    def rest(self, dispersion: float) -> Rest:
        return Rest(
            lambda values: float(self.likelihood.terms(self.linear(values), dispersion).sum()),
            lambda values: self.likelihood.slopes(self.linear(values), dispersion),
        )

    def log_density(self, values: np.ndarray) -> tuple[Any, int]:
        levels = np.unique(values)
        count, mean, squares = len(levels), levels.mean(), len(levels) * levels.var()

        def of_slab(logs: float) -> float:
            of_mean = np.exp(logs) + count * self.vague**2
            form = squares * np.exp(-logs) + count * mean**2 / of_mean + np.log(of_mean)
            return float(-((count - 1) * logs + form) / 2)

        return of_slab, count - 1

    def parameters(self, values: np.ndarray) -> dict[str, Any]:
        return {"coefficients": self.linear(values)}

    def variables(self, values: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
        return {"deviation": values}

    def labels_at(self, point: dict[str, np.ndarray]) -> np.ndarray | None:
        labels = self.labels(point["deviation"])
        return None if np.array_equal(labels, self.nothing) else labels


def read_regions(reader: ModelReader, **options: Any) -> RegionsUnderLink:
    """Read the present data and hyperparameters of a graph with a link."""
    free = ["deviation", *free_spread(reader), *free_dispersion(reader)]
    reader.require_unchanged(free, ["coefficients"])
    likelihood = read_likelihood(reader)
    assert likelihood
    constants = (each.data for each in reader.model["deviation"].owner.inputs[-5:])
    vague, counts, edges, resistances, components = constants
    if len(likelihood.y) != len(components):
        raise reader.refusal(f"'y' has shape {likelihood.y.shape}, unlike the graph")
    if not np.array_equal(reader.data("edges"), edges):
        raise reader.refusal("'edges' was set to another graph")
    prior = PartitionPrior(Graph(len(components), np.array(edges)), "resistance", *counts)
    # The model's own, which carry the weights of the edges.
    vars(prior)["resistances"] = np.array(resistances)
    origin = float(reader.data("overall_level"))
    return RegionsUnderLink(likelihood, read_spread(reader), prior, origin, float(vague), **options)
