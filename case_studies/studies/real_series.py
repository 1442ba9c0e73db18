"""Change points in real series, and in twelve kinds of noise.

The sixteen series, and the changes that five annotators marked in each, are from the Turing Change
Point Dataset (van den Burg and Williams 2020). F1 counts a change as found if it is within five
points of a marked one, and cover measures how far the pieces overlap the marked ones. Both are 1 at
best. "The paper's model" is `change_points` with `likelihood="normal"`. Every method has its
default settings, except that ruptures gets standardised values and a penalty of 3 log n for each
channel, and Rbeast keeps changes of probability over 0.9. The rule for the default tolerance was
chosen with these series in view, so expect less on others. Rbeast is seeded, yet its F1 ranges from
0.78 to 0.81 between runs of this study.

The simulated series have no change, or one clear change in their middle third. A fit is right if it
finds none, or just that one, within 2% of the length or five points. So it is for the series of 240
points with three nuisances at once, which have a jump of 8 deviations of an innovation, or none.
The prior of a drift was chosen on other seeds of these.
"""

from collections.abc import Callable
from importlib.util import find_spec
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import slabwise as sw

from ..marked_series import cover, f1_score, marked_series
from ..nuisances import NUISANCES, troubled_series
from ..series_noises import KINDS, simulate
from ..study import Report, Run
from ._replicates import Scores, over_seeds, replicate


def fit(y: Any, **options: Any) -> Any:
    """Fit one series."""
    return sw.fit(sw.models.change_points(y, **options), progressbar=False)


def changes_of(result: Any) -> list[int]:
    """Return the first position of each piece but the first."""
    return (np.flatnonzero(np.diff(sw.diagnostics.best_structure(result).labels)) + 1).tolist()


def by_ruptures(table: pd.DataFrame) -> list[int]:
    """Find the changes by PELT."""
    import ruptures

    values = ((table - table.mean()) / table.std()).interpolate(limit_direction="both").to_numpy()
    penalty = 3 * np.log(len(values)) * values.shape[1]
    return ruptures.Pelt(min_size=2, jump=1).fit_predict(values, pen=penalty)[:-1]


def by_rbeast(table: pd.DataFrame) -> list[int]:
    """Find the changes in the trend of the first channel."""
    import Rbeast

    options = {"season": "none", "start": 0, "mcmc_seed": 1, "quiet": True}
    trend = Rbeast.beast(table.iloc[:, 0].to_numpy(float), **options).trend
    return sorted(trend.cp[trend.cpPr > 0.9].astype(int).ravel().tolist())


def score_noise(kind: str, n: int, seed: int) -> Scores:
    """Fit a series without a change, and one with."""
    without = changes_of(fit(simulate(kind, n, False, seed)[0]))
    y, place = simulate(kind, n, True, seed)
    found = changes_of(fit(y))
    is_right = len(found) == 1 and abs(found[0] - place) <= max(5, n / 50)
    return {"false alarms": float(bool(without)), "just the change": float(is_right)}


def score_nuisances(nuisances: str, seed: int) -> Scores:
    """Fit a series without a change, and the same with one."""
    rng = np.random.default_rng([seed, *nuisances.encode()])
    y, place = troubled_series(nuisances.split(", "), 240, rng), rng.integers(80, 160)
    without, found = (changes_of(fit(y + jump * (np.arange(240) >= place))) for jump in (0, 8))
    is_right = len(found) == 1 and abs(found[0] - place) <= 5
    return {"false alarms": float(bool(without)), "just the change": float(is_right)}


def study(run: Run) -> Report:
    """Run the study."""
    series = marked_series()
    names = run.size(list(series), quick=["nile", "businv", "gdp_iran", "quality_control_1"])
    fits = {name: fit(series[name][0].squeeze(axis=1)) for name in names}
    methods: dict[str, Callable[[pd.DataFrame], list[int]]] = {
        "the paper's model": lambda table: changes_of(fit(table, likelihood="normal")),
        "no change": lambda table: [],
    }
    peers = {"ruptures": by_ruptures, "Rbeast": by_rbeast}
    methods |= {name: find for name, find in peers.items() if find_spec(name) and not run.quick}
    found = {"slabwise": {name: changes_of(each) for name, each in fits.items()}}
    found |= {key: {name: find(series[name][0]) for name in names} for key, find in methods.items()}
    scores = pd.DataFrame(
        (method, name, len(each), f1_score(each, marks), cover(each, marks, len(table)))
        for method in found
        for name, each in found[method].items()
        for table, marks in [series[name]]
    ).set_axis(["method", "series", "changes", "F1", "cover"], axis=1)
    own = scores[scores.method == "slabwise"].drop(columns="method").set_index("series")
    own["departures"] = [
        ", ".join(sw.diagnostics.assumptions(each).query("probability > 0.5").index)
        for each in fits.values()
    ]
    sizes, seeds = run.size([100, 1_000, 10_000], quick=[100]), range(run.size(20, quick=1))
    noises = over_seeds(replicate(run, score_noise, kind=KINDS, n=sizes, seed=seeds)).mean()
    noises = noises.unstack("n").reindex(list(KINDS))
    noises.columns = [f"{measure}, n = {n:,}" for measure, n in noises.columns]
    triples = list(map(", ".join, combinations(NUISANCES, 3)))[: run.size(None, quick=1)]
    together = replicate(run, score_nuisances, nuisances=triples, seed=range(run.size(5, quick=1)))

    figure = Figure(figsize=(14, 2.4 * len(names) / 4), layout="constrained")
    for ax, name in zip(figure.subplots(len(names) // 4, 4).flat, names, strict=True):
        sw.diagnostics.plot_structure(fits[name], ax=ax)
        ax.set(title=name, xlabel="", ylabel="", yticks=[])
        ax.get_legend().remove()
    tables = {
        "Means over the series": scores.groupby("method", sort=False)[["F1", "cover"]].mean(),
        "Each series": own,
        f"Shares of {len(seeds)} simulated series": noises,
        f"Shares of {len(together)} series with three nuisances": together.mean().to_frame().T,
    }
    return Report(tables, figure)
