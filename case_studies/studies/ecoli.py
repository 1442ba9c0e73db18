"""Two groups of genes in E. coli.

Andrade's thesis, section 2.6.2 and Figure 2.7: the expression of 11 genes, which the thesis divides
into one group of six and one of five. These 524 arrays (Faith et al., 2007) come from another
experiment than its own. The thesis's model is `variable_clustering` with `likelihood="normal"`, and
the basic model has `beta=0`. AMI is the adjusted mutual information with the thesis's groups. This
study needs `ecoli_genes.csv`.
"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import slabwise as sw

from ..public_data import data_file
from ..study import Report, Run
from ._thesis_groups import score_groups

SETTINGS: dict[str, dict[str, Any]] = {
    "the default": {},
    "the thesis's model": {"likelihood": "normal"},
    "the thesis's β, 0.02": {"beta": 0.02},
    "the basic model": {"beta": 0},
}
_REMARKS = (
    "The default reads these skewed genes through their ranks, and finds two groups. It puts lacI, "
    "which is about as weakly correlated with either, in the first. "
    '`likelihood="normal"` has the thesis\'s groups, but its β was chosen with these genes in view.'
)


def study(run: Run) -> Report:
    """Run the study."""
    genes, published = pd.read_csv(data_file("ecoli_genes.csv")), np.repeat([0, 1], [6, 5])
    fits = [sw.fit(sw.models.variable_clustering(genes, **each)) for each in SETTINGS.values()]
    table = pd.DataFrame(
        [score_groups(fit, published) for fit in fits], pd.Index(SETTINGS, name="settings")
    )
    table["structure"] = [sw.diagnostics.model_probabilities(fit).structure[0] for fit in fits]
    table["verdict"] = np.where(table["AMI"] == 1, "the thesis's groups", "differs")
    figure = Figure(figsize=(6.5, 5.2), layout="constrained")
    ax = sw.diagnostics.plot_structure(fits[0], ax=figure.subplots())
    ax.set_title("The groups with the defaults")
    return Report({"Groups found": table}, figure, _REMARKS)
