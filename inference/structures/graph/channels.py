"""Several columns whose noise may differ in scale, or be correlated.

Given the root of their covariance, the whitened columns are a problem of the paper's kind.
"""

from dataclasses import replace
from typing import Any, NamedTuple, cast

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
from ...core.candidates import Score
from ...core.model_reader import ModelReader
from ...core.priors import NoisePrior
from ...core.switches import Setting, Switches, Weighed
from ...core.work import Work
from ...noise.covariance import ChannelSetting, draw_covariance
from ...noise.normal import Noise, Outcome
from .evidence import CovariancePrior, normal_terms
from .node_values import NodeValues
from .problem import GraphProblem, Mixing
from .solver import Partitions

# A choice that trails by this much at another's best partition would not catch up at its own.
_HOPELESS = 12.0
# The guess rests on a low quantile, which is about as precise as this share of the rows would be.
_WORTH_OF_A_GUESS = 0.1
# Each round takes its scale from the last one's residuals. The third seldom changes anything.
_MOST_ROUNDS = 4
# A prior worth so many residuals holds a variance at 1 in the kernels that would draw it.
_CERTAIN = 1e9


class Scale(NamedTuple):
    """What a partition's residuals say under one setting.

    ``multiple`` is the prior's most probable, and ``log_shortfall`` turns an evidence at the
    multiple that was used into the sum over all of them.
    """

    root: np.ndarray
    multiple: float
    log_shortfall: float


class Solved(NamedTuple):
    """A setting's problem, without weights, and its outcome.

    If the model weighs its ``channels``, ``scale`` is theirs at the best partition.
    """

    problem: GraphProblem
    outcome: Outcome
    scale: Scale = Scale(np.empty((0, 0)), 1.0, 0.0)
    channels: "Channels | None" = None

    def completed(self, setting: Setting, work: Work) -> "Solved":
        """Take in the rows that could not weigh the settings."""
        return self.channels.with_partial_rows(setting, self, work) if self.channels else self


class Channels:
    """A model's columns, and the priors of their covariance under each setting that it allows."""

    def __init__(self, reader: ModelReader, partitions: Partitions, noise: Noise) -> None:
        self._partitions, self._noise, switches = partitions, noise, Switches(reader)
        # Any other switch has been settled.
        logs = switches.log_priors.get("channels", np.zeros(CORRELATED + 1))
        n_rows = float(reader.data("noise_prior_rows")) if reader.has("noise_prior_rows") else 0.0
        self.settings = {}
        for each in ChannelSetting.read(reader, switches):
            choice, prior = each.prior.choice, each.prior.firmer(n_rows)
            setting = Setting(channels=choice)
            self.settings[choice] = ChannelSetting(setting, logs[choice], prior, each.multiples)
        self._guess = guess = reader.data("noise_prior_root")
        self.y = reader.data("y", gaps=True).astype(float).reshape(-1, len(guess))
        has_covariance = CORRELATED in self.settings
        self._has_partial_gaps = has_covariance and has_partial_gaps(self.y, guess)
        self._offsets = offsets(self.y, guess) * (reader.has("intercept") or not reader.has("X"))
        # Where the guess is y's own covariance, the search starts with one row's worth of it.
        self._first_multiple = 1 / len(self.y) if reader.has("noise_prior_index") else 1.0

    def weighed(self, work: Work) -> list[Weighed[Solved]]:
        """Solve the setting that the guess favours, and those that come near it at its best.

        A covariance is conjugate only to complete rows, so those alone weigh the settings.
        """
        y = self.y
        if self._has_partial_gaps:
            y = np.where(np.isnan(y[:, is_kept(self._guess)]).any(axis=1, keepdims=True), np.nan, y)
        n_rows = min(int(np.isfinite(y).any(axis=1).sum()), MOST_CONTRASTS) * _WORTH_OF_A_GUESS

        def promise(each: ChannelSetting) -> float:
            scatter = n_rows * each.prior.scatter(self._guess.T)
            return each.log_prior + float(each.prior.log_evidence(scatter, n_rows))

        first = max(self.settings.values(), key=promise)
        pilot = self._solve(first, y, work)
        (labels, _, weights), multiple = pilot.outcome.modes[0], pilot.scale.multiple

        def height(each: ChannelSetting) -> float:
            assert labels is not None
            problem = self._integrated(each.times(multiple), y).reweighted(weights)
            score = replace(self._partitions, problem=problem).score(labels)
            scale = _scale(each, multiple, problem, labels, score)
            return each.log_prior + score.log_evidence + scale.log_shortfall

        floor, weighed = height(first) - _HOPELESS if len(self.settings) > 1 else 0.0, []
        for each in self.settings.values():
            solved, log_evidence = pilot, -np.inf
            if each is first or height(each) >= floor:
                solved = pilot if each is first else self._solve(each, y, work)
                log_evidence = solved.outcome.log_evidence + solved.scale.log_shortfall
            weighed.append(Weighed(Setting(each.setting), log_evidence, each.log_prior, solved))
        return weighed

    def with_partial_rows(self, setting: Setting, solved: Solved, work: Work) -> Solved:
        """Solve a setting again on all rows. Under a covariance, their gaps get one seeded draw."""
        (problem, outcome, scale, _), y = solved, self.y
        if not self._has_partial_gaps:
            return solved
        if setting["channels"] == CORRELATED:
            best = outcome.solution.candidates.best
            fitted = problem.restore(best.score.estimates.levels[best.labels])[1]
            y = fitted + filled(y - fitted, scale.root, np.random.default_rng(0))
        return self._solve(self.settings[setting["channels"]], y, work)

    def held(self, root: np.ndarray, y: np.ndarray) -> GraphProblem:
        """Return the problem in which the root is known."""
        return self._whitened(root, y, NoisePrior(_CERTAIN, np.full(is_kept(root).sum(), _CERTAIN)))

    def _solve(self, setting: ChannelSetting, y: np.ndarray, work: Work) -> Solved:
        """Take the scale and solve in turn, since moves are proposed column by column."""
        root, multiple = None, self._first_multiple
        for _ in range(_MOST_ROUNDS):
            problem = self._integrated(setting.times(multiple), y, root)
            outcome = self._noise.solve(replace(self._partitions, problem=problem), work)
            best = outcome.solution.candidates.best
            weighted = cast(Partitions, outcome.structures).problem
            scale = _scale(setting, multiple, weighted, best.labels, best.score)
            # Two nats for the multiple, and one for each correlation, change no proposal.
            is_settled = scale.log_shortfall + np.log(len(setting.multiples)) < 2
            if isinstance(problem.noise, CovariancePrior):
                rows, n = _terms(weighted, best.labels, best.score)
                n_pairs = rows.shape[1] * (rows.shape[1] - 1) / 2
                is_settled &= problem.noise.log_correlation(rows, n) <= n_pairs
                root = scale.root
            if is_settled:
                break
            multiple = scale.multiple
        return Solved(problem, outcome, scale, self)

    def _integrated(
        self, prior: ChannelPrior, y: np.ndarray, root: np.ndarray | None = None
    ) -> GraphProblem:
        root = prior.root if root is None else root
        own = whitening(root) @ prior.root
        if prior.choice == CORRELATED:
            noise: NoisePrior = CovariancePrior(prior.count, (own**2).sum(axis=1), own @ own.T)
        else:
            noise = NoisePrior(prior.count, np.ones(1 if prior.choice == SHARED else len(own)))
        return self._whitened(root, y, noise)

    def _whitened(self, root: np.ndarray, y: np.ndarray, noise: NoisePrior) -> GraphProblem:
        kept, problem = is_kept(root), self._partitions.problem
        assert problem.observe is not None
        mixing = Mixing(whitened(y, root), root[:, kept], self._offsets)
        data, scales = problem.observe(mixing.response), np.diagonal(root)[kept]
        problem = replace(problem, data=data, noise=noise, scales=scales, mixing=mixing)
        return problem.under(problem.choice)


