"""Regions of a real social network.

Kim and Gao, section 7.1.4. The graph is Facebook's ego network (McAuley and Leskovec, 2012), with
4,039 people and 88,234 friendships. The values are simulated: four anchors are drawn at random,
each node gets the strength κ times the number of its nearest anchor, and noise of deviation 1 is
added. The paper keeps one set of anchors. Here each of 10 replicates has its own. FDP is the share
of the cut edges found that are false, and power the share of the true ones that are found.

The paper's Figure 9 gives only curves, so there is no published number to set beside these. Its
road and e-mail networks are not repeated. This study needs `facebook_edges.csv`.
"""

from functools import cache

import networkx as nx
import pandas as pd
from matplotlib.figure import Figure

import slabwise as sw

from ..graph_signals import anchored_signal
from ..public_data import data_file
from ..study import Report, Run
from ._replicates import Scores, draw_by_strength, over_seeds, replicate, score_regions


@cache
def friendships() -> nx.Graph:
    """Read the network."""
    return nx.from_pandas_edgelist(pd.read_csv(data_file("facebook_edges.csv")))


def score(strength: float, seed: int) -> Scores:
    """Score one signal on the network."""
    signal = anchored_signal(friendships(), strength, seed)
    return score_regions(sw.fit(sw.models.graph_sparsity(signal.y, signal.graph)), signal)


def study(run: Run) -> Report:
    """Run the study."""
    y = anchored_signal(friendships(), 5, seed=1).y
    strengths, count = run.size((range(1, 6), 10), quick=((2, 5), 1))
    groups = over_seeds(replicate(run, score, strength=strengths, seed=range(count)))
    table = groups.mean().assign(**{"least ARI": groups["ARI"].min()})

    figure = Figure(figsize=(11, 6.5), layout="constrained")
    axes = figure.subplot_mosaic("ne;nc", width_ratios=[3, 2])
    sw.diagnostics.plot_structure(sw.fit(sw.models.graph_sparsity(y, friendships())), ax=axes["n"])
    axes["n"].set_title(f"One fit at κ = 5: {axes['n'].get_title()}")
    draw_by_strength(axes["e"], axes["c"], table)
    return Report(
        {"Accuracy": table},
        figure,
        "ARI is the adjusted Rand index of the regions found with the anchors' regions. It is "
        f"{table['ARI'].iloc[0]:.2f} at κ = {table.index[0]}, and {table['ARI'].iloc[-1]:.3f} at "
        f"κ = {table.index[-1]}.",
    )
