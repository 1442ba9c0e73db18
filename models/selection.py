"""What a regression chooses among: its predictors, some of them always in or in groups."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import pymc as pm

from .inputs.messages import name_some
from .inputs.predictors import column_scales, indicator_names
from .inputs.tables import Table


class Selection(NamedTuple):
    """The predictors' standard deviations, and which of them vary, and are forced in.

    Those that may be in or out have a number in ``terms``, and equal numbers go together.
    """

    scales: np.ndarray
    varies: np.ndarray
    forced: np.ndarray
    terms: np.ndarray

    @classmethod
    def read(cls, design: Table, always: Any, whole_categories: bool) -> Self:
        """Check the builders' keywords against the predictors."""
        if not isinstance(whole_categories, bool | np.bool_):
            raise TypeError(f"whole_categories must be True or False, not {whole_categories!r}.")
        scales, varies = column_scales(design, "X", "it is never selected")
        of_category = {
            name: design.columns.get_indexer(indicator_names(name, levels))
            for name, levels in design.levels.items()
        }
        forced, terms = np.zeros(len(scales), bool), np.arange(len(scales))
        is_list = isinstance(always, Iterable) and not isinstance(always, str)
        for name in always if is_list else [] if always is None else [always]:
            if isinstance(name, bool | np.bool_):
                raise TypeError("always takes the names of columns of X, and not True or False.")
            places = of_category.get(name, design.columns.get_indexer([name]))
            if places.min() < 0:
                raise ValueError(
                    f"always names {name!r}, which is no column of X. The columns are "
                    f"{name_some(design.columns, 20)}."
                )
            forced[places] = varies[places]
        if not (varies & ~forced).any():
            raise ValueError("always names every predictor that varies, so none is left to select.")
        for places in of_category.values() if whole_categories else ():
            terms[places] = places[0]
        return cls(scales, varies, forced, pd.factorize(terms[varies & ~forced])[0])


def add_categories(design: Table) -> None:
    """Record every level as "column=level", with where the column's name ends, for new rows."""
    pairs = [(str(name), level) for name, levels in design.levels.items() for level in levels]
    if pairs:
        labels = [f"{name}={level}" for name, level in pairs]
        pm.modelcontext(None).add_coord("category_level", labels)
        lengths = np.array([len(name) for name, _ in pairs])
        pm.Data("category_name_length", lengths, dims="category_level")