def _terms(problem: GraphProblem, labels: np.ndarray, score: Score) -> tuple[np.ndarray, int]:
    levels, _, slab = score.estimates
    return normal_terms(problem, labels, levels, slab), int(problem.data.degrees_of_freedom.max())


def _scale(
    setting: ChannelSetting, used: float, problem: GraphProblem, labels: np.ndarray, score: Score
) -> Scale:
    rows, n = _terms(problem, labels, score)
    products = setting.prior.scatter(problem.unscaled(rows))
    heights = setting.heights(products, n)
    multiple = float(setting.multiples[heights.argmax()])
    at_used = replace(setting, multiples=np.array([used])).heights(products, n).item()
    root = setting.times(multiple).estimate(products / multiple, n)
    return Scale(root, multiple, float(np.logaddexp.reduce(heights)) - at_used)


class ChannelChain:
    """Gibbs draws of the setting, with the covariance integrated out, and then of its root."""

    def __init__(self, channels: Channels, root: np.ndarray) -> None:
        self._channels, self._first = channels, root
        is_gap = np.isnan(channels.y)[:, is_kept(root)]
        self._is_seen = ~is_gap.all(axis=1)
        self._has_gaps = is_gap[self._is_seen].any()

    def start(self) -> GraphProblem:
        """Go to the fit's root, and return the problem there."""
        #: The model's free variables.
        self.values: dict[str, Any] = {"noise_root": self._first}
        return self._channels.held(self._first, self._channels.y)

    def advance(
        self,
        rng: np.random.Generator,
        problem: GraphProblem,
        state: tuple[np.ndarray, np.ndarray, float],
        weights: np.ndarray | None,
    ) -> GraphProblem:
        """Draw, given the labels, the levels and v1 of a weighted problem. Returns the next one."""
        channels, y, (labels, levels, _) = self._channels, self._channels.y, state
        rows, data = problem.unscaled(normal_terms(problem, *state)), problem.data
        n = len(levels) - problem.graph.n_components
        if isinstance(data, NodeValues):
            n += int(data.present.any(axis=1).sum()) - data.n_flat
        else:
            n += int(data.degrees_of_freedom[0])
        if self._has_gaps:
            roots = np.ones((len(y), 1)) if weights is None else np.sqrt(weights)[:, None]
            fitted = problem.restore(levels[labels])[1]
            drawn = filled(roots * (y - fitted), self.values["noise_root"], rng)
            rows[: len(y)][self._is_seen], y = drawn[self._is_seen], fitted + drawn / roots
        self.values = draw_covariance(list(channels.settings.values()), rows, n, rng)
        is_correlated = self.values["channels_switch"] == CORRELATED
        return channels.held(self.values["noise_root"], y if is_correlated else channels.y)
