"""The step method of a shaded image."""

from typing import Any

import numpy as np

from ....models.shading.field import FieldChain, NoiseScale, Shading
from ....models.shading.first_look import rough_fit
from ...core.model_reader import ModelReader
from ...core.step import Point
from ...core.structure_step import StructureStep

_SWEEPS = 3


class ShadedStep(StructureStep):
    """Draws the values. The regions follow from them.

    Chains start from local medians, unless ``initvals`` gives a deviation.
    """

    name = "shading"

    def read(self, reader: ModelReader) -> None:
        """Read the image and the priors. One sweep compiles the kernels before any fork."""
        free = ["noise_variance", "deviation", "level"]
        reader.require_unchanged(free, ["sigma", "labels", "slab_variance"])
        y = reader.data("y", gaps=True).astype(float)
        like, n_rows = (each.data for each in reader.model["deviation"].owner.inputs[1:3])
        if (n_rows, like.shape) != (len(y), (*y.shape[2:], y.shape[0] * y.shape[1])):
            raise reader.refusal(f"'y' was set to another shape, {y.shape}")
        image = y.reshape(*y.shape[:2], -1)
        if np.isnan(image).all(axis=(0, 1)).any():
            raise reader.refusal("a column of 'y' has no values")
        names = "spike_variance", "slab_scale", "kept_prior_count", "cut_prior_count"
        spike, slab, kept, cut = (float(reader.positive(name)) for name in names)
        if spike >= slab:
            raise reader.refusal("'spike_variance' is not below 'slab_scale'")
        count, sums = (
            float(reader.positive("noise_prior_count")),
            reader.positive("noise_prior_sum"),
        )
        self.units, self.centre = np.sqrt(sums / count), np.nanmedian(image, axis=(0, 1))
        self._values = np.ascontiguousarray((image - self.centre) / self.units)
        self._priors = Shading(spike, slab, np.log(kept / cut)), NoiseScale(count, sums.ndim == 0)
        self._rough = rough_fit(self._values, self._noise.usual_mode.choice > 0)
        self._weights: np.ndarray | None = None
        FieldChain(self._values, self._rough, *self._priors).sweep(np.random.default_rng(0))

    def begin(self, point: Point, best: Any) -> None:
        """Choose the first values, and weigh the pixels by how far they lie from those."""
        start = self._rough + self.dispersed * self.rng.normal(0, 0.5, self._rough.shape)
        if not self.dispersed and np.any(point.get("deviation", 0)):
            given = (point["deviation"] + point["level"]).T.reshape(start.shape)
            start = np.ascontiguousarray((given - self.centre) / self.units)
        self.chain = FieldChain(self._values, start, *self._priors)
        if self._noise.usual_mode.choice:
            self._noise_chain.update(*self.squares(), self.rng, True)
            self.reweigh(self._noise_chain.weights)

    def move(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Advance the chain, and restate it as the model's variables."""
        chain = self.chain
        chain.weights = chain.present
        if self._weights is not None:
            chain.weights = chain.present * self._weights.reshape(*chain.field.shape[:2], 1)
        for _ in range(_SWEEPS):
            chain.sweep(self.rng)
        field = chain.field.reshape(-1, len(self.centre)) * self.units
        values = {
            "deviation": (field - (mean := field.mean(axis=0))).T,
            "level": self.centre + mean,
            "noise_variance": (chain.variances * self.units**2)[: self.units.size],
        }
        return values, {"log_prior": np.nan}

    def squares(self) -> tuple[np.ndarray, np.ndarray]:
        """Measure the residuals of the last draw."""
        chain = self.chain
        squares = chain.present * (chain.values - chain.field) ** 2 / chain.variances
        return squares.sum(axis=2).ravel(), chain.present.sum(axis=2).ravel()

    def reweigh(self, weights: np.ndarray | None) -> None:
        """Weigh the pixels."""
        self._weights = weights
