"""Groups among 200 variables, from fewer rows than that.

Andrade's thesis, section 2.5 and Tables 2.7 and 2.8. The design and the settings are those of the
study `forty-variables`, with four groups of 50: η is the strength of the dependence between groups,
and n the number of rows. AMI is the adjusted mutual information with the truth, averaged over two
problems, where the thesis has five. The defaults are tried on three problems.
"""

from functools import partial

import pandas as pd
from matplotlib.figure import Figure

import slabwise as sw

from ..study import Report, Run
from ..variable_groups import noisy_blocks
from ._replicates import beside_paper, replicate
from ._thesis_groups import score_groups, score_simulation

ETAS, ROWS = (0.0, 0.01, 0.1), (50, 100, 150)
PAPER = pd.DataFrame(
    {"AMI": [0.99, 1, 1, 0.77, 0.99, 1, 0, 0, 0.12]},
    pd.MultiIndex.from_product([ETAS, ROWS], names=["eta", "n"]),
)


def study(run: Run) -> Report:
    """Run the study."""
    sizes = (run.size(50, quick=8),) * 4
    etas, rows, seeds = run.size((ETAS, ROWS, range(2)), quick=([0.01], [50], range(1)))
    score = partial(score_simulation, sizes, "thesis's")
    scores = replicate(run, score, eta=etas, n=rows, seed=seeds)
    # The thesis rounds to hundredths.
    table = beside_paper(scores, PAPER, {"AMI": "high"}, {"AMI": 0.003})

    n, found = rows[-1], []
    for seed in run.size(range(3), quick=range(1)):
        covariance, _, truth = noisy_blocks(sizes, n, 0.01, seed)
        fit = sw.fit(sw.models.variable_clustering(covariance=covariance, n=n))
        form = fit["estimates"]["form_probability"].to_series().idxmax()
        found.append(score_groups(fit, truth) | {"form": form})
    members = pd.crosstab(sw.diagnostics.best_structure(fit).labels.values, truth)

    figure = Figure(figsize=(12, 4.3), layout="constrained")
    left, right = figure.subplots(1, 2)
    for color, (eta, cells) in enumerate(table.groupby("eta")):
        cells = cells.droplevel("eta")
        left.plot(cells["AMI"], f"C{color}o-", label=f"η = {eta:g}")
        left.plot(cells["paper's AMI"], f"C{color}x:", label=f"η = {eta:g}, the thesis")
    left.set(title="The thesis's settings", xlabel="rows", ylabel="AMI with the truth", xticks=rows)
    left.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    members.plot.bar(ax=right, stacked=True, width=0.8, rot=0, fontsize="x-small")
    right.set(title="The defaults", xlabel="group found", ylabel="variables")
    right.legend(title="true group", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return Report(
        {
            "The thesis's settings": table,
            f"The defaults, at η = 0.01 and n = {n}": pd.DataFrame(found).rename_axis("seed"),
        },
        figure,
        "This design draws its groups from the prior on the raw scale. Once standardised, they do "
        "not suit the scale of that prior, and a few rows cannot overrule it. So the defaults turn "
        "to independent groups, whose scale the data choose.",
    )
