"""Photographs, beside total variation.

The pictures come with scikit-image, and their values run from 0 to 1. Normal noise of deviation 0.1
is added. The score is the peak signal-to-noise ratio of the posterior mean, in decibels, and more
is better. `image_segments` has its defaults. The peer is `denoise_tv_chambolle` with the weight
0.1, and the gain is our score less its. The rules for regions were chosen with the first six
pictures in view, and the test for shading and the steps of the tuning with all nine.
"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import slabwise as sw

from ..public_data import MissingDataError
from ..study import Report, Run

NAMES = "camera", "coins", "cell", "text", "chelsea", "page", "moon", "brick", "clock"
_NOISE, _SHOWN = 0.1, 6


def study(run: Run) -> Report:
    """Run the study."""
    try:
        from skimage import data
    except ImportError as error:
        raise MissingDataError("This study needs scikit-image, from the extra 'bench'.") from error
    rows, figure = {}, Figure(figsize=(14, 8), layout="constrained")
    for place, name in enumerate(run.size(NAMES, quick=("coins",))):
        clean = getattr(data, name)() / 255
        noisy = np.random.default_rng(0).normal(clean, _NOISE)
        fit = sw.fit(sw.models.image_segments(noisy))
        rows[name] = _score(fit, clean, noisy)
        if place < _SHOWN:
            ax = sw.diagnostics.plot_structure(fit, ax=figure.add_subplot(2, 3, place + 1))
            ax.set_title(f"{name}: {rows[name]['regions']} regions")
    return Report({"Pictures": pd.DataFrame(rows.values(), pd.Index(rows, name="picture"))}, figure)


def _score(fit: Any, clean: np.ndarray, noisy: np.ndarray) -> dict[str, Any]:
    from skimage.restoration import denoise_tv_chambolle

    peer = denoise_tv_chambolle(noisy, weight=0.1, channel_axis=2 if noisy.ndim == 3 else None)
    ours, theirs = (
        -10 * np.log10(np.mean((each - clean) ** 2))
        for each in (sw.diagnostics.posterior_mean(fit).values, peer)
    )
    return {
        "shaded": "shading" in sw.diagnostics.assumptions(fit).index,
        "regions": int(sw.diagnostics.best_structure(fit).labels.max()) + 1,
        "dB": ours,
        "total variation's": theirs,
        "gain": ours - theirs,
    }
