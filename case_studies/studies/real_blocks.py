"""Biclusters of real matrices with known classes, beside Ward's method.

Each matrix has a row for each sample, and goes to `biclustering` with default settings. The model
is told neither the classes nor their number. Ward's method is told the number. ARI is the adjusted
Rand index of the samples' clusters with the classes. The flat blocks are the paper's.

- Lung: 56 samples of four kinds of tissue (Bhattacharjee et al., 2001), with each gene centred.
  These need `lung_100_genes.csv`, `lung_500_genes.csv` and `lung_labels.csv`.
- Tissues: dslabs' `tissue_gene_expression`, with its 100 most variable genes standardised.
- Cell lines: ISLR's `NCI60`, with its 300 most variable genes centred.
- Wine and breast cancer, standardised, and the first 300 digits from 0 to 4, from scikit-learn.
- Olive oils: dslabs' `olive`, standardised, by area.

The default `cluster_cost` was chosen with all but the breast cancer and the olive oils in view.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import fcluster, linkage
from sklearn import datasets

import slabwise as sw

from ..public_data import data_file, r_dataset
from ..study import Report, Run
from ._expression import draw_tissues
from ._replicates import adjusted_rand

Labelled = tuple[pd.DataFrame, Any]


def _standardised(table: pd.DataFrame) -> pd.DataFrame:
    return (table - table.mean()) / table.std()


def _lung(n_genes: int) -> Labelled:
    samples = pd.read_csv(data_file(f"lung_{n_genes}_genes.csv"), index_col=0).T
    return samples, pd.read_csv(data_file("lung_labels.csv"), index_col=0)["type"][samples.index]


def _most_variable(package: str, name: str, label: str, count: int, scale: bool) -> Labelled:
    data = r_dataset(package, name)
    genes = data[data.drop(columns=label).var().nlargest(count).index]
    return _standardised(genes) if scale else genes - genes.mean(), data[label]


def _measurements(load: Callable[..., Any]) -> Labelled:
    table, classes = load(return_X_y=True, as_frame=True)
    return _standardised(table), classes


def _digits() -> Labelled:
    table, classes = datasets.load_digits(n_class=5, return_X_y=True, as_frame=True)
    return table[:300], classes[:300]


def _olive() -> Labelled:
    data = r_dataset("dslabs", "olive")
    return _standardised(data.drop(columns=["region", "area"])), data["area"]


MATRICES: dict[str, Callable[[], Labelled]] = {
    "lung, 100 genes": partial(_lung, 100),
    "lung, 500 genes": partial(_lung, 500),
    "tissues": partial(_most_variable, "dslabs", "tissue_gene_expression", "y", 100, True),
    "cell lines": partial(_most_variable, "ISLR", "NCI60", "labs", 300, False),
    "wine": partial(_measurements, datasets.load_wine),
    "digits": _digits,
    "breast cancer": partial(_measurements, datasets.load_breast_cancer),
    "olive oils": _olive,
}


def _scores(result: Any, classes: np.ndarray) -> dict[str, float]:
    best = sw.diagnostics.best_structure(result)
    return {
        "sample clusters": int(best.row_labels.max()) + 1,
        "column clusters": int(best.column_labels.max()) + 1,
        "ARI": adjusted_rand(best.row_labels, classes),
    }


def study(run: Run) -> Report:
    """Run the study."""
    names, fits, draws = run.size(list(MATRICES), quick=["wine"]), {}, {}
    for name in names:
        table, labels = MATRICES[name]()
        table, classes = table.rename_axis(index="specimen", columns="feature"), np.asarray(labels)
        model, count = sw.models.biclustering(table), len(set(classes))
        fit = sw.fit(model)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*which is max_clusters")
            flat = sw.fit(sw.models.biclustering(table, likelihood="normal"))
        ward = fcluster(linkage(table, "ward"), count, "maxclust")
        fits[name] = {"classes": count} | _scores(fit, classes)
        fits[name]["flat blocks' ARI"] = _scores(flat, classes)["ARI"]
        fits[name]["Ward's ARI"] = adjusted_rand(ward, classes)
        if name == names[0]:
            figure = draw_tissues(fit, classes, name.capitalize())
        if name in names[:2]:
            with warnings.catch_warnings():
                # The remarks tell of these.
                warnings.filterwarnings("ignore", "The chains disagree|There are few|All the draws")
                size = run.size(1000, quick=50)
                drawn = sw.sample(
                    model, size, tune=size // 2, random_seed=1, cores=1, progressbar=False
                )
            draws[name] = _scores(drawn, classes)
    tables = {"Fits": fits, "Draws": draws}
    return Report(
        {
            key: pd.DataFrame(rows.values(), pd.Index(rows, name="matrix"))
            for key, rows in tables.items()
        },
        figure,
        "Rough blocks mostly find more clusters than there are classes, and the index counts that "
        "against them. A class that is spread along a gradient, as the breast tumours are, is cut "
        "into many. On the lung data the chains disagree on the number of blocks, and `sample` "
        "warns of it: read the clusters, and not their probabilities.",
    )
