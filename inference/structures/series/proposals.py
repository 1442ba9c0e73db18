"""Propose all the variables of one setting at once, which is how a chain passes between settings.

A slope and a step can explain the same data, so a switch can seldom turn while the changes stay.
The proposal therefore draws them anew, from sums over all partitions. A draw's weight is its
posterior density over its proposal's, so the weights also give the setting's evidence.
"""

from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import betaln, expit, logit

from ....models.series.memory import MEMORIES, N_DRIFTS
from ....models.series.tails import DECAY_PRIOR, log_share_priors, shares
from ...kernels.choices import choose
from ...kernels.heavy_proposal import draw_about, log_density_about
from ..chain.sums import Sums, log_chances, sums_on
from .climbing import with_share
from .lines import lines_of
from .sampler import Draw, Sampler, log_correction
from .series import SKEWED, State
from .variances import best_logs, log_joint

# Each of a proposal's states costs a pass over the changes.
_MOST_MIXED = 16
# The fewest sweeps between two states: of noise, and under a link, where a move may be refused.
_SWEEPS_APART = 2, 5
# Fixed widths make the noise's scale seem better known than it is.
_WIDER_WITH_TAILS = 1.6


def _nearby(own: list[int], size: int) -> np.ndarray:
    """Return the chances of the places on a grid, near each of these. None is out of reach."""
    chances = 0.6 ** np.abs(np.subtract.outer(own, np.arange(size))) + 0.01
    return np.asarray(chances / chances.sum(axis=1, keepdims=True))


