"""The brain networks of 32 mice.

These stand in for the EEG graphs of Duan, Michailidis and Ding's section 6, so there is no
published figure to compare with. Each graph counts the fibres between 332 regions (Wang et al.,
2020), and there are eight mice of each of four genotypes. `spiked_laplacian` is told neither the
genotypes nor the anatomy. The atlas puts each region in a block, a large division of the brain, and
in a hemisphere. ARI is the adjusted Rand index, and NMI the normalised mutual information, averaged
over the mice. This study needs `mice_connectomes.npz`, `mice_participants.csv` and
`mice_regions.csv`.
"""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.metrics import normalized_mutual_info_score

import slabwise as sw

from ..public_data import data_file
from ..study import Report, Run
from ._replicates import adjusted_rand


def study(run: Run) -> Report:
    """Run the study."""
    chosen = slice(None, None, run.size(1, quick=4))
    counts = np.load(data_file("mice_connectomes.npz"))["adjacency"][chosen].astype(float)
    genotypes = pd.read_csv(data_file("mice_participants.csv"))["genotype"].to_numpy()[chosen]
    regions = pd.read_csv(data_file("mice_regions.csv"))
    anatomy = {
        "blocks": regions["block"],
        "hemispheres": regions["hemisphere"],
        "both": regions["block"] + regions["hemisphere"],
    }
    weights = {"counts": counts} | run.size({"log counts": np.log1p(counts)}, quick={})
    fits = {name: sw.fit(sw.models.spiked_laplacian(each)) for name, each in weights.items()}
    rows, groups = {}, {}
    for name, fit in fits.items():
        best = sw.diagnostics.best_structure(fit)
        groups[name] = pd.crosstab(pd.Series(best.group.values, name="group"), genotypes)
        rows[name] = {
            "groups": len(groups[name]),
            "ARI with the genotypes": adjusted_rand(best.group, genotypes),
            "mean number of communities": float(best.labels.max("node").mean()) + 1,
        }
        for part, labels in anatomy.items():
            scores = [normalized_mutual_info_score(labels, row) for row in best.labels.values]
            rows[name][f"NMI with {part}"] = float(np.mean(scores))

    figure = Figure(figsize=(12, 6), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[2, 1])
    sw.diagnostics.plot_structure(fits["counts"], ax=left)
    left.set_title("The mean graph of each group, in the order of its communities")
    groups["counts"].plot.barh(ax=right, stacked=True)
    right.set(title="The genotypes in each group", xlabel="mice", ylim=right.get_ylim()[::-1])
    right.legend(title="genotype", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return Report(
        {
            "Groups and communities": pd.DataFrame(rows).T.rename_axis("weights"),
            "Mice by group and genotype": pd.concat(groups, names=["weights"]),
        },
        figure,
    )
