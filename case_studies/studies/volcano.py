"""A volcano, which has no true regions.

The heights of Maunga Whau in Auckland, in whole metres on an 87×61 grid (R's `volcano`), under
`image_segments` with the paper's flat regions (`likelihood="normal"`). The data are not in Kim and
Gao's paper. A hill is smooth, so this shows what the model does when its assumption is false. Noise
is added once at each level, and the error is measured against the heights themselves. The yardstick
is a Gaussian blur whose width is tuned on those heights.
"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

import slabwise as sw

from ..graph_signals import with_noise
from ..public_data import r_dataset
from ..study import Report, Run, verdict
from ._replicates import mean_squared_error

_SHOWN_NOISE = 10


def study(run: Run) -> Report:
    """Run the study."""
    heights = r_dataset("datasets", "volcano").to_numpy(float)
    sigmas = run.size((0, 2, 5, _SHOWN_NOISE, 20), quick=(_SHOWN_NOISE, 20))
    images = {sigma: with_noise(heights, sigma, seed=0).y for sigma in sigmas}
    fits = {
        sigma: sw.fit(sw.models.image_segments(image, likelihood="normal"))
        for sigma, image in images.items()
    }
    table = pd.DataFrame(
        [_score(fits[sigma], images[sigma], heights) for sigma in sigmas],
        pd.Index(sigmas, name="noise added (m)"),
    )

    figure = Figure(figsize=(12, 4.8), layout="constrained")
    *plain, fitted = figure.subplots(1, 3, sharex=True, sharey=True)
    shown = {"The heights": heights, f"With noise of {_SHOWN_NOISE} m": images[_SHOWN_NOISE]}
    for ax, (title, image) in zip(plain, shown.items(), strict=True):
        figure.colorbar(ax.imshow(image), label="height (m)")
        ax.set(title=title, xlabel="column", ylabel="row")
    sw.diagnostics.plot_structure(fits[_SHOWN_NOISE], ax=fitted)
    fitted.set_title(f"Best structure: {table['regions'][_SHOWN_NOISE]} regions")
    return Report(
        {"Error of the fitted heights": table},
        figure,
        "The regions are contour bands. Their number follows the noise and says nothing about the "
        f"hill: it runs from {table['regions'].max():,} to {table['regions'].min():,} here. A "
        "picture of terraces like this one is the sign that the default, "
        "which allows shading, would serve better.",
    )


def _score(fit: Any, image: np.ndarray, heights: np.ndarray) -> dict[str, Any]:
    best = sw.diagnostics.best_structure(fit)
    ours = mean_squared_error(best.fitted, heights) ** 0.5
    blurs = (gaussian_filter(image, width) for width in np.arange(0, 5, 0.25))
    blurred = min(mean_squared_error(blur, heights) for blur in blurs) ** 0.5
    return {
        "regions": int(best.labels.max()) + 1,
        "root MSE (m)": ours,
        "the blur's": blurred,
        "verdict": verdict(ours, blurred, best="low"),
    }
