"""The posterior of a tiny series, by enumeration and dense algebra, with no code of the package.

Each partition's evidence under each setting is a mean over seeded draws from the prior.
"""

from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from scipy import special, stats

MEMORIES = np.array([*np.arange(1, 20) / 20, 0.975, 0.99, 1.0])
MEMORY_PRIOR = [0.75 / 21] * 21 + [0.25]
CUT_PRIOR = 6.0, 2.0
SWITCHES = "likelihood", "slope", "memory", "season", "variances", "tails", "channels", "drift"
_N_DRAWS, _N_DRAWS_OF_RATES = 2_000, 20_000


class Posterior(NamedTuple):
    switches: dict
    inclusion: np.ndarray
    sizes: np.ndarray


def memory_covariance(times, memory):
    """Of one piece's noise, over σ², for each memory."""
    memory = np.reshape(memory, (-1, 1, 1))
    walk = 1 + np.minimum.outer(times, times) - times[0]
    steady = memory ** np.abs(np.subtract.outer(times, times)) / (1 - memory**2 + (memory == 1))
    return np.where(memory == 1, walk, steady)


class _Prior:
    """Draws of what the pieces share. ``data`` holds the model's hyperparameters."""

    def __init__(self, data, times, on, count):
        self.rng, self.times, self.on, self.count = np.random.default_rng(0), times, on, count
        self.is_linked = not (on["likelihood"] or on["slope"] or on["variances"])
        self.is_linked &= on["channels"] < 3 and "X_varying" not in data
        self.varying = stats.zscore(data.get("X_varying", np.ones((len(times), 0))))
        scale = 1 if self.is_linked or on["likelihood"] else 10
        self.slab = data.get("slab_variance", scale / self.rng.chisquare(1, count)) + np.zeros(
            count
        )
        self.waves, self.is_used = np.zeros((len(times), 0)), np.zeros((count, 0))
        kept = self.rng.choice([*MEMORIES[9:-1], *[1.0] * 12], count)
        least = np.maximum(0.1 / len(times), 2 * (1 - kept**2) ** 1.5 / kept / len(times) ** 0.5)
        steps = np.geomspace(least, 8, 24)[self.rng.integers(24, size=count), np.arange(count)]
        unit = data["link_noise"] if on["likelihood"] and on["drift"] else 1
        self.drift = kept, on["drift"] * unit * steps[:, None, None]
        if on["season"]:
            multiples = np.arange(1, data["season_period"] // 2 + 1)
            angles = 2 * np.pi * np.outer(times, multiples) / data["season_period"]
            self.waves = np.hstack([np.cos(angles), np.sin(angles)])
            self.is_used = np.tile(multiples, 2) <= self.rng.choice([1, 2, 4, 12], (count, 1))
        if "X" in data:
            self.waves = np.hstack([self.waves, 2.5 * stats.zscore(data["X"])])
            self.is_used = np.hstack([self.is_used, np.ones((count, data["X"].shape[1]))])

    def drift_root(self, bounds):
        """Return a root of the drift's covariance over σ², for each draw."""
        root, (kept, steps) = np.zeros((self.count, bounds[-1], bounds[-1])), self.drift
        for start, stop in pairwise(bounds) if self.on["drift"] else ():
            own = memory_covariance(self.times[start:stop], kept)
            root[:, start:stop, start:stop] = np.sqrt(steps) * np.linalg.cholesky(own)
        return root

    def line_design(self, bounds, *earlier):
        """Return columns with independent coefficients of variance v1 σ², and each one's piece."""
        places, columns = np.arange(len(self.times)), []
        for piece, (start, stop) in enumerate(pairwise(bounds)):
            inside, (first, last) = (
                (places >= start) & (places < stop),
                self.times[[start, stop - 1]],
            )
            if not self.is_linked:
                columns.append((1.0 * inside, piece))
            elif piece:
                columns.append((1.0 * (places >= start), piece))
            if self.on["slope"]:
                ramp = 2 * (self.times - (first + last) / 2) / (last - first + 1)
                columns.append((inside * ramp, piece))
            columns += [(inside * each, piece) for each in (*self.varying.T, *earlier)]
        design = np.reshape([each for each, _ in columns], (-1, len(places))).T
        return design, [piece for _, piece in columns]


def _normal_evidences(y, times, data, on, partitions):
    prior = _Prior(data, times, on, _N_DRAWS * (5 if on["tails"] == 2 else 1))
    rng, (size, n_channels), count = prior.rng, y.shape, prior.count
    own_sums = np.resize(data.get("channel_prior_sum", data["noise_prior_sum"]), n_channels)
    sums = own_sums if on["channels"] else np.full(n_channels, data["noise_prior_sum"])
    sums = sums * (data["unexplained_share"] if on["channels"] >= 2 else 1)
    noise = sums / rng.chisquare(
        data["noise_prior_count"], (count, n_channels if on["channels"] else 1)
    )
    memory = rng.choice(MEMORIES, count, p=MEMORY_PRIOR) * on["memory"]
    widths, skews = np.ones((count, size, n_channels)), np.zeros((count, 1, n_channels))
    if on["tails"]:
        share = rng.choice(np.geomspace(0.28, 0.6, 7), (count, 1, 1))
        rare = np.geomspace(0.1, 0.28, 9)[:-1]
        rare = rng.choice(rare, share.shape, p=special.softmax(np.log(rare) - 4 * size * rare))
        share = np.where(rng.random(share.shape) < 0.5 * (on["tails"] == 1), rare, share)
        steps = rng.geometric(1 - rng.beta(1, 2, share.shape), widths.shape).clip(0, 6)
        widths = 3.0 ** (steps * (rng.random(widths.shape) < share))
        skews = rng.normal(0, np.sqrt(sums), skews.shape) * (on["tails"] == 2)
    ratios = 2 / rng.chisquare(2, widths.shape) if on["variances"] else np.ones(widths.shape)
    centred, logs = y - y.mean(axis=0), []
    for bounds in partitions:
        total, root = 0.0, np.zeros((count, size, size))
        for start, stop in pairwise(bounds):
            own = memory_covariance(times[start:stop], memory)
            root[:, start:stop, start:stop] = np.linalg.cholesky(own)
        for channel in range(n_channels):
            earlier = (centred / np.sqrt(own_sums)).T[: channel * (on["channels"] == 3)]
            design, pieces = prior.line_design(bounds, *earlier)
            variances = noise[:, channel, None] * ratios[:, : len(bounds) - 1, channel]
            wide, excess = widths[..., channel].copy(), widths[..., channel] - 1
            if on["tails"]:
                wide[:, bounds[1:-1]], excess[:, bounds[1:-1]] = 1, 0
            spreads = wide * np.sqrt(variances).repeat(np.diff(bounds), axis=1)
            factors = [
                root * spreads[:, None],
                design * np.sqrt(prior.slab[:, None] * variances[:, pieces])[:, None],
                prior.waves
                * prior.is_used[:, None]
                * np.resize(data.get("season_scale", 0), n_channels)[channel],
            ]
            factors += [prior.drift_root(bounds) * (spreads / wide)[:, None]] * on["drift"]
            if on["channels"] == 2:
                earlier = centred[:, :channel] * np.sqrt(own_sums[channel] / own_sums[:channel])
                factors.append(earlier + np.zeros((count, 1, 1)))
            factor = np.concatenate(factors, axis=2)
            errors = (
                centred[:, channel] - (root @ (skews[..., channel] * excess)[..., None])[..., 0]
            )
            if prior.is_linked:
                # A flat level leaves the density of the differences.
                factor, errors = np.diff(factor, axis=1), np.diff(errors, axis=1)
            lower = np.linalg.qr(factor.mT, "r").mT
            white = np.linalg.solve(lower, errors[..., None])[..., 0]
            total += (stats.norm.logpdf(white) - np.log(np.abs(lower.diagonal(0, 1, 2)))).sum(
                axis=1
            )
        logs.append(special.logsumexp(total) - np.log(count))
    flat = stats.multivariate_t(shape=np.diag(10 * sums), df=1).logpdf(np.zeros(n_channels))
    return np.array(logs) + prior.is_linked * flat


def _link_evidences(y, times, data, on, partitions):
    prior, name = _Prior(data, times, on, _N_DRAWS_OF_RATES), data["likelihoods"][on["likelihood"]]
    rng, y, logs = prior.rng, y[:, 0], []
    season = (rng.normal(size=prior.is_used.shape) * prior.is_used) @ prior.waves.T
    sizes = data.get("exposure", data.get("trials", np.ones(len(y))))
    rate = y.sum() / sizes.sum()
    shape = 1 / rng.lognormal(-1, 2, (prior.count, 1))
    for bounds in partitions:
        design = prior.line_design(bounds)[0]
        lines = (
            np.sqrt(prior.slab)[:, None]
            * rng.normal(size=(prior.count, design.shape[1]))
            @ design.T
        )
        lines += (prior.drift_root(bounds) @ rng.normal(size=(prior.count, len(y), 1)))[..., 0]
        odds = np.exp((lines + season).clip(-30, 30))
        if name == "bernoulli":
            terms = stats.binom.logpmf(y, sizes, 1 / (1 + (1 / rate - 1) / odds))
        elif name == "poisson":
            terms = stats.poisson.logpmf(y, sizes * rate * odds)
        else:
            terms = stats.nbinom.logpmf(y, shape, shape / (shape + sizes * rate * odds))
        logs.append(special.logsumexp(terms.sum(axis=1)) - np.log(prior.count))
    return np.array(logs)


def posterior(model):
    """Enumerate the settings and the partitions of a model with the prior `CUT_PRIOR`."""
    data = {each.name: each.get_value() for each in model.data_vars}
    data["likelihoods"], times = model.coords["likelihood"], data["elapsed"]
    y, cuts = (
        data["y"].reshape(len(times), -1),
        np.array(list(product([0, 1], repeat=len(times) - 1))),
    )
    partitions = [np.array([0, *(np.flatnonzero(cut) + 1), len(y)]) for cut in cuts]
    of_cuts = special.betaln(CUT_PRIOR[0] + (1 - cuts).sum(axis=1), CUT_PRIOR[1] + cuts.sum(axis=1))
    priors = [
        data.get(f"{n}_switch_prior", np.eye(4)[data.get(f"{n}_switch", 0)]) for n in SWITCHES
    ]
    settings, logs = [], []
    for choices in product(*map(np.flatnonzero, priors)):
        on = dict(zip(SWITCHES, choices, strict=True))
        chances = [prior[choice] for prior, choice in zip(priors, choices, strict=True)]
        if (on["likelihood"] and (on["memory"] or any(choices[4:7]))) or (
            on["memory"] and on["drift"]
        ):
            continue
        chances = np.delete(chances, [2, 4, 5, 6] if on["likelihood"] else [2] * on["drift"])
        evidences = (_link_evidences if on["likelihood"] else _normal_evidences)(
            y, times, data, on, partitions
        )
        settings.append(choices)
        logs.append(np.log(chances).sum() + of_cuts + evidences)
    joint = special.softmax(logs)
    switches = {
        n: np.bincount(each, joint.sum(axis=1), 4)
        for n, each in zip(SWITCHES, np.transpose(settings), strict=True)
    }
    return Posterior(
        switches, joint.sum(axis=0) @ cuts, np.bincount(cuts.sum(axis=1), joint.sum(axis=0))
    )
