"""The step methods of the regressions."""

from abc import abstractmethod
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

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
from ...likelihoods.skeletons import StepWithLink
from ...likelihoods.structures import UNIT_NOISE
from ...noise.covariance import draw_covariance
from ...noise.normal import Noise
from .collapsed import CollapsedChain
from .disjunct.chain import Chain, dispersed_start, start_with, state_at
from .disjunct.gibbs import NOISE, SLAB, EffectsDraw, update_variances
from .noises import Covariance
from .parts import solve_regression
from .reading import read_disjunct, read_sparse
from .solver import Subsets

_MOST_TERMS_ADDED = 10


class Draw(NamedTuple):
    """A subset, its effects, the root of the noise's covariance, and the model's variances.

    If the effects were normal given the rest, ``means`` is what they were drawn about.
    """

    labels: np.ndarray
    effects: np.ndarray
    root: np.ndarray
    variances: dict[str, Any]
    means: np.ndarray | None = None


class SubsetStep(ResumableStep):
    """A subclass draws the subset with the background integrated out, and this step draws that."""

    _subsets: Any
    _unweighted: Any
    _memory: Mapping[str, int] = MappingProxyType({})

    @abstractmethod
    def advance(self, rng: np.random.Generator) -> Draw:
        """Advance the chain on all but the background."""

    def labelling(self) -> Any:
        """Return the present subset, the effects with those of the background, and the noise.

        Normal effects come with their mirror image, which takes their noise out of an average.
        """
        labels, effects, root, _, means = self._draw
        pairs = [(effects, self._of_background)]
        if means is not None and self._centre is not None:
            pairs.append((2 * means - effects, 2 * self._centre - self._of_background))
        noise = {"sigma": np.linalg.norm(root, axis=1), **self._memory}
        return labels, pairs, noise | self._noise_chain.values

    def move(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Advance the chain, then draw what it integrates out."""
        labels, effects, root, variances, centre = self._draw = self.advance(self.rng)
        rows, terms, rng = self._subsets.rows, self._subsets.terms, self.rng
        self._centre = None if centre is None else rows.background_effects(centre)
        self._of_background = means = rows.background_effects(effects)
        means += rows.background.spread @ rng.standard_normal(means.shape) @ root.T
        predictors, slab = self._subsets.predictors, variances["slab_variance"]
        values = predictors.variables(labels, effects, means) | variances
        if not self._outcome or len(predictors.groupings):  # Only groups matter to a fit's run.
            values |= predictors.scaled_variables(effects, means, root, slab, rng)
        # Where a fit found no memory, its run keeps to none.
        if predictors.memory and (rows.background.filter or not self._outcome):
            white = (rows.response - rows.fitted(effects, means)) / root
            self._memory = {
                "memory_index": predictors.memory.draw(white, rows.background.weights, rng)
            }
            self._unweighted = self._unweighted.with_memory(self._memory["memory_index"])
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


class SparseRegressionStep(StepWithLink, SubsetStep):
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

    def solved_under_link(self, reader: ModelReader) -> Any:
        """Add the bends."""
        found = (
            solve_regression(reader, read_sparse(reader), Noise(), Work(), True).weighed[0].found
        )
        return found.structures, found.solution.candidates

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


class DisjunctStep(StepWithLink, SubsetStep):
    """Collapsed Gibbs sampling of each indicator with its effect, with swap and block moves.

    Its statistic ``conditional_inclusion`` is each predictor's probability of inclusion given all
    else. The mean of that is a more precise estimate than the mean of the indicators. Whole
    categories and links do without it.
    """

    name, read_under_link = "disjunct", staticmethod(read_disjunct)  # type: ignore[assignment]

    def read(self, reader: ModelReader) -> None:
        """Read the model once for all chains."""
        given: Any = self._outcome and self._outcome.structures
        self._subsets = self._unweighted = (
            given.reweighted(None) if given else read_disjunct(reader)
        )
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
        state = dispersed_start(problem, self.rng) if self.dispersed else self._state(point)
        self._chain = Chain(problem, state)

    def resume(self, best: Candidate) -> None:
        """Set up a chain at a scored subset."""
        problem = self._subsets.problem
        self._chain = Chain(problem, start_with(problem, best.labels > 0, self.rng))

    def advance(self, rng: np.random.Generator) -> Draw:
        """Sweep over the predictors, or over whole terms."""
        if self._subsets.terms.is_grouped:
            self._sweep_terms(rng)
        else:
            self._chances = self._chain.advance(rng, self.tune)
        included, effects, _, variances = self._chain.state
        values = {"noise_variance": variances[NOISE], "slab_variance": variances[SLAB]}
        root = variances[[[NOISE]]] ** 0.5
        return Draw(included.astype(np.int64), effects[:, None].copy(), root, values)

    def move(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Add the conditional probabilities."""
        (values, stats), predictors = super().move(), self._subsets.predictors
        if not self._subsets.terms.is_grouped:
            chances = predictors.spread_out(self._chances)
            stats["conditional_inclusion"] = chances + predictors.forced
        return values, stats

    def reweigh(self, weights: np.ndarray | None) -> None:
        """Weigh the rows, and tell the chain."""
        super().reweigh(weights)
        if self._chain:
            self._chain.change_data(self._subsets.problem)

    def _sweep_terms(self, rng: np.random.Generator) -> None:
        """At δ = 0 and with both variances given, the prior is the conjugate one."""
        problem, terms, state = self._subsets.problem, self._subsets.terms, self._chain.state
        labels, (noise, slab) = terms.labels(terms.touched(state.included)), state.variances
        white, held = problem.response[:, None] / noise**0.5, SlabPrior(slab / noise, True)
        chain = CollapsedChain(terms, labels, np.ones(1), held.scale)
        effects = noise**0.5 * _sweep(rng, chain, self._subsets, white, UNIT_NOISE, held)[0]
        self._chain.state = state = state_at(problem, chain.labels, effects[:, 0], (noise, slab))
        update_variances(problem, state, rng)

    def _state(self, point: Point) -> EffectsDraw:
        problem, predictors = self._subsets.problem, self._subsets.predictors
        included = predictors.labels_at(point) > 0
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
