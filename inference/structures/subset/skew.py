"""A regression under skewed noise: how likely that is, and the moves of a chain."""

from typing import Any, NamedTuple

import numpy as np

from ...composed.stand_ins import EffectsChain, Rest
from ...composed.subset_moves import EffectPrior
from ...kernels.choices import accepts, choose
from ...kernels.heavy_proposal import draw_about, log_density_about
from ...likelihoods.scales import Peak, walk
from ...noise.mixing import WORTH_KEEPING
from ...noise.normal import Outcome
from ...noise.skew import Errors, Skew
from .solver import Draw, Subsets
from .values import Values

# A skew too faint to show in so many rows moves no mean.
_MOST_SCREENED = 20_000
# The first fit leaves out residuals of so many times the width of their central 80%, as blunders.
_GROSS = 20.0
# Least squares, and then twice weighted by the variances of the last fit.
_ROUNDS = 3
# Where the screen leaves the switch in no doubt, a chain tries it once in so many draws.
_SURE, _PACE_IF_SURE = 0.99, 32
# A stand-in needs a proper prior, and beside any data this precision is none.
_ALMOST_FLAT = 1e-30


class Screened(NamedTuple):
    """Each choice's probability at the best subset, the ``peak`` when on, and σ when off.

    Least squares with the ``weights`` finds the mean under that skew.
    """

    skew: Skew
    chances: np.ndarray
    peak: Peak
    sigma: float
    weights: np.ndarray


def screen_skew(skew: Skew, outcome: Outcome) -> Screened:
    """Compare the two noises, each at its own effects: heavy tails follow the bulk alone."""
    subsets: Any = outcome.structures
    best, rows = outcome.solution.candidates.best, subsets.rows
    few: Any = slice(None)
    if rows.count > _MOST_SCREENED:
        few = np.random.default_rng(0).choice(rows.count, _MOST_SCREENED, replace=False)

    def errors_at(weighted: Subsets, estimates: Any) -> Errors:
        effects = estimates.all_effects(len(best.labels))
        fitted = rows.fitted(effects, weighted.rows.background_effects(effects))
        return _errors(skew, subsets, fitted[:, 0])

    estimates = subsets.evidence(best.labels)[1]
    errors = errors_at(subsets, estimates)
    sigma, of_off = skew.when_off(Errors(*(e[few] for e in errors)), estimates.root.item())
    weights = 1.0 * (np.abs(errors.noise) <= _GROSS * np.ptp(np.quantile(errors.noise, [0.1, 0.9])))
    is_plain, values = rows.background.weights is None, None
    for count in range(_ROUNDS):
        if count or not is_plain:
            weighted = subsets.reweighted(weights)
            errors = errors_at(weighted, weighted.evidence(best.labels)[1])
        if values is None:
            spread = np.sqrt(weights @ errors.noise**2 / len(weights))
            values = np.array([max(spread, sigma / 2), 1, 1, 1])
        peak, chances = skew.when_on(Errors(*(each[few] for each in errors)), values, of_off)
        skewed = errors.skewed(1 + int(chances[1:].argmax()), values := peak.values)
        weights = skewed.trust(errors.noise / values[0]) / skewed.variances
        if is_plain and chances[0] > 1 - WORTH_KEEPING:
            break
    return Screened(skew, chances, peak, sigma, weights)


def _errors(skew: Skew, subsets: Subsets, fitted: np.ndarray) -> Errors:
    noise = subsets.rows.background.innovations(subsets.rows.response[:, 0] - fitted)
    return Errors(noise, fitted + (subsets.predictors.origin - skew.centre))


