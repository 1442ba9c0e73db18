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
from ....models.graphs.contraction import edges_touching, group_by_label, is_inside
from ...core.candidates import Candidate
from ...core.marginals import Weighted, marginals_group
from ...kernels.growth import can_leave
from .boundary_cut import nearest_other_piece
from .gains import Forecast
from .node_values import NodeResiduals
from .problem import GraphProblem

# A run makes as many sweeps as pass over this many cut edges, between two limits.
_WORK, _FEWEST_SWEEPS, _MOST_SWEEPS = 2.4e5, 40, 20_000
# Even a border that is barely worth its price seldom strays by so many nodes.
_BAND_WIDTH = 8
# With fewer visits to the best partition, its share comes from the colder runs.
_ENOUGH_VISITS = 50
# A less probable candidate is not worth a pass over the edges.
_NOTICEABLE = 0.005
# A piece must hang together within so many nodes of one that leaves it or joins it.
_NEAR = 48
# No run is long enough to make a move that costs so many nats.
_HOPELESS = 20.0


class Borders(NamedTuple):
    """The chance that each edge is cut, and each node's mean level.

    ``entropy`` is the log of the posterior mass of these regions over that of their best borders.
    """

    inclusion: np.ndarray
    levels: np.ndarray
    entropy: float


class _Field(NamedTuple):
    """Node i's ``neighbours``, and the ``edges`` to them, are ``offsets[i]:offsets[i + 1]``."""

    offsets: np.ndarray
    neighbours: np.ndarray
    edges: np.ndarray
    costs: np.ndarray
    values: np.ndarray
    precisions: np.ndarray
    levels: np.ndarray


