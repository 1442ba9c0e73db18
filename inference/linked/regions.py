"""Regions of a graph. The values are the nodes' links, less the overall level."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import betaln

from ...models.graphs.graph import Graph, factorize
from ..composed.stand_ins import PiecesChain
from ..core.model_reader import ModelReader
from .problem import Basis, Newton, Problem, State

# A start smooths the data with neighbours that count as this many nodes, and cuts it into bands.
_SMOOTHINGS, _BANDS = (1.0, 5.0), (2, 3, 5)
_SWEEPS = 6


class Regions(Problem):
    """A structure labels each node with its connected piece."""

    def __init__(self, reader: ModelReader) -> None:
        super().__init__(reader, ["deviation"], ["coefficients"])
        self._constants = [each.data for each in reader.model["deviation"].owner.inputs[-5:]]
        self.vague, self._counts, edges, self._resistances, components = self._constants
        self._graph = Graph(len(components), np.array(edges))
        if len(self.response.y) != len(components):
            raise reader.refusal(f"'y' has shape {self.response.y.shape}, unlike the graph")
        if not np.array_equal(reader.data("edges"), edges):
            raise reader.refusal("'edges' was set to another graph")

    def new_chain(self) -> PiecesChain:
        vague, counts, edges, resistances, components = self._constants
        return PiecesChain(vague, counts, edges, resistances, len(components))

    def linear(self, values: np.ndarray) -> np.ndarray:
        return self.overall + values

    def labels(self, values: np.ndarray) -> np.ndarray:
        return self._graph.pieces_joined_by(np.equal(*values[self._graph.edges.T]))

    def size(self, labels: np.ndarray) -> int:
        return int(labels.max()) + 1

    def log_prior(self, labels: np.ndarray) -> float:
        return float(betaln(*self._beta_arguments(labels)) - betaln(*self._counts))

    def log_density(self, values: np.ndarray) -> Any:
        levels = np.unique(values)
        count, mean, squares = len(levels), levels.mean(), len(levels) * levels.var()

        def of_spread(logs: float) -> float:
            of_mean = np.exp(2 * logs) + count * self.vague**2
            form = squares * np.exp(-2 * logs) + count * mean**2 / of_mean + np.log(of_mean)
            return -(count - 1) * logs - form / 2

        return of_spread, count - 1

    def basis(self, labels: np.ndarray) -> Basis:
        return _Levels(self, labels)

    def nothing(self) -> np.ndarray:
        return 1e-3 * self._graph.components

    def starts(self) -> Iterator[np.ndarray]:
        """Add the bands of smoothed data, since no climb finds a border from nothing."""
        from sklearn.cluster import KMeans

        yield from super().starts()
        linear, dispersion = self.linear(self.nothing()), np.exp(self.dispersion_prior.mean)
        weights = self.response.weights(linear, dispersion)
        for smoothing in _SMOOTHINGS:
            ties = np.full(self._graph.n_edges, smoothing * weights.mean())
            system = self._graph.laplacian(ties / self._graph.degrees.mean(), weights + 1e-3)
            ratios = factorize(system).solve(self.response.slopes(linear, dispersion))
            smooth = np.arcsinh(ratios).round(9)[:, None]
            for count in (count for count in _BANDS if count < len(np.unique(smooth))):
                bands = KMeans(count, n_init=1, random_state=0).fit_predict(smooth)
                yield self._graph.connected_pieces(bands.astype(np.int64))

    def neighbours(self, labels: np.ndarray, state: State) -> Iterator[np.ndarray]:
        """Move nodes across the borders, and merge pieces that are alike."""
        kept, cut = self._beta_arguments(labels)
        charge = max(np.log(kept / cut), 1.0)
        yield self._graph.connected_pieces(self._moved(labels, state, charge))
        weights = self.response.weights(self.linear(state.values), state.dispersion)
        precisions = np.bincount(labels, weights) + 1 / state.spread**2
        levels = _Levels(self, labels).parameters(state.values)
        pieces, borders = self._graph.contracted(labels, self._resistances[:, None])
        variances = (1 / precisions[pieces.edges]).sum(axis=1)
        gains = charge * borders[:, 0] - pieces.differences(levels) ** 2 / variances / 2
        gains += np.log(state.spread**2 / variances).clip(0) / 2
        is_taken, joined = np.zeros(pieces.n_nodes, bool), np.zeros(pieces.n_edges, bool)
        for rank, edge in enumerate(np.argsort(-gains, kind="stable")):
            if rank and gains[edge] < 0:
                break
            # Each merge takes up the smaller piece, so that no chain of small ones joins two large.
            smaller = min(pieces.edges[edge], key=precisions.__getitem__)
            joined[edge], is_taken[smaller] = not is_taken[smaller], True
            if not rank:
                yield pieces.pieces_joined_by(joined)[labels]
        yield pieces.pieces_joined_by(joined)[labels]

    def consensus(self, chances: np.ndarray) -> np.ndarray:
        return self._graph.pieces_joined_by(chances < 0.5)

    def variables(self, values: np.ndarray) -> dict[str, Any]:
        return {"deviation": values}

    def values_at(self, point: dict[str, np.ndarray]) -> np.ndarray:
        return point["deviation"]

    def coefficients(self, values: np.ndarray) -> dict[str, Any]:
        return {"coefficients": self.linear(values)}

    def _beta_arguments(self, labels: np.ndarray) -> tuple[float, float]:
        amount = self._resistances @ np.not_equal(*labels[self._graph.edges.T])
        return self._counts[0] + self._resistances.sum() - amount, self._counts[1] + amount

    def _moved(self, labels: np.ndarray, state: State, charge: float) -> np.ndarray:
        """Offer half of the nodes at a time a neighbour's piece, and let them take it if better."""
        ends, rng, size = self._graph.edges, np.random.default_rng(0), len(labels)
        (sources, targets), ties = np.vstack([ends, ends[:, ::-1]]).T, np.tile(self._resistances, 2)
        links = self.linear(_Levels(self, labels).parameters(state.values))

        def heights(own: np.ndarray) -> np.ndarray:
            kinship = np.bincount(sources, ties * (own[sources] == labels[targets]), size)
            return self.response.terms(links[own], state.dispersion) + charge * kinship

        for _ in range(_SWEEPS):
            offered, across = labels.copy(), np.flatnonzero(labels[sources] != labels[targets])
            across = rng.permutation(across[(rng.random(size) < 0.5)[sources[across]]])
            offered[sources[across]] = labels[targets[across]]
            labels = np.where(heights(offered) > heights(labels), offered, labels)
        return labels


