"""The PyMC variables of a series. A part that is off follows its prior, and has no effect."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..backgrounds.linear import EFFECT_SIGMA
from ..defaults import follow
from ..distributions.by_kernel import add_by_kernel
from ..distributions.kernel_op import KernelOp
from ..distributions.variance import Variance
from ..graphs.graph import Graph
from ..laplacian_priors import Priors, noise_of_nodes
from ..likelihoods import WITH_LINK
from ..likelihoods.base import LINK_NAMES
from ..switches import OFF_AND_ON, add_switch
from . import data_type, densities
from .beside import PREDICTORS
from .lines import LEVEL_OVER_JUMP
from .memory import (
    DRIFT_MEMORY_PRIOR,
    MEMORIES,
    MEMORY_PRIOR,
    N_DRIFTS,
    drift_variance,
    least_drifts,
    wandering,
)
from .season import RUNGS, numbered
from .tails import DECAY_PRIOR, log_share_priors, shares
from .wishes import CHANGING, COUPLED, GROWING, OF_NOISE, USUAL_LIKELIHOODS, Wishes

#: The variables and dimensions that the user's labels may not name.
SERIES_NAMES = LINK_NAMES | frozenset(
    """segments coarse_labels trend piece_variance level_centre elapsed tolerance resolution skew
    tail_share_index tail_decay
    memory memory_index harmonic season_coefficients season_period season_scale
    season_rung season_harmonics spread lower upper season count_unit likelihood variance_terms
    channel_variance channel_prior_sum channel_coupling earlier_channel unexplained_share
    piece_coupling noise_reach setting piece drift drift_index drift_memory drift_variance
    link_noise calendar_period calendar X covariate_mean covariate_scale covariate_effects
    X_varying varying_mean varying_scale varying_effects category_level
    category_code""".split()  # noqa: SIM905
)
# Skew must earn ten to one over heavy tails, and so must a second season, and a covariance that
# changes. A steady one already pays for its many parameters. A drift needs no such odds, since its
# prior has no sizes that would not show. With them, it would be cut into steps.
_ODDS = {
    "tails": (100, 10, 1),
    "season": (100, 10, 1),
    "channels": (100, 10, 10, 1),
    "drift": (1, 1),
}


def add_series(
    wishes: Wishes, priors: Priors, graph: Graph, times: np.ndarray, calendar: np.ndarray
) -> None:
    """Add every variable, to a model that has ``y`` and the columns beside it."""
    model = pm.modelcontext(None)
    y, dims = model["y"], model.named_vars_to_dims["y"]
    shape = y.get_value(borrow=True).shape
    priors.add_cuts(graph, "auto", dims[0])
    labels, elapsed = model["labels"], pm.Data("elapsed", times, dims=dims[0])
    code, unit, dispersion = _add_likelihood(wishes.likelihoods)
    is_normal = pt.eq(code, 0)
    on = {"drift": _add_switch("drift", wishes.choices["drift"], None)}
    conditions = dict.fromkeys(OF_NOISE, is_normal) | {"memory": is_normal & pt.eq(on["drift"], 0)}
    if len(wishes.likelihoods) > GROWING and wishes.choices["season"][0] == 0:
        on["season"] = _add_season_switch(pt.eq(model["likelihood_switch"], GROWING))
    on |= {
        n: _add_switch(n, e, conditions.get(n)) for n, e in wishes.choices.items() if n not in on
    }
    size_names = [name for name in ("exposure", "trials") if name in model]
    sizes = pt.shape_padright(model[size_names[0]], len(dims) - 1) if size_names else 1.0
    may = {name: max(each) for name, each in wishes.choices.items()}

    resolution = _add_resolution(wishes.rounding, shape, dims[1:])
    own_sigma, noise_sums, coupling = _add_channels(wishes, priors, graph, on["channels"], dims[1:])
    variance = pt.broadcast_to(own_sigma**2, shape)
    if may["variances"]:
        kernels = densities.variances_logp, densities.draw_variances
        variance = add_by_kernel(
            "piece_variance", *kernels, variance, labels, on["variances"], dims=dims
        )

    is_changing = pt.eq(on["channels"], CHANGING)
    is_linked = is_normal * pt.eq(on["slope"] + on["variances"] + on["varying"] + is_changing, 0)
    slab = _add_slab(priors, pt.switch(is_normal - is_linked.astype(int), LEVEL_OVER_JUMP, 1.0))
    centre = follow(
        "level_centre", data_type.centres, "y", "count_unit", *size_names, dims=dims[1:] or None
    )
    of_levels = slab * pt.switch(is_normal, variance, 1.0)
    if may["channels"] == CHANGING:
        sums = model["channel_prior_sum" if "channel_prior_sum" in model else "noise_prior_sum"]
        shares, axes = is_changing * np.tri(shape[1], k=-1) / sums, (*dims, "earlier_channel")
        coupling += _add_piece_effects("piece_coupling", of_levels[..., None] * shares, axes)
    trend = mean = add_by_kernel(
        *("trend", densities.trend_logp, densities.draw_trend, pt.broadcast_to(centre, shape)),
        *(of_levels, labels, elapsed, on["slope"], is_linked),
        *(noise_sums, coupling, code, unit),
        dims=dims,
    )
    memory, drift, wanders = _add_memory(may, on, code, variance, coupling, dims)
    effects, seasons = 0.0, []
    if may["season"] or may["covariates"]:
        sums = "channel_prior_sum" if "channel_prior_sum" in model else "noise_prior_sum"
        scale = follow("season_scale", data_type.spreads, "y", sums, dims=dims[1:] or None)
        # On the scale of a link, a harmonic is a factor of e or so.
        scale = pt.switch(is_normal, scale, 1.0)
        effects = _add_covariates(scale, dims[1:]) if may["covariates"] else effects
        for number in range(may["season"]):
            period = _add_period(number, wishes.periods, times[-1] + 1, calendar)
            seasons += _add_season(number, period, on["season"], scale, dims[1:])
    if may["varying"]:
        effects += _add_varying(of_levels, dims)
    if may["season"] or may["covariates"] or may["varying"] or may["drift"]:
        parts = drift, effects, elapsed, coupling, code, unit, *seasons
        mean = KernelOp(densities.fitted_values, len(dims))(trend, *parts)
    model.add_coord("component", [0])
    level = mean.mean(axis=0)
    pm.Deterministic("level", level[..., None], dims=(*dims[1:], "component"))
    pm.Deterministic("deviation", (mean - level).T, dims=dims[::-1])
    sigma = KernelOp(densities.noise_scale, own_sigma.ndim)(
        own_sigma, mean, dispersion, coupling, code, unit
    )
    sigma = pm.Deterministic("sigma", sigma, dims=dims[1:] if own_sigma.ndim else None)

    tails = _add_tails(may["tails"], on["tails"], noise_sums, dims[1:])
    reach = follow("noise_reach", data_type.reach, "y") if may["tails"] else np.inf
    of_link = dispersion, coupling, code, unit
    noise = sigma, variance, labels, elapsed, memory, resolution, *tails, *of_link, reach, sizes
    add_by_kernel(
        "obs", densities.observed_logp, densities.draw_observed, mean, *noise, observed=y, dims=dims
    )
    if may["memory"]:
        # It is a potential, which as such would have PyMC warn at every predictive draw.
        overlap = densities.overlap_logp, densities.draw_overlap, np.float64(0)
        add_by_kernel("memory_overlap", *overlap, mean, *noise, data=(y,))
    values = y / sizes - mean + trend + is_normal * drift
    _add_tolerance(wishes.tolerance, (values, labels, elapsed, on["slope"]), wanders, dims)


def _add_switch(name: str, choices: list[int], only_if: Any) -> Any:
    if len(choices) == 1:
        return add_switch(name, choices[0])
    odds = np.array(_ODDS.get(name, OFF_AND_ON))
    odds = odds * np.isin(range(len(odds)), choices)
    if only_if is None:
        return add_switch(name, None, odds / odds.sum())
    rule = partial(data_type.chances_of_noise, odds / odds.sum())
    return add_switch(name, None, rule, only_if=only_if)


def _add_season_switch(is_needed: Any) -> Any:
    """Add one that is open, but not off where a season ``is_needed``."""
    odds = np.array(_ODDS["season"])
    prior = pm.Data("season_switch_prior", odds / odds.sum(), dims="season_switch_choice")
    prior = prior * pt.switch(is_needed, np.arange(len(odds)) > 0, 1)
    return pm.Categorical("season_switch", prior / prior.sum())


def _add_likelihood(names: tuple[str, ...]) -> tuple[Any, Any, Any]:
    """Return the likelihood's code, the unit of its values, and its dispersion."""
    model, kinds = pm.modelcontext(None), [WITH_LINK[name] for name in names[1:]]
    model.add_coords({"likelihood": names, "variance_term": ("mean", "per_size", "dispersed")})
    terms = np.array([(0, 0, 0), *(kind.variance_function for kind in kinds)], float)
    pm.Data("variance_terms", terms, dims=("likelihood", "variance_term"))
    if names[:GROWING] == USUAL_LIKELIHOODS:
        unit = follow("count_unit", data_type.count_unit, "y")
        choice = add_switch("likelihood", None, partial(data_type.likelihood_chances, len(names)))
        unit = pt.switch(unit, unit, 1.0)
    else:
        unit = pm.Data("count_unit", float(bool(kinds)))
        choice = add_switch("likelihood", len(kinds) if len(kinds) < 2 else None, (0, *OFF_AND_ON))
    prior = next((kind.dispersion_prior for kind in kinds if kind.dispersion_prior), None)
    codes = pt.constant([["normal", *WITH_LINK].index(name) for name in names])
    return codes[choice], unit, prior.add("dispersion") if prior else pt.constant(1.0)