def wander(problem: GraphProblem, best: Candidate) -> Borders:
    """Run from the best partition, and integrate over the temperature for the entropy."""
    labels, graph = best.labels, problem.graph
    inclusion, levels = 1.0 * ~is_inside(graph.edges, labels), best.score.estimates.levels[labels]
    if not (length := inclusion.sum()):
        return Borders(inclusion, levels, 0.0)
    band, edges, field = _band(problem, best)
    run = partial(_run, np.random.default_rng(0), field, labels[band])
    n_sweeps = int(np.clip(_WORK / length, _FEWEST_SWEEPS, _MOST_SWEEPS))

    more_cut, shifts, _, n_visits = run(1.0, n_sweeps)
    inclusion[edges] += more_cut
    levels[band] += shifts
    entropy = math.log(n_sweeps / max(n_visits, _ENOUGH_VISITS))
    if n_visits < _ENOUGH_VISITS:
        points, weights = np.polynomial.legendre.leggauss(3)
        temperatures = (points + 1) / 2
        energies = np.array([run(each, n_sweeps // 10)[2] for each in temperatures])
        lowest = min(energies.min(), 0.0)
        entropy = max(weights / 2 @ ((energies - lowest) / temperatures**2) - lowest, entropy, 0.0)
    return Borders(inclusion, levels, entropy)


def _band(problem: GraphProblem, best: Candidate) -> tuple[np.ndarray, np.ndarray, _Field]:
    """Return the nodes and the edges near the borders, and lay them out as a graph of their own."""
    labels, graph, estimates = best.labels, problem.graph, best.score.estimates
    edges = edges_touching(graph.edges, nearest_other_piece(graph, labels, _BAND_WIDTH) != labels)
    ends = graph.edges.take(edges, axis=0).ravel()
    is_reached = np.bincount(ends, minlength=graph.n_nodes) > 0
    band, ends = np.flatnonzero(is_reached), (is_reached.cumsum() - 1)[ends]
    order, offsets = group_by_label(ends, len(band))
    forecast = Forecast(problem, labels, estimates)
    costs = problem.partition_prior.edge_weights[edges, 1] * forecast.cost(1.0)
    data = cast(NodeResiduals, forecast.residuals).data
    arrays = data.values[band], data.present[band] / forecast.noise**2, estimates.levels
    field = _Field(offsets, ends[order ^ 1], order >> 1, costs, *map(np.ascontiguousarray, arrays))
    return band, edges, field


def survey_borders(problem: GraphProblem, weighted: Weighted) -> tuple[np.ndarray, xr.Dataset]:
    """Return the nodes' mean levels, and the group ``marginals``.

    Candidates with another number of regions keep their shares, and differ from the wandering
    borders as they do from the best. Lone nodes that were not scored come and go on their own.
    """
    graph, (best, share) = problem.graph, weighted[0]
    inclusion, levels, entropy = wander(problem, best)
    sizes = np.zeros(max(each.score.size for each, _ in weighted) + 1)
    kept = is_inside(graph.edges, best.labels)
    same = sum(own for each, own in weighted if each.score.size == best.score.size)
    for each, own in weighted:
        sizes[each.score.size] += own
        if each.score.size != best.score.size and own > _NOTICEABLE:
            inclusion += own * (1.0 * kept - is_inside(graph.edges, each.labels))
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


@kernel(error_model="numpy")
def _run(
    rng: np.random.Generator, field: _Field, start: np.ndarray, temperature: float, n_sweeps: int
) -> tuple[np.ndarray, np.ndarray, float, int]:
    """Offer each node the piece of one of its strangers: its neighbours in other pieces.

    Returns the mean changes in the cuts, the levels and the energy, and the visits to the start.
    """
    offsets, neighbours, edges, costs, values, precisions, levels = field
    labels, n_strangers = start.copy(), np.zeros(len(start), np.int32)
    for node, piece in enumerate(labels):
        for place in range(offsets[node], offsets[node + 1]):
            n_strangers[node] += labels[neighbours[place]] != piece
    marks, queue = np.zeros(len(labels), np.int8), np.empty(_NEAR, np.int64)
    more_cut, shifts = np.zeros(len(costs)), np.zeros(values.shape)
    energy, n_moved, n_visits = 0.0, 0, 0
    for sweep in range(n_sweeps):
        for node in range(len(labels)):
            if not n_strangers[node]:
                continue
            first, last, old = offsets[node], offsets[node + 1], labels[node]
            # Its whole part picks the stranger, and the rest decides on the move.
            chance, new = rng.random() * n_strangers[node], old
            for place in range(first, last):
                if labels[neighbours[place]] != old and chance >= 0:
                    chance, new = chance - 1, labels[neighbours[place]]
            rise, n_old, n_new = 0.0, last - first - n_strangers[node], 0
            for place in range(first, last):
                other = labels[neighbours[place]]
                rise += costs[edges[place]] * (int(other == old) - int(other == new))
                n_new += other == new
            for column in range(levels.shape[1]):
                value, was, now = values[node, column], levels[old, column], levels[new, column]
                rise += precisions[node, column] * ((value - now) ** 2 - (value - was) ** 2) / 2
            if not n_old or rise > _HOPELESS * temperature:
                continue
            picks = n_old * n_strangers[node] / (n_new * (last - first - n_new))
            if -chance > picks * math.exp(-rise / temperature):
                continue
            if n_old > 1 and not can_leave(offsets, neighbours, labels, node, marks, queue):
                continue
            labels[node] = new
            # The way back must be open too, which a search that gives up does not ensure.
            if n_new > 1 and not can_leave(offsets, neighbours, labels, node, marks, queue):
                labels[node] = old
                continue
            share = 1 - sweep / n_sweeps
            for place in range(first, last):
                other = neighbours[place]
                change = int(labels[other] == old) - int(labels[other] == new)
                n_strangers[other] += change
                more_cut[edges[place]] += share * change
            for column in range(levels.shape[1]):
                shifts[node, column] += share * (levels[new, column] - levels[old, column])
            n_strangers[node], energy = last - first - n_new, energy + share * rise
            n_moved += int(old == start[node]) - int(new == start[node])
        n_visits += n_moved == 0
    return more_cut, shifts, energy, n_visits
