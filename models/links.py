"""What the models with a link share: a level, a spread of effects, and the likelihood."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from .gaps import FAINT, scatter
from .inputs.options import check_choice, check_positive
from .inputs.outcomes_old import SIZE_NAMES, Outcomes
from .likelihoods.tails import LIKELIHOODS

#: The likelihoods, in the order that the data variable ``family`` counts them.
FAMILIES = ("normal", "bernoulli", "poisson", "negative_binomial")
LINK_NAMES = frozenset(
    """family trials exposure outcome outcome_code overall_level level_sigma spread spread_prior
    dispersion dispersion_prior effects selectable forced forced_effects forced_predictor
    forced_sigma predictor_mean predictor_term delta""".split()  # noqa: SIM905
)
# A typical effect or jump is a factor of 1.6 in the odds or the rate, give or take sevenfold.
_TYPICAL_EFFECT, _LOG_SPREAD_SIGMA = 0.5, 1.0
#: The prior deviation of a level. A flat prior would give separated data no posterior.
VAGUE_SIGMA = 5.0
# Of the log dispersion. The middle 95% runs from 0.007, which is all but Poisson, to 19.
_DISPERSION_PRIOR = -1.0, 2.0
_LOG_VARIANCE_SIGMA = 5.0


def has_link(likelihood: Any) -> bool:
    """Check the keyword of a builder that takes every likelihood, and tell if it has a link."""
    return check_choice("likelihood", likelihood, (*LIKELIHOODS, *SIZE_NAMES)) in SIZE_NAMES


def refuse_beside(reason: str, **is_given: Any) -> None:
    """Refuse keywords that mean something only in the paper's model."""
    for name in (name for name, given in is_given.items() if given):
        raise ValueError(f"{name}= does not apply with {reason}. Leave it out.")


def unit_of(outcomes: Outcomes) -> float:
    """Return what 1 on the scale of the priors is: a response's deviation, or 1 on a link's."""
    return 1.0 if outcomes.likelihood in SIZE_NAMES else float(outcomes.counts.std())


def add_overall_level(outcomes: Outcomes) -> Any:
    """Add the link of the overall mean, on which the priors of levels are centred."""
    events, size = outcomes.counts.sum(), outcomes.sizes.sum()
    mean = events / (size - events if outcomes.likelihood == "bernoulli" else size)
    return pm.Data("overall_level", np.log(mean) if outcomes.likelihood in SIZE_NAMES else mean)


def add_spread(outcomes: Outcomes, variance: float | None) -> Any:
    """Add the scale of the effects or of the levels, which a ``slab_variance`` fixes."""
    if variance is not None:
        return pm.Data(
            "spread", unit_of(outcomes) * check_positive("slab_variance", variance) ** 0.5
        )
    return _add_lognormal("spread", np.log(_TYPICAL_EFFECT * unit_of(outcomes)), _LOG_SPREAD_SIGMA)


def add_outcomes(outcomes: Outcomes, linear: Any, row: str) -> None:
    """Add ``y``, its sizes and ``obs`` to the current model. ``linear`` is the mean's link."""
    model, sizes = pm.modelcontext(None), outcomes.sizes
    pm.Data("family", FAMILIES.index(outcomes.likelihood))
    # As floats, since PyMC would keep integers in 32 bits.
    counts = outcomes.counts
    options = {"observed": pm.Data("y", counts, dims=row), "dims": row, "shape": linear.shape}
    if outcomes.likelihood == "normal":
        variance = _add_lognormal("dispersion", np.log(counts.var() / 4), _LOG_VARIANCE_SIGMA)
        pm.Normal("obs", linear, pm.Deterministic("sigma", pt.sqrt(variance)), **options)
        return
    # One number where none was given, so that new rows need no sizes either.
    name, is_one = SIZE_NAMES[outcomes.likelihood], (sizes == 1).all()
    size = pm.Data(name, 1.0) if is_one else pm.Data(name, sizes, dims=row)
    if outcomes.names:
        model.add_coord("outcome", outcomes.names)
        pm.Data("outcome_code", np.arange(2), dims="outcome")
    # A row of size 0 is a gap, at which an event is all but impossible.
    is_gap, log_faint = pt.eq(size, 0), np.log(FAINT) + scatter(disconnected_grad(linear))
    mean = pt.switch(is_gap, pt.exp(log_faint), size * pt.exp(linear))
    if outcomes.likelihood == "bernoulli":
        odds = pt.switch(is_gap, log_faint, linear)
        pm.Binomial("obs", (size + is_gap).astype("int64"), logit_p=odds, **options)
    elif outcomes.likelihood == "poisson":
        pm.Poisson("obs", mean, **options)
    else:
        shape = 1 / _add_lognormal("dispersion", *_DISPERSION_PRIOR)
        # PyMC refuses a mean that rounds to 0 beside the shape.
        pm.NegativeBinomial("obs", mu=pt.maximum(mean, 1e-14 * shape), alpha=shape, **options)


def _add_lognormal(name: str, mean: float, sigma: float) -> Any:
    prior = pm.Data(f"{name}_prior", np.array([mean, sigma]), dims="log_mean_and_sigma")
    return pm.LogNormal(name, prior[0], prior[1])
