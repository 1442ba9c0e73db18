"""Communities in sparse networks, beside Leiden.

The eight networks and their classes are from the collection of Ivashkin and Chebotarev (2016), and
the table credits each. Classes are facts about the nodes, which communities only partly follow. The
rules that turn edges into counts, and that choose among the levels, were made with these networks
in view, so expect less on others. `spiked_laplacian` has its defaults, and Leiden is leidenalg's,
on modularity. AMI is the adjusted mutual information with the classes. All graphs are cut to their
largest component.

Planted graphs have 1,000 nodes, four communities, a mean degree of 5 and Pareto degrees. Their
mixing is the share of the edges that ignore the communities. LFR graphs are networkx's benchmark,
whose communities differ in size. In random graphs, closure is the number of edges added, for each,
between two neighbours of a node. The last table sorts each node's probabilities of membership in
planted graphs into fifths of the range, and holds them against the share that are true.
"""

from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.metrics import adjusted_mutual_info_score

import slabwise as sw

from ..public_data import NETWORKS
from ..sparse_graphs import Labelled, by_leiden, lfr, planted, real_networks, with_closure
from ..study import Report, Run
from ._replicates import Scores, over_seeds, replicate


def fit(network: Labelled) -> Any:
    """Fit one network."""
    return sw.fit(sw.models.spiked_laplacian(network.adjacency), progressbar=False)


def scores_of(network: Labelled, result: Any) -> Scores:
    """Score a fit, and Leiden if it is installed."""
    best = sw.diagnostics.best_structure(result)
    found = best.labels.values[0]
    scores = {"AMI": adjusted_mutual_info_score(network.labels, found), "found": found.max() + 1}
    scores["levels"] = len(best.levels)
    if find_spec("leidenalg"):
        peer = by_leiden(network.adjacency)
        scores["Leiden's AMI"] = adjusted_mutual_info_score(network.labels, peer)
    return scores


def score_simulated(kind: str, mixing: float, seed: int) -> Scores:
    """Fit a graph with communities."""
    network = lfr(mixing, seed) if kind == "LFR" else planted(1_000, 4, 5, mixing, seed)
    return scores_of(network, fit(network))


def score_random(closure: float, uneven: bool, degree: int, seed: int) -> Scores:
    """Fit a graph without."""
    network = with_closure(planted(500, 1, degree, 1, seed, uneven=uneven), closure, seed)
    found = sw.diagnostics.best_structure(fit(network))
    return {"one community": float(found.labels.max() == 0)}


def claims(seed: int) -> pd.DataFrame:
    """Return each probability of membership in a planted graph, and whether it holds."""
    network = planted(1_000, 4, 6, 0.35, seed)
    chances = sw.diagnostics.memberships(fit(network)).values
    classes = pd.crosstab(chances.argmax(axis=1), network.labels).idxmax(axis=1).to_numpy()
    holds = network.labels[:, None] == classes
    return pd.DataFrame({"claimed": chances.ravel(), "real rate": holds.ravel()})


def study(run: Run) -> Report:
    """Run the study."""
    networks = real_networks()
    names = run.size(list(networks), quick=["karate", "dolphins", "football", "newsgroups"])
    fits = {name: fit(networks[name]) for name in names}
    real = pd.DataFrame({name: scores_of(networks[name], fits[name]) for name in names}).T
    real.loc["mean"] = real.filter(like="AMI").mean()
    real = real.assign(credit=pd.Series(NETWORKS)).rename_axis("network")
    seeds, degrees = range(run.size(10, quick=1)), run.size([3, 6, 12, 30], quick=[6])
    mixings = run.size([0.1, 0.2, 0.3, 0.4], quick=[0.2])
    simulated = replicate(run, score_simulated, kind=["planted", "LFR"], mixing=mixings, seed=seeds)
    random = replicate(
        run, score_random, closure=[0, 0.5], uneven=[False, True], degree=degrees, seed=seeds
    )
    pairs = pd.concat(run.map(claims, seeds))
    fifths = pairs.groupby((5 * pairs.claimed).clip(0, 4).astype(int).rename("fifth") + 1)

    figure = Figure(figsize=(16, 3.4 * len(names) / 4), layout="constrained")
    for ax, name in zip(np.ravel(figure.subplots(len(names) // 4, 4)), names, strict=True):
        sw.diagnostics.plot_structure(fits[name], ax=ax).set_title(name)
    tables = {
        "Real networks": real,
        f"Means of {len(seeds)} graphs with communities": over_seeds(simulated).mean(),
        f"Shares of {len(seeds)} random graphs of 500 nodes": over_seeds(random).mean(),
        "Probabilities of membership": fifths.mean().assign(cases=fifths.size()),
    }
    return Report(tables, figure)
