"""Groups among 40 variables, with small dependences between them.

Andrade's thesis, section 2.5 and Tables 2.3 to 2.6, on its inverse Wishart design. There are n
rows, whose precision is block diagonal, plus η times a dense matrix. The groups are balanced (four
of 10) or not (20, 10, 5 and 5). AMI is the adjusted mutual information with the truth, averaged
over five problems as in the thesis.

The thesis's settings are `beta=0.02, standardize=False`, and the basic model has `beta=0`. The
defaults are set beside the thesis's figures for its own settings.
"""

from functools import partial
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

import slabwise as sw

from ..study import Report, Run
from ..variable_groups import BALANCED, UNBALANCED, noisy_blocks
from ._replicates import beside_paper, replicate
from ._thesis_groups import SETTINGS, score_simulation

ETAS, ROWS = (0.0, 0.01, 0.1), (400, 4_000, 40_000, 4_000_000)
# By η and then by n.
_BALANCED = (1, 1, 1, 1, 1, 1, 1, 0.99, 0.97, 0.95, 1, 0.99)
_BASIC = (1, 1, 1, 1, 1, 1, 0.41, 0.39, 0.93, 0.23, 0.18, 0.23)
_UNBALANCED = (0.99, 1, 1, 1, 1, 1, 1, 0.98, 0.88, 0.85, 0.99, 0.9)
DESIGNS: dict[str, tuple[Any, dict[str, Any]]] = {
    "Balanced groups": (BALANCED, dict(zip(SETTINGS, (_BALANCED, _BALANCED, _BASIC), strict=True))),
    "Unbalanced groups": (UNBALANCED, {"thesis's": _UNBALANCED}),
}


def study(run: Run) -> Report:
    """Run the study."""
    etas, rows, seeds = run.size((ETAS, ROWS, range(5)), quick=([0.01], [40_000], range(1)))
    tables = {}
    for name, (sizes, published) in DESIGNS.items():
        index = pd.MultiIndex.from_product([published, ETAS, ROWS], names=["settings", "eta", "n"])
        paper = pd.DataFrame({"AMI": [ami for each in published.values() for ami in each]}, index)
        score = partial(score_simulation, sizes)
        scores = replicate(run, score, settings=published, eta=etas, n=rows, seed=seeds)
        # The thesis rounds to hundredths.
        tables[name] = beside_paper(scores, paper, {"AMI": "high"}, {"AMI": 0.003})
    return Report(
        tables,
        _figure(tables["Balanced groups"]),
        "At large n the basic model chooses one group. The thesis does not offer it that choice, "
        "so its figures do not fall to 0.",
    )


def _figure(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(12, 4.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    covariance, n, _ = noisy_blocks(BALANCED, 40_000, 0.01, seed=0)
    fit = sw.fit(sw.models.variable_clustering(covariance=covariance, n=n))
    sw.diagnostics.plot_structure(fit, ax=left)
    left.set_title("One problem at η = 0.01, and the groups found")
    curves = table["AMI"].xs(0.01, level="eta").unstack("settings")
    curves.plot(ax=right, style=["s-", "o-", "x--"], logx=True, ylim=(-0.05, 1.05))
    right.set(title="More rows defeat the basic model", xlabel="rows", ylabel="AMI at η = 0.01")
    return figure
