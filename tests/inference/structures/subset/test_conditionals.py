import numpy as np
import pytest
from scipy import special, stats
from support import disjunct_oracle as oracle

from slabwise.inference.kernels import truncated_normal as truncated
from slabwise.inference.structures.subset.disjunct import conditionals
from slabwise.inference.structures.subset.disjunct.problem import Prior

INTERVALS = [(-0.4, 0.6), (-1, 3), (0.2, np.inf), (0.5, 0.7), (4, 9), (33, 34), (60, np.inf)]
PARTS = conditionals.parts_of(Prior(0.5, 0.3, 1.0, 1.0, 1.0, 1.0), 2.0)


def test_the_log_tail_never_underflows():
    for x in (-50.0, -1.0, 3.0, 34.9, 35.1, 1e3, 1e7):
        assert truncated.log_tail(x) == pytest.approx(special.log_ndtr(-x), rel=1e-12, abs=1e-300)


@pytest.mark.parametrize(("low", "high"), INTERVALS)
def test_intervals_agree_with_scipy(low, high, rng):
    low, high, reference = float(low), float(high), stats.truncnorm(low, high)
    log_mass = stats.norm.logpdf(low) - reference.logpdf(low)
    assert truncated.log_between(low, high) == pytest.approx(log_mass)
    assert truncated.moments_between(low, high) == pytest.approx(reference.stats(), rel=1e-4)
    draws = [truncated.draw_between(low, high, rng) for _ in range(2000)]
    assert stats.kstest(draws, reference.cdf).pvalue > 1e-3


@pytest.mark.parametrize("part", ["spike", "slab"])
@pytest.mark.parametrize(
    ("pull", "precision"), [(0.0, 0.0), (0.7, 2.0), (-30.0, 40.0), (1e3, 1e4), (-9e3, 1e4)]
)
def test_one_effect_agrees_with_quadrature(part, pull, precision, rng):
    half = (np.arange(200_000) + 0.5) / 200_000
    half = 0.5 * (1 - half**2) if part == "spike" else 0.5 + 12 * half**2
    x, widths = np.append(-half, half), np.tile(np.abs(np.gradient(half, edge_order=2)), 2)
    prior = oracle.log_spike(x, 0.5, 0.3) if part == "spike" else oracle.log_slab(x, 0.5, 2**0.5)
    terms = prior + pull * x - precision * x**2 / 2 + np.log(widths)
    mean = special.softmax(terms) @ x
    variance = special.softmax(terms) @ (x - mean) ** 2

    log_mass = getattr(conditionals, f"log_{part}_mass")(pull, precision, PARTS)
    assert log_mass == pytest.approx(special.logsumexp(terms), abs=1e-5)
    moments = getattr(conditionals, f"{part}_moments")(pull, precision, PARTS)
    assert moments == pytest.approx((mean, variance), rel=1e-3, abs=1e-12)
    draw = getattr(conditionals, f"draw_{part}")
    draws = np.array([draw(pull, precision, PARTS, rng) for _ in range(1000)])
    assert abs(draws.mean() - mean) < 4 * np.sqrt(variance / len(draws))
    assert draws.var() == pytest.approx(variance, rel=0.3)
