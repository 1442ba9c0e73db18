"""Large effects among negligible ones.

Andrade's thesis, section 3.7 and Tables 3.1 to 3.3, 3.7 and 3.8. There are n rows. Three of d
correlated predictors have large effects: 3, 1.5 and 2 at d = 8, and 3, 2 and 1 at d = 1,000. With η
above 0, five others (ten at d = 1,000) have effects of at most η. `select_delta` chooses δ and the
subset, under the default priors, and F1 scores that subset against the three.

Each setting has the thesis's 5 replicates, except d = 1,000 with n = 100, which has 20. Each δ gets
the default 1,000 draws, where the thesis takes 10,000. The verdict allows for the standard errors
of both sides.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import slabwise as sw

from ..small_effects import high_dimensional, low_dimensional
from ..study import Report, Run
from ._replicates import Scores, beside_paper, replicate

# By d and η, for each n: the mean F1, its standard deviation, and the mean number selected.
_ROWS = {8: (10, 50, 100, 1000, 100_000), 1000: (100, 1000)}
_PUBLISHED = {
    (8, 0.0): [(0.51, 0.03, 1.6), (0.92, 0.1, 2.6), (1, 0, 3), (1, 0, 3), (1, 0, 3)],
    (8, 0.2): [(0.5, 0.06, 3.2), (0.97, 0.06, 3.2), (0.96, 0.08, 2.8), (1, 0, 3), (1, 0, 3)],
    (8, 0.5): [(0.55, 0.07, 3.4), (0.97, 0.06, 3.2), (0.96, 0.08, 2.8), (1, 0, 3), (1, 0, 3)],
    (1000, 0.0): [(0.96, 0.08, 2.8), (1, 0, 3)],
    (1000, 0.2): [(0.84, 0.08, 2.2), (1, 0, 3)],
}
PAPER = pd.DataFrame(
    [
        (d, eta, n, *figures)
        for (d, eta), rows in _PUBLISHED.items()
        for n, figures in zip(_ROWS[d], rows, strict=True)
    ],
    columns=["d", "eta", "n", "F1", "deviation", "size"],
).set_index(["d", "eta", "n"])


def score(d: int, eta: float, n: int, seed: int, draws: int = 1000) -> Scores:
    """Score the subset that `select_delta` chooses, and count the best one at δ = 0."""
    data = (low_dimensional if d == 8 else high_dimensional)(n, eta=eta, seed=seed)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No model's expected MSE")
        choice = sw.select_delta(data.X, data.y, draws=draws, progressbar=False)
    return {
        "F1": data.f1(choice.included.to_numpy()),
        "size": choice.included.sum(),
        "size at δ = 0": choice.table["size"][0],
    }


def study(run: Run) -> Report:
    """Run the study."""
    settings = run.size(
        {(d, eta, n): 20 if (d, n) == (1000, 100) else 5 for d, eta, n in PAPER.index},
        quick={(8, 0.5, 100): 2, (8, 0.5, 100_000): 2, (1000, 0.2, 100): 1},
    )
    scorer = partial(score, draws=run.size(1000, quick=200))
    scores = pd.concat(
        replicate(run, scorer, d=[d], eta=[eta], n=[n], seed=range(count))
        for (d, eta, n), count in settings.items()
    )
    errors = {"F1": PAPER["deviation"] / np.sqrt(5)}
    table = beside_paper(scores, PAPER[["F1", "size"]], {"F1": "high"}, errors)
    largest = table.loc[8, 0.5, 100_000]
    return Report(
        {"Selection": table},
        _figure(table),
        "`size` is the mean number of predictors selected. With η = 0.5 and 100,000 rows it is "
        f"{largest['size']:.1f}, where an ordinary spike and slab (δ = 0) selects "
        f"{largest['size at δ = 0']:.1f}.",
    )


def _figure(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(12, 4), layout="constrained")
    few, many, sizes = figure.subplots(1, 3)
    for ax, d in ((few, 8), (many, 1000)):
        for color, (eta, rows) in enumerate(table.loc[d].groupby("eta")):
            n = rows.index.get_level_values("n")
            ax.plot(n, rows["F1"], f"C{color}o-", label=f"η = {eta:g}")
            ax.plot(n, rows["paper's F1"], f"C{color}x:", label=f"η = {eta:g}, the thesis")
        ax.set(title=f"{d:,} predictors", ylabel="F1 of the selection", ylim=(0.2, 1.03))
    rows = table.xs((8, 0.5))
    sizes.plot(rows["size at δ = 0"], "C3s-", label="δ = 0")
    sizes.plot(rows["size"], "C2o-", label="δ from select_delta")
    sizes.axhline(3, color="0.5", linestyle="--", label="the large effects")
    sizes.set(title="8 predictors, η = 0.5", ylabel="predictors selected", ylim=(0, 8))
    for ax in (few, many, sizes):
        ax.set(xscale="log", xlabel="rows")
        ax.legend(loc="lower right")
    return figure
