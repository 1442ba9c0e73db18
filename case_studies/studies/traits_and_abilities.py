"""Groups of questions and of mental tests.

`variable_clustering` with its defaults, beside the basic model (`beta=0`). The data are not in
Andrade's thesis. `bfi` holds 25 personality items, five for each of five traits (Revelle's R
package psych). The others are batteries of mental tests from the R packages sem and psych, each
scored against the abilities that its tests are usually assigned to. AMI is the adjusted mutual
information with those groups.

The constant in the default β was chosen with `bfi` and the genes of the study `ecoli` in view, so
only the batteries test it independently. The priors of the factors were chosen with all six sets in
view. The study `known-scales` adds seven that were not.
"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import slabwise as sw

from ..public_data import r_dataset
from ..study import Report, Run, verdict
from ._thesis_groups import score_groups

# The number of people, and of tests for each ability.
CORRELATIONS = {
    "Thurstone": (213, [3, 3, 3]),
    "Holzinger.9": (145, [3, 3, 3]),
    "Bechtoldt.1": (212, [2, 3, 3, 3, 3, 3]),
    "Bechtoldt.2": (213, [2, 3, 3, 3, 3, 3]),
}


def study(run: Run) -> Report:
    """Run the study."""
    items = sw.load_example("bfi").dropna()
    cases: dict[str, tuple[dict[str, Any], list[int]]] = {
        "bfi": ({"data": items}, [5] * 5),
        "HS.data": (
            {"data": r_dataset("sem", "HS.data").loc[:, "visual":"arithmet"]},
            [4, 5, 4, 6, 5],
        ),
    }
    for name, (n, sizes) in run.size(CORRELATIONS, quick={}).items():
        cases[name] = {"covariance": r_dataset("psych", name).to_numpy(), "n": n}, sizes
    fits = {
        name: [sw.fit(sw.models.variable_clustering(**data, beta=beta)) for beta in (None, 0)]
        for name, (data, _) in cases.items()
    }
    rows = [_score(fits[name], sizes) for name, (_, sizes) in cases.items()]
    table = pd.DataFrame(rows, pd.Index(cases, name="data"))

    model = sw.models.variable_clustering(items)
    by_beta = sw.vary_beta(model, run.size(None, quick=[0.002, 0.005]))[["size", "structure"]]
    figure = Figure(figsize=(12, 4.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    sw.diagnostics.plot_structure(fits["bfi"][0], ax=left)
    left.set_title("The items of bfi. A letter stands for a trait")
    table[["AMI", "basic model's AMI"]].plot.barh(ax=right, xlim=(0, 1.02), width=0.8)
    right.set(title="Agreement with the usual groups", xlabel="AMI", ylim=right.get_ylim()[::-1])
    right.legend(["default", "basic model"], loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return Report(
        {"Groups found": table, "The items of bfi under the thesis's model, as β changes": by_beta},
        figure,
        "On `HS.data` the default puts three tests of reasoning with the spatial ones. "
        '`likelihood="normal"` finds the usual five abilities, as the study `known-scales` shows.',
    )


def _score(fits: list[Any], sizes: list[int]) -> dict[str, Any]:
    truth = np.repeat(np.arange(len(sizes)), sizes)
    ours, basic = (score_groups(fit, truth) for fit in fits)
    return {
        "variables": len(truth),
        "usual groups": len(sizes),
        **ours,
        **{f"basic model's {name}": value for name, value in basic.items()},
        "verdict": verdict(ours["AMI"], basic["AMI"]),
    }
