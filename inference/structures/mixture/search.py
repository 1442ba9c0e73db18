"""Find the posterior's modes: settle a chain from each of a few starts, and weigh them."""

from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ....models.cluster_noise import even_sample, guess_noise
from ....models.graphs.cluster_prior import renumbered
from ....models.skews import STRAIGHT
from ...core.candidates import Candidates
from ...core.priors import NoisePrior, SlabPrior
from ...core.work import Work
from ...noise.normal import Mode
from ...noise.scale_mixture import ScaleMixture
from ..clusters.evidence import RowTable
from ..clusters.moves import divide
from ..clusters.points import Points
from ..clusters.solver import Clusterings
from .chain import MOST_SEARCHED, MixtureChain
from .latents import Latents
from .table import MixedTable

# A start's skews and latent values settle in a few sweeps, and its labels in a few dozen.
_HELD_SWEEPS, _FREE_SWEEPS, _SWEEPS_WEIGHED = 6, 24, 6
# Components merge more readily than they split, so one start has more than most tables need.
_MANY = 10


class Found(NamedTuple):
    """A settled chain, and about how much of the log posterior lies around it."""

    log_mass: float
    chain: MixtureChain


class Search:
    """Seeded, and on the rows in an order that does not depend on the user's."""

    def __init__(self, whole: MixedTable, work: Work, spike_variances: Any = None) -> None:
        self.whole, self.rng, self._work = whole, np.random.default_rng(0), work
        self.rows = even_sample(whole.keys, MOST_SEARCHED)
        self.table = whole.take(self.rows)
        self._tails = self.table.noise.usual_mode._replace(
            labels=np.zeros(len(self.rows), np.int64)
        )
        self.nothing = MixtureChain(self.table, self._tails, self.rng)
        # Latent values spread out slowly. All starts take them from here, so they favour none.
        for _ in range(_HELD_SWEEPS + _FREE_SWEEPS * self.table.has_latents):
            self.nothing.sweep(tune=True, holds_labels=True)
        self._tails = Mode(self.nothing.labels, self.nothing.tail, self.nothing.tails.weights)
        # Curves that suit one cluster can hide the true ones, or reveal them, so both are tried.
        self._papers, self.path = [], []
        if size := len(whole.numbers):
            straight = self.nothing.latents.bent(np.full(size, STRAIGHT))[0].values
            axes = _leading_axes(self.nothing.latents.values)
            noise = NoisePrior(self.table.factors.noise.count, guess_noise(axes)[:2].sum(axis=0))
            rows = (
                self._papers_rows(straight, self.table.factors.noise),
                self._papers_rows(axes, noise),
            )
            self._papers = [Clusterings(each, spike_variances=spike_variances) for each in rows]
            self.path = list(self._papers[0].path(work))

    @property
    def is_whole(self) -> bool:
        """Whether all the rows are searched."""
        return len(self.table) == len(self.whole)

    def landmarks(self) -> dict[bytes, MixtureChain]:
        """Return a chain that is held at one cluster and, unless rows are many, at the path's."""
        found = {self.nothing.labels.tobytes(): self.nothing}
        for _, labels, *_ in self.path if self.is_whole else []:
            if labels.tobytes() not in found:
                found[labels.tobytes()] = self.held(labels, self._tails)
        return found

    def resumed(self, found: MixtureChain, rng: np.random.Generator) -> MixtureChain:
        """Go on with all rows. A sample's outlier may be one of a small cluster, so try both."""
        chains = [self.on_all_rows(found, rng)]
        if self.is_whole or not found.tail or self.whole.noise.usual_mode.choice:
            return chains[0]
        chains.append(self.on_all_rows(found, rng))
        chains[1].tails = self.whole.noise.chain(Mode(None), {})
        # The centres' spread and the shapes take a few sweeps to adapt to a new cluster.
        for chain in _HELD_SWEEPS * chains:
            chain.sweep(tune=True)
        return max(chains, key=MixtureChain.log_mass)

    def on_all_rows(self, found: MixtureChain, rng: np.random.Generator) -> MixtureChain:
        """Return a new chain like one that was found, where other rows join their likeliest."""
        whole, chain = self.whole, copy(found)
        latents = Latents.of(whole, found.latents.skews)
        labels = found.log_odds(latents.values, whole.levels).argmax(axis=1)
        labels[self.rows], latents.values[self.rows] = found.labels, found.latents.values
        weights = None
        if found.tail and isinstance(whole.noise, ScaleMixture):
            squares = found.normals.squares(latents.values)[np.arange(len(labels)), labels]
            counts = np.full(len(labels), 1.0 * len(whole.numbers))
            weights = whole.noise.weights(found.tail, squares, counts)
        chain.table, chain.rng, chain.latents = whole, rng, latents
        chain.relabel(labels)
        chain.tails = whole.noise.chain(Mode(None, found.tail, weights), {})
        return chain

    def held(self, labels: np.ndarray, tails: Mode) -> MixtureChain:
        """Start a chain, and let all else adapt to its labels."""
        chain = self._started(labels, tails)
        for _ in range(_HELD_SWEEPS):
            chain.sweep(tune=True, holds_labels=True)
        return chain

    def modes(self) -> list[Found]:
        """Return the settled chains, best first."""
        values, table = self.nothing.latents.values, self.table
        indicators = (table.levels[..., None] == np.arange(len(table.level_category))).any(axis=1)
        points = np.hstack([values / values.std(axis=0).clip(1e-12), 2.0 * indicators])
        many = divide(Points.unweighted(points), min(_MANY, table.prior.max_clusters))
        plain = table.noise.usual_mode
        starts = [
            (many, plain),
            *((e, self._tails) for e in (self.nothing.labels, *map(self._liked_by, self._papers))),
        ]
        distinct = {labels.tobytes(): (labels, tails) for labels, tails in starts}
        found = [self._settled(self.held(*each)) for each in distinct.values()]
        found.append(self._settled(self._merged(many)))
        # A start's skews and covariance suit its first labels, and are slow to follow the later.
        best = max(found, key=lambda each: each.log_mass).chain
        tails = Mode(None, best.tail, best.tails.weights)
        found.append(self._settled(self.held(best.clusters(), tails)))
        return sorted(found, key=lambda each: -each.log_mass)

    def _started(self, labels: np.ndarray, tails: Mode) -> MixtureChain:
        mode = tails._replace(labels=renumbered(labels))
        return MixtureChain(self.table, mode, self.rng, self.nothing.latents)

    def _merged(self, labels: np.ndarray) -> MixtureChain:
        """Merge greedily under the freest shapes, before all else adapts and defends the labels."""
        chain = self._started(labels, self._tails)
        is_allowed = np.isfinite(self.table.log_shape_prior) & (self.table.freedoms > 0)
        chain.shape = is_allowed.argmax()
        for _ in range(_HELD_SWEEPS):
            chain.sweep(tune=True, is_greedy=True)
        return chain

    def _liked_by(self, papers: Clusterings) -> np.ndarray:
        """Return the best of the path and of k-means, under the paper's model."""
        candidates = Candidates(papers.score)
        candidates.visit_all([point.labels for point in self.path], "path", self._work)
        papers.starts(candidates, self._work)
        return candidates.best.labels

    def _settled(self, chain: MixtureChain) -> Found:
        self._work.report(f"Settling from {chain.n_components} clusters")
        masses = []
        for remaining in reversed(range(_FREE_SWEEPS)):
            chain.sweep(tune=True)
            if remaining < _SWEEPS_WEIGHED:
                masses.append(chain.log_mass())
        return Found(float(np.mean(masses)), chain)

    def _papers_rows(self, values: np.ndarray, noise: NoisePrior) -> RowTable:
        table = self.table
        (n_rows, size), centre = values.shape, values.mean(axis=0)
        slab = SlabPrior(2 * n_rows * table.spread.scale, table.spread.is_fixed)
        prior = replace(table.prior, max_clusters=min(table.prior.max_clusters, 2 * _MANY))
        priors, is_full = (prior, noise, slab), 1 < size <= n_rows / 5
        return RowTable(
            values - centre, centre, np.ones(size), *priors, is_full, self.nothing.tails.weights
        )


def _leading_axes(values: np.ndarray) -> np.ndarray:
    """Return the principal components that stand out from noise, or a few that the rows determine.

    In many columns, clusters hide among factors unless these few have a full covariance.
    """
    (count, size), centred = values.shape, values - values.mean(axis=0)
    axes, spreads, _ = np.linalg.svd(centred / centred.std(axis=0).clip(1e-12), full_matrices=False)
    # Marchenko and Pastur's edge.
    kept = max(np.sum(spreads > count**0.5 + size**0.5), min(1 + count // 10, _MANY))
    return axes[:, : min(kept, max(np.sum(spreads > 1e-6), 1))] * count**0.5