class SkewChain:
    """The switch's ``choice`` and the ``shape``. While it is on, this moves all the effects too.

    The mean then sets each row's variance, so no effect can be integrated out.
    """

    def __init__(self, subsets: Any) -> None:
        self._found, self._values = subsets.predictors.skew, Values(subsets)
        self._skew, peak = self._found.skew, self._found.peak
        self.choice, self.shape, self._stride = 0, peak.values[1:], peak.stride
        self._proposal = np.log(self.shape), np.linalg.inv(peak.precision).diagonal()[1:] ** 0.5
        self._pace = _PACE_IF_SURE if self._found.chances.max() > _SURE else 1
        self._count, self._scales = 0, np.ones(len(subsets.rows.background.precisions))
        self._term = EffectsChain(subsets.terms, self._prior_of)

    def variables(self, rng: np.random.Generator) -> dict[str, Any]:
        """Return the free variables. While the switch is off, the shape has its prior."""
        shape = self.shape if self.choice else rng.lognormal(0, self._skew.prior.sigma[1:])
        return {"skew_switch": self.choice, "skew_shape": shape}

    def jump(self, subsets: Subsets, draw: Draw, background: np.ndarray, rng: Any) -> Draw | None:
        """Offer another choice, with a shape near the peak and σ in the proportion of the fits."""
        self._count += 1
        if self._count % self._pace:
            return None
        choice, logs = (self.choice + rng.integers(1, 3)) % 3, draw_about(*self._proposal, rng)
        ratio = self._found.peak.values[0] / self._found.sigma
        root = draw.root * ratio ** (bool(choice) - bool(self.choice))
        errors = _errors(self._skew, subsets, subsets.rows.fitted(draw.effects, background)[:, 0])
        of_sigma = self._sigma_density(subsets, draw, background)

        def height(choice: int, sigma: float, shape: np.ndarray) -> float:
            values = np.append(sigma, shape)
            total = self._skew.height(errors, choice, values) + of_sigma(np.log(sigma))
            if choice:
                total += self._skew.prior.log_density(np.log(values))[1:].sum()
                total -= log_density_about(np.log(shape), *self._proposal)
            return float(total)

        before = height(self.choice, draw.root.item(), self.shape)
        if not accepts(height(choice, root.item(), np.exp(logs)) - before, rng):
            return None
        self.choice, self.shape = choice, np.exp(logs)
        return draw._replace(root=root)

    def advance(
        self, subsets: Any, draw: Draw, background: np.ndarray, rng: Any, tune: bool
    ) -> tuple[Draw, np.ndarray]:
        """Move the effects, the slab's variance, and then σ with the shape."""
        sigma, slab = draw.root.item(), draw.variances["slab_variance"]
        unit = sigma if subsets.scales_with_noise else 1.0
        self._scales = sigma * subsets.rows.background.precisions.clip(_ALMOST_FLAT) ** -0.5
        values, noise = np.append(draw.effects, background), np.append(sigma, self.shape)
        values = self._term.advance(values, unit * slab**0.5, self._rest(subsets, noise), rng, tune)
        if not subsets.slab.is_fixed:
            density, count = self._values.slab_density(values)
            shift, stride = 2 * np.log(unit), 4 / np.sqrt(2 * count + 1)
            slab = walk(slab, subsets.slab, lambda logs: density(logs + shift), stride, rng)[0]
        effects, background = self._values.split(values)
        draw = Draw(self._values.labels(values), effects, draw.root, {"slab_variance": slab})

        errors = _errors(self._skew, subsets, self._values.linear(values))
        of_sigma = self._sigma_density(subsets, draw, background)

        def height(logs: np.ndarray) -> float:
            return float(self._skew.height(errors, self.choice, np.exp(logs)) + of_sigma(logs[0]))

        noise = walk(noise, self._skew.prior, height, self._stride, rng)[0]
        self.shape, draw.variances["noise_variance"] = noise[1:], noise[0] ** 2
        return draw._replace(root=noise[:1, None]), background

    def memory(self, subsets: Any, fitted: np.ndarray, sigma: float, rng: Any) -> int:
        """Draw a choice of autocorrelation."""
        memory, values = subsets.predictors.memory, np.append(sigma, self.shape)
        heights = [
            self._skew.height(
                _errors(self._skew, subsets.with_memory(at), fitted), self.choice, values
            )
            + each.log_jacobian
            for at, each in enumerate(memory.filters)
        ]
        return int(choose(rng, memory.log_prior + heights))

    def _prior_of(self, spread: float) -> EffectPrior:
        return self._values.prior(spread, self._scales)

    def _rest(self, subsets: Subsets, noise: np.ndarray) -> Rest:
        columns, background, sigma = self._values.columns, subsets.rows.background, noise[0]
        filtered = background.innovations(columns.T).T

        def at(values: np.ndarray) -> tuple[Any, np.ndarray]:
            errors = _errors(self._skew, subsets, self._values.linear(values))
            return errors.skewed(self.choice, noise), errors.noise / sigma

        def density(values: np.ndarray) -> float:
            skewed, standard = at(values)
            return float(skewed.log_densities(standard).sum())

        def gradient(values: np.ndarray) -> np.ndarray:
            skewed, standard = at(values)
            by_noise, by_rise = skewed.slopes(standard)
            return np.asarray(columns @ by_rise - filtered @ by_noise) / sigma

        def curvature(values: np.ndarray) -> np.ndarray:
            skewed, standard = at(values)
            scaled = filtered * np.sqrt(skewed.weights(standard)) / sigma
            return np.asarray(scaled @ scaled.T)

        return Rest(density, gradient, curvature)

    def _sigma_density(self, subsets: Subsets, draw: Draw, background: np.ndarray) -> Any:
        """Return the density of log σ from its prior, and from the effects that scale with it."""
        prior, precisions = self._skew.noise_prior, subsets.rows.background.precisions
        count = prior.count + np.count_nonzero(precisions)
        squares = prior.sums.item() + precisions @ background[:, 0] ** 2
        if subsets.scales_with_noise:
            count += np.count_nonzero(draw.effects)
            squares += (draw.effects**2).sum() / draw.variances["slab_variance"]
        return lambda log: -count * log - squares * np.exp(-2 * log) / 2
