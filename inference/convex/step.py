"""The step method that ``pm.sample`` picks for convex biclustering."""

from typing import Any, ClassVar

import numpy as np

from ..core.model_reader import ModelReader
from ..core.step import ModelStep, Point
from .path import first_guess
from .reading import read_problem
from .scale_mixture import FusionDraw, ScalePrior, update

# Each draw diagonalises both sides' Laplacians, and is stored whole.
MAX_SAMPLED_SIDE, MAX_SAMPLED_ENTRIES = 2_000, 250_000
_UPDATES_PER_DRAW = 2


class FusionStep(ModelStep):
    """Samples the fusion posterior as a scale mixture of normals. Its draws never fuse exactly."""

    name = "fusion"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {"penalty": (np.float64, [])}

    def prepare(self, reader: ModelReader) -> None:
        """Read the problem and the priors of the scales."""
        self.problem, self.centre, gamma = read_problem(reader)
        shape = self.problem.data.shape
        if max(shape) > MAX_SAMPLED_SIDE or self.problem.data.size > MAX_SAMPLED_ENTRIES:
            raise ValueError(
                f"Y has shape {shape}. Sampling is limited to {MAX_SAMPLED_SIDE:,} rows or columns "
                f"and {MAX_SAMPLED_ENTRIES:,} entries. Use slabwise.fit."
            )
        if gamma == 0 or not self.problem.penalty(first_guess(self.problem)):
            raise ValueError(
                "The posterior is improper when gamma is 0, or when no weighted pair of rows or "
                "columns differs. Use slabwise.fit."
            )
        rate_scale = float(reader.positive("rate_scale")) if gamma is None else 1.0
        self.prior = ScalePrior(float(reader.positive("sigma_scale")), rate_scale, gamma)

    def start(self, point: Point) -> None:
        """Start at the point, or at the data shrunk by a random share."""
        mean, sigma = point["mean"] - self.centre, float(point["sigma"])
        rate = float(point.get("rate", np.nan))
        # PyMC's own start, near 0, is far from data that are not centred.
        is_far = self.problem.loss(mean) > 2 * self.problem.loss(np.zeros_like(mean))
        if self.dispersed or is_far:
            share = self.rng.uniform(0.2, 0.9)
            mean, sigma = share * first_guess(self.problem), (1 - share) * self.prior.sigma_scale
            rate = mean.size / self.problem.penalty(mean)
        gamma = self.prior.gamma
        self.state = FusionDraw(mean, sigma, rate if gamma is None else gamma / sigma**2)

    def draw(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Make a few Gibbs updates."""
        for _ in range(_UPDATES_PER_DRAW):
            self.state = update(self.problem, self.prior, self.state, self.rng)
        mean, sigma, rate = self.state
        values = {"mean": mean + self.centre, "sigma": sigma, "rate": rate}
        return values, {"penalty": self.problem.penalty(mean)}
