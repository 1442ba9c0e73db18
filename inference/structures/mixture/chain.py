"""The Markov chain of the default clustering.

Given the latent values and the rows' weights, the clusters' parameters are integrated out while the
labels and all that the clusters share are moved. They are then drawn, to redraw those two.
"""

import numpy as np
from scipy.special import entr, gammaln, softmax

from ....models.cluster_mixture import SHARED
from ....models.distributions.cluster_rows import log_chance_of_relevant
from ....models.graphs.cluster_prior import renumbered
from ....models.overlap import joined
from ....models.skews import STRAIGHT, skewed
from ...kernels.choices import accepts
from ...noise.normal import Mode
from ...noise.scale_mixture import ScaleMixture
from ..clusters.proposals import relabel
from .block import Blocks, Rows
from .groups import GrandMean, Groups, Moments, Parameters
from .latents import Latents
from .partition import move_rows, split_or_merge
from .relevance import flip_columns
from .table import MixedTable

#: The search looks at so many rows, and the rest join the clusters that it finds.
MOST_SEARCHED = 2_000
_SKEW_STEPS = np.array([-3, -1, 1, 3])


class MixtureChain:
    """Starts from a ``mode``'s labels and tails, and holds its present state."""

    parameters: Parameters

    def __init__(self, table: MixedTable, mode: Mode, rng: np.random.Generator) -> None:
        assert mode.labels is not None
        self.table, self.rng, self.labels = table, rng, mode.labels.astype(np.int64)
        self.tails = table.noise.chain(mode, {})
        self.tail_values = self.tails.values
        self.relevant = np.ones(len(table.numbers) + len(table.categories), bool)
        allowed = np.flatnonzero(np.isfinite(table.log_shape_prior))
        self.shape, self.spread = allowed[len(allowed) // 2], table.spread.scale
        self.latents = Latents.guessed(table, self.labels, self.weights)
        self.grand_mean = GrandMean(self.weights @ self.latents.values / self.weights.sum())
        moments = Moments.of(
            self.latents.values, self.weights, self.labels, 1e12, self.grand_mean.values
        )
        scatter, count = moments.scatters[:-1].sum(axis=0), len(table) - self.n_components
        self.factors = table.factors.guess(scatter, max(count, 1))
        if not table.spread.is_fixed:
            squares = moments.means[:-1] ** 2 / self.factors.covariance.diagonal()
            self.spread = (self.spread + squares.sum()) / (1 + squares.size)

    @property
    def weights(self) -> np.ndarray:
        """The multiple of its cluster's precision that each row has."""
        return np.ones(len(self.labels)) if self.tails.weights is None else self.tails.weights

    @property
    def freedom(self) -> float:
        """The degrees of freedom of a cluster's precision."""
        return float(self.table.freedoms[self.shape])

    @property
    def tail(self) -> int:
        """The choice of tails, of which 0 is the normal."""
        return int(next(iter(self.tail_values.values()), 0))

    @property
    def n_components(self) -> int:
        """Their present number."""
        return int(self.labels.max()) + 1

    def sweep(self, *, tune: bool = False, holds_labels: bool = False) -> None:
        """Advance the chain."""
        if not holds_labels:
            self._move_labels(tune)
        self.groups = self._groups(self.latents)
        # These two cost most and change least, so once tuned they take turns at random.
        moves = self._move_skews, self._move_relevant
        for move in moves if tune else [moves[self.rng.integers(2)]]:
            move()
        self._move_shapes()
        self.parameters, self.grand_mean = self.groups.draw(self.freedom, self.rng)
        self.frequencies = self._draw_frequencies()
        self._move_spread()
        if self.table.has_latents:
            if not holds_labels and self.n_components > 1:
                self._jump()
            self.latents = self.latents.redrawn(
                self.parameters, self.labels, self.weights, self.rng
            )
        if self.tails.is_due():
            self.tails.update(*self._squares(), self.rng, tune)
            self.tail_values = self.tails.values

    def log_evidence(self) -> float:
        """Approximate the log density of the data given the labels, in the user's units.

        The latent values and the weights are integrated out at the present parameters, and the
        parameters given those (Cheeseman and Stutz, 1996). The result varies from draw to draw.
        """
        table, latents, relevant = self.table, self.latents, self.relevant
        height = self._log_collapsed(self._groups(latents), latents, relevant)
        height += table.log_shape_prior[self.shape] + self.grand_mean.log_occam
        height -= np.log(table.scales) @ (~table.is_latent).sum(axis=0)
        if table.has_latents:
            height += latents.log_masses(self.parameters, self.labels, self.weights)
        if isinstance(noise := table.noise, ScaleMixture):
            squares, counts = self._squares()
            heights = np.append(-squares.sum() / 2, noise.log_likelihoods(squares, counts))
            heights += noise.log_prior[[0, *noise.departures]]
            height += np.logaddexp.reduce(heights) + self.weights @ squares / 2
        told = np.sum(1 / (1 / self.freedom + 1 / np.bincount(self.labels)))
        return float(height + table.factors.log_occam(self.factors, told))

    def log_mass(self) -> float:
        """Approximate the log density of the data, summed over the labellings near this one."""
        sizes = np.bincount(self.labels)
        chances = softmax(self.log_odds(self.latents.values, self.table.levels), axis=1)
        return self.log_evidence() + self.table.prior.log_probability(sizes) + entr(chances).sum()

    def log_odds(self, values: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Return those of each row's being in each component."""
        noise, columns = self.table.noise, []
        logs = np.log(np.column_stack([self.frequencies, np.ones(self.n_components)]))
        for size, own, centre, _, whitener in zip(
            np.bincount(self.labels), logs, *self.parameters, strict=True
        ):
            white = (values - centre) @ whitener.T
            heights = -(squares := np.vecdot(white, white)) / 2
            if self.tail and isinstance(noise, ScaleMixture):
                heights = noise.log_densities(
                    self.tail, squares, np.full(len(white), 1.0 * len(centre))
                )
            heights += (
                self.table.prior.size_weight * np.log(size) + np.log(whitener.diagonal()).sum()
            )
            columns.append(heights + own[levels].sum(axis=1))
        return np.column_stack(columns)

    def medians(self) -> np.ndarray:
        """Return each component's, at its centre's conditional mean."""
        groups = self._groups(self.latents)
        means = np.where(groups.relevant, groups.moments.means[:-1], groups.moments.means[-1])
        return skewed(self.grand_mean.values + means, *self.table.curves_of(self.latents.skews))

    def joins(self) -> np.ndarray:
        """Return each component's cluster."""
        (centres, roots, _), of = self.parameters, self.table.level_category
        at, levels = self.groups.relevant, self.relevant[centres.shape[1] :][of]
        shares, values = self.frequencies[:, levels], self.latents.values[:, at]
        return joined(self.labels, values, centres[:, at], roots[:, at], shares, of[levels])

    def clusters(self) -> np.ndarray:
        """Return each row's cluster."""
        return self.joins()[self.labels]

    def _draw_frequencies(self) -> np.ndarray:
        of, tallies = self.table.level_category, self.tallies()
        if not len(of):
            return np.zeros(tallies.shape)
        is_relevant = self.relevant[len(self.latents.skews) :][of]
        gammas = self.rng.gamma(1 + np.where(is_relevant, tallies, tallies.sum(axis=0)))
        gammas = np.where(is_relevant, gammas, gammas[0])
        return gammas / (gammas @ (of[:, None] == of))

    def tallies(self) -> np.ndarray:
        """Count the rows of each cluster at each level."""
        levels, width = self.table.levels, len(self.table.level_category)
        cells = (self.labels[:, None] * width + levels)[levels >= 0]
        return np.bincount(cells, minlength=self.n_components * width).reshape(
            self.n_components, width
        )

    def _groups(self, latents: Latents) -> Groups:
        moments = Moments.of(
            latents.values, self.weights, self.labels, self.spread, self.grand_mean.values
        )
        return Groups(moments, self.relevant[: len(latents.skews)], self.factors.covariance)

    def _squares(self) -> tuple[np.ndarray, np.ndarray]:
        white = self.latents.whitened(self.parameters, self.labels)
        return np.vecdot(white, white), np.full(len(white), 1.0 * white.shape[1])

    def _move_labels(self, tune: bool) -> None:
        table, (numbers, categories) = (
            self.table,
            np.split(self.relevant, [len(self.latents.skews)]),
        )
        root = np.linalg.cholesky(self.freedom * self.factors.covariance[numbers][:, numbers])
        freedom = self.freedom - len(numbers) + len(root)
        halves = (freedom + 1 + np.arange(len(table) + 1)) / 2
        rows = Rows(
            (self.latents.values - self.grand_mean.values)[:, numbers] @ np.linalg.inv(root).T,
            self.weights,
            np.ascontiguousarray(table.levels[:, categories]),
            table.level_counts[categories],
            1 / self.spread,
            freedom,
            self.freedom < SHARED,
            gammaln(halves) - gammaln(halves - len(root) / 2),
        )
        blocks = Blocks.room_for(table.prior.max_clusters + 2, rows, len(table.level_category))
        self.labels, prior = self.labels.copy(), (table.log_counts, table.prior.size_weight)
        # The number of tries may depend on the state only while the chain is tuned.
        n_tries = 1 + self.n_components if tune and len(table) <= MOST_SEARCHED else 1
        split_or_merge(self.rng, rows, blocks, self.labels, *prior, n_tries)
        move_rows(self.rng, rows, blocks, self.labels, *prior)

    def _log_collapsed(self, groups: Groups, latents: Latents, relevant: np.ndarray) -> float:
        height = groups.log_evidence(self.freedom) + latents.log_terms
        height += log_chance_of_relevant(relevant.sum(), len(relevant))
        if len(self.table.categories):
            apart, together = self._of_categories()
            height += np.where(relevant[len(latents.skews) :], apart, together).sum()
        return float(height)

    def _of_categories(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each category's log evidence with shares for each cluster, and for all."""
        tallies, counts = self.tallies(), self.table.level_counts
        tallies, starts = np.vstack([tallies, tallies.sum(axis=0)]), counts.cumsum() - counts
        logs = np.add.reduceat(gammaln(1 + tallies), starts, axis=1) + gammaln(counts)
        logs -= gammaln(counts + np.add.reduceat(tallies, starts, axis=1))
        return logs[:-1].sum(axis=0), logs[-1]

    def _related_columns(self) -> np.ndarray:
        """Pick a column with those that are correlated with it, which can hardly move alone."""
        covariance = self.groups.covariance
        deviations, column = np.sqrt(covariance.diagonal()), self.rng.integers(len(covariance))
        return abs(covariance[column]) / deviations / deviations[column] > self.rng.random() ** 0.7

    def _move_skews(self) -> None:
        if not len(skews := self.latents.skews):
            return
        skews = skews + self._related_columns() * _SKEW_STEPS[self.rng.integers(4)]
        if skews.min() >= 0 and skews.max() <= 2 * STRAIGHT and (new := self.latents.bent(skews)):
            latents, log_jacobian = new
            groups = self._groups(latents)
            gain = self._log_collapsed(groups, latents, self.relevant) + log_jacobian
            if accepts(
                gain - self._log_collapsed(self.groups, self.latents, self.relevant), self.rng
            ):
                self.latents, self.groups = latents, groups

    def _move_relevant(self) -> None:
        (sizes, priors, masses, _, scatters, _), size = self.groups.moments, len(self.latents.skews)
        if len(relevant := self.relevant.copy()) < 2:
            return
        covariance, of_means = self.groups.covariance, np.log(priors / masses) / 2
        gains = np.full(len(relevant), of_means[:-1].sum() - of_means[-1])
        if len(self.table.categories):
            gains[size:] = np.subtract(*self._of_categories())
        if self.freedom >= SHARED:
            sizes, scatters = sizes[[-1, -1]], np.array([scatters[:-1].sum(axis=0), scatters[-1]])
        stack = np.zeros((len(sizes) + 2, size, size))
        stack[1:-1] = scatters / self.freedom
        counts, uniforms = np.concatenate([[0], sizes, [0]]), self.rng.random(len(relevant))
        flip_columns(uniforms, relevant, gains, stack + covariance, counts, self.freedom - size + 1)
        groups = Groups(self.groups.moments, relevant[:size], covariance)
        if size > 1 and (related := self._related_columns()).sum() > 1:
            other = np.append(relevant[:size] ^ related, relevant[size:])
            rival = Groups(groups.moments, other[:size], covariance)
            gain = self._log_collapsed(rival, self.latents, other)
            if accepts(gain - self._log_collapsed(groups, self.latents, relevant), self.rng):
                relevant, groups = other, rival
        self.relevant, self.groups = relevant, groups

    def _move_shapes(self) -> None:
        """Redraw how alike the clusters' shapes are, and then their common covariance."""
        table, groups = self.table, self.groups
        if len(table.freedoms) > 1:
            heights = groups.log_evidences(table.freedoms) + table.log_shape_prior
            self.shape = (heights + self.rng.gumbel(size=len(heights))).argmax()
        scatter = groups.working_scatter(self.freedom, self.rng)
        parts = [np.flatnonzero(groups.relevant), np.flatnonzero(~groups.relevant)]
        self.factors = table.factors.redrawn(self.factors, scatter, len(table), parts, self.rng)
        self.groups = Groups(groups.moments, groups.relevant, self.factors.covariance)

    def _move_spread(self) -> None:
        if not (prior := self.table.spread).is_fixed:
            centres, _, whiteners = self.parameters
            white = (whiteners @ (centres - self.grand_mean.values)[..., None])[
                :, self.groups.relevant
            ]
            self.spread = (prior.scale + np.vdot(white, white)) / self.rng.chisquare(1 + white.size)

    def _jump(self) -> None:
        """Offer each row another cluster, with new latent values: the present ones hold it back."""
        labels, count, rows = self.labels, self.n_components, np.arange(len(self.labels))
        others = (self.rng.integers(count, size=len(labels)) - labels) % count
        log_odds, offered = self.latents.offer(
            self.parameters, labels, others, self.weights, self.rng
        )
        table = self.table
        logs, levels = np.log(np.column_stack([self.frequencies, np.ones(count)])), table.levels
        log_odds += (logs[others[:, None], levels] - logs[labels[:, None], levels]).sum(axis=1)
        costs = np.full((len(labels), count), np.inf)
        costs[rows, others], costs[rows, labels] = -log_odds, 0.0
        new, log_ratio = relabel(labels, costs, table.prior.size_weight, self.rng)
        if accepts(log_ratio, self.rng):
            values = np.where((new != labels)[:, None], offered, self.latents.values)
            order = new[np.sort(np.unique(new, return_index=True)[1])]
            self.labels, self.latents = renumbered(new), self.latents.at(values)
            self.parameters = Parameters(*(each[order] for each in self.parameters))
            self.frequencies = self.frequencies[order]
