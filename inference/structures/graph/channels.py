"""Several columns whose noise may differ in scale, or be correlated.

Given the root of their covariance, the whitened columns are a problem of the paper's kind.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....models.channel_covariance import (
    CORRELATED,
    MOST_CONTRASTS,
    SHARED,
    ChannelPrior,
    filled,
    has_partial_gaps,
    is_kept,
    offsets,
    whitened,
    whitening,
)
from ....models.channels import innovation_variances
from ...core.candidates import Candidate
from ...core.model_reader import ModelReader
from ...core.priors import NoisePrior
from ...core.switches import Setting, Switches, Weighed, weigh
from ...core.work import Work
from ...noise.normal import Noise, Outcome
from .evidence import CovariancePrior, normal_terms
from .node_values import NodeValues
from .problem import GraphProblem, Mixing
from .solver import Partitions

# A choice that trails by this much at another's best partition would not catch up at its own.
_HOPELESS = 12.0
# The guess rests on a low quantile, which is about as precise as this share of the rows would be.
_WORTH_OF_A_GUESS = 0.1
# Each round whitens by the last one's residuals. The second seldom changes anything.
_MOST_ROUNDS = 3
# A prior worth so many residuals holds a variance at 1 in the kernels that would draw it.
_CERTAIN = 1e9


class Solved(NamedTuple):
    """A choice's problem, without weights, and its outcome."""

    problem: GraphProblem
    outcome: Outcome


class Channels:
    """A model's columns, and the priors of their covariance under each choice that it allows."""

    def __init__(self, reader: ModelReader, problem: GraphProblem) -> None:
        guess, count = reader.data("noise_prior_root"), float(reader.positive("noise_prior_count"))
        if not np.array_equal(reader.data("noise_prior_sum"), innovation_variances(guess)):
            raise reader.refusal("'noise_prior_sum' was set. Set 'noise_prior_root' in its place")
        self.y = reader.data("y", gaps=True).astype(float).reshape(-1, len(guess))
        self.switches, self._problem, self._guess = Switches(reader), problem, guess
        # Any other switch has been settled.
        self.switches.log_priors = {
            n: v for n, v in self.switches.log_priors.items() if n == "channels"
        }
        self.priors = {
            (choice := each["channels"]): ChannelPrior.of(choice, count, guess)
            for each in self.switches.everything()
        }
        self.has_partial_gaps = CORRELATED in self.priors and has_partial_gaps(self.y, guess)
        self._offsets = offsets(self.y, guess)

    def problem(self, root: np.ndarray, y: np.ndarray, noise: NoisePrior) -> GraphProblem:
        """Return the problem of columns that are whitened by a root."""
        kept, observe = is_kept(root), self._problem.observe
        assert observe is not None
        mixing = Mixing(whitened(y, root), root[:, kept], self._offsets)
        data, scales = observe(mixing.response), np.diagonal(root)[kept]
        return replace(self._problem, data=data, noise=noise, scales=scales, mixing=mixing)

    def held(self, root: np.ndarray, y: np.ndarray) -> GraphProblem:
        """Return the problem in which the root is known."""
        return self.problem(root, y, NoisePrior(_CERTAIN, np.full(is_kept(root).sum(), _CERTAIN)))

    def integrated(
        self, choice: int, y: np.ndarray, root: np.ndarray | None = None
    ) -> GraphProblem:
        """Return the problem of a choice. A ``root`` near the truth serves its moves best."""
        prior = self.priors[choice]
        root = prior.root if root is None else root
        own = whitening(root) @ prior.root
        if choice == CORRELATED:
            return self.problem(root, y, CovariancePrior(prior.count, (own**2).sum(1), own @ own.T))
        return self.problem(
            root, y, NoisePrior(prior.count, np.ones(1 if choice == SHARED else len(own)))
        )

    def root_at(self, choice: int, solved: Solved) -> np.ndarray:
        """Estimate the root from the best partition."""
        problem, best = solved.outcome.structures.problem, solved.outcome.solution.candidates.best
        rows, n = _terms(problem, best)
        return self.priors[choice].estimate(self.priors[choice].scatter(problem.unscaled(rows)), n)

    def weighed(self, partitions: Partitions, noise: Noise, work: Work) -> list[Weighed[Solved]]:
        """Solve the choice that the guess favours, and those that come near it at its best.

        A covariance is conjugate only to complete rows, so those alone weigh the choices.
        """
        y = self.y
        if self.has_partial_gaps:
            y = np.where(np.isnan(y[:, is_kept(self._guess)]).any(axis=1, keepdims=True), np.nan, y)
        n_rows = min(np.isfinite(y).any(axis=1).sum(), MOST_CONTRASTS) * _WORTH_OF_A_GUESS

        def promise(setting: Setting) -> float:
            prior = self.priors[setting["channels"]]
            evidence = prior.log_evidence(n_rows * prior.scatter(self._guess.T), n_rows)
            return float(evidence) + self.switches.log_prior(setting)

        first = max(self.switches.everything(), key=promise)
        pilot = self._solve(first["channels"], y, partitions, noise, work)
        best, weights = pilot.outcome.modes[0].labels, pilot.outcome.modes[0].weights

        def height(setting: Setting) -> float:
            problem = self.integrated(setting["channels"], y).reweighted(weights)
            score = replace(partitions, problem=problem).score(best)
            return score.log_evidence + self.switches.log_prior(setting)

        floor = height(first) - _HOPELESS if len(self.priors) > 1 else 0.0

        def solve(setting: Setting, near: Weighed[Solved] | None) -> tuple[float, Solved]:
            if setting != first and height(setting) < floor:
                return -np.inf, pilot
            choice = setting["channels"]
            solved = pilot if setting == first else self._solve(choice, y, partitions, noise, work)
            return solved.outcome.log_evidence, solved

        return weigh(self.switches, solve, exhaustive=True)

    def with_partial_rows(
        self, weighed: Weighed[Solved], partitions: Partitions, noise: Noise, work: Work
    ) -> Solved:
        """Solve a choice again on all rows. Under a covariance, their gaps get one seeded draw."""
        choice, (_, outcome), y = weighed.setting["channels"], weighed.found, self.y
        if not self.has_partial_gaps:
            return weighed.found
        if choice == CORRELATED:
            best = outcome.solution.candidates.best
            fitted = outcome.structures.problem.restore(best.score.estimates.levels[best.labels])[1]
            y = fitted + filled(
                y - fitted, self.root_at(choice, weighed.found), np.random.default_rng(0)
            )
        return self._solve(choice, y, partitions, noise, work)

    def _solve(
        self, choice: int, y: np.ndarray, partitions: Partitions, noise: Noise, work: Work
    ) -> Solved:
        """Whiten and solve in turn, since moves are proposed column by column."""
        root = None
        for _ in range(_MOST_ROUNDS):
            problem = self.integrated(choice, y, root)
            solved = Solved(problem, noise.solve(replace(partitions, problem=problem), work))
            if not isinstance(problem.noise, CovariancePrior):
                break
            rows, n = _terms(
                solved.outcome.structures.problem, solved.outcome.solution.candidates.best
            )
            # An exact correction of up to a nat for each correlation changes no proposal.
            if problem.noise.log_correlation(rows, n) <= rows.shape[1] * (rows.shape[1] - 1) / 2:
                break
            root = self.root_at(choice, solved)
        return solved