class _Levels(Basis):
    """The prior's precision is (I − tie × 11′) / spread²."""

    def __init__(self, problem: Regions, labels: np.ndarray) -> None:
        self._problem, self._labels, self._sizes = problem, labels, np.bincount(labels)

    def parameters(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._labels, values) / self._sizes

    def values(self, parameters: np.ndarray) -> np.ndarray:
        # Pieces with the same data would have one level, which the chain takes for one piece.
        return (parameters + 1e-11 * np.arange(len(parameters)))[self._labels]

    def linear(self, parameters: np.ndarray) -> np.ndarray:
        return self._problem.linear(parameters[self._labels])

    def penalty(self, parameters: np.ndarray, spread: float) -> float:
        return float(parameters @ self._pull(parameters, spread) / 2)

    def newton(self, parameters: np.ndarray, slopes: Any, weights: Any, spread: float) -> Newton:
        tie, gradient = self._tie(spread), np.bincount(self._labels, slopes)
        variances = 1 / (np.bincount(self._labels, weights) + 1 / spread**2)
        step = variances * (gradient - self._pull(parameters, spread))
        remainder = 1 - tie * variances.sum() / spread**2
        step += variances * step.sum() * tie / spread**2 / remainder
        log_volume = np.log(variances / spread**2).sum() + np.log((1 - tie * len(step)) / remainder)
        return Newton(step, log_volume / 2, variances)

    def scatter(self, parameters: np.ndarray, variances: np.ndarray) -> tuple[int, float, float]:
        count = len(parameters)
        return count - 1, count * parameters.var(), (count - 1) * variances.mean()

    def _tie(self, spread: float) -> float:
        return float(1 / (len(self._sizes) + (spread / self._problem.vague) ** 2))

    def _pull(self, parameters: np.ndarray, spread: float) -> np.ndarray:
        return (parameters - self._tie(spread) * parameters.sum()) / spread**2