def _add_resolution(rounding: Any, shape: tuple[int, ...], channels: tuple[str, ...]) -> Any:
    if rounding is None or rounding is True:
        rule = partial(data_type.resolutions, bool(rounding))
        return follow("resolution", rule, "y", dims=channels or None)
    return pm.Data("resolution", np.full(shape[1:], float(rounding)), dims=channels or None)


def _add_channels(
    wishes: Wishes, priors: Priors, graph: Graph, switch: Any, channels: tuple[str, ...]
) -> tuple[Any, Any, Any]:
    """Return the scale of what each channel adds, the b of its prior, and the coupling."""
    model, choices = pm.modelcontext(None), wishes.choices["channels"]
    count = pm.Data("noise_prior_count", priors.noise_parameters(np.ones(1))[0])
    guess = partial(_noise_sums, priors, graph)
    sources = "y", "resolution", *(name for name in PREDICTORS.values() if name in model)

    def add_variance(name: str, sums: Any, dims: Any = None) -> Any:
        return Variance(f"{name}_variance", alpha=count / 2, beta=sums / 2, dims=dims)

    coupling = pt.constant(np.zeros((1, 1)))
    if choices == [0]:
        sums = follow("noise_prior_sum", partial(_mean_of, guess), *sources)
        return pt.sqrt(add_variance("noise", sums)), sums, coupling
    name = "channel" if 0 in choices else "noise"
    sums = follow(f"{name}_prior_sum", guess, *sources, dims=channels)
    if COUPLED in choices or CHANGING in choices:
        model.add_coord("earlier_channel", range(len(sums.get_value())))
        if COUPLED in choices:
            ratios, axes = pt.sqrt(sums[:, None] / sums), (*channels, "earlier_channel")
            coupling = pt.eq(switch, COUPLED) * pm.Normal("channel_coupling", 0, ratios, dims=axes)
        left = follow("unexplained_share", data_type.unexplained, "y", dims=channels)
        sums = sums * left ** pt.ge(switch, COUPLED)
    variance = add_variance(name, sums, channels)
    if 0 in choices:
        shared = follow("noise_prior_sum", np.mean, "channel_prior_sum")
        variance = pt.switch(switch, variance, add_variance("noise", shared))
        sums = pt.switch(switch, sums, shared)
    return pt.sqrt(variance), sums, coupling


