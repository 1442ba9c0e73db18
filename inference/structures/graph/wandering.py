"""The doubt about where borders run, at a cost that follows their length and not the graph's size.

Nodes on a border change sides by Metropolis steps, with the regions and their levels held.
"""

import math
from functools import partial
from typing import NamedTuple, cast

import numpy as np
import xarray as xr
from scipy.special import gammaln, softmax, xlogy

from ....models.compiled import kernel
from ....models.graphs.contraction import group_by_label
from ...core.candidates import Candidate
from ...core.marginals import Weighted, marginals_group
from .gains import Forecast
from .node_values import NodeResiduals
from .problem import GraphProblem

# A run makes about this many proposals, in sweeps of one for each side of each cut edge.
_PROPOSALS, _FEWEST_SWEEPS, _MOST_SWEEPS = 6e5, 60, 20_000
# With fewer visits to the best partition, its share comes from the colder runs.
_ENOUGH_VISITS = 50
# A less probable candidate is not worth a pass over the edges.
_NOTICEABLE = 0.005
# A piece must hang together within so many nodes of one that leaves it or joins it.
_NEAR = 48


class Borders(NamedTuple):
    """The chance that each edge is cut, and each node's mean level.

    ``entropy`` is the log of the posterior mass of these regions over that of their best borders.
    """

    inclusion: np.ndarray
    levels: np.ndarray
    entropy: float


class _Field(NamedTuple):
    """Node i has the ``ends[offsets[i]:offsets[i + 1]]``. End e, of edge e/2, is ``nodes[e]``."""

    offsets: np.ndarray
    ends: np.ndarray
    nodes: np.ndarray
    costs: np.ndarray
    values: np.ndarray
    precisions: np.ndarray
    levels: np.ndarray


