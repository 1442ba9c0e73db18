"""Global warming as a staircase.

Kim and Gao, section 7.2.1: annual temperature anomalies under `isotonic` with
`likelihood="normal"`. Their series, of 1850 to 2015, needs `global_warming.csv`. NOAA's, of 1880 to
2018, is `temp_carbon` in the R package dslabs, and is always run. The paper gives its fit 6 pieces
in one place and 9 in another. "The path alone" is `fit(refine=False)`, which is the paper's search.

Warming has no true steps, so simulated curves show what can be trusted: 1,000 points with noise of
deviation 1, 20 replicates, and one chain of 300 draws for each. They are not in the paper. "Plain"
is ordinary isotonic regression, by least squares.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.optimize import isotonic_regression

import slabwise as sw

from ..monotone_signals import ramp, staircase
from ..public_data import MissingDataError, data_file, r_dataset
from ..study import Report, Run
from ._draws import band_coverage, largest_r_hat, sample
from ._replicates import Scores, mean_squared_error, over_seeds, replicate

PAPER = {
    "plain isotonic regression": [24],
    "the path alone": [6, 9],
    "fit": [6, 9],
    "draws": [6, 9],
}
CURVES = {
    "constant": partial(ramp, 1000, 0),
    "11 steps": partial(staircase, 1000, 10),
    "a line that rises by 5": partial(ramp, 1000, 5),
}


def score(truth: str, seed: int) -> Scores:
    """Score one simulated curve."""
    y, curve, *_ = CURVES[truth](seed)
    model = sw.models.isotonic(y, likelihood="normal")
    best, draws = sw.diagnostics.best_structure(sw.fit(model)), sample(model, 300, 1, seed)
    plain = isotonic_regression(y).x
    return {
        "pieces": int(best.labels.max()) + 1,
        "plain pieces": len(np.unique(plain)),
        "MSE": mean_squared_error(best.fitted, curve),
        "posterior mean's MSE": mean_squared_error(sw.diagnostics.posterior_mean(draws), curve),
        "plain MSE": mean_squared_error(plain, curve),
        "coverage of 90% bands": band_coverage(draws, curve),
    }


def study(run: Run) -> Report:
    """Run the study."""
    noaa = r_dataset("dslabs", "temp_carbon").set_index("year")["temp_anomaly"].dropna()
    series, remarks, tables = {"NOAA's series": noaa}, [], {}
    try:
        papers = pd.read_csv(data_file("global_warming.csv"), index_col="year")["anomaly"]
        series = {"The paper's series": papers} | series
    except MissingDataError as error:
        remarks.append(f"The paper's series was left out. {error}")

    figure = Figure(figsize=(10, 3.6 * len(series)), layout="constrained")
    for ax, (name, y) in zip(
        figure.subplots(len(series), squeeze=False).flat, series.items(), strict=True
    ):
        model, plain = sw.models.isotonic(y, likelihood="normal"), isotonic_regression(y).x
        draws = sample(model, run.size(1000, quick=100))
        results = {
            "the path alone": sw.fit(model, refine=False),
            "fit": sw.fit(model),
            "draws": draws,
        }
        tables[name] = _pieces(y, plain, results, is_the_papers=y is not noaa)
        remarks.append(f"{name}: the largest R-hat is {largest_r_hat(draws):.3f}.")
        ax.step(y.index, plain, "C1--", where="mid", label="plain isotonic")
        sw.diagnostics.plot_structure(draws, ax=ax)
        ax.set(title=f"{name}: the best structure of the draws", ylabel="anomaly (°C)")

    seeds = range(run.size(20, quick=1))
    tables["Simulated curves"] = over_seeds(replicate(run, score, truth=CURVES, seed=seeds)).mean()
    line = tables["Simulated curves"].iloc[-1]
    best, averaged = line[["MSE", "posterior mean's MSE"]] / line["plain MSE"]
    remarks.append(
        f"On the line, the best structure has {best:.2f} times the error of plain isotonic "
        f"regression, and the posterior mean {averaged:.2f} times. So read the years as a summary "
        "of a trend, and not as events."
    )
    return Report(tables, figure, " ".join(remarks))


def _pieces(
    y: pd.Series, plain: np.ndarray, results: dict[str, Any], is_the_papers: bool
) -> pd.DataFrame:
    rows: dict[str, dict[str, Any]] = {"plain isotonic regression": {"pieces": len(set(plain))}}
    for name, result in results.items():
        changes = y.index[1:][np.diff(sw.diagnostics.best_structure(result).labels) > 0]
        sizes = sw.diagnostics.size_probabilities(result)
        rows[name] = {
            "pieces": len(changes) + 1,
            "steps up in": ", ".join(map(str, changes)),
            "mean number of pieces": float(sizes @ sizes["size"]),
        }
    if is_the_papers:
        for name, row in rows.items():
            row["paper's pieces"] = " or ".join(map(str, PAPER[name]))
            row["verdict"] = "the same" if row["pieces"] in PAPER[name] else "differs"
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("method")
