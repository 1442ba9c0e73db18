"""The spike's scale that makes its density meet the slab's at δ (Andrade, eq. 3.1)."""

import math
from functools import lru_cache

from scipy import integrate, optimize, special

# As a multiple of δ, a spike this wide is uniform to within rounding.
_WIDEST_SPIKE = 1e6


def matching_sigma(delta: float, slab_scale: float, slab_df: float) -> float:
    """Return σ0 for a slab whose variance is scaled inverse chi-squared, or fixed at df = ∞."""
    if delta:
        require_valid_delta(delta, slab_scale, slab_df)
    return nearest_sigma(delta, slab_scale, slab_df)


def nearest_sigma(delta: float, slab_scale: float, slab_df: float) -> float:
    """Do as `matching_sigma` or, where no spike matches, return the σ0 of a uniform one."""
    if delta == 0:
        return 0.0
    log_target = math.log(_slab_edge(float(delta / slab_scale), float(slab_df)))

    def excess(t: float) -> float:
        spike_edge = t / (math.sqrt(2 * math.pi) * math.erf(t / math.sqrt(2)))
        return math.log(spike_edge) - t**2 / 2 - log_target

    narrowest = 1 / _WIDEST_SPIKE
    t = optimize.brentq(excess, narrowest, 50) if excess(narrowest) > 0 else narrowest
    return float(delta / t)


def require_valid_delta(delta: float, slab_scale: float, slab_df: float) -> None:
    """Refuse a δ at which even a uniform spike is lower than the slab."""
    limit = slab_scale * _largest_ratio(float(slab_df))
    if not 0 <= delta < limit:
        raise ValueError(
            f"delta must be at least 0 and below {limit:.4g}, not {float(delta):g}. Above that, "
            "no spike is as dense at delta as the slab is."
        )


@lru_cache(maxsize=256)
def _slab_edge(ratio: float, df: float) -> float:
    """Return δ times the slab's density at δ, where ``ratio`` is δ over the slab's scale."""

    def given_precision(precision: float) -> float:
        t = ratio * math.sqrt(precision)
        return t / (math.sqrt(2 * math.pi) * special.erfcx(t / math.sqrt(2)))

    if df == math.inf:
        return given_precision(1.0)
    # Over the precision's quantiles, the integrand is tame for every df.
    return integrate.quad(lambda u: given_precision(special.chdtri(df, u) / df), 0, 1, epsabs=0)[0]


@lru_cache(maxsize=16)
def _largest_ratio(df: float) -> float:
    return optimize.brentq(lambda ratio: _slab_edge(ratio, df) - 0.5, 0.1, 100)
