"""The neighbours of a partition: split a piece, merge two, or move a boundary."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....models.compiled import kernel
from ....models.graphs.contraction import is_inside
from ....models.graphs.ladder import climb_ladder
from .boundary_cut import redraw_boundaries, without_fragments
from .coarse import coarse_splits
from .gains import Forecast
from .node_values import NodeValues
from .problem import GraphProblem
from .subsets import Subsets, ends_of_pieces, regions_of, single_nodes

# From the first, EM's path would take most of a fit's time. From the second, the ladders would.
_LARGE_FROM_NODES, _WIDE_FROM_NODES = 20_000, 2_000
_NEW_PIECE = -1
# From each family of subsets, keep the moves that promise a gain and this many more.
_RUNNERS_UP = 200
# Use a rung of the ladder when it has at most this share of the last used rung's regions.
_COARSENING = 0.6
# Of a wide graph's nodes that are on no boundary, so many are weighed as pieces of their own.
_MOST_STRIKING = 1_000


def is_wide_graph(problem: GraphProblem) -> bool:
    """Tell whether a ladder in each piece costs many times what the other moves do."""
    return problem.has_borders and problem.graph.n_nodes >= _WIDE_FROM_NODES


def is_large(problem: GraphProblem) -> bool:
    """Tell whether a search can afford only to work down from too many pieces."""
    is_row = problem.graph.is_chain and isinstance(problem.data, NodeValues)
    return (is_row or problem.has_borders) and problem.graph.n_nodes >= _LARGE_FROM_NODES


class Moves(NamedTuple):
    """Move k gives the nodes ``members[start[k]:stop[k]]`` to the piece ``target[k]``."""

    members: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    target: np.ndarray
    gain: np.ndarray


class Neighbours:
    """The partitions near one, most promising first."""

    def __init__(self, forecast: Forecast) -> None:
        self._forecast, self._problem, self._labels = forecast, forecast.problem, forecast.labels
        self._is_wide = is_wide_graph(self._problem)

    def leaps(self) -> Iterator[np.ndarray]:
        """Yield batches of moves, redrawn boundaries and large faint splits, cheapest first."""
        forecast, problem = self._forecast, self._problem
        yield from self._batches(self._ranked([]) if self._is_wide else self._moves)
        if problem.has_borders and forecast.contraction[0].n_edges:
            redrawn = redraw_boundaries(forecast)
            for labels in self._made(redrawn):
                yield labels
                if labels.max() > self._labels.max():
                    yield from self._made(without_fragments(problem.graph, self._labels, redrawn))
        if self._is_wide:
            yield from self._batches(self._moves)
        if problem.has_borders:
            for split in coarse_splits(forecast, not is_large(problem)):
                yield from self._made(split)
        if self._is_wide and not is_large(problem):
            yield from self._batches(self._ranked(self._parts_of_pieces()))

    def steps(self) -> Iterator[np.ndarray]:
        """Yield single moves."""
        for move in range(len(self._moves.gain)):
            yield from self._made(self._applied(self._moves, [move]))

    def _batches(self, moves: Moves) -> Iterator[np.ndarray]:
        """Yield all promising moves that do not collide, then the better half, and so on."""
        adjacency = self._problem.graph.adjacency
        # On a dense graph every move touches every other, and touching does little harm.
        is_dense = self._problem.partition_prior.counts_pieces
        offsets = np.zeros_like(adjacency.indptr) if is_dense else adjacency.indptr
        batch = _compatible(*moves[:3], (moves.gain > 0).sum(), offsets, adjacency.indices)
        while len(batch):
            yield from self._made(self._applied(moves, batch))
            batch = batch[: len(batch) // 2]

    def _applied(self, moves: Moves, batch: Iterable[int]) -> np.ndarray:
        labels = self._labels.copy()
        for move in batch:
            is_new = moves.target[move] == _NEW_PIECE
            nodes = moves.members[moves.start[move] : moves.stop[move]]
            labels[nodes] = len(labels) + move if is_new else moves.target[move]
        return labels

    def _made(self, *labellings: np.ndarray) -> Iterator[np.ndarray]:
        for labels in map(self._problem.graph.connected_pieces, labellings):
            if labels.max() < self._problem.data.max_pieces:
                yield labels

    @cached_property
    def _moves(self) -> Moves:
        return self._ranked([self._likely_nodes()] if self._is_wide else self._parts_of_pieces())

    def _ranked(self, families: Iterable[Subsets]) -> Moves:
        """Return the moves worth knowing of, of these subsets and of whole pieces, best first."""
        pieces = regions_of(self._labels, self._labels, *self._forecast.contraction)
        found = [*map(self._promising, families), self._promising(pieces)]
        offsets = np.cumsum([0, *(len(moves.members) for moves in found[:-1])])
        shifted = (
            moves._replace(start=moves.start + offset, stop=moves.stop + offset)
            for moves, offset in zip(found, offsets, strict=True)
        )
        members, *columns = (np.concatenate(column) for column in zip(*shifted, strict=True))
        gain = columns[-1]
        # The same subset stands on several rungs, and shows itself by the same size and gain.
        order = np.lexsort((columns[1] - columns[0], -gain.round(9)))
        is_repeat = np.zeros(len(order), bool)
        signature = np.column_stack(
            [members[columns[0]], columns[1] - columns[0], columns[2], gain.round(9)]
        )
        is_repeat[1:] = (signature[order[1:]] == signature[order[:-1]]).all(axis=1)
        return Moves(members, *(column[order[~is_repeat]] for column in columns))

    def _parts_of_pieces(self) -> Iterator[Subsets]:
        """Yield the rungs of a ladder inside the pieces and, on a chain, their ends."""
        forecast, labels = self._forecast, self._labels
        prior, residuals = self._problem.partition_prior, forecast.residuals
        if prior.graph.is_chain:
            yield ends_of_pieces(labels, np.flatnonzero(labels[1:] == labels[:-1]) + 1)
        last_used = np.inf
        values = residuals.targets / forecast.noise
        for rung in climb_ladder(prior, values, residuals.node_weights, labels):
            if rung.graph.n_nodes <= _COARSENING * last_used:
                last_used = rung.graph.n_nodes
                yield regions_of(labels, rung.regions(), rung.graph, rung.boundaries)
            if prior.graph.is_star:
                break

    def _likely_nodes(self) -> Subsets:
        """Return the nodes on a boundary, and those that stand out most from their piece."""
        forecast, prior = self._forecast, self._problem.partition_prior
        pulls, weights = forecast.residuals.pulls, forecast.residuals.node_weights[:, 0]
        promise = pulls**2 @ (0.5 / forecast.noise**2) / (weights + 1e-9)
        promise -= prior.node_counts * forecast.cost(1.0)
        is_chosen = promise >= min(np.partition(promise, -_MOST_STRIKING)[-_MOST_STRIKING], 0)
        is_chosen[prior.graph.edges[~is_inside(prior.graph.edges, self._labels)]] = True
        return single_nodes(self._labels, is_chosen, prior.graph, prior.edge_weights)

    def _promising(self, subsets: Subsets) -> Moves:
        split_gains, transfer_gains = self._forecast.gains(subsets)
        sizes, piece_sizes = subsets.stop - subsets.start, np.bincount(self._labels)
        # Of the two ways to write a merge, keep the one that moves the smaller piece.
        is_whole = subsets.inner_boundary[subsets.mover, 0] == 0
        transfer_gains[is_whole & (sizes[subsets.mover] > piece_sizes[subsets.target])] = -np.inf
        gains = np.concatenate([split_gains, transfer_gains])
        count = min((gains > 0).sum() + _RUNNERS_UP, np.isfinite(gains).sum())
        chosen = np.sort(np.argpartition(-gains, count - 1)[:count]) if count else np.arange(0)
        transfers = chosen[chosen >= len(sizes)] - len(sizes)
        subset = np.concatenate([chosen[chosen < len(sizes)], subsets.mover[transfers]])
        target = np.concatenate(
            [np.full(count - len(transfers), _NEW_PIECE), subsets.target[transfers]]
        )
        members = subsets.members.astype(np.int32)
        return Moves(members, subsets.start[subset], subsets.stop[subset], target, gains[chosen])


@kernel
def _compatible(
    members: np.ndarray,
    start: np.ndarray,
    stop: np.ndarray,
    n_moves: int,
    offsets: np.ndarray,
    neighbours: np.ndarray,
) -> np.ndarray:
    """Go through the first moves, and take each that neither overlaps nor touches one taken."""
    is_locked = np.zeros(len(offsets) - 1, np.bool_)
    is_taken = np.zeros(n_moves, np.bool_)
    for move in range(n_moves):
        nodes = members[start[move] : stop[move]]
        is_taken[move] = not is_locked[nodes[-1]]
        for node in nodes:
            if not is_taken[move] or is_locked[node]:
                is_taken[move] = False
                break
        if is_taken[move]:
            for node in nodes:
                is_locked[node] = True
                for neighbour in neighbours[offsets[node] : offsets[node + 1]]:
                    is_locked[neighbour] = True
    return np.flatnonzero(is_taken)
