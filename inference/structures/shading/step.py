"""The step method of an image, flat or shaded."""

from typing import Any

import numpy as np

from ....models.channel_covariance import filled, has_partial_gaps, is_kept, offsets, whitened
from ....models.graphs.smooth import n_quadratic
from ....models.shading.prior import USUAL, WIDTH
from ....models.shading.variables import regions_at
from ...core.model_reader import ModelReader
from ...core.step import ModelStep, Point
from ...core.structure_step import StructureStep
from ...core.switches import Setting, Switches
from ...noise.normal import Mode
from ...noise.scale_mixture import ScaleMixture
from ..graph.step import NetworkStep
from .field import FieldChain, NoiseScale
from .first_look import has_outliers, rough_fit
from .reading import Pixels, shaded_pixels
from .tuning import tuned_shading

_SWEEPS = 3
# To weigh the tails costs several sweeps, so without outliers it is done once in so many draws.
_DRAWS_FOR_EACH_WEIGHING = 12


class ImageStep(ModelStep):
    """Holds the switch ``shading`` where `fit` does, and moves all the rest."""

    name = "image"

    def prepare(self, reader: ModelReader) -> None:
        """Choose the step that suits the image."""
        pixels = shaded_pixels(reader)
        self._step = ShadedStep(reader, pixels) if pixels else NetworkStep(model=reader.model)

    def start(self, point: Point) -> None:
        """Start that step's chain."""
        self._step.rng, self._step.dispersed = self.rng, self.dispersed
        self._step.start(point)

    def draw(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Advance it. Flat regions leave the field's hyperparameters their prior."""
        self._step.rng, self._step.tune = self.rng, self.tune
        values, stats = self._step.draw()
        if isinstance(step := self._step, ShadedStep):
            values |= step.variables()
        elif "shading_variance" in self._names:
            variance, odds = self.rng.lognormal([np.log(USUAL.spike), -USUAL.cost], WIDTH)
            values |= {"shading_variance": variance, "border_odds": odds, "shading_switch": 0}
        return values, stats


class ShadedStep(StructureStep):
    """Draws the values, with the field's hyperparameters held where they predict best.

    Chains start from local medians, unless ``initvals`` gives a deviation.
    """

    def __new__(cls, *arguments: Any) -> "ShadedStep":
        """Leave out PyMC's registration, since `ImageStep` is the step that it sees."""
        return object.__new__(cls)

    def __getnewargs_ex__(self) -> Any:
        return (), {}

    def __init__(self, reader: ModelReader, pixels: Pixels) -> None:
        self.pixels, self.rng = pixels, np.random.default_rng(0)
        self.dispersed, self.tune = False, True
        self.prepare(reader)

    def read(self, reader: ModelReader) -> None:
        """Tune the field. That also compiles the kernels before any fork."""
        pixels, noise, self._switches = self.pixels, self._noise, Switches(reader)
        self._tolerance, is_shared = reader.positive("tolerance"), not reader.dims("sigma")
        self._mixing = pixels.root[:, is_kept(pixels.root)]
        self._origin = self._mixing @ pixels.centre + offsets(pixels.rows, pixels.root)
        self._has_partial_gaps = has_partial_gaps(pixels.rows, pixels.root)
        is_wary = noise.usual_mode.choice > 0
        # Started with normal noise, the values would close in on the outliers, and hide them.
        if (
            isinstance(noise, ScaleMixture)
            and len(noise.departures)
            and has_outliers(pixels.values)
        ):
            is_wary, self._modes = True, [Mode(None, int(noise.departures[-1]))]
        self.shading = tuned_shading(pixels.values, is_wary, is_shared)
        self._scale = NoiseScale(len(pixels.rows), is_shared)
        self._rough = rough_fit(pixels.values, is_wary)
        self._weights: np.ndarray | None = None
        self._interval = 1 if is_wary else _DRAWS_FOR_EACH_WEIGHING

    def begin(self, point: Point, best: Any) -> None:
        """Choose the first values, and weigh the pixels by how far they lie from those."""
        start = self._rough + self.dispersed * self.rng.normal(0, 0.5, self._rough.shape)
        if not self.dispersed and np.any(point.get("deviation", 0)):
            given = np.atleast_2d(point["deviation"] + point["level"]).T
            start = self._standard(given)
        self.chain = FieldChain(self.pixels.values, start, self.shading, self._scale)
        self._count = 0
        if self._modes[0].choice:
            self._noise_chain.update(*self.squares(), self.rng, True)
            self.reweigh(self._noise_chain.weights)

    def draw(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Advance the values and, if it is their turn, the tails."""
        self._count += 1
        if self._count % self._interval == 0:
            return super().draw()
        return dict(self._noise_chain.values), self.move()[1]

    def move(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Advance the chain. `variables` restates it, which a fit seldom needs."""
        chain, weights = self.chain, 1.0 if self._weights is None else self._weights[:, None]
        if self._has_partial_gaps:
            fitted, roots = self.restored(chain.field), np.sqrt(weights)
            drawn = filled(roots * (self.pixels.rows - fitted), self.noise_root, self.rng)
            chain.observe(self._standard(fitted + drawn / roots))
        chain.weights = chain.present
        if self._weights is not None:
            chain.weights = chain.present * self._weights.reshape(*chain.field.shape[:2], 1)
        for _ in range(_SWEEPS):
            chain.sweep(self.rng)
        return {}, {"log_prior": np.nan}

    def variables(self) -> dict[str, Any]:
        """Return the model's variables, but for those of the tails."""
        rows, root = self.restored(self.chain.field), self.noise_root
        # The noise was measured, so the choice for the channels keeps its prior.
        choices = {
            name: int(np.argmax(logs + self.rng.gumbel(size=len(logs))))
            for name, logs in self._switches.log_priors.items()
        }
        return {
            "labels": self.regions(self.chain.field),
            "deviation": (rows - (level := rows.mean(axis=0))).T,
            "level": level,
            "noise_root": root,
            "noise_variance": (root**2).sum(axis=1)[: 1 if self._scale.is_shared else None],
            "slab_variance": self.shading.slab,
            "shading_variance": self.shading.spike,
            "border_odds": np.exp(-self.shading.cost),
            "smooth_weights": self.rng.standard_normal((len(root), n_quadratic(2))),
            **self._switches.values(Setting(choices, shading=1, smooth=0)),
        }

    @property
    def noise_root(self) -> np.ndarray:
        """The root of the noise's present covariance."""
        root = self.pixels.root.copy()
        root[:, is_kept(root)] *= np.sqrt(self.chain.variances)
        return root

    def restored(self, field: np.ndarray) -> np.ndarray:
        """Return a row for each pixel, in the user's units."""
        return field.reshape(-1, field.shape[2]) @ self._mixing.T + self._origin

    def regions(self, field: np.ndarray) -> np.ndarray:
        """Return the labels that a field shows."""
        return regions_at(field, self.pixels.root, self._tolerance)

    def squares(self) -> tuple[np.ndarray, np.ndarray]:
        """Measure the residuals of the last draw."""
        chain = self.chain
        squares = chain.present * (chain.values - chain.field) ** 2 / chain.variances
        return squares.sum(axis=2).ravel(), chain.present.sum(axis=2).ravel()

    def reweigh(self, weights: np.ndarray | None) -> None:
        """Weigh the pixels."""
        self._weights = weights

    def _standard(self, rows: np.ndarray) -> np.ndarray:
        white = whitened(rows, self.pixels.root) - self.pixels.centre
        return np.ascontiguousarray(white).reshape(self._rough.shape)
