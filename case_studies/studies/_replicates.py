"""Running a simulation over its settings, and setting its averages beside published ones."""

import itertools
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

import slabwise as sw

from ..graph_signals import Simulation
from ..study import Run, verdict

Scores = dict[str, float]


def replicate(run: Run, score: Callable[..., Scores], **settings: Iterable[Any]) -> pd.DataFrame:
    """Call ``score`` on each combination of the settings, which index the rows returned."""
    designs = [
        dict(zip(settings, row, strict=True)) for row in itertools.product(*settings.values())
    ]
    index = pd.MultiIndex.from_frame(pd.DataFrame(designs))
    return pd.DataFrame(run.map(partial(_call, score), designs), index)


def over_seeds(scores: pd.DataFrame) -> Any:
    """Group the replicates of each setting."""
    return scores.groupby([name for name in scores.index.names if name != "seed"], sort=False)


def beside_paper(
    scores: pd.DataFrame,
    paper: pd.DataFrame,
    best: Mapping[str, str],
    errors: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Average the scores, put the paper's after ours, and name the measures that differ.

    ``best`` tells whether each measure is best "high" or "low". ``errors`` holds the standard
    errors of the paper's own figures.
    """
    table, ours = over_seeds(scores).mean(), over_seeds(scores).sem().fillna(0)
    theirs = pd.DataFrame(errors or {}, paper.index).reindex(table.index, columns=list(best))
    error = np.hypot(ours[list(best)], theirs.astype(float).fillna(0))
    for name in paper:
        table.insert(table.columns.get_loc(name) + 1, f"paper's {name}", paper[name])
    table["verdict"] = [
        _differences(
            {
                name: verdict(row[name], row[f"paper's {name}"], error[name][at], best=side)
                for name, side in best.items()
            }
        )
        for at, row in table.iterrows()
    ]
    return table


def mean_squared_error(fitted: Any, truth: Any) -> float:
    """Return the mean squared difference."""
    return float(np.mean((np.asarray(fitted) - np.asarray(truth)) ** 2))


def group_means(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Replace each value by the mean of those with its label."""
    means = pd.Series(values.ravel()).groupby(labels.ravel()).transform("mean")
    return means.to_numpy().reshape(values.shape)


def adjusted_rand(a: Any, b: Any) -> float:
    """Return the adjusted Rand index of two labellings in the same order."""
    return float(sw.diagnostics.compare_partitions(np.ravel(a), np.ravel(b))["adjusted_rand"])


def score_regions(fit: Any, signal: Simulation) -> Scores:
    """Score the values, the cut edges and the regions of a graph model's best structure."""
    best, (y, truth, *_) = sw.diagnostics.best_structure(fit), signal
    fdp, power = sw.diagnostics.discoveries(fit, truth)
    return {
        "MSE": mean_squared_error(best.fitted, truth),
        "MSE of the true means": mean_squared_error(group_means(y, truth), truth),
        "FDP": fdp,
        "power": power,
        "ARI": adjusted_rand(best.labels, truth),
    }


def draw_by_strength(error_axes: Axes, edge_axes: Axes, table: pd.DataFrame) -> None:
    """Draw a graph model's error, and how well it finds cut edges, as the signal grows."""
    table[["MSE", "MSE of the true means"]].plot(ax=error_axes, style=["o-", "k--"], logy=True)
    error_axes.set(title="Error of the fitted values", ylabel="mean squared error")
    table[["power", "FDP"]].plot(ax=edge_axes, style="o-", ylim=(-0.03, 1.03))
    edge_axes.set(title="Finding the boundaries", ylabel="share of the cut edges")
    edge_axes.legend(["true cuts that are found (power)", "found cuts that are false (FDP)"])
    for ax in (error_axes, edge_axes):
        ax.set(xlabel="signal strength κ", xticks=table.index)


def _call(score: Callable[..., Scores], design: dict[str, Any]) -> Scores:
    return score(**design)


def _differences(verdicts: dict[str, str]) -> str:
    told = [f"{word} {name}" for name, word in verdicts.items() if word != "on a par"]
    return ", ".join(told) or "on a par"