def wander(problem: GraphProblem, best: Candidate) -> Borders:
    """Run from the best partition, and integrate over the temperature for the entropy."""
    labels, graph, levels = best.labels, problem.graph, best.score.estimates.levels
    forecast = Forecast(problem, labels, best.score.estimates)
    if not (length := forecast.contraction[1][:, 0].sum()):
        return Borders(np.zeros(graph.n_edges), levels[labels], 0.0)
    data, nodes = cast(NodeResiduals, forecast.residuals).data, graph.edges.ravel()
    ends, offsets = group_by_label(nodes, graph.n_nodes)
    costs = problem.partition_prior.edge_weights[:, 1] * forecast.cost(1.0)
    arrays = data.values, data.present / forecast.noise**2, levels
    field = _Field(offsets, ends, nodes, costs, *map(np.ascontiguousarray, arrays))
    n_sweeps = int(np.clip(_PROPOSALS / (2 * length), _FEWEST_SWEEPS, _MOST_SWEEPS))
    cut = np.flatnonzero(graph.differences(labels))
    run = partial(_run, np.random.default_rng(0), field, labels, cut)

    cuts, means, _, n_visits = run(1.0, n_sweeps)
    if n_visits >= _ENOUGH_VISITS:
        return Borders(cuts, means, math.log(n_sweeps / n_visits))
    points, weights = np.polynomial.legendre.leggauss(3)
    temperatures = (points + 1) / 2
    energies = np.array([run(each, n_sweeps // 10)[2] for each in temperatures])
    lowest = min(energies.min(), 0.0)
    entropy = weights / 2 @ ((energies - lowest) / temperatures**2) - lowest
    return Borders(cuts, means, max(entropy, math.log(n_sweeps / _ENOUGH_VISITS)))


def survey_borders(problem: GraphProblem, weighted: Weighted) -> tuple[np.ndarray, xr.Dataset]:
    """Return the nodes' mean levels, and the group ``marginals``.

    Candidates with another number of regions keep their shares, and differ from the wandering
    borders as they do from the best. Lone nodes that were not scored come and go on their own.
    """
    graph, (best, share) = problem.graph, weighted[0]
    inclusion, levels, entropy = wander(problem, best)
    sizes, best_cuts = (
        np.zeros(max(each.score.size for each, _ in weighted) + 1),
        graph.differences(best.labels) != 0,
    )
    same = sum(own for each, own in weighted if each.score.size == best.score.size)
    for each, own in weighted:
        sizes[each.score.size] += own
        if each.score.size != best.score.size and own > _NOTICEABLE:
            inclusion += own * (1.0 * (graph.differences(each.labels) != 0) - best_cuts)
    unlisted = max(_lone_births(problem, best).sum() - sizes[best.score.size + 1 :].sum() / same, 0)
    more = np.arange(int(unlisted + 5 * unlisted**0.5) + 2)
    sizes = np.convolve(sizes, softmax(xlogy(more, unlisted) - gammaln(more + 1)))
    marginals = marginals_group(inclusion, np.flatnonzero(sizes).tolist(), "seeded")
    coverage = min(same * np.exp(-entropy - unlisted) / share, 1.0)
    marginals["size_probability"] = "size", sizes[sizes > 0]
    return levels, marginals.assign_attrs(coverage=coverage)


def _lone_births(problem: GraphProblem, best: Candidate) -> np.ndarray:
    """Return the odds that each node is a region of its own, beside the best ones."""
    forecast, degrees = Forecast(problem, best.labels, best.score.estimates), problem.graph.degrees
    residuals, slab = forecast.residuals, forecast.estimates.slab_variance
    variances = slab / degrees.clip(1)
    growth = 1 + variances * residuals.node_weights[:, 0]
    gains = residuals.pulls**2 @ forecast.noise**-2.0 * variances / growth
    gains = (gains - len(forecast.noise) * np.log(growth)) / 2
    prior = problem.partition_prior
    gains -= forecast.cost(2.0, 1) + (prior.node_counts - 2) * forecast.cost(1.0)
    return np.exp(gains.clip(None, 0)) * (np.bincount(best.labels) > 1)[best.labels]


@kernel
def _run(
    rng: np.random.Generator,
    field: _Field,
    start: np.ndarray,
    first_cut: np.ndarray,
    temperature: float,
    n_sweeps: int,
) -> tuple[np.ndarray, np.ndarray, float, int]:
    """Return the means of the cuts, the levels and the energy, and the visits to the start."""
    offsets, ends, nodes, costs, values, precisions, levels = field
    labels, n_cut, n_moved, n_visits = start.copy(), len(first_cut), 0, 0
    cut, place, shares = (
        np.empty(len(costs), np.int64),
        np.empty(len(costs), np.int64),
        np.zeros(len(costs)),
    )
    for at, edge in enumerate(first_cut):
        cut[at], place[edge] = edge, at
    means, room, energy, mean_energy = np.zeros(values.shape), np.empty(_NEAR, np.int64), 0.0, 0.0
    for sweep in range(n_sweeps):
        for _ in range(2 * len(first_cut)):
            pick = int(rng.random() * 2 * n_cut)
            end = 2 * cut[pick >> 1] + (pick & 1)
            node = nodes[end]
            old, new, rise, n_old, n_new = labels[node], labels[nodes[end ^ 1]], 0.0, 0, 0
            for arc in range(offsets[node], offsets[node + 1]):
                each = ends[arc]
                other = labels[nodes[each ^ 1]]
                n_old, n_new = n_old + (other == old), n_new + (other == new)
                rise += costs[each >> 1] * (int(other == old) - int(other == new))
            for column in range(levels.shape[1]):
                value, was, now = values[node, column], levels[old, column], levels[new, column]
                rise += precisions[node, column] * ((value - now) ** 2 - (value - was) ** 2) / 2
            if not n_old or rise > 20 * temperature:
                continue
            picks = n_old * n_cut / (n_new * (n_cut + n_old - n_new))
            if rise > temperature * (math.log(picks) + rng.standard_exponential()):
                continue
            if not (
                (n_old == 1 or _holds_without(offsets, ends, nodes, labels, node, old, n_old, room))
                and (
                    n_new == 1
                    or _holds_without(offsets, ends, nodes, labels, node, new, n_new, room)
                )
            ):
                continue
            for arc in range(offsets[node], offsets[node + 1]):
                each = ends[arc]
                edge, other = each >> 1, labels[nodes[each ^ 1]]
                if other == old:
                    cut[n_cut], place[edge], n_cut = edge, n_cut, n_cut + 1
                elif other == new:
                    n_cut -= 1
                    cut[place[edge]], place[cut[n_cut]] = cut[n_cut], place[edge]
            labels[node], energy = new, energy + rise
            n_moved += int(old == start[node]) - int(new == start[node])
            for column in range(levels.shape[1]):
                means[node, column] += (levels[new, column] - levels[old, column]) * (
                    1 - sweep / n_sweeps
                )
        for edge in cut[:n_cut]:
            shares[edge] += 1 / n_sweeps
        mean_energy, n_visits = mean_energy + energy / n_sweeps, n_visits + (n_moved == 0)
    for node, piece in enumerate(start):
        for column in range(levels.shape[1]):
            means[node, column] += levels[piece, column]
    return shares, means, mean_energy, n_visits


@kernel(inline="always")
def _holds_without(
    offsets: np.ndarray,
    ends: np.ndarray,
    nodes: np.ndarray,
    labels: np.ndarray,
    node: int,
    piece: int,
    n_kin: int,
    room: np.ndarray,
) -> bool:
    """Tell whether the node's ``n_kin`` neighbours in a piece soon reach each other without it."""
    for arc in range(offsets[node], offsets[node + 1]):
        if labels[nodes[ends[arc] ^ 1]] == piece:
            room[0] = nodes[ends[arc] ^ 1]
    # A node that was reached has its label turned negative for a while.
    done, size, labels[room[0]] = 0, 1, -1
    while done < size < len(room) and n_kin:
        for arc in range(offsets[room[done]], offsets[room[done] + 1]):
            other = nodes[ends[arc] ^ 1]
            if other == node:
                n_kin -= 1
            elif labels[other] == piece and size < len(room):
                room[size], labels[other], size = other, -1, size + 1
        done += 1
    for at in range(size):
        labels[room[at]] = piece
    return n_kin == 0
