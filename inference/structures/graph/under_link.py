"""Regions of a graph under a link. The values are the nodes' deviations, and then any effects."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.special import logsumexp

from ....models.graphs.contraction import totals_by_label
from ....models.graphs.graph import Graph
from ....models.graphs.partition_prior import PartitionPrior
from ...composed.stand_ins import Rest
from ...core.candidates import Candidate, Candidates
from ...core.model_reader import ModelReader
from ...core.priors import SlabPrior
from ...core.slab_integral import over_slab
from ...core.solver import solve
from ...core.work import Work
from ...likelihoods.laplace import Solved
from ...likelihoods.reading import free_dispersion, read_likelihood
from ...likelihoods.scales import free_spread, read_spread
from ...likelihoods.structures import UNIT_NOISE, State, UnderLink
from .background import Background
from .design import Design
from .link_chain import RegionsChain
from .node_values import NodeValues
from .problem import GraphProblem
from .reading import of_background, read_background, require_shape
from .solver import Partitions

# A run finds the rivals that a search leaves.
_BUDGET = 24
# The working data are renewed at the best partition at most so often.
_MOST_ROUNDS = 3
#: Pieces with the same data would have one level, which the chain takes for one piece.
APART = 1e-11


class ByPiece(NamedTuple):
    """Columns regressed on the pieces, along the ``axes`` that make their Gram matrix diagonal."""

    masses: np.ndarray
    means: np.ndarray
    residuals: np.ndarray
    axes: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class RegionsUnderLink(UnderLink):
    """The levels are normal about one centre, which is within ``vague`` of 0.

    Each link is the ``origin``, plus its node's level and the ``background``. The search is that of
    normal noise, on working data.
    """

    prior: PartitionPrior
    origin: float
    vague: float
    background: Background

    @property
    def nothing(self) -> np.ndarray:
        return self.prior.graph.components

    def parts(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the nodes' deviations and the effects."""
        return values[: self.prior.graph.n_nodes], values[self.prior.graph.n_nodes :]

    def choice_at(self, values: np.ndarray) -> int:
        """Return the background's choice."""
        return self.background.choice_of(self.parts(values)[1])

    def on_rows(self, nodes: np.ndarray) -> np.ndarray:
        """Return what values on the nodes add to the observations' links."""
        return nodes

    def by_piece(self, labels: np.ndarray, weights: np.ndarray, columns: np.ndarray) -> ByPiece:
        """Regress columns that have a row for each observation on the pieces."""
        masses = np.bincount(labels, weights)
        sums = totals_by_label(labels, weights[:, None] * columns, len(masses))
        means = sums / np.where(masses > 0, masses, 1)[:, None]
        return ByPiece(masses, means, columns - means[labels])

    def slopes(self, values: np.ndarray, dispersion: float) -> Any:
        """Return each node's slope of the log likelihood, as a function of its own value.

        It may be rough, and then is best near these values.
        """
        offset = self.origin + self.background.design @ self.parts(values)[1]
        return lambda nodes: self.likelihood.slopes(offset + nodes, dispersion)

    def starts(self, candidates: Candidates, work: Work) -> tuple[list[Candidate], int]:
        """Solve the working data at the best partition so far, until that gains nothing."""
        choices = np.flatnonzero(np.isfinite(self.background.log_priors)).tolist()
        for _ in range(_MOST_ROUNDS):
            best = candidates.best
            for choice in choices:
                normal = self.about(best.score.estimates, choice)
                last = candidates.visit(
                    solve(normal, work, [best.labels]).candidates.best.labels, "search"
                )
            if candidates.best is best:
                break
            choices = [self.choice_at(candidates.best.score.estimates.values)]
        return [candidates.best, last], _BUDGET

    def about(self, state: State, choice: int | None = None) -> Partitions:
        """Return the nearest normal partitions, beside a choice of background or the state's."""
        normal = cast(Partitions, super().about(state))
        problem = replace(normal.problem, background=self.background)
        choice = self.choice_at(state.values) if choice is None else choice
        return replace(normal, problem=problem.under(choice))

    def on_working_data(self, targets: np.ndarray, weights: np.ndarray) -> Partitions:
        graph, is_seen = self.prior.graph, weights > 0
        data = NodeValues(np.where(is_seen, targets, np.nan)[:, None], graph)
        return self._partitions(data.reweighted(np.where(is_seen, weights, 1.0)))

    def _partitions(self, data: NodeValues | Design) -> Partitions:
        graph = self.prior.graph
        slab = SlabPrior(self.slab.scale * max(1.0, graph.n_edges / graph.n_nodes), False)
        return Partitions(GraphProblem(data, self.prior, UNIT_NOISE, slab, np.ones(1)))

    def solved(self, labels: np.ndarray, targets: np.ndarray, weights: np.ndarray) -> Solved:
        """Integrate the levels out piece by piece, and then their centre and the effects."""
        background, of_centre = self.background, self.on_rows(np.ones(len(labels)))
        columns = np.column_stack([of_centre, background.design, targets - self.origin])
        masses, means, residuals, axes = self.by_piece(labels, weights, columns)
        # The last 1 keeps the matrix positive definite at a perfect fit.
        within = np.diag([self.vague**-2, *background.precisions, 1])
        within += (weights * residuals.T) @ residuals
        constants = background.log_constants() - np.log(self.vague)

        def factorised(slabs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """Return the Cholesky factors, and the log likelihood under each choice."""
            growth = 1 + slabs[:, None] * masses
            roots = np.linalg.cholesky(within + ((masses / growth)[:, None] * means.T) @ means)
            squares, logs = roots[:, -1] ** 2, np.log(roots.diagonal(axis1=1, axis2=2))
            left = squares[:, ::-1].cumsum(axis=1)[:, -2::-1] - 1
            by_size = -(left + np.log(growth).sum(axis=1)[:, None]) / 2 - logs.cumsum(1)[:, :-1]
            return roots, by_size[:, background.sizes] + constants

        log_evidence, slab = over_slab(
            self.slab, lambda logs: logsumexp(factorised(np.exp(logs))[1], axis=1), True
        )
        (root,), (heights,) = factorised(np.array([slab]))
        size, effects = 1 + background.sizes[heights.argmax()], np.zeros(len(root) - 1)
        effects[:size] = np.linalg.solve(root[:size, :size].T, root[-1, :size])
        levels = slab * masses / (1 + slab * masses) * (means[:, -1] - means[:, :-1] @ effects)
        levels = effects[0] + (levels if axes is None else axes @ levels)
        values = np.append((levels + APART * np.arange(len(levels)))[labels], effects[1:])
        return Solved(self.linear(values), log_evidence, len(levels) + size - 1, (values, slab))

    def prior_and_size(self, labels: np.ndarray) -> tuple[float, int]:
        pieces, boundaries = self.prior.graph.contracted(labels, self.prior.edge_weights)
        return self.prior.log_probability(labels, pieces, boundaries), pieces.n_nodes

    def linear(self, values: np.ndarray) -> np.ndarray:
        nodes, effects = self.parts(values)
        return self.origin + self.on_rows(nodes) + self.background.design @ effects

    def labels(self, values: np.ndarray) -> np.ndarray:
        return self.prior.graph.pieces_joined_by(np.equal(*values[self.prior.graph.edges.T]))

    def new_chain(self) -> RegionsChain:
        return RegionsChain(self)

    def rest(self, dispersion: float) -> Rest:
        """Return the likelihood and `slopes`, with the working data in place of a curvature."""
        return Rest(
            lambda values: float(self.likelihood.terms(self.linear(values), dispersion).sum()),
            partial(self.slopes, dispersion=dispersion),
            lambda values: np.array(self.likelihood.working(self.linear(values), dispersion)),
        )

    def log_density(self, values: np.ndarray) -> tuple[Any, int]:
        levels = np.unique(self.parts(values)[0])
        count, mean, squares = len(levels), levels.mean(), len(levels) * levels.var()

        def of_slab(logs: float) -> float:
            of_mean = np.exp(logs) + count * self.vague**2
            form = squares * np.exp(-logs) + count * mean**2 / of_mean + np.log(of_mean)
            return float(-((count - 1) * logs + form) / 2)

        return of_slab, count - 1

    def parameters(self, values: np.ndarray) -> dict[str, Any]:
        nodes, effects = self.parts(values)
        return {"coefficients": self.origin + nodes, "effects": effects[: self.background.sizes[0]]}

    def variables(self, values: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
        nodes, effects = self.parts(values)
        smooth = self.background.variables(effects, self.choice_at(values), rng)
        return {"deviation": nodes, "effects": effects[: self.background.sizes[0]], **smooth}

    def labels_at(self, point: dict[str, np.ndarray]) -> np.ndarray | None:
        labels = self.labels(point["deviation"])
        return None if np.array_equal(labels, self.nothing) else labels


@dataclass(frozen=True, eq=False)
class DesignUnderLink(RegionsUnderLink):
    """The ``design`` is X less its ``centre``, over its ``scale``. An intercept comes last."""

    design: np.ndarray
    centre: np.ndarray
    scale: float
    n_covariates: int

    def on_rows(self, nodes: np.ndarray) -> np.ndarray:
        return self.design @ nodes

    def by_piece(self, labels: np.ndarray, weights: np.ndarray, columns: np.ndarray) -> ByPiece:
        summed = totals_by_label(labels, self.design.T, labels.max() + 1)
        masses, axes = np.linalg.eigh((weights * summed) @ summed.T)
        masses, summed = masses * (masses > 1e-12 * masses[-1]), axes.T @ summed
        means = (weights * summed) @ columns / np.where(masses > 0, masses, np.inf)[:, None]
        return ByPiece(masses, means, columns - summed.T @ means, axes)

    def slopes(self, values: np.ndarray, dispersion: float) -> Any:
        linear, near = self.linear(values), self.parts(values)[0]
        slopes = self.likelihood.slopes(linear, dispersion) @ self.design
        bends = self.likelihood.weights(linear, dispersion) @ self.design**2
        return lambda nodes: slopes - bends * (nodes - near)

    def on_working_data(self, targets: np.ndarray, weights: np.ndarray) -> Partitions:
        covariates, ones = np.hsplit(self.background.design, [self.n_covariates])
        graph = self.prior.graph
        level = np.ones(graph.n_nodes), 0.0, bool(ones.size)
        data = Design(self.design, targets[:, None], graph, *level, covariates=covariates)
        return self._partitions(data.reweighted(weights))

    def parameters(self, values: np.ndarray) -> dict[str, Any]:
        nodes, effects = self.parts(values)
        effects, shift = np.split(effects, [self.n_covariates])
        intercept = self.origin + shift.sum() - self.centre @ nodes / self.scale
        return {"coefficients": nodes / self.scale, "intercept": intercept, "effects": effects}

    def variables(self, values: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
        return super().variables(values, rng) | self.parameters(values)


def read_levels(reader: ModelReader) -> tuple[Any, SlabPrior, PartitionPrior, float, float]:
    """Return the first fields of `RegionsUnderLink`, and refuse a model that was changed."""
    free = ["deviation", *free_spread(reader), *free_dispersion(reader), *of_background(reader)]
    reader.require_unchanged(
        [*free, *filter(reader.has, ["intercept"])], [*filter(reader.has, ["coefficients"])]
    )
    likelihood = read_likelihood(reader, len(reader.dims("y")))
    constants = (each.data for each in reader.model["deviation"].owner.inputs[-5:])
    vague, counts, edges, resistances, components = constants
    if reader.has("edges") and not np.array_equal(reader.data("edges"), edges):
        raise reader.refusal("'edges' was set to another graph")
    kind = "borders" if counts[2] else "resistance"
    prior = PartitionPrior(Graph(len(components), np.array(edges)), kind, *counts[:2])
    # The model's own, which carry the weights of the edges.
    vars(prior)["resistances"] = np.array(resistances)
    origin = float(reader.data("overall_level")) if reader.has("overall_level") else 0.0
    return likelihood, read_spread(reader), prior, origin, float(vague)


def read_regions(reader: ModelReader, **options: Any) -> RegionsUnderLink:
    """Read the present data and hyperparameters of a graph or an image with a link."""
    likelihood, _, prior, _, vague = first = read_levels(reader)
    n_rows, n_nodes = len(likelihood.y), prior.graph.n_nodes
    background = read_background(reader) or Background.of(np.empty((n_rows, 0)), np.empty(0))
    if not reader.has("X"):
        if n_rows != n_nodes:
            raise reader.refusal(f"'y' has shape {reader.data('y').shape}, unlike the graph")
        return RegionsUnderLink(*first, background, **options)
    require_shape(reader, X := reader.data("X"), (n_rows, n_nodes))
    centre, scale = reader.data("design_centre"), float(reader.positive("design_scale"))
    design = (X - centre) / scale, centre, scale, len(background.precisions)
    if reader.has("intercept"):
        columns = np.column_stack([background.design, np.ones(n_rows)])
        background = Background.of(columns, np.append(background.precisions, vague**-2))
    return DesignUnderLink(*first, background, *design, **options)
