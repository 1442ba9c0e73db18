"""When the Nile's flow fell.

The annual flow at Aswan from 1871 to 1970, in 10⁸ m³, under `change_points`. The series is not in
Kim and Gao's paper. Its usual reading, since Cobb (1978), is one fall, with 1898 the last year of
the higher level. The study sets the probabilities of `fit` beside those of draws, and looks at the
residuals, since a series with memory can seem to have changes.
"""

import pandas as pd
from matplotlib.figure import Figure

import slabwise as sw

from ..study import Report, Run
from ._draws import largest_r_hat, sample


def study(run: Run) -> Report:
    """Run the study."""
    flow = sw.load_example("nile")["flow"]
    model = sw.models.change_points(flow)
    fit, draws = sw.fit(model), sample(model, run.size(1000, quick=200))
    results = {"fit": fit, "draws": draws}
    changes, pieces = (
        pd.DataFrame({name: read(result).to_series() for name, result in results.items()}).fillna(0)
        for read in (sw.diagnostics.inclusion_probabilities, sw.diagnostics.size_probabilities)
    )

    figure = Figure(figsize=(9, 6), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    sw.diagnostics.plot_structure(draws, ax=top)
    top.set(title=f"The Nile at Aswan: {top.get_title()}", xlabel="", ylabel="flow (10⁸ m³)")
    sw.diagnostics.plot_inclusion(draws, ax=bottom)

    fitted = sw.diagnostics.best_structure(fit).fitted.to_series()
    best = sw.diagnostics.model_probabilities(fit).structure[0]
    return Report(
        {
            "Probability of a change, by the first year after it": changes.nlargest(4, "draws"),
            "Probability of the number of pieces": pieces.nlargest(4, "draws").sort_index(),
        },
        figure,
        f"The best structure is a {best}, from {fitted.iloc[0]:,.0f} to {fitted.iloc[-1]:,.0f}. "
        f"The flow's correlation from year to year is {flow.autocorr():.2f}, and the residuals' is "
        f"{(flow - fitted).autocorr():.2f}. The largest R-hat is {largest_r_hat(draws):.3f}.",
    )