def _noise_sums(priors: Priors, graph: Graph, y: Any, steps: Any, *predictors: Any) -> np.ndarray:
    y = data_type.adjusted(y, *predictors)
    guesses = data_type.noise_sums(partial(noise_of_nodes, graph), y, steps)
    return priors.noise_parameters(guesses)[1]


def _mean_of(rule: Any, *data: np.ndarray) -> Any:
    return rule(*data).mean()


def _add_slab(priors: Priors, factor: Any) -> Any:
    pm.Data("spike_variance", 0.0)
    scale, is_fixed = priors.slab_parameters(1.0)
    if is_fixed:
        return pm.Data("slab_variance", scale)
    return pm.InverseGamma("slab_variance", 0.5, factor * pm.Data("slab_scale", scale) / 2)


def _add_memory(
    may: dict[str, int], on: dict[str, Any], code: Any, variance: Any, coupling: Any, dims: Any
) -> tuple[Any, Any, Any]:
    """Return the noise's memory, the drift, and how much the two together wander."""
    model, memory = pm.modelcontext(None), pt.constant(0.0)
    if not (may["memory"] or may["drift"]):
        return memory, 0.0, 0.0
    chances = pt.switch(on["drift"], DRIFT_MEMORY_PRIOR, MEMORY_PRIOR)
    kept = pt.constant(MEMORIES)[which := pm.Categorical("memory_index", chances)]
    memory = pm.Deterministic("memory", on["memory"] * kept) if may["memory"] else memory
    if not may["drift"]:
        return memory, 0.0, memory
    index, is_normal = (
        pm.Categorical("drift_index", np.full(N_DRIFTS, 1 / N_DRIFTS)),
        pt.eq(code, 0),
    )
    least = pt.constant(least_drifts(len(model["elapsed"].get_value(borrow=True))))[which]
    size = on["drift"] * drift_variance(least, index)
    if len(model.coords["likelihood"]) > 1:
        sizes = (name for name in ("exposure", "trials") if name in model)
        rule = partial(data_type.link_noise, "trials" in model)
        size *= pt.switch(is_normal, 1.0, follow("link_noise", rule, "y", "count_unit", *sizes))
    size = pm.Deterministic("drift_variance", size)
    kept = pm.Deterministic("drift_memory", on["drift"] * kept)
    steps = size * pt.switch(is_normal, variance, 1.0)
    given = pt.zeros_like(steps), steps, model["labels"], model["elapsed"], kept, coupling
    drift = add_by_kernel("drift", densities.drift_logp, densities.draw_drift, *given, dims=dims)
    return memory, drift, memory + is_normal * wandering(kept, size)


