"""The step methods of the regressions."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from types import MappingProxyType
from typing import Any

import numpy as np

from ....models.channel_covariance import is_kept, whitening
from ...core.candidates import NEGLIGIBLE_NATS, Candidate
from ...core.model_reader import ModelReader
from ...core.priors import NoisePrior, SlabPrior
from ...core.step import ModelStep, Point
from ...core.structure_step import ResumableStep
from ...core.switches import Switches
from ...core.variances import Hyperpriors
from ...core.work import Work
from ...likelihoods.chain import TUNING
from ...likelihoods.skeletons import StepWithLink
from ...likelihoods.structures import UNIT_NOISE
from ...noise.covariance import draw_covariance
from ...noise.normal import Mode, Noise
from .collapsed import CollapsedChain, sweep_given_variances
from .disjunct.chain import Chain, dispersed_start, start_with, state_at
from .disjunct.features import Features
from .disjunct.gibbs import NOISE, SLAB, EffectsDraw, update_variances
from .disjunct.problem import DisjunctProblem
from .disjunct.subsets import with_delta
from .noises import Covariance
from .parts import solve_regression
from .reading import read_disjunct, read_sparse
from .skew import SkewChain
from .solver import Draw, Subsets

# A dispersed chain starts so many terms away from the best subset.
_MOST_TERMS_ADDED = 10
# A chain that starts under skew first makes so many draws by weighted least squares.
_DRAWS_BEFORE_SKEW = 20


class SubsetStep(StepWithLink, ResumableStep):
    """A subclass draws the subset with the background integrated out, and this step draws that."""

    _subsets: Any
    _unweighted: Any
    _draw: Draw
    _of_background: np.ndarray
    _memory: Mapping[str, int] = MappingProxyType({})
    _skew: SkewChain | None = None
    _of_skew: Mapping[str, Any] = MappingProxyType({})

    @abstractmethod
    def advance(self, rng: np.random.Generator) -> Draw:
        """Advance the chain on all but the background."""

    @abstractmethod
    def adopt(self, draw: Draw) -> None:
        """Put the chain at a draw that was made under skew."""

    def solved_under_link(self, reader: ModelReader) -> Any:
        """Add the bends."""
        solved = solve_regression(reader, self.read_under_link(reader), Noise(), Work(), True)
        return solved.weighed[0].found.structures, solved.weighed[0].found.solution.candidates

    def start(self, point: Point) -> None:
        """Forget the last chain's skew."""
        self._skew = None
        super().start(point)

    def draw(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Try the switch on skew. While that is on, the noise has no heavy tails."""
        if self._under_link or not self._subsets.predictors.skew:
            return super().draw()
        if not (skew := self._skew):
            skew = self._start_skew()
        elif draw := skew.jump(self._subsets, self._draw, self._of_background, self.rng):
            self._draw, self._noise_chain = draw, self._noise.chain(Mode(None), {})
            if not skew.choice:
                self._noise_chain.update(*self.squares(), self.rng, False)
            self.reweigh(self._noise_chain.weights)
            self.adopt(draw)
        values, stats = self.move() if skew.choice else super().draw()
        self._of_skew = skew.variables(self.rng)
        return {**values, **self._noise_chain.values, **self._of_skew}, stats

    def _start_skew(self) -> SkewChain:
        """Start from the choice that the screen found likelier."""
        found = self._subsets.predictors.skew
        self._skew = skew = SkewChain(self._subsets)
        if found.chances[0] >= 0.5:
            if not self._noise_chain.values:  # A fit's run would keep to normal tails.
                self._noise_chain = self._noise.chain(Mode(None), {})
            return skew
        self.reweigh(found.weights)
        for _ in range(_DRAWS_BEFORE_SKEW):
            self.move()
        self._draw = self._draw._replace(root=found.peak.values[:1, None])
        skew.choice, self._noise_chain = found.chances.argmax(), self._noise.chain(Mode(None), {})
        self.reweigh(None)
        for _ in range(TUNING):
            self.move()
        return skew

    @property
    def _is_skewed(self) -> bool:
        return bool(self._skew and self._skew.choice)

    def labelling(self) -> Any:
        """Return the present subset, the effects with those of the background, and the noise.

        Normal effects come with their mirror image, which takes their noise out of an average.
        """
        labels, effects, root, _, means = self._draw
        pairs = [(effects, self._of_background)]
        if means is not None and self._centre is not None:
            pairs.append((2 * means - effects, 2 * self._centre - self._of_background))
        noise = {"sigma": np.linalg.norm(root, axis=1), **self._memory, **self._of_skew}
        return labels, pairs, noise | self._noise_chain.values

    def move(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Advance the chain, then draw what it integrates out."""
        subsets, rng, skew = self._subsets, self.rng, self._skew if self._is_skewed else None
        rows, terms, predictors = subsets.rows, subsets.terms, subsets.predictors
        if skew:
            self._draw, means = skew.advance(
                subsets, self._draw, self._of_background, rng, self.tune
            )
        else:
            self._draw = self.advance(rng)
            means = rows.background_effects(self._draw.effects)
            means += rows.background.spread @ rng.standard_normal(means.shape) @ self._draw.root.T
        (labels, effects, root, variances, centre), self._of_background = self._draw, means
        self._centre = None if centre is None else rows.background_effects(centre)
        slab = variances["slab_variance"] / (1 if subsets.scales_with_noise else root.item() ** 2)
        values = predictors.variables(labels, effects, means) | variances
        if not self._outcome or len(predictors.groupings):  # Only groups matter to a fit's run.
            values |= predictors.scaled_variables(effects, means, root, slab, rng)
        # Where a fit found no memory, its run keeps to none.
        if predictors.memory and (rows.background.filter or not self._outcome):
            fitted = rows.fitted(effects, means)
            if skew:
                index = skew.memory(subsets, fitted[:, 0], root.item(), rng)
            else:
                white = (rows.response - fitted) / root
                index = predictors.memory.draw(white, rows.background.weights, rng)
            self._memory, self._unweighted = (
                {"memory_index": index},
                self._unweighted.with_memory(index),
            )
            self.reweigh(rows.background.weights)
            values |= self._memory
        if len(predictors.groupings):
            self._unweighted = self._unweighted.with_variances(values["group_variance"])
            self.reweigh(rows.background.weights)
        rate = terms.draw_rate(labels, rng)
        return values | {"inclusion_rate": rate}, {"log_prior": terms.log_prior(labels)}

    def squares(self) -> tuple[np.ndarray, np.ndarray]:
        """Measure the residuals of the last draw."""
        draw, rows = self._draw, self._subsets.rows
        return rows.squares(draw.effects, self._of_background, whitening(draw.root))  # type: ignore[no-any-return]

    def reweigh(self, weights: np.ndarray | None) -> None:
        """Weigh the rows."""
        plain = self._unweighted
        self._subsets = plain if weights is None else plain.reweighted(weights)


class SparseRegressionStep(SubsetStep):
    """Adds, drops and swaps terms, with their effects integrated out.

    Chains start from the best subset that `fit` finds, unless ``initvals`` gives another.
    """

    name, read_under_link = "sparse_regression", staticmethod(read_sparse)  # type: ignore[assignment]

    def read(self, reader: ModelReader) -> None:
        """Find the best subset. One draw compiles the kernel before any process is forked."""
        if not (given := self._outcome):
            solved = solve_regression(reader, read_sparse(reader), self._noise, Work(), True)
            self._outcome = solved.weighed[0].found
        subsets: Any = self._outcome.structures.reweighted(None)  # type: ignore[union-attr, arg-type]
        self._covariances: list[Any] = []
        if reader.has("noise_root"):
            # A fit's run keeps to one setting.
            allowed = Covariance.read(reader, Switches(reader))
            self._covariances = [subsets.noise] if given else allowed
        self._subsets = self._unweighted = subsets
        candidates, self._outcome = self.fitted(subsets).solution.candidates, given
        best, nothing = candidates.best, candidates.visit(subsets.nothing, "no structure")
        # From further down, a chain could stay for ever in a mode that has no weight.
        self._nothing_is_a_rival = nothing.log_posterior > best.log_posterior - NEGLIGIBLE_NATS
        self.resume(best)
        self.advance(np.random.default_rng(0))

    def begin(self, point: Point, best: Any) -> None:
        """Choose the first subset. A dispersed one has a few terms added at random."""
        terms, labels = self._subsets.terms, self._subsets.predictors.labels_at(point)
        if self.dispersed or not labels.any():
            from_nothing = self.dispersed and self._nothing_is_a_rival and self.rng.random() < 0.5
            labels = 0 * best if from_nothing else best
        if self.dispersed:
            chosen = terms.touched(labels)
            chosen[
                self.rng.integers(np.count_nonzero(terms.kinds == 0), size=_MOST_TERMS_ADDED)
            ] = True
            labels = terms.labels(chosen)
        self._start_at(labels)

    def resume(self, best: Candidate) -> None:
        """Set up a chain at a scored subset."""
        self._start_at(best.labels)

    def adopt(self, draw: Draw) -> None:
        """Keep the subset and both variances."""
        noise, slab = draw.root[0] ** 2, float(draw.variances["slab_variance"])
        self._chain = CollapsedChain(self._subsets.terms, draw.labels, noise, slab)

    def _start_at(self, labels: np.ndarray) -> None:
        subsets = self._subsets
        _, _, self._root, slab = subsets.evidence(labels)[1]
        noise = np.ones(subsets.noise.width) if self._covariances else self._root.diagonal() ** 2
        self._chain = CollapsedChain(subsets.terms, labels, noise, slab)

    def advance(self, rng: np.random.Generator) -> Draw:
        """Sweep over the terms, and draw the variances."""
        subsets, chain = self._subsets, self._chain
        columns, response, n_terms, _ = subsets.rows.regression
        if not self._covariances:
            noise = subsets.noise.prior
            effects, means = _sweep(rng, chain, subsets, response, noise, subsets.slab)
            variances, slab, _ = chain.variances
            values = {"noise_variance": variances[: len(noise.sums)], "slab_variance": slab}
            return Draw(chain.labels, effects, np.diag(np.sqrt(variances)), values, means)
        # Given the root, the whitened responses are independent, with a variance of 1.
        white = response @ whitening(self._root).T
        both = _sweep(rng, chain, subsets, white, UNIT_NOISE, subsets.slab)
        (effects, means), slab = both @ self._root[:, is_kept(self._root)].T, chain.variances.slab
        rows = np.vstack([response - columns.T @ effects, effects[chain.labels > 0] / slab**0.5])
        values = draw_covariance(self._covariances, rows, n_terms + int(chain.labels.sum()), rng)
        self._root = values["noise_root"]
        return Draw(chain.labels, effects, self._root, values | {"slab_variance": slab}, means)


class DisjunctStep(SubsetStep):
    """Collapsed Gibbs sampling of each indicator with its effect, with swap and block moves.

    Its statistic ``conditional_inclusion`` is each predictor's probability of inclusion given all
    else. The mean of that is a more precise estimate than the mean of the indicators. Whole
    categories and links do without it.
    """

    name, read_under_link = "disjunct", staticmethod(read_disjunct)  # type: ignore[assignment]

    def read(self, reader: ModelReader) -> None:
        """Read the model once for all chains."""
        outcome: Any = self._outcome
        subsets: Any = outcome.structures.reweighted(None) if outcome else read_disjunct(reader)
        if not outcome and (reader.has("bend_table") or reader.has("skew_shape")):
            # The path at δ = 0 is quick, and tells well enough where to look for the other parts.
            rough = replace(subsets, prior=with_delta(subsets.prior, 0.0), refine=False)
            outcome = solve_regression(reader, rough, self._noise, Work(), True).weighed[0].found
            subsets = replace(outcome.structures.reweighted(None), prior=subsets.prior)
        self._subsets = self._unweighted = subsets
        self._best = outcome and outcome.solution.candidates.best
        count = np.count_nonzero(subsets.terms.kinds == 0)
        self._lines = replace(subsets.terms, bounds=subsets.terms.bounds[: count + 1], others=())
        self._chain: Any = None
        if self._subsets.terms.is_grouped:
            return
        self.stats_dtypes_shapes = {  # type: ignore[misc]
            **ModelStep.stats_dtypes_shapes,
            "conditional_inclusion": (np.float32, [len(self._subsets.predictors.scales)]),
        }
        # PyMC's default trace ignores the shape of a statistic, unless its dtype carries it.
        stats = self.stats_dtypes_shapes.items()
        self.stats_dtypes = [{name: np.dtype((kind, tuple(dims))) for name, (kind, dims) in stats}]

    def begin(self, point: Point, best: Any) -> None:
        """Set up a chain."""
        problem = self._subsets.problem
        self._start_at(
            dispersed_start(problem, self.rng) if self.dispersed else self._state(problem, point)
        )

    def resume(self, best: Candidate) -> None:
        """Set up a chain at a scored subset."""
        included = best.labels[: self._subsets.width] > 0
        self._start_at(start_with(self._subsets.problem, included, self.rng))

    def _start_at(self, state: EffectsDraw) -> None:
        """Prefer the best fit if that has bends, since without them a chain can stay far off."""
        subsets, best = self._subsets, self._best
        self._chain, self._features = Chain(subsets.problem, state), Features(subsets)
        if best and best.labels[subsets.width :].any():
            found = best.score.estimates
            effects, slab = found.all_effects(len(best.labels)), found.slab_variance
            labels = np.abs(effects[:, 0]) > subsets.delta
            self.adopt(Draw(labels, effects, found.root, {"slab_variance": slab}))

    def adopt(self, draw: Draw) -> None:
        """Keep all effects and both variances."""
        lines, self._features.effects = np.split(draw.effects[:, 0], [self._subsets.width])
        problem, included = self._features.beside(self._subsets), draw.labels[: len(lines)]
        variances = draw.root.item() ** 2, draw.variances["slab_variance"]
        self._chain.state = state_at(problem, included, lines, variances)
        self._chain.change_data(problem)

    def advance(self, rng: np.random.Generator) -> Draw:
        """Sweep over the bends, and then over the straight lines."""
        self._features.advance(self._subsets, self._chain, partial(self._sweep_lines, rng), rng)
        self._sweep_lines(rng, self.tune)
        (included, effects, _, variances), bends = self._chain.state, self._features.effects
        labels = np.concatenate([included, np.abs(bends) > self._subsets.delta], dtype=np.int64)
        values = {"noise_variance": variances[NOISE], "slab_variance": variances[SLAB]}
        root = variances[[[NOISE]]] ** 0.5
        return Draw(labels, np.concatenate([effects, bends])[:, None], root, values)

    def move(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Add the conditional probabilities."""
        (values, stats), predictors = super().move(), self._subsets.predictors
        if not self._subsets.terms.is_grouped:
            chances = predictors.spread_out(self._draw.labels if self._is_skewed else self._chances)
            stats["conditional_inclusion"] = chances + predictors.forced
        return values, stats

    def reweigh(self, weights: np.ndarray | None) -> None:
        """Weigh the rows, and tell the chain."""
        super().reweigh(weights)
        if self._chain and not self._is_skewed:
            self._chain.change_data(self._features.beside(self._subsets))

    def _sweep_lines(self, rng: np.random.Generator, tune: bool = False) -> None:
        """Whole terms have δ = 0, where with both variances given the prior is conjugate."""
        if not self._lines.is_grouped:
            self._chances = self._chain.advance(rng, tune)
            return
        problem, (included, *_, variances) = self._chain.problem, self._chain.state
        effects = sweep_given_variances(rng, self._lines, included, *problem[:2], *variances)
        self._chain.state = state_at(problem, effects != 0, effects, variances)
        update_variances(problem, self._chain.state, rng)

    def _state(self, problem: DisjunctProblem, point: Point) -> EffectsDraw:
        predictors = self._subsets.predictors
        included = predictors.labels_at(point)[: self._subsets.width] > 0
        given = point["coefficients" if "coefficients" in point else "selected_coefficients"]
        effects = (given * predictors.scales)[predictors.selectable]
        variances = float(point["noise_variance"]), float(point["slab_variance"])
        # PyMC's own start includes every predictor at one large effect, which is slow to leave.
        if np.allclose(effects / (problem.prior.delta + np.sqrt(variances[SLAB])), 1):
            return start_with(problem, np.zeros_like(included), self.rng)
        return state_at(problem, included, effects, variances)


def _sweep(
    rng: np.random.Generator,
    chain: CollapsedChain,
    subsets: Subsets,
    response: np.ndarray,
    noise: NoisePrior,
    slab: SlabPrior,
) -> np.ndarray:
    """Advance a chain on the subsets' predictors, with this response and these priors."""
    columns, _, n_terms, _ = subsets.rows.regression
    of_noise = noise.count, noise.sums, np.full(response.shape[1], float(n_terms))
    # The chain has the rate of inclusion integrated out, and needs no prior for it.
    priors = Hyperpriors(*of_noise, slab.scale, slab.is_fixed, 1.0, 1.0, 0.0)
    return chain.advance(rng, columns, response, priors)
