"""Questionnaires and test batteries with known groups.

`variable_clustering` with its defaults, beside the thesis's model (`likelihood="normal"`) and
Ward's method, which is told the number of groups and takes √(1 - |correlation|) as the distance.
The scores are adjusted Rand indices with the groups that the items were written for, or are usually
assigned to. The data are from the R packages psych, sem and datasets.

No set was chosen for its score. The priors of the factors were chosen with the first six in view,
so only the other seven test them independently. "With gaps", the default gets the rows with a tenth
of their cells removed. Where only correlations are published, normal rows with just those stand in.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.spatial.distance import squareform

import slabwise as sw

from ..labelled_tables import with_gaps
from ..public_data import r_dataset
from ..study import Report, Run


class Scales(NamedTuple):
    """Each variable's group, as a digit. ``n`` is given if the data are correlations."""

    package: str
    groups: str
    n: int | None = None
    first_column: int = 0


IN_VIEW = {
    "bfi": Scales("psych", "0000011111222223333344444"),
    "HS.data": Scales("sem", "000011111222233333344444", first_column=6),
    "Thurstone": Scales("psych", "000111222", 213),
    "Holzinger.9": Scales("psych", "000111222", 145),
    "Bechtoldt.1": Scales("psych", "00111222333444555", 212),
    "Bechtoldt.2": Scales("psych", "00111222333444555", 213),
}
HELD_OUT = {
    "Holzinger": Scales("psych", "00011122223333", 355),
    "Reise": Scales("psych", "0001111223333444", 35_000),
    "Tucker": Scales("psych", "001100011", 710),
    "cattell": Scales("psych", "001122334444", 277),
    "Harman74.cor": Scales("datasets", "000011111222233333344444", 145),
    "Harman23.cor": Scales("datasets", "00001111", 305),
    "Bollen": Scales("sem", "00001111222"),
}
SETS = IN_VIEW | HELD_OUT
METHODS = ["default", "default, with gaps", "thesis's model", "Ward, told the count"]


def study(run: Run) -> Report:
    """Run the study."""
    names = run.size(list(SETS), quick=["Thurstone", "Harman23.cor"])
    table = pd.DataFrame(run.map(_score, names), pd.Index(names, name="data"))
    parts = {"in view": list(IN_VIEW), "held out": list(HELD_OUT), "all": names}
    means = pd.DataFrame(
        [table.loc[table.index.isin(part), METHODS].mean() for part in parts.values()],
        pd.Index(parts, name="sets"),
    )
    figure = Figure(figsize=(8, 5.5), layout="constrained")
    ax = table[METHODS].plot.barh(ax=figure.subplots(), xlim=(0, 1.02), width=0.8)
    ax.set(xlabel="adjusted Rand index with the known groups", ylim=ax.get_ylim()[::-1])
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return Report(
        {"Each set": table, "Means": means},
        figure,
        "`form` is the kind of covariance that the default found most probable. The default is "
        "best on average, but not on every set. On `HS.data` it puts three tests of reasoning with "
        'the spatial ones, and `likelihood="normal"` has the usual groups.',
    )


def _rows_like(correlation: np.ndarray, n: int) -> np.ndarray:
    normals = np.random.default_rng(1).normal(size=(n, len(correlation)))
    return np.linalg.qr(normals - normals.mean(axis=0))[0] @ np.linalg.cholesky(correlation).T


def _score(name: str) -> dict[str, Any]:
    scales = SETS[name]
    truth = np.array(list(scales.groups), int)
    values = r_dataset(scales.package, name).iloc[:, scales.first_column :].iloc[:, : len(truth)]
    values = values.dropna()
    correlation, n = (values if scales.n else values.corr()).to_numpy(), scales.n or len(values)
    fits = [
        sw.fit(sw.models.variable_clustering(covariance=correlation, n=n, likelihood=likelihood))
        for likelihood in ("auto", "normal")
    ]
    rows = _rows_like(correlation, n) if scales.n else values.to_numpy(float)
    fits.insert(1, sw.fit(sw.models.variable_clustering(with_gaps(rows))))
    found = [sw.diagnostics.best_structure(fit).labels.values for fit in fits]
    tree = linkage(np.sqrt(squareform(1 - np.abs(correlation), checks=False)), "ward")
    found.append(cut_tree(tree, truth.max() + 1)[:, 0])
    return {
        "variables": len(truth),
        "rows": n,
        "known groups": truth.max() + 1,
        "groups found": found[0].max() + 1,
        "form": fits[0]["estimates"]["form_probability"].to_series().idxmax(),
        **{
            method: sw.diagnostics.compare_partitions(labels, truth)["adjusted_rand"]
            for method, labels in zip(METHODS, found, strict=True)
        },
    }
