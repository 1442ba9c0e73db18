"""Outliers, under the default noise and under the papers'.

Each model gets a clear structure in unit normal noise: 3 pieces in a series of 300 points, 3 steps
of a monotone one, a square in a 32 × 32 image, 4 arcs of a ring of 200 nodes with 6 neighbours
each, 5 of 50 predictors in 100 rows, 3 clusters of 60 rows, and 2 × 3 blocks in a 30 × 24 matrix.
Then 3% of the values get 15 times the noise, either as a normal draw or as exactly ±15. An answer
is right if it has the true number of pieces or, for a regression, an F1 of at least 0.9.

In a table, outliers of one exact size fall close together, so clustering finds them as small
clusters beside the three true ones.
"""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import slabwise as sw

from ..outliers import DESIGNS, noise_with_outliers
from ..study import Report, Run
from ._replicates import Scores, over_seeds, replicate

NOISES = {"none": (0.0, False), "15 times a normal": (0.03, False), "±15": (0.03, True)}
LIKELIHOODS = ("auto", "normal")


def fit(model: str, outliers: str, seed: int, likelihood: str) -> object:
    """Simulate and fit one problem."""
    rng, (share, are_equal) = np.random.default_rng(seed), NOISES[outliers]

    def noise(shape: tuple[int, ...]) -> np.ndarray:
        return noise_with_outliers(rng, shape, share, are_equal)

    return sw.fit(DESIGNS[model].build(rng, noise, likelihood=likelihood), progressbar=False)


def score(model: str, outliers: str, seed: int) -> Scores:
    """Judge both likelihoods on one problem."""
    default, normal = (
        sw.diagnostics.best_structure(fit(model, outliers, seed, each)) for each in LIKELIHOODS
    )
    names = [name for name in default if str(name).endswith(("labels", "included"))]
    return {
        "problems": 1,
        "right by default": int(DESIGNS[model].is_right(default)),
        "right under normal noise": int(DESIGNS[model].is_right(normal)),
        "the same structure": int(default[names].equals(normal[names])),
    }


def study(run: Run) -> Report:
    """Run the study."""
    models = run.size(list(DESIGNS), quick=["series", "sparse regression"])
    # Two subsets are often all but tied, so ten problems say little of a regression.
    seeds = {
        name: range(run.size(40 if name == "sparse regression" else 10, quick=1)) for name in models
    }
    wild = pd.concat(
        replicate(run, score, model=[name], outliers=list(NOISES)[1:], seed=seeds[name])
        for name in models
    )
    plain = replicate(
        run, score, model=models, outliers=["none"], seed=range(run.size(20, quick=1))
    )

    figure = Figure(figsize=(9, 6), layout="constrained")
    for ax, likelihood in zip(figure.subplots(2, sharex=True), LIKELIHOODS, strict=True):
        sw.diagnostics.plot_structure(fit("series", "±15", 0, likelihood), ax=ax)
        ax.set_title(f'likelihood="{likelihood}": {ax.get_title()}')
    tables: dict[str, pd.DataFrame] = {
        "With outliers": over_seeds(wild).sum().drop(columns="the same structure"),
        "Without outliers": over_seeds(plain).sum().droplevel("outliers"),
    }
    return Report(tables, figure)
