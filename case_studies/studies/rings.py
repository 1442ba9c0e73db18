"""Rings in a noisy image.

Kim and Gao, section 7.1.3 and Figure 5. A 21×21 image holds rings whose levels are κ apart, with
noise of deviation 1. Each strength κ from 1 to 10 has 20 replicates. A boundary cuts the edges
between neighbouring pixels. FDP is the share of the cuts found that are false, and power the share
of the true ones that are found. ARI is the adjusted Rand index of the regions with the true levels.

The paper gives only curves, so there is no published number to set beside these. The yardstick
is the error of averaging the pixels of each true level.
"""

from matplotlib.figure import Figure

import slabwise as sw

from ..graph_signals import ring_image
from ..study import Report, Run
from ._replicates import (
    Scores,
    draw_by_strength,
    over_seeds,
    replicate,
    score_regions,
)


def score(strength: float, seed: int) -> Scores:
    """Score one image."""
    image = ring_image(strength, seed)
    return score_regions(sw.fit(sw.models.image_segments(image.y)), image)


def study(run: Run) -> Report:
    """Run the study."""
    strengths, count = run.size((range(1, 11), 20), quick=((2, 4, 8), 2))
    table = over_seeds(replicate(run, score, strength=strengths, seed=range(count))).mean()

    figure = Figure(figsize=(10, 7.5), layout="constrained")
    (data, fitted), curves = figure.subplots(2, 2)
    y = ring_image(4, seed=0).y
    figure.colorbar(data.imshow(y), label="value")
    sw.diagnostics.plot_structure(sw.fit(sw.models.image_segments(y)), ax=fitted)
    data.set(title="One image at κ = 4", xlabel="column", ylabel="row")
    data.set(xticks=fitted.get_xticks(), yticks=fitted.get_yticks())
    fitted.set_title("Its best structure")
    draw_by_strength(curves[0], curves[1], table)
    weakest = table.iloc[0]
    return Report(
        {"Accuracy": table},
        figure,
        "Weak signals give regions in roughly the right places, but not their exact boundaries: "
        f"at κ = {weakest.name}, {weakest['FDP']:.0%} of the cut edges are false.",
    )