class Run:
    """A seeded chain from the peak. Some of its ``draws`` are ``states``, with their sums."""

    def __init__(self, sampler: Sampler, n_states: int, fewest_sweeps: int) -> None:
        # Each setting has its own seed, so that their errors average out.
        series, rng = sampler.series, np.random.default_rng(sampler.series.form)
        self.sampler, self.draws = sampler, [sampler.start(sampler.reference, rng)]
        self.states: list[tuple[Draw, Sums]] = []
        for _ in range(n_states):
            for _ in range(max(fewest_sweeps // n_states, _SWEEPS_APART[bool(series.likelihood)])):
                self.draws.append(sampler.advance(self.draws[-1], rng))
            state = self.draws[-1].state
            given = sampler.sums.pool, sampler.draw_log_odds(state, rng)
            self.states.append((self.draws[-1], sums_on(partial(series.trellis, state), *given)))

    def log_evidence(self) -> float:
        """Bridge between the chain and as many proposals (Meng and Wong, 1996)."""
        proposal, rng = Proposal(self), np.random.default_rng(1)
        drawn = np.array([proposal.log_weight(each) for each in self.draws])
        proposed = np.array([proposal.draw(rng)[1] for _ in drawn])
        finite = np.append(drawn, proposed)[np.isfinite(np.append(drawn, proposed))]

        def imbalance(log: float) -> float:
            return float(expit(proposed - log).sum() - expit(log - drawn).sum())

        return float(brentq(imbalance, finite.min() - 30, finite.max() + 30, xtol=1e-3))


class Proposal:
    """The changes come from one of a run's states, and then each parameter given those before."""

    def __init__(self, run: Run) -> None:
        self._sampler, self._series = run.sampler, run.sampler.series
        states = [(run.sampler.reference, run.sampler.sums)]
        states += [(e.state, sums) for e, sums in run.states[:: 1 + len(run.states) // _MOST_MIXED]]
        form, self._sums = self._series.form, [sums for _, sums in states]
        sizes = [("memory", len(MEMORIES)), ("drift", N_DRIFTS)][: form.memory + 2 * form.drift]
        self._grids = {n: _nearby([getattr(e, n) for e, _ in states], size) for n, size in sizes}
        self._shares = shares(self._series.size)
        counts = (self._shares[:, None] == [each.state.share for each in run.draws]).sum(axis=1)
        self._log_priors = log_share_priors(self._series.size)[self._series.form.tails]
        self._of_shares = (counts + 4 * np.exp(self._log_priors) + 1e-9) / (counts.sum() + 4)
        self._of_shares /= self._of_shares.sum()
        self._references: dict[float, State] = {}
        shapes = np.array([self._shapes_of(each.state) for each in run.draws])
        # A chain that has not moved yet shows no spread.
        self._about = shapes.mean(axis=0), np.where(np.ptp(shapes, 0), shapes.std(axis=0), 1.0)

    def draw(self, rng: Any) -> tuple[Draw | None, float]:
        """Return a draw and its log weight, or None if the prior rules it out."""
        series, which = self._series, rng.integers(len(self._sums))
        state = self._sampler.reference._replace(bounds=self._sums[which].draw(rng))
        for name, chances in self._grids.items():
            state = state._replace(**{name: choose(rng, np.log(chances[which]))})
        if series.form.tails:
            state = state._replace(share=rng.choice(self._shares, p=self._of_shares))
        if series.form.season:
            state = self._sampler.seasons.draw(state, rng)
        state = self._with_shapes(state, draw_about(*self._about, rng))
        if not np.isfinite(series.log_prior_of_shared(state)):
            return None, -np.inf
        return self._weighed(state, None, rng)

    def log_weight(self, draw: Draw) -> float:
        """Return that of any draw of this setting. Its widths are summed out."""
        return self._weighed(draw.state, draw, None)[1]

    def _reference(self, share: float) -> State:
        """Return the peak, with working data and variances that suit a share of wide values."""
        series, state = self._series, self._sampler.reference
        if series.form.tails and share not in self._references:
            self._references[share] = with_share(series, state, share)
        return self._references.get(share, state)

    def _weighed(self, state: State, given: Draw | None, rng: Any) -> tuple[Draw, float]:
        """Weigh a given draw, or else draw the coefficients, the variances and the lines."""
        series, sampler, reference = self._series, self._sampler, self._reference(state.share)
        state, start = state._replace(working=reference.working), reference.logs
        chances = log_chances(self._sums, state.bounds)
        chances += sum(np.log(each[:, getattr(state, name)]) for name, each in self._grids.items())
        total = series.log_constant + series.log_prior(len(state.bounds) - 2)
        total -= np.logaddexp.reduce(chances) - np.log(len(chances))
        if (shapes := self._shapes_of(state)).size:
            total += self._log_prior_of_tails(state) - log_density_about(shapes, *self._about)
        if series.form.season:
            total -= sampler.seasons.log_density(state)
        if series.form.has_coefficients:
            posterior = sampler.coefficients_at(state._replace(logs=start))
            state = state if given else posterior.update(state, rng)
            total += posterior.log_prior_over_density(state)
        given_changes = series.collapsed(state)[:-1]
        logs, _, spreads = best_logs(*given_changes, start)
        spreads *= _WIDER_WITH_TAILS if series.form.tails else 1
        if not given:
            state = state._replace(logs=draw_about(logs, spreads, rng))
        total -= log_density_about(*(each[spreads > 0] for each in (state.logs, logs, spreads)))
        total += log_joint(*given_changes, state.logs) + series.log_prior_of_shared(state)
        draw = Draw(state, given.lines if given else lines_of(series, state, rng))
        return draw, total + log_correction(series, draw)

    def _shapes_of(self, state: State) -> np.ndarray:
        """Return the parameters of the tails, or the dispersion, without bounds."""
        if tails := self._series.form.tails:
            return np.append(logit(state.decay), state.skew if tails == SKEWED else [])
        return np.log([state.dispersion] * self._series.is_dispersed)

    def _with_shapes(self, state: State, shapes: np.ndarray) -> State:
        if self._series.form.tails:
            skew = shapes[1:] if shapes[1:].size else state.skew
            return state._replace(decay=expit(shapes[0].clip(-30, 30)), skew=skew)
        return state._replace(dispersion=np.exp(shapes[0])) if shapes.size else state

    def _log_prior_of_tails(self, state: State) -> float:
        """Return that of `_shapes_of`, and the share's over its proposal."""
        if not (tails := self._series.form.tails):
            return 0.0
        (a, b), at = DECAY_PRIOR, self._shares.searchsorted(state.share)
        total = a * np.log(state.decay) + b * np.log1p(-state.decay) - betaln(a, b)
        total += self._log_priors[at] - np.log(self._of_shares[at])
        precisions = self._series.skew_precisions
        of_skew = (precisions * state.skew**2 + np.log(2 * np.pi / precisions)).sum() / 2
        return float(total - (tails == SKEWED) * of_skew)
