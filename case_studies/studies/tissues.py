"""Biclusters of seven human tissues and their genes.

The data are `tissue_gene_expression` in the R package dslabs: 189 samples from seven tissues. The
100 most variable of its 500 genes are standardised, and given to `biclustering` with the paper's
flat blocks (`likelihood="normal"`), and to `convex_biclustering`. The data are in neither paper,
and play the part of their lung studies without needing a file. A sample is astray if another tissue
is the majority in its cluster. ARI is the adjusted Rand index with the tissues.
"""

import pandas as pd

import slabwise as sw

from ..public_data import r_dataset
from ..study import Report, Run
from ._expression import bicluster, describe_clusters


def study(run: Run) -> Report:
    """Run the study."""
    data = r_dataset("dslabs", "tissue_gene_expression")
    genes = data.drop(columns="y").rename(columns=lambda name: name.removeprefix("x."))
    genes = genes[genes.var().nlargest(100).index]
    limits = run.size([(30, 30), (7, 30), (7, 12)], quick=[(7, 12)])
    settings = [(product, each) for product in ("cartesian", "kronecker") for each in limits]
    genes, tissues = (genes - genes.mean()) / genes.std(), data["y"].to_numpy()
    table, figure = bicluster(genes, tissues, settings)
    convex = describe_clusters(sw.fit(sw.models.convex_biclustering(genes)), tissues)
    finest = table.loc[table["sample clusters"].idxmax()]
    return Report(
        {"Flat blocks": table, "Convex biclustering": pd.DataFrame([convex])},
        figure,
        f"The finest fit has {finest['sample clusters']:.0f} clusters of samples for the seven "
        f"tissues, with {finest['samples astray']:.0f} astray. Real expression is not an exact "
        "checkerboard, and the model divides for as long as division explains more than noise "
        "would. So its number of clusters is not a count of the tissues. Set `max_clusters`. The "
        "study `real-blocks` tries the default rough blocks on these data.",
    )
