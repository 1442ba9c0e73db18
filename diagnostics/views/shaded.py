"""Results of ``image_segments`` on a shaded image, whose regions are read from its values."""

from typing import ClassVar

import numpy as np
import xarray as xr

from ..noise import Departure
from .graphs import ImageView


class ShadedImageView(ImageView):
    """The fitted values vary within a region."""

    # A smoother leaves some of every sharp detail in its residuals.
    judges_residuals = False
    remedies: ClassVar[dict[str, str]] = {"size": "Raise the tolerance."}

    def departures(self) -> list[Departure]:
        """Add the shading, which the builder chose, and the tolerance."""
        data = self.group("constant_data")
        step = np.sqrt(data["spike_variance"] * data["noise_prior_sum"] / data["noise_prior_count"])
        return [
            Departure("shading", 1.0, float(step.mean()), "from pixel to pixel", 1.0, []),
            Departure("tolerance", 1.0, float(data["tolerance"].mean()), "of contrast", 1.0, []),
            *super().departures(),
        ]

    def lone_outliers(self, labels: np.ndarray, fitted: np.ndarray) -> np.ndarray:
        """Return none, since no region has a level of its own."""
        return np.zeros((2, 0), int)

    def best_of_draws(self) -> xr.Dataset:
        """Return the most central regions, and the posterior mean."""
        labels = self.labelled_partition(self.best_labels())
        return xr.Dataset({"labels": labels, **self.average_of_draws()})

    def log_bayes_factor(self, a: int, b: int) -> tuple[float, float]:
        """Refuse, since the regions have no prior."""
        raise ValueError(
            "The regions of a shaded image are read from its values, and have no evidence of their "
            "own. Build the model with shading=False."
        )
