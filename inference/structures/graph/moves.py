"""The neighbours of a partition: split a piece, merge two, or move a boundary."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....models.compiled import kernel
from ....models.graphs.ladder import climb_ladder
from .boundary_cut import redraw_boundaries
from .coarse import coarse_splits
from .gains import Forecast
from .subsets import Subsets, ends_of_pieces, regions_of

_NEW_PIECE = -1
# From each family of subsets, keep the moves that promise a gain and this many more.
_RUNNERS_UP = 200
# Use a rung of the ladder when it has at most this share of the last used rung's regions.
_COARSENING = 0.6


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
        self.forecast, self._problem, self._labels = forecast, forecast.problem, forecast.labels

    def leaps(self) -> Iterator[np.ndarray]:
        """Yield the near leaps and then, where boundaries have a length, large faint splits."""
        yield from self.near_leaps()
        if self._problem.has_borders:
            yield from self._made(*coarse_splits(self.forecast))

    def near_leaps(self) -> Iterator[np.ndarray]:
        """Yield batches of moves, and then redrawn boundaries."""
        yield from self.batches()
        if self._problem.has_borders and self.forecast.contraction[0].n_edges:
            yield from self._made(redraw_boundaries(self.forecast))

    def batches(self) -> Iterator[np.ndarray]:
        """Yield all promising moves that do not collide, then the better half, and so on."""
        moves, adjacency = self.moves, self._problem.graph.adjacency
        # On a dense graph every move touches every other, and touching does little harm.
        is_dense = self._problem.partition_prior.counts_pieces
        offsets = np.zeros_like(adjacency.indptr) if is_dense else adjacency.indptr
        n_promising = (moves.gain > 0).sum()
        batch = _compatible(
            moves.members, moves.start, moves.stop, n_promising, offsets, adjacency.indices
        )
        while len(batch):
            yield from self._made(self._applied(batch))
            batch = batch[: len(batch) // 2]

    def steps(self) -> Iterator[np.ndarray]:
        """Yield single moves."""
        for move in range(len(self.moves.gain)):
            yield from self._made(self._applied(np.array([move])))

    def _applied(self, batch: np.ndarray) -> np.ndarray:
        labels, moves = self._labels.copy(), self.moves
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
    def moves(self) -> Moves:
        """The single moves worth knowing of, best first."""
        found = [self._promising(subsets) for subsets in self.families()]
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

    def families(self) -> Iterator[Subsets]:
        """Yield the subsets that may move."""
        forecast, labels = self.forecast, self._labels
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
        yield regions_of(labels, labels, *forecast.contraction)

    def _promising(self, subsets: Subsets) -> Moves:
        split_gains, transfer_gains = self.forecast.gains(subsets)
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
        members = subsets.members().astype(np.int32)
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
