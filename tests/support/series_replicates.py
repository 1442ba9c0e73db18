"""A series from its prior, and the sampler's draws given it. See `prior_replicates`."""

import numpy as np

import slabwise as sw
from slabwise.models.series import densities
from slabwise.models.series.memory import (
    DRIFT_MEMORY_PRIOR,
    MEMORIES,
    MEMORY_PRIOR,
    drift_variance,
    least_drifts,
)
from slabwise.models.series.tails import HEAVY_SHARES

from .prior_replicates import draws_of_step

_SIZE = 16
_TIMES, _NO_COUPLING = np.arange(float(_SIZE)), np.zeros((1, 1))


def _series(rng, is_broken, options, draw_values, watched):
    """Broken: the sampler expects a third as many changes."""
    priors = {"slab_variance": 2.0, "cut_prior": (12 + 30 * is_broken, 2), "tolerance": 0}
    model = sw.models.change_points(np.arange(_SIZE) % 4 + 1, **options, **priors)
    # One that was set does not follow the data.
    model["level_centre"].set_value(np.array(3.0))

    def summary(draw):
        others = {key: np.ravel(draw[key])[0] for key in watched}
        return {"pieces": draw["labels"].max(), "last level": np.ravel(draw["trend"])[-1], **others}

    def replicate():
        labels = np.append(0, (rng.random(_SIZE - 1) > rng.beta(12, 2)).cumsum())
        y, truth = draw_values(labels, np.full(_SIZE, 3.0))
        model["y"].set_value(y.astype(float))
        return summary(truth | {"labels": labels}), draws_of_step(model, summary, 6, rng)

    return replicate


def series_with_every_departure(rng, is_broken):
    def draw(labels, centre):
        variance, index = 6 / rng.chisquare(6), rng.choice(22, p=MEMORY_PRIOR)
        skew, share = rng.normal(0, 6**0.5), rng.choice(HEAVY_SHARES)
        variances = densities.draw_variances(rng, np.full(_SIZE, variance), labels, True)
        trend = densities.draw_trend(
            rng, centre, 2 * variances, labels, _TIMES, 1, 0, 6, _NO_COUPLING, 0, 1
        )
        noise = MEMORIES[index], np.zeros(()), skew, share, rng.beta(1, 2), 1, _NO_COUPLING, 0, 1
        y = densities.draw_observed(rng, trend, 1, variances, labels, _TIMES, *noise)
        truth = {
            "noise_variance": variance,
            "memory_index": index,
            "skew": skew,
            "tail_share": share,
        }
        return y, truth | {"trend": trend}

    options = dict.fromkeys(("slope", "memory", "variances", "skew"), True)
    options |= {"likelihood": "student", "noise_prior": (6, 6)}
    return _series(
        rng, is_broken, options, draw, ("noise_variance", "memory_index", "skew", "tail_share")
    )


def overdispersed_series(rng, is_broken):
    def draw(labels, centre):
        rates = centre * np.exp(rng.normal(0, 2**0.5, _SIZE))[labels]
        shape = 1 / (dispersion := rng.lognormal(-1, 2))
        y = rng.negative_binomial(shape, shape / (shape + rates))
        return y, {"trend": rates, "dispersion": dispersion}

    return _series(rng, is_broken, {"likelihood": "negative_binomial"}, draw, ("dispersion",))


def regression_that_changes(rng, is_broken):
    x = rng.normal(size=_SIZE)

    def draw(labels, centre):
        variance, index = 6 / rng.chisquare(6), rng.choice(22, p=DRIFT_MEMORY_PRIOR)
        levels, effects = rng.normal(0, (2 * variance) ** 0.5, (2, _SIZE))[:, labels]
        steps = variance * drift_variance(least_drifts(_SIZE)[index], size := rng.integers(24))
        given = steps + 0 * x, labels, _TIMES, MEMORIES[index], _NO_COUPLING
        mean = centre + levels + effects * (x - x.mean()) / x.std()
        y = rng.normal(mean + densities.draw_drift(rng, None, *given), variance**0.5)
        truth = {"noise_variance": variance, "drift_index": size, "memory_index": index}
        return y, truth | {"trend": centre + levels, "varying_effects": effects / x.std()}

    options = {"likelihood": "normal", "varying": x, "drift": True, "noise_prior": (6, 6)}
    watched = "noise_variance", "drift_index", "memory_index", "varying_effects"
    return _series(rng, is_broken, options, draw, watched)


def correlation_that_changes(rng, is_broken):
    options = {"likelihood": "normal", "piece_correlation": True, "noise_prior": (6, 6)}
    priors = {"slab_variance": 2.0, "cut_prior": (12 + 30 * is_broken, 2)}
    model = sw.models.change_points(rng.normal(size=(_SIZE, 2)), **options, **priors)
    model["level_centre"].set_value(np.zeros(2))
    model["unexplained_share"].set_value(np.ones(2))

    def summary(draw):
        return {
            "pieces": draw["labels"].max(),
            "last level": draw["trend"][-1, 1],
            "last coupling": draw["piece_coupling"][-1, 1, 0],
            "variance": draw["noise_variance"][1],
        }

    def replicate():
        labels = np.append(0, (rng.random(_SIZE - 1) > rng.beta(12, 2)).cumsum())
        variances, coupling = 6 / rng.chisquare(6, 2), np.zeros((_SIZE, 2, 2))
        coupling[:, 1, 0] = rng.normal(0, (2 * variances[1] / 6) ** 0.5, _SIZE)[labels]
        trend = rng.normal(0, (2 * variances) ** 0.5, (_SIZE, 2))[labels]
        y = rng.normal(trend, variances**0.5)
        for each in (trend, y):
            each[:, 1] += coupling[:, 1, 0] * each[:, 0]
        model["y"].set_value(y)
        truth = {"labels": labels, "trend": trend, "piece_coupling": coupling}
        return summary(truth | {"noise_variance": variances}), draws_of_step(model, summary, 6, rng)

    return replicate
