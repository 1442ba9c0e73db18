"""The karate club that split in two.

Zachary's (1977) 34 members, from networkx, under `spiked_laplacian`. The data are not in Duan,
Michailidis and Ding's paper. A weight counts the settings in which two members met. ARI is the
adjusted Rand index with the clubs that they joined after the split, which the model is not told.
The study `real-networks` has a copy without weights, whose classes differ from these in one member.
"""

import networkx as nx
import pandas as pd
from matplotlib.figure import Figure

import slabwise as sw

from ..study import Report, Run
from ._draws import largest_r_hat, sample
from ._replicates import adjusted_rand


def study(run: Run) -> Report:
    """Run the study."""
    graph = nx.karate_club_graph()
    clubs = [club for _, club in graph.nodes(data="club")]
    model = sw.models.spiked_laplacian(graph)
    results = {"fit": sw.fit(model), "draws": sample(model, *run.size((1000, 4), quick=(100, 2)))}
    labels = {
        name: sw.diagnostics.best_structure(r).labels.values[0] for name, r in results.items()
    }
    table = pd.DataFrame(
        [(each.max() + 1, adjusted_rand(each, clubs)) for each in labels.values()],
        pd.Index(labels, name="result"),
        ["communities", "ARI"],
    )
    sizes = {name: sw.diagnostics.size_probabilities(r).to_series() for name, r in results.items()}

    figure = Figure(figsize=(12, 5), layout="constrained")
    left, right = figure.subplots(1, 2)
    places = nx.spring_layout(graph, seed=0)
    nx.draw_networkx_edges(graph, places, ax=left, edge_color="0.8")
    nx.draw_networkx_labels(graph, places, ax=left, font_size=8, font_color="white")
    for club, shape in zip(sorted(set(clubs)), "os", strict=True):
        members = [node for node in graph if clubs[node] == club]
        colors = [f"C{labels['fit'][node]}" for node in members]
        nx.draw_networkx_nodes(graph, places, members, 220, colors, shape, ax=left)
    left.set_title("Colour is the fit's community, and shape the club")
    left.set_axis_off()
    sw.diagnostics.plot_coclustering(results["draws"], ax=right)
    return Report(
        {
            "Agreement with the clubs": table,
            "Probability of the number of communities": pd.DataFrame(sizes).fillna(0),
        },
        figure,
        f"The largest R-hat is {largest_r_hat(results['draws']):.3f}. The third community, where "
        "there is one, is mostly of five members.",
    )