def _terms(problem: GraphProblem, best: Candidate) -> tuple[np.ndarray, float]:
    levels, _, slab = best.score.estimates
    return normal_terms(problem, best.labels, levels, slab), problem.data.degrees_of_freedom.max()


class ChannelChain:
    """Gibbs draws of the choice, with the covariance integrated out, and then of its root."""

    def __init__(self, channels: Channels, setting: Setting, solved: Solved) -> None:
        self._channels, self._first = channels, setting
        self._first_root = channels.root_at(setting["channels"], solved)
        self._is_gap = np.isnan(channels.y)
        self._is_seen = ~self._is_gap[:, is_kept(self._first_root)].all(axis=1)

    def start(self) -> GraphProblem:
        """Go to the fit's choice, and return the problem there."""
        self._setting, self._root = self._first, self._first_root
        return self._channels.held(self._root, self._channels.y)

    @property
    def values(self) -> dict[str, np.ndarray | int]:
        """The model's free variables."""
        return {"noise_root": self._root, **self._channels.switches.values(self._setting)}

    def advance(
        self,
        rng: np.random.Generator,
        problem: GraphProblem,
        state: tuple[np.ndarray, np.ndarray, float],
        weights: np.ndarray | None,
    ) -> GraphProblem:
        """Draw, given the labels, the levels and v1 of a weighted problem. Returns the next one."""
        channels, y, (labels, levels, _) = self._channels, self._channels.y, state
        rows = problem.unscaled(normal_terms(problem, *state))
        is_direct = isinstance(data := problem.data, NodeValues)
        n = (
            data.present.any(axis=1).sum()
            if isinstance(data, NodeValues)
            else data.degrees_of_freedom[0]
        )
        n += len(levels) - problem.graph.n_components
        if is_direct and self._is_gap[self._is_seen].any():
            roots = np.ones((len(y), 1)) if weights is None else np.sqrt(weights)[:, None]
            fitted = problem.restore(levels[labels])[1]
            drawn = filled(roots * (y - fitted), self._root, rng)
            rows[: len(y)][self._is_seen], y = drawn[self._is_seen], fitted + drawn / roots
        options = [
            (each, channels.priors[each["channels"]]) for each in channels.switches.everything()
        ]
        scatters = [prior.scatter(rows) for _, prior in options]
        heights = [
            channels.switches.log_prior(setting) + prior.log_evidence(scatter, n)
            for (setting, prior), scatter in zip(options, scatters, strict=True)
        ]
        chosen = int(np.argmax(heights + rng.gumbel(size=len(heights))))
        self._setting, prior = options[chosen]
        self._root = prior.draw(scatters[chosen], n, rng)
        return channels.held(self._root, y if prior.choice == CORRELATED else channels.y)
