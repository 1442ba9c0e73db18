"""Two real maps: cases of a disease, and the prices of houses.

The first holds the cases of hepatitis A that the 48 contiguous US states reported from 1990 to
1999 (`us_contagious_diseases` in the R package dslabs). The exposure is the
population over the weeks with a report, and the graph comes from the states' centres. Three models
ask whether the rate has a sharp border.

The second holds the log prices of 932 houses (`Sacramento` in the R package modeldata), with the
log of their size as a covariate. Each fifth of the houses is predicted from the rest. The peer is a
regression on the size, plus the mean residual of the ten nearest houses. The terms and the prior
of the smooth surface were chosen with these prices in view.
"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.spatial import KDTree

import slabwise as sw

from ..public_data import r_dataset
from ..study import Report, Run

MODELS: dict[str, dict[str, Any]] = {
    "Poisson, flat regions": {"likelihood": "poisson", "smooth": False},
    "negative binomial, flat regions": {"likelihood": "negative_binomial", "smooth": False},
    "negative binomial": {"likelihood": "negative_binomial"},
}
_FOLDS, _NEIGHBOURS = 5, 10
# At the latitude of both maps, a degree of longitude is this share of one of latitude.
_SQUEEZE = np.cos(np.radians(39))


def study(run: Run) -> Report:
    """Run the study."""
    states, rows = _read_states(), {}
    figure = Figure(figsize=(16, 4), layout="constrained")
    for place, name in enumerate(run.size(list(MODELS), quick=list(MODELS)[:1]), 1):
        given = {"positions": states[["x", "y"]], "exposure": states["exposure"]}
        fit = sw.fit(sw.models.graph_sparsity(states["count"], **given, **MODELS[name]))
        size = int(sw.diagnostics.best_structure(fit).labels.max()) + 1
        chances = sw.diagnostics.assumptions(fit)["probability"]
        rows[name] = {
            "regions": size,
            "probability of that number": float(sw.diagnostics.size_probabilities(fit).loc[size]),
            "probability of a surface": chances.get("smooth background", np.nan),
        }
        ax = sw.diagnostics.plot_structure(fit, ax=figure.add_subplot(1, len(MODELS), place))
        ax.set_title(f"Yearly cases in 100,000 people\n{name}")
    errors = np.hstack(run.map(_held_out_errors, range(run.size(_FOLDS, quick=1))))
    methods = pd.Index(["slabwise", "regression and ten neighbours"], name="method")
    tables = {
        "Hepatitis A": pd.DataFrame(rows.values(), pd.Index(rows, name="model")),
        "House prices": pd.DataFrame({"root MSE": np.sqrt((errors**2).mean(axis=1))}, methods),
    }
    remarks = (
        "The counts are in the thousands and the disease comes in outbreaks, so under the Poisson "
        "nearly any two neighbours differ. The negative binomial allows for that. Its flat regions "
        "part the West from the East, but a gradient explains the same counts better than a border."
    )
    return Report(tables, figure, remarks)


def _read_states() -> pd.DataFrame:
    names = r_dataset("datasets", "state.name").iloc[:, 0].rename("state")
    centres = r_dataset("datasets", "state.center").set_index(names).drop(["Alaska", "Hawaii"])
    cases = r_dataset("dslabs", "us_contagious_diseases")
    cases = cases[(cases["disease"] == "Hepatitis A") & cases["year"].between(1990, 1999)]
    cases = cases.assign(exposure=cases["population"] / 1e5 * cases["weeks_reporting"] / 52)
    return (centres * [_SQUEEZE, 1]).join(cases.groupby("state")[["count", "exposure"]].sum())


def _held_out_errors(fold: int) -> np.ndarray:
    """Return ours and the peer's. A node whose value is missing is predicted."""
    houses = r_dataset("modeldata", "Sacramento")
    y, size = np.log(houses[["price", "sqft"]].to_numpy().T)
    places = houses[["longitude", "latitude"]].to_numpy() * [_SQUEEZE, 1]
    is_held = np.random.default_rng(0).permutation(len(y)) % _FOLDS == fold
    seen = np.where(is_held, np.nan, y)
    fit = sw.fit(sw.models.graph_sparsity(seen, positions=places, covariates=size))
    ours = y - sw.diagnostics.posterior_mean(fit).values
    left = y - np.polyval(np.polyfit(size[~is_held], y[~is_held], 1), size)
    nearest = KDTree(places[~is_held]).query(places[is_held], _NEIGHBOURS)[1]
    return np.array([ours[is_held], left[is_held] - left[~is_held][nearest].mean(axis=1)])
