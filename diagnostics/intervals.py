"""The table of coefficients that every view gives."""

import numpy as np
import pandas as pd


def coefficient_table(
    draws: np.ndarray,
    names: pd.Index,
    level: float,
    *,
    probability: np.ndarray | float = 1.0,
    has_link: bool = False,
) -> pd.DataFrame:
    """Summarise draws, which have a column for each coefficient. A link adds their ratios."""
    lower, upper = np.quantile(draws, [0.5 - level / 2, 0.5 + level / 2], axis=0)
    sizes = {"mean": draws.mean(axis=0), "lower": lower, "upper": upper}
    table = pd.DataFrame({"probability": probability, **sizes}, names)
    if has_link:
        with np.errstate(over="ignore"):
            table[["ratio", "ratio_lower", "ratio_upper"]] = np.exp(table[list(sizes)])
    return table
