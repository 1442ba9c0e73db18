"""Communities in one noisy network.

Duan, Michailidis and Ding, section 5.1 and Table 1. Sixty nodes form communities of 10, 20 and 30.
Half the pairs within each are joined, normal noise is added to every pair, and negative weights are
set to 0. There are 50 replicates. NMI is the normalised mutual information with the truth.

Spectral clustering is told that there are three communities, and `spiked_laplacian` is not. The
paper's method is told too. Its table goes by the gap between the third and the fourth eigenvalue,
so its figures are interpolated at the mean gap of each level of noise. G(100, 0.1) has 100 nodes,
and joins each pair with probability 0.1.
"""

import warnings

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.sparse.csgraph import laplacian
from sklearn.cluster import spectral_clustering
from sklearn.metrics import normalized_mutual_info_score

import slabwise as sw

from ..spiked_graphs import random_graph, three_communities
from ..study import Report, Run, verdict
from ._draws import sample
from ._replicates import Scores, over_seeds, replicate

NOISES = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6)
PAPER = pd.Series({0.01: 0.40, 0.05: 0.58, 0.1: 0.88, 0.3: 0.95, 0.6: 1.0})


def score(noise: float, seed: int) -> Scores:
    """Score both methods on one graph."""
    (adjacency,), (truth,), _ = three_communities(noise, seed)
    ours = sw.diagnostics.best_structure(sw.fit(sw.models.spiked_laplacian(adjacency))).labels[0]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Graph is not fully connected")
        theirs = spectral_clustering(adjacency, n_clusters=3, random_state=0)
    return {
        "gap": np.diff(np.linalg.eigvalsh(laplacian(adjacency, normed=True)))[2],
        "three found": int(ours.max()) == 2,
        "NMI": normalized_mutual_info_score(truth, ours),
        "spectral NMI": normalized_mutual_info_score(truth, theirs),
    }


def score_random_graph(seed: int) -> Scores:
    """Give the probability that G(100, 0.1) has one community."""
    model = sw.models.spiked_laplacian(random_graph(seed).adjacency)
    results = {"fit": sw.fit(model), "draws": sample(model, 400, 1, seed)}
    return {
        name: sw.diagnostics.size_probabilities(result).to_series().get(1, 0.0)
        for name, result in results.items()
    }


def study(run: Run) -> Report:
    """Run the study."""
    noises, count = run.size((NOISES, 50), quick=((0.2, 0.5), 3))
    groups = over_seeds(replicate(run, score, noise=noises, seed=range(count)))
    table, errors = groups.mean(), groups.sem()
    table["standard error of the difference"] = np.hypot(errors["NMI"], errors["spectral NMI"])
    table["beside spectral"] = list(map(verdict, *table.iloc[:, -3:].T.to_numpy()))
    table["paper's NMI"] = np.interp(table["gap"], PAPER.index, PAPER)
    table["beside the paper"] = list(
        map(verdict, table["NMI"], table["paper's NMI"], errors["NMI"])
    )
    nulls = replicate(run, score_random_graph, seed=range(run.size(20, quick=1)))
    return Report(
        {
            "Agreement with the true communities": table,
            "Probability of one community in random graphs G(100, 0.1)": nulls.agg(
                ["mean", "min"]
            ).rename_axis("over the graphs"),
        },
        _figure(table, errors),
        "The losses come from not knowing the number. With little noise a sparse community is "
        "sometimes split. With much, the smallest one's eigenvalue sinks into the bulk.",
    )


def _figure(table: pd.DataFrame, errors: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(14, 4.2), layout="constrained")
    matrix, spectrum, curves = figure.subplots(1, 3)
    fit = sw.fit(sw.models.spiked_laplacian(three_communities(0.3, seed=0).adjacency))
    sw.diagnostics.plot_adjacency(fit, ax=matrix)
    sw.diagnostics.plot_spectrum(fit, ax=spectrum)
    matrix.set_title("One graph at noise 0.3, and its communities")
    spectrum.set_title("Its spectrum")
    for column, name in {"NMI": "slabwise", "spectral NMI": "spectral, told the number"}.items():
        curves.errorbar(table.index, table[column], 2 * errors[column], fmt="o-", label=name)
    curves.set(title="Mean, with two standard errors", xlabel="noise", ylabel="NMI with the truth")
    curves.legend()
    return figure
