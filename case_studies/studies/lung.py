"""Biclusters of lung tumours and genes.

Kim and Gao, section 7.2.2: the expression of 100 genes in 56 samples of four kinds of tissue
(Bhattacharjee et al., 2001), under `biclustering` with the paper's flat blocks
(`likelihood="normal"`). The paper limits the clusters to 10 × 20, and the default is 30 × 30. A
sample is astray if another tissue is the majority in its cluster. ARI is the adjusted Rand index
with the tissues. The values are taken as the file has them, with each gene centred. This study
needs `lung_100_genes.csv` and `lung_labels.csv`.
"""

import itertools

import pandas as pd

from ..public_data import data_file
from ..study import Report, Run
from ._expression import bicluster

PAPER = {("Cartesian", "10 × 20"): (4, 8, ", 1 astray"), ("Kronecker", "10 × 20"): (6, 11, "")}


def study(run: Run) -> Report:
    """Run the study."""
    samples = pd.read_csv(data_file("lung_100_genes.csv"), index_col=0).T
    tissues = pd.read_csv(data_file("lung_labels.csv"), index_col=0)["type"][samples.index]
    limits = run.size([(30, 30), (10, 20), (4, 8), (4, 30)], quick=[(10, 20)])
    settings = list(itertools.product(["cartesian", "kronecker"], limits))
    table, figure = bicluster(samples, tissues.to_numpy(), settings)
    for at, (rows, columns, astray) in PAPER.items():
        finer = table.loc[at, ["sample clusters", "gene clusters"]].prod() / (rows * columns)
        table.loc[at, "the paper"] = f"{rows} × {columns}{astray}"
        table.loc[at, "verdict"] = f"{finer:.1f} times as many blocks"
    return Report(
        {"Clusters and tissues": table},
        figure,
        "The paper scores only the structures on its path. A search finds finer checkerboards "
        "that score higher, because tumours of one kind differ by more than independent noise. So "
        "the number of clusters is not a count of the kinds of tissue. Set `max_clusters`, or keep "
        "the default rough blocks, which the study `real-blocks` tries on these data.",
    )