def _add_covariates(scale: Any, channels: tuple[str, ...]) -> Any:
    """Return what the covariates add. At their means that is 0."""
    model = pm.modelcontext(None)
    spreads = EFFECT_SIGMA * scale / pt.shape_padright(model["covariate_scale"], len(channels))
    dims = model.named_vars_to_dims["X"][1], *channels
    effects = pm.Normal("covariate_effects", 0, spreads, dims=dims)
    return pt.dot(model["X"] - model["covariate_mean"], effects)


def _add_varying(of_levels: Any, dims: tuple[str, ...]) -> Any:
    """Return what the predictors add whose effects vary. At their means that is 0."""
    model = pm.modelcontext(None)
    variances = of_levels[..., None] / model["varying_scale"] ** 2
    effects = _add_piece_effects("varying_effects", variances, (*dims, "varying"))
    centred = model["X_varying"] - model["varying_mean"]
    return (effects * (centred[:, None] if dims[1:] else centred)).sum(axis=-1)


def _add_piece_effects(name: str, variances: Any, dims: tuple[str, ...]) -> Any:
    given = pt.zeros_like(variances), variances, pm.modelcontext(None)["labels"]
    return add_by_kernel(name, densities.effects_logp, densities.draw_effects, *given, dims=dims)


def _add_period(number: int, given: tuple[float, ...], span: float, calendar: np.ndarray) -> Any:
    name, model = numbered("period", number), pm.modelcontext(None)
    if given:
        return pm.Data(name, given[number])
    if len(calendar) and not number:
        pm.Data("calendar_period", calendar, dims="calendar")
    known = model["calendar_period"] if len(calendar) else calendar
    return add_by_kernel(
        name, densities.period_logp, densities.period_draw, np.float64(2), span, known
    )


def _add_season(number: int, period: Any, switch: Any, scale: Any, channels: Any) -> list[Any]:
    """Return the coefficients, the period, and how many harmonics are in use."""
    pm.modelcontext(None).add_coord("harmonic", range(2 * RUNGS[-1]))
    coefficients = pm.Normal(
        numbered("coefficients", number), 0, scale, dims=("harmonic", *channels)
    )
    rung = pm.Categorical(numbered("rung", number), np.full(len(RUNGS), 1 / len(RUNGS)))
    count = pt.minimum(pt.constant(RUNGS)[rung], period // 2).astype("int64") * pt.gt(
        switch, number
    )
    return [coefficients, period, pm.Deterministic(numbered("harmonics", number), count)]


def _add_tails(
    most: int, switch: Any, noise_sums: Any, channels: tuple[str, ...]
) -> tuple[Any, ...]:
    """Return the skew, the share of wide values, and its decay."""
    if not most:
        return 0.0, 0.0, 0.5
    size = len(pm.modelcontext(None)["elapsed"].get_value(borrow=True))
    # Floats hold no smaller probability.
    chances = np.exp(logs := log_share_priors(size)).clip(1e-300 * np.isfinite(logs))
    index = pm.Categorical("tail_share_index", pt.constant(chances)[switch])
    share = pm.Deterministic("tail_share", pt.constant(shares(size))[index])
    decay = pm.Beta("tail_decay", *DECAY_PRIOR)
    skew = pm.Normal("skew", 0, pt.sqrt(noise_sums), dims=channels or None) if most == 2 else 0.0
    return pt.eq(switch, 2) * skew, pt.gt(switch, 0) * share, decay


def _add_tolerance(given: Any, pieces: tuple[Any, ...], memory: Any, dims: tuple[str, ...]) -> None:
    """Add the labels that leave out small changes. They change no density."""
    channels = dims[1:] or None
    if given is None:
        limits = KernelOp(densities.tolerance_of, len(dims) - 1)(*pieces, memory)
        limits = pm.Deterministic("tolerance", limits, dims=channels)
    elif given.any():
        limits = pm.Data("tolerance", given if channels else given[0], dims=channels)
    else:
        return
    coarse = KernelOp(densities.coarse_labels, 1, pieces[1].dtype)(*pieces, limits)
    pm.Deterministic("coarse_labels", coarse, dims=dims[0])
