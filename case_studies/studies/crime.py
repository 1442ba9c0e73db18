"""What goes with crime in 47 US states.

Andrade's thesis, section 3.8 and Tables 3.17 and 3.22: Ehrlich's (1973) crime rates of 1960 and 15
predictors, in logarithms but for the indicator of the South, under `disjunct_regression`.
δ is on the thesis's scale, where y has a variance of 30. The probabilities come from a default
`sw.sample` and the subsets from 4,000 draws, where the thesis takes 100,000. Kim and Gao's
`sparse_regression` is run on the same data, which their paper does not study.
"""

import pandas as pd

import slabwise as sw

from ..public_data import r_dataset
from ..small_effects import logged_crime
from ..study import Report, Run
from ._draws import largest_r_hat, sample
from ._thesis_regressions import beside_thesis, inclusion_of

# At δ = 0 and at δ = 0.5.
INCLUSION = {
    "Ineq": (0.995, 0.993),
    "Ed": (0.943, 0.906),
    "Prob": (0.833, 0.758),
    "Po1": (0.792, 0.742),
    "M": (0.808, 0.731),
    "NW": (0.711, 0.604),
    "Po2": (0.591, 0.52),
    "U2": (0.557, 0.425),
    "GDP": (0.481, 0.381),
    "Time": (0.395, 0.256),
    "Pop": (0.368, 0.244),
    "So": (0.32, 0.207),
    "U1": (0.269, 0.134),
    "M.F": (0.238, 0.12),
    "LF": (0.233, 0.115),
}
SUBSETS = {
    0.8: ("Po1, Ineq", 0.6562),
    0.5: ("M, Ed, Po1, Ineq", 0.2197),
    0.05: ("all", 0.0),
    0.0: ("all", 0.0),
}


def study(run: Run) -> Report:
    """Run the study."""
    X, y = logged_crime(r_dataset("MASS", "UScrime"))
    report = beside_thesis(run, X, y, INCLUSION, SUBSETS)
    model = sw.models.sparse_regression(X, y, likelihood="normal")
    draws = sample(model, *run.size((1000, 4), quick=(100, 2)))
    star = pd.DataFrame({"draws": inclusion_of(draws), "fit": inclusion_of(sw.fit(model))})
    return Report(
        report.tables | {"Inclusion probabilities of sparse regression": star.loc[list(INCLUSION)]},
        report.figure,
        f"{report.remarks}\n\nThe draws of sparse regression have R-hat at most "
        f"{largest_r_hat(draws):.3f}. Po1 and Po2, the spending on police in two years, have a "
        f"correlation of {X['Po1'].corr(X['Po2']):.3f}, and so share their probability.",
    )
