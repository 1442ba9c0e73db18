"""The Markov chain of the default clustering.

Given the latent values and the rows' weights, the clusters' parameters are integrated out while the
labels and all that the clusters share are moved. They are then drawn, to redraw those two.
"""

from dataclasses import replace

import numpy as np
from scipy.special import entr, gammaln, softmax

from ....models.cluster_mixture import GRAND_MEAN_WIDTH
from ....models.components import Normals, Root
from ....models.distributions.cluster_rows import log_chance_of_relevant
from ....models.graphs.cluster_prior import renumbered
from ....models.graphs.contraction import totals_by_label
from ....models.latent_normals import walk
from ....models.overlap import joined
from ....models.skews import skewed
from ...kernels.choices import accepts
from ...noise.normal import Mode
from ...noise.scale_mixture import ScaleMixture
from ..clusters.proposals import relabel
from .block import Rows
from .centres import Line, redraw_line
from .groups import Groups
from .latents import Latents, guess_skews
from .partition import move_labels
from .table import MixedTable

#: The search looks at so many rows, and the rest join the clusters that it finds.
MOST_SEARCHED = 2_000
_SKEW_STEPS = -3, -1, 1, 3
# With so many degrees of freedom, a block has the common covariance.
_SHARED = 1e8


class MixtureChain:
    """Starts from a ``mode``'s labels and tails, with latent values ``like`` another chain's."""

    normals: Normals

    def __init__(
        self, table: MixedTable, mode: Mode, rng: np.random.Generator, like: Latents | None = None
    ) -> None:
        assert mode.labels is not None
        self.table, self.rng, self.labels = table, rng, mode.labels.astype(np.int64)
        self.tails = table.noise.chain(mode, {})
        self.tail_values = self.tails.values
        self.relevant = np.ones(len(table.numbers) + len(table.categories), bool)
        allowed = np.flatnonzero(np.isfinite(table.log_shape_prior))
        self.shape = allowed[len(allowed) // 2]
        skews = guess_skews(table, self.labels, self.weights)
        self.latents = like.bent(skews)[0] if like else Latents.of(table, skews)
        values, weights, count = self.latents.values, self.weights[:, None], self.labels.max() + 1
        means = totals_by_label(self.labels, weights * values, count)
        means /= np.bincount(self.labels, self.weights)[:, None]
        residuals = np.sqrt(weights) * (values - means[self.labels])
        self.factors = table.factors.guess(residuals, max(len(table) - int(count), 1))
        self.root = Root.of(*self.factors[:2], self.relevant_numbers)
        self.line = _line_through(means, self.root, table)

    @property
    def weights(self) -> np.ndarray:
        """The multiple of its cluster's precision that each row has."""
        return np.ones(len(self.labels)) if self.tails.weights is None else self.tails.weights

    @property
    def multiple(self) -> float:
        """That of the shapes' degrees of freedom, or 0."""
        return float(self.table.freedoms[self.shape])

    @property
    def relevant_numbers(self) -> np.ndarray:
        """The first part of ``relevant``. The categories follow."""
        return self.relevant[: len(self.table.numbers)]

    @property
    def tail(self) -> int:
        """The choice of tails, of which 0 is the normal."""
        return int(next(iter(self.tail_values.values()), 0))

    @property
    def n_components(self) -> int:
        """Their present number."""
        return len(self.line.places)

    def sweep(
        self,
        *,
        tune: bool = False,
        holds_labels: bool = False,
        is_greedy: bool = False,
        is_brief: bool = False,
    ) -> None:
        """Advance the chain.

        If ``is_greedy``, it makes every merge that it finds to be a gain, and is no sampler. If
        ``is_brief``, the three moves that cost most and change least take turns at random.
        """
        if not holds_labels:
            self._move_labels(tune, is_greedy)
        groups = self._groups(self.latents)
        moves = self._move_skews, self._move_related, self._move_freedom
        for move in [moves[int(3 * self.rng.random())]] if is_brief else moves:
            groups = move(groups)
        self._draw_normals(self._move_factors(groups))
        self.frequencies = self._draw_frequencies()
        if self.table.has_latents:
            if not holds_labels and self.n_components > 1:
                self._jump()
            self.latents = self.latents.redrawn(
                self.normals, self.factors.noise, self.labels, self.weights, self.rng
            )
        if self.tails.is_due():
            self.tails.update(*self._squares(), self.rng, tune)
            self.tail_values = self.tails.values

    def log_evidence(self) -> float:
        """Approximate the log density of the data given the labels, in the user's units.

        The latent values and the weights are integrated out at the present parameters, and the
        parameters given those (Cheeseman and Stutz, 1996). The result varies from draw to draw.
        """
        table, latents, groups = self.table, self.latents, self._groups(self.latents)
        height = self._log_collapsed(groups, latents, self.relevant) + self._entropy
        height += table.log_shape_prior[self.shape] + self._log_occam - 2 * groups.log_peak
        height -= np.log(table.scales) @ (~table.is_latent).sum(axis=0)
        if table.has_latents:
            height += latents.retraced(self.normals, self.labels, self.weights).log_spans.sum()
        if isinstance(noise := table.noise, ScaleMixture):
            squares, counts = self._squares()
            heights = np.append(-squares.sum() / 2, noise.log_likelihoods(squares, counts))
            heights += noise.log_prior[[0, *noise.departures]]
            height += np.logaddexp.reduce(heights) + self.weights @ squares / 2
        told = np.sum(
            1 / (1 / (groups.freedom(self.multiple) or np.inf) + 1 / np.bincount(self.labels))
        )
        return float(height + table.factors.log_occam(self.factors, groups.relevant, told))

    def log_mass(self) -> float:
        """Approximate the log density of the data, summed over the labellings near this one."""
        sizes = np.bincount(self.labels)
        chances = softmax(self.log_odds(self.latents.values, self.table.levels), axis=1)
        return self.log_evidence() + self.table.prior.log_probability(sizes) + entr(chances).sum()

    def log_odds(self, values: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Return those of each row's being in each component."""
        noise, squares = self.table.noise, self.normals.squares(values)
        heights = -squares / 2
        if self.tail and isinstance(noise, ScaleMixture):
            counts = np.full(squares.size, 1.0 * values.shape[1])
            heights = noise.log_densities(self.tail, squares.ravel(), counts).reshape(squares.shape)
        heights += self.table.prior.size_weight * np.log(np.bincount(self.labels))
        return heights + self.normals.log_peaks + self._log_shares(levels)

    def medians(self) -> np.ndarray:
        """Return each component's, at its centre's conditional mean."""
        groups, ((mean, direction), _, places, spread) = self._groups(self.latents), self.line
        gaps = groups.means - mean - np.outer(places, direction)
        centres = groups.means - gaps / (1 + spread * groups.masses[:, None])
        centres = np.where(groups.relevant, centres, mean)
        return skewed(centres, *self.table.curves_of(self.latents.skews))

    def joins(self) -> np.ndarray:
        """Return each component's cluster."""
        of, values = self.table.level_category, self.latents.values
        levels = self.relevant[values.shape[1] :][of]
        of_levels = self.frequencies[:, levels], of[levels]
        return joined(self.labels, values, self.normals, self.relevant_numbers, *of_levels)

    def clusters(self) -> np.ndarray:
        """Return each row's cluster."""
        return self.joins()[self.labels]

    def relabel(self, labels: np.ndarray) -> None:
        """Take other labels of the same components, and renumber those to match."""
        order = labels[np.sort(np.unique(labels, return_index=True)[1])]
        (centres, shapes, root), self.labels = self.normals, renumbered(labels)
        self.normals = Normals(centres[order], shapes[order], root)
        self.line = self.line._replace(places=self.line.places[order])
        self.frequencies = self.frequencies[order]

    def _log_shares(self, levels: np.ndarray) -> np.ndarray:
        """Return the log probability of each row's levels in each component."""
        logs = np.vstack([np.log(self.frequencies.T), np.zeros(len(self.frequencies))])
        return logs[levels].sum(axis=1)

    def _draw_frequencies(self) -> np.ndarray:
        if not len(of := self.table.level_category):
            return np.zeros((self.n_components, 0))
        is_relevant, tallies = self.relevant[len(self.latents.skews) :][of], self._tallies()
        gammas = self.rng.gamma(1 + np.where(is_relevant, tallies, tallies.sum(axis=0)))
        gammas = np.where(is_relevant, gammas, gammas[0])
        return gammas / (gammas @ (of[:, None] == of))

    def _tallies(self) -> np.ndarray:
        """Count the rows of each cluster at each level."""
        levels, width = self.table.levels, len(self.table.level_category)
        cells = (self.labels[:, None] * width + levels)[levels >= 0]
        return np.bincount(cells, minlength=self.n_components * width).reshape(
            self.n_components, width
        )

    def _groups(self, latents: Latents) -> Groups:
        rows = latents.values, self.weights, self.labels
        return Groups.of(*rows, self.line, self.relevant_numbers, self.root)

    def _squares(self) -> tuple[np.ndarray, np.ndarray]:
        count, size = self.latents.values.shape
        squares = self.normals.squares(self.latents.values)[np.arange(count), self.labels]
        return squares, np.full(count, 1.0 * size)

    def _move_labels(self, tune: bool, is_greedy: bool) -> None:
        table, numbers = self.table, self.relevant_numbers
        categories, freedom = self.relevant[len(numbers) :], _SHARED
        if self.multiple:
            freedom = self.multiple * (np.count_nonzero(numbers) + 1)
        mean, direction = self.line.effects
        white = self.root.whitened(np.concatenate([[direction], self.latents.values - mean]))
        white = white.compress(numbers, axis=1) / freedom**0.5
        levels, counts = table.levels.compress(categories, axis=1), table.level_counts[categories]
        of_prior = 1 / self.line.spread, float(freedom), self.multiple > 0
        rows = Rows(white[1:], self.weights, white[0], levels, counts, *of_prior)
        labels, places = self.labels.copy(), self.line.places[self.labels]
        # The number of tries may depend on the state only while the chain is tuned.
        n_tries = 1 + self.n_components if tune and len(table) <= MOST_SEARCHED else 1
        options = (
            table.log_counts,
            table.prior.size_weight,
            n_tries * (3 if is_greedy else 1),
            is_greedy,
        )
        move_labels(self.rng, rows, len(table.level_category), labels, places, *options)
        places = np.bincount(labels, places) / np.bincount(labels)
        self.labels, self.line = labels, self.line._replace(places=places)

    def _log_collapsed(self, groups: Groups, latents: Latents, relevant: np.ndarray) -> float:
        height = groups.log_evidence(self.multiple) + latents.log_terms
        height += log_chance_of_relevant(relevant.sum(), len(relevant))
        if len(self.table.categories):
            apart, together = self._of_categories()
            height += np.where(relevant[len(latents.skews) :], apart, together).sum()
        return float(height)

    def _of_categories(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each category's log evidence with shares for each cluster, and for all."""
        tallies, counts = self._tallies(), self.table.level_counts
        tallies, starts = np.vstack([tallies, tallies.sum(axis=0)]), counts.cumsum() - counts
        logs = np.add.reduceat(gammaln(1 + tallies), starts, axis=1) + gammaln(counts)
        logs -= gammaln(counts + np.add.reduceat(tallies, starts, axis=1))
        return logs[:-1].sum(axis=0), logs[-1]

    def _related_columns(self) -> np.ndarray:
        """Pick a column with those that are correlated with it, which can hardly move alone."""
        loadings = self.factors.loadings
        loadings = loadings / np.sqrt(1 + np.vecdot(loadings, loadings))[:, None]
        column = int(len(loadings) * self.rng.random())
        related = abs(loadings @ loadings[column]) > self.rng.random() ** 0.7
        related[column] = True
        return related

    def _move_skews(self, groups: Groups) -> Groups:
        if not len(skews := self.latents.skews):
            return groups
        skews = skews + self._related_columns() * _SKEW_STEPS[int(4 * self.rng.random())]
        if self.table.allows(skews):
            latents, gain = self.latents.bent(skews)
            gain += (rival := self._groups(latents)).log_evidence(self.multiple) + latents.log_terms
            if accepts(
                gain - groups.log_evidence(self.multiple) - self.latents.log_terms, self.rng
            ):
                self.latents, groups = latents, rival
        return groups

    def _move_related(self, groups: Groups) -> Groups:
        """Offer the other side to related columns, with their factors' scores integrated out."""
        if not (size := len(groups.relevant)):
            return groups
        relevant = self.relevant.copy()
        relevant[:size] ^= self._related_columns()
        if relevant.any():
            root = Root.of(*self.factors[:2], relevant[:size])
            rival = replace(groups, relevant=relevant[:size], root=root)
            gain = self._log_collapsed(rival, self.latents, relevant)
            if accepts(gain - self._log_collapsed(groups, self.latents, self.relevant), self.rng):
                self.relevant, self.root, groups = relevant, root, rival
        return groups

    def _move_freedom(self, groups: Groups) -> Groups:
        """Redraw how alike the components' shapes are."""
        heights = self.table.log_shape_prior.copy()
        if np.isfinite(heights[1:]).any():
            heights[1:] += groups.log_gains(self.table.freedoms[1:])
        self.shape = (heights + self.rng.gumbel(size=len(heights))).argmax()
        #: Their mean over a run varies less than that of the choices.
        self.shape_chances = np.exp(heights - np.logaddexp.reduce(heights))
        return groups

    def _move_factors(self, groups: Groups) -> Groups:
        """Redraw the common covariance, and the relevance of each column that has no shape."""
        rows, gains = groups.rows, np.full(len(self.relevant), groups.log_shrinkage)
        if self.multiple:
            rows, gains[:] = np.array([groups.working_rows(self.multiple, self.rng)] * 2), np.nan
        if len(self.table.categories):
            gains[len(groups.relevant) :] = np.subtract(*self._of_categories())
        self.factors, self.relevant, self._entropy = self.table.factors.redrawn(
            self.factors, rows, self.relevant, gains, self.rng
        )
        self.root = Root.of(*self.factors[:2], self.relevant_numbers)
        return replace(groups, relevant=self.relevant_numbers, root=self.root)

    def _draw_normals(self, groups: Groups) -> None:
        """Draw the shapes, then the line, and then the centres."""
        root, relevant, prior = self.root, groups.relevant, self.table.spread
        shapes, (effects, variances, places, spread) = (
            groups.draw_shapes(self.multiple, self.rng),
            self.line,
        )
        gaps, effects = root.whitened(groups.means), root.whitened(effects)
        variances, places = variances.copy(), places.copy()
        spread, self._log_occam = redraw_line(
            *(self.rng, gaps, groups.masses, shapes.mT @ shapes, relevant),
            *(effects, variances, places, spread),
            *(self.table.factors.scale, 0.0 if prior.is_fixed else prior.scale),
        )
        self.line = Line(root.coloured(effects), variances, places, spread)
        masses = groups.masses[:, None]
        variance, normals = 1 / (1 / spread + masses), Normals(gaps, shapes, root)
        errors = normals.shaped(self.rng.standard_normal(gaps.shape), np.arange(len(gaps)))
        shifts = (
            places[:, None] * effects[1] + variance * masses * gaps + np.sqrt(variance) * errors
        )
        self.normals = Normals(root.coloured(effects[0] + relevant * shifts), shapes, root)

    def _jump(self) -> None:
        """Offer each row another cluster, with new latent values: the present ones hold it back."""
        labels, count, rows = self.labels, self.n_components, np.arange(len(self.labels))
        others = (self.rng.integers(count, size=len(labels)) - labels) % count
        latents, positions = self.latents, 1 - self.rng.random(self.latents.values.shape)
        offer = walk(latents.cells, self.normals, others, self.weights, positions=positions)
        costs, shares = np.full((len(labels), count), np.inf), self._log_shares(self.table.levels)
        costs[rows, others] = -offer.log_weights
        costs[rows, labels] = -latents.retraced(self.normals, labels, self.weights).log_weights
        new, log_ratio = relabel(labels, costs - shares, self.table.prior.size_weight, self.rng)
        if accepts(log_ratio, self.rng):
            self.latents = latents.at(
                np.where((new != labels)[:, None], offer.values, latents.values)
            )
            self.relabel(new)


def _line_through(means: np.ndarray, root: Root, table: MixedTable) -> Line:
    """Return a start: the principal axis of the whitened means."""
    (count, size), middle = means.shape, means.mean(axis=0)
    gaps = root.whitened(means - middle)
    places = np.linalg.eigh(gaps @ gaps.T)[1][:, -1] * count**0.5
    direction, spread = places @ gaps / count, table.spread.scale
    if not table.spread.is_fixed:
        spread = (spread + np.sum((gaps - np.outer(places, direction)) ** 2)) / (1 + gaps.size)
    variances = GRAND_MEAN_WIDTH**2, (table.factors.scale + direction @ direction) / (1 + size)
    return Line(
        np.array([middle, *root.coloured(direction[None])]), np.array(variances), places, spread
    )
