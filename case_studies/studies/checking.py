"""Whether `check` objects when it should, and whether the probabilities of `fit` match real rates.

First, data that break a model's assumptions are fitted with `likelihood="normal"`, on about 300
observations. `check` should object to them all, and to ten troubles that the default models have no
part for, unless the answer has no structure. Then each model gets data that meet its assumptions,
and `check` should object to none.

For the probabilities, a structure is drawn from the prior, and data given it. A claim is one
probability from the fit, such as that of a change at one point. The claims are sorted into fifths
of the range. Each fifth's mean should equal the share of its claims that are true.
"""

import warnings

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import slabwise as sw

from ..misfits import RIGHT, UNFORESEEN, WRONG
from ..prior_truths import TRIALS, Trial
from ..study import Report, Run
from ._replicates import Scores, over_seeds, replicate

FIFTHS = ["0 to 0.2", "0.2 to 0.4", "0.4 to 0.6", "0.6 to 0.8", "0.8 to 1"]


def objections(data: str, n: int, seed: int) -> Scores:
    """Tell whether `check` finds a misfit."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        model = (WRONG | UNFORESEEN | RIGHT)[data](np.random.default_rng([seed, n]), n)
        fit = sw.fit(model, progressbar=False)
    objects = bool(sw.diagnostics.check(fit).misfits)
    if data not in UNFORESEEN:
        return {"objections": int(objects)}
    is_plain = sw.diagnostics.model_probabilities(fit)["size"][0] == 1 and "response" not in data
    return {"objections": int(objects), "no structure instead": int(is_plain and not objects)}


def trial(job: tuple[str, int]) -> Trial:
    """Run one of `TRIALS` with a seed."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return TRIALS[job[0]][0](np.random.default_rng(job[1]))


def rates(trials: list[Trial]) -> pd.DataFrame:
    """Return the number of claims in each fifth, their mean, and the share that are true."""
    truth, claimed = (np.concatenate([each[at] for each in trials]) for at in (0, 1))
    table = pd.DataFrame({"claimed": claimed, "true": truth})
    fifths = table.groupby(np.array(FIFTHS)[(5 * claimed).astype(int).clip(0, 4)])
    return fifths.mean().assign(claims=fifths.size()).rename_axis("fifth")


def study(run: Run) -> Report:
    """Run the study."""
    few, many = range(run.size(10, quick=1)), range(run.size(20, quick=1))
    wrong = replicate(run, objections, data=list(WRONG)[: run.size(99, quick=3)], n=[300], seed=few)
    troubles = list(UNFORESEEN)[: run.size(99, quick=1)]
    unforeseen = replicate(run, objections, data=troubles, n=[300], seed=few)
    right = replicate(
        run, objections, data=list(RIGHT)[: run.size(99, quick=1)], n=[60, 1_000], seed=many
    )
    names = run.size(list(TRIALS), quick=["changes, 5,000 points"])
    trials = {
        name: run.map(trial, [(name, seed) for seed in range(run.size(TRIALS[name][1], quick=4))])
        for name in names
    }
    table = pd.concat({name: rates(each) for name, each in trials.items()}, names=["of"])
    held = {name: [h for each in trials[name] for h in each.sets_hold] for name in names}
    sets = pd.DataFrame(
        [(name, len(each), np.mean(each)) for name, each in held.items() if each],
        columns=["of", "sets", "share that hold the truth"],
    )

    figure = Figure(figsize=(6, 5), layout="constrained")
    ax = figure.subplots()
    ax.fill_between([0, 1], [-0.05, 0.95], [0.05, 1.05], color="0.9", label="within 0.05")
    for name in names:
        ax.plot(table.loc[name, "claimed"], table.loc[name, "true"], "o-", label=name)
    ax.set(xlabel="probability from fit", ylabel="share that are true", xlim=(0, 1), ylim=(0, 1))
    ax.legend()
    by_size = over_seeds(right).sum()["objections"].unstack("n").add_prefix("n = ")
    tables = {
        f"Objections where the model is wrong, out of {len(few)}": over_seeds(wrong)
        .sum()
        .droplevel("n"),
        f"Troubles that no model foresaw, out of {len(few)}": over_seeds(unforeseen)
        .sum()
        .droplevel("n"),
        f"Objections where it is right, out of {len(many)}": by_size,
        "Probabilities": table,
        "95% credible sets": sets.set_index("of"),
    }
    return Report(tables, figure)
