"""Three species of penguin, from four measurements.

The bill length and depth, flipper length and mass of 342 penguins of the Palmer Archipelago (Gorman
et al., 2014), in their raw units, under `clustering`. The data are not in Kim and Gao's paper.
Every fit has `likelihood="normal"`, so all clusters share one shape. The default full covariance
and prior on partitions are set beside that paper's spherical noise and uniform prior. ARI is the
adjusted Rand index with the species, which no model is told.
"""

import warnings
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

import slabwise as sw

from ..public_data import r_dataset
from ..study import Report, Run, verdict
from ._draws import largest_r_hat, sample
from ._replicates import adjusted_rand

SETTINGS: dict[str, dict[str, Any]] = {
    "full covariance": {},
    "diagonal noise": {"noise": "diagonal"},
    "the paper's prior": {"partition_prior": "uniform"},
    "the paper's prior and noise": {"partition_prior": "uniform", "noise": "spherical"},
}


def study(run: Run) -> Report:
    """Run the study."""
    birds = r_dataset("palmerpenguins", "penguins").dropna(subset="body_mass_g")
    Y = birds.filter(regex="_mm$|_g$")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*which is max_clusters")
        results = {
            name: sw.fit(sw.models.clustering(Y, likelihood="normal", **each))
            for name, each in SETTINGS.items()
        }
    draws = sample(
        sw.models.clustering(Y, likelihood="normal"), *run.size((1000, 4), quick=(100, 2))
    )
    results["full covariance, from draws"] = draws
    labels = {name: sw.diagnostics.best_structure(r).labels.values for name, r in results.items()}
    table = pd.DataFrame(
        [(each.max() + 1, adjusted_rand(each, birds["species"])) for each in labels.values()],
        pd.Index(labels, name="setting"),
        ["clusters", "ARI"],
    )
    table["verdict, beside the first"] = (
        table["ARI"].iloc[1:].apply(verdict, args=(table["ARI"].iloc[0],))
    )
    groups = birds["species"] + ", " + birds["sex"].fillna("sex unknown")
    members = pd.crosstab(groups.rename("penguins"), labels["full covariance, from draws"])

    figure = Figure(figsize=(12, 4.5), layout="constrained")
    left, right = figure.subplots(1, 2, sharex=True, sharey=True)
    sw.diagnostics.plot_structure(results["full covariance"], ax=left)
    left.set_title("The best structure of the fit")
    sw.diagnostics.plot_structure(draws, ax=right)
    right.set_title("The best structure of the draws")
    sizes = sw.diagnostics.size_probabilities(draws).to_series()
    return Report(
        {
            "Agreement with the species": table,
            "The draws' clusters": members.add_prefix("cluster "),
        },
        figure,
        f"In the draws the most probable number of clusters is {sizes.idxmax()}, with probability "
        f"{sizes.max():.2f}, and three has {sizes.get(3, 0):.2f}. The largest R-hat is "
        f"{largest_r_hat(draws):.2f}. A fit gives the one most probable partition, which joins "
        "groups that overlap. Draws count all the ways of dividing such groups.",
    )
