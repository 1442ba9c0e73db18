"""The comparison that the thesis's three real regressions share."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import slabwise as sw

from ..study import Report, Run
from ._draws import largest_r_hat, sample

_DELTAS = (0.0, 0.5)
# The thesis gives no Monte Carlo errors, so one allowance serves every predictor.
_NEAR = 0.05
_ON_GAPS = (
    "The thesis's figures were themselves sampled. A long, independent sampler agrees with ours, "
    "as the model's page shows under Accuracy."
)


def beside_thesis(
    run: Run,
    X: pd.DataFrame,
    y: pd.Series,
    inclusion: dict[str, tuple[float, float]],
    subsets: dict[float, tuple[str, float]],
) -> Report:
    """Compare inclusion probabilities at δ = 0 and 0.5, and the best subsets and their cost."""
    unit = y.std() / np.sqrt(30)
    published = pd.DataFrame.from_dict(inclusion, orient="index", columns=_DELTAS)
    table, remarks = pd.DataFrame(index=published.index.rename("predictor")), []
    for delta in _DELTAS:
        model = sw.models.disjunct_regression(X, y, delta=delta * unit, likelihood="normal")
        draws = sample(model, *run.size((1000, 4), quick=(100, 2)))
        ours, fitted = inclusion_of(draws), inclusion_of(sw.fit(model))
        table[f"δ = {delta:g}"], table[f"thesis, δ = {delta:g}"] = ours, published[delta]
        gaps = (ours - published[delta]).abs()
        remarks.append(
            f"At δ = {delta:g} the largest gap to the thesis is {gaps.max():.3f} "
            f"({gaps.idxmax()}), the largest R-hat is {largest_r_hat(draws):.3f}, and the "
            f"probabilities of `fit` are within {(fitted - ours).abs().max():.2f} of the draws'."
        )
    gaps = np.abs(table.iloc[:, ::2].to_numpy() - published.to_numpy()).max(axis=1)
    table["verdict"] = [f"differs by {gap:.3f}" if gap > _NEAR else "agrees" for gap in gaps]

    if gaps.max() > _NEAR:
        remarks.append(_ON_GAPS)

    with warnings.catch_warnings(record=True) as notes:
        warnings.filterwarnings("always", "No model's expected MSE")
        choice = sw.select_delta(
            X,
            y,
            deltas=[delta * unit for delta in subsets],
            draws=run.size(4000, quick=100),
            progressbar=False,
        )
    remarks.append(f"`select_delta` chooses {choice.delta / unit:.2g} on the thesis's scale.")
    remarks += [f"It warns: {note.message}" for note in notes]
    tables = {
        f"Inclusion probabilities, which agree if within {_NEAR}": table,
        "The most probable subset, and its squared error beside averaging over all": _subsets(
            choice.table, subsets, len(X.columns)
        ),
    }
    return Report(tables, _figure(table), "\n\n".join(remarks))


def inclusion_of(result: Any) -> pd.Series:
    """Return the inclusion probabilities by predictor."""
    return sw.diagnostics.inclusion_probabilities(result).to_series()


def _subsets(
    found: pd.DataFrame, published: dict[float, tuple[str, float]], n_predictors: int
) -> pd.DataFrame:
    rows = []
    for (_, ours), (subset, increase) in zip(found.iterrows(), published.values(), strict=True):
        structure = "all" if ours["size"] == n_predictors else ours["structure"]
        rows.append(
            {
                "subset": structure,
                "probability": ours["probability"],
                "increase": f"{ours['increase']:+.0%}",
                "thesis's subset": subset,
                "thesis's increase": f"{increase:+.0%}",
                "verdict": "the same subset" if structure == subset else "differs",
            }
        )
    return pd.DataFrame(rows, pd.Index(published, name="δ"))


def _figure(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(10, 1.5 + 0.27 * len(table)), layout="constrained")
    titles = ("Any effect (δ = 0)", "An effect that matters (δ = 0.5)")
    for ax, delta, title in zip(figure.subplots(1, 2, sharey=True), _DELTAS, titles, strict=True):
        ax.barh(table.index, table[f"δ = {delta:g}"], label="slabwise")
        ax.plot(table[f"thesis, δ = {delta:g}"], table.index, "C1D", label="the thesis")
        ax.set(title=title, xlabel="probability of inclusion", xlim=(0, 1.03))
    ax.invert_yaxis()
    ax.legend(loc="lower right")
    return figure
