"""The switch that lets a regression's noise be skewed, and grow with the mean."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from .defaults import follow
from .distributions.kernel_op import KernelOp, draw_and_advance
from .distributions.student import Student, StudentRV
from .likelihoods.skewed import SHAPE, Skewed
from .likelihoods.tails import is_tied
from .response_noise import without_gross_outliers
from .switches import OFF_AND_ON, add_switch

SKEW_NAMES = frozenset(["skew_shape", "skew_shape_sigma", "skew_parameter", "skew_centre"])
# The deviations of the logs, about 0. The middle 95% of the skewness runs from 0.14 to 7, the
# sharpness is about uniform, and the growth leans to none or full.
_SIGMAS = 1.0, 1.5, 3.0


def add_skew(is_sure: bool) -> tuple[Any, ...]:
    """Add the switch and the shape. Returns the parameters that `SkewedOrStudent` adds."""
    pm.modelcontext(None).add_coord("skew_parameter", SHAPE)
    choice = add_switch("skew", None, (0, 0.5, 0.5) if is_sure else _chances)
    sigmas = pm.Data("skew_shape_sigma", np.array(_SIGMAS), dims="skew_parameter")
    shape = pm.LogNormal("skew_shape", 0, sigmas, dims="skew_parameter")
    return choice, follow("skew_centre", _centre, "y"), shape[0], shape[1], shape[2]


def _chances(y: np.ndarray) -> np.ndarray:
    chance = 0.0 if is_tied(y[:, None], minds_floor=True) else OFF_AND_ON[1]
    return np.array([1 - chance, chance / 2, chance / 2])


def _centre(y: np.ndarray) -> float:
    return float(without_gross_outliers(y).mean())


class SkewedOrStudentRV(StudentRV):
    """The random variable behind `SkewedOrStudent`."""

    name = "skewed_or_student"
    extended_signature = f"[rng],[size],{','.join(10 * ['()'])}->[rng],()"
    _print_name = ("SkewedOrStudent", "\\operatorname{SkewedOrStudent}")

    @classmethod
    def draw(cls, rng: Any, batch: Any, mu: Any, sigma: Any, *rest: Any) -> tuple[Any, Any]:
        """Draw from both, and keep the one that the switch chooses."""
        choice, centre, *shape = rest[3:]
        rng, values = super().draw(rng, batch, mu, sigma, *rest[:3])
        rng, uniform = draw_and_advance(pm.Uniform, rng)
        rises = pt.zeros_like(values) + (mu - centre) / sigma
        noise = KernelOp(_draw_skewed, 1)(uniform, rises, choice, *shape)
        return rng, pt.switch(choice, mu + sigma * noise, values)


class SkewedOrStudent(Student):
    """After the tails come the switch, the centre and the shape of `Skewed` noise."""

    rv_type = SkewedOrStudentRV
    rv_op = SkewedOrStudentRV.rv_op

    def logp(value: Any, mu: Any, sigma: Any, *rest: Any) -> Any:
        """Return each value's log density."""
        choice, centre, *shape = rest[3:]
        standard = (value - mu) / sigma, (mu - centre) / sigma
        skewed = KernelOp(_log_densities, 1)(*standard, choice, *shape) - pt.log(sigma)
        return pt.switch(choice, skewed, Student.logp(value, mu, sigma, *rest[:3]))


def _draw_skewed(uniform: Any, rises: np.ndarray, choice: Any, *shape: Any) -> np.ndarray:
    rng = np.random.default_rng(int(uniform * 2**53))
    return Skewed.at(rises, choice, shape).draw(rng) if choice else rises


def _log_densities(noise: np.ndarray, rises: np.ndarray, choice: Any, *shape: Any) -> np.ndarray:
    return Skewed.at(rises, choice, shape).log_densities(noise) if choice else noise
