"""What a regression chooses among: its predictors, some of them always in or in groups."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from .backgrounds.linear import add_group_effects, add_linear_effects, add_scaled
from .bends import KINDS, add_bends, features
from .defaults import follow
from .distributions.kernel_op import KernelOp
from .inputs.coding import GAP, LEVEL, NUMBER, Coded, coded
from .inputs.extremes import extremes
from .inputs.labels import as_coordinate
from .inputs.messages import name_some
from .inputs.options import check_switch
from .inputs.predictors import require_varying, scales_of, varying
from .inputs.reduction import ReducedTable
from .inputs.tables import Table

#: The names that a selection adds to a model, which the user's labels may not take.
SELECTION_NAMES = frozenset(
    """predictor_mean predictor_term term term_included forced forced_predictor forced_effects
    forced_effects_sigma category_level category_name_length predictor_name
    predictor_width predictor_role predictor_grouping grouping group_level group_sizes
    group_variance group_prior_sum formula formula_version""".split()  # noqa: SIM905
)


@dataclass(frozen=True, eq=False)
class Selection:
    """Which columns are ``forced`` in, and the ``terms``: equal numbers enter together.

    ``groupings`` numbers, from 1, the categories whose levels have random intercepts. Unless the
    model ``is_papers``, no extreme value sets a scale or decides an effect.
    """

    coded: Coded
    forced: np.ndarray
    terms: np.ndarray
    groupings: np.ndarray
    is_whole: bool
    is_papers: bool

    @classmethod
    def read(
        cls,
        design: Table,
        always: Any,
        is_whole: bool,
        random: Sequence[str],
        is_papers: bool,
        has_delta: bool = False,
    ) -> Self:
        """Check the builders' keywords. δ is for a single effect, so it joins no levels."""
        if not isinstance(is_whole, bool | np.bool_):
            raise TypeError(f"whole_categories must be True or False, not {is_whole!r}.")
        is_list = isinstance(always, Iterable) and not isinstance(always, str)
        always = list(always) if is_list else [] if always is None else [always]
        # One indicator treats two levels alike, and a flat prior any number of them.
        in_full = [
            name
            for name, levels in design.levels.items()
            if len(levels) > 1
            and (name in random or (is_whole and len(levels) > 2 and name not in always))
        ]
        design, names, owners, roles = found = coded(design, in_full)
        varies = require_varying(design, "X", "it is never selected")
        groupings = np.zeros(len(owners), int)
        for number, name in enumerate((each for each in random if each in in_full), 1):
            groupings[(owners == names.get_loc(name)) & (roles == LEVEL)] = number
        forced = groupings > 0
        for name in always:
            if isinstance(name, bool | np.bool_):
                raise TypeError("always takes the names of columns of X, and not True or False.")
            is_named = (owners == names.get_indexer([name])) & (roles != GAP)
            if not (places := is_named | design.columns.isin([name])).any():
                raise ValueError(
                    f"always names {name!r}, which is no column of X. The columns are "
                    f"{name_some(names, 20)}."
                )
            forced[places] = varies[places]
        if not (varies & ~forced).any():
            raise ValueError("always names every predictor that varies, so none is left to select.")
        is_joined = (
            (roles == LEVEL) & (np.roll(roles, 1) == LEVEL) & (np.diff(owners, prepend=-1) == 0)
        )
        terms = np.cumsum(~(is_joined & (groupings == 0) & (not has_delta))) - 1
        return cls(found, forced, terms, groupings, bool(is_whole), is_papers)

    @property
    def design(self) -> Table:
        """The columns."""
        return self.coded.table

    @property
    def is_grouped(self) -> bool:
        """Whether some term has several predictors."""
        return bool(self.terms[-1] < len(self.terms) - 1)

    def add_data(self, row: str, predictor: str, is_centred: bool) -> None:
        """Add ``X`` to the current model, with what standardises it and what groups its columns."""
        pm.Data("X", self.design.values, dims=(row, predictor))
        model, (_, names, owners, roles) = pm.modelcontext(None), self.coded
        categories = np.where(roles == LEVEL, owners + 1, 0)
        rules: dict[str, Any] = {
            "predictor_scale": partial(_scales, categories, self.is_papers),
            "eligible": _eligible,
        }
        for name, rule in (rules | {"predictor_mean": _means} if is_centred else rules).items():
            value = rule(self.design)
            if isinstance(self.design, ReducedTable):
                pm.Data(name, value, dims=predictor)
            else:
                follow(name, partial(_of_table, rule), "X", dims=predictor, value=value)
        if self.forced.any():
            pm.Data("forced", self.forced.astype(int), dims=predictor)
        if self.is_grouped:
            model.add_coord("term", range(self.terms[-1] + 1))
            pm.Data("predictor_term", self.terms, dims=predictor)
        if self.groupings.any():
            pm.Data("predictor_grouping", self.groupings, dims=predictor)
        if roles.any():
            pm.Data("predictor_role", roles, dims=predictor)
        if self.is_whole and (self.design.levels or roles.any()):
            model.add_coord("predictor_name", as_coordinate(names))
            pm.Data("predictor_width", np.bincount(owners), dims="predictor_name")
        _add_categories(self.design)

    @property
    def selectable(self) -> Any:
        """In the current model, 1 for each predictor that may be in or out."""
        model = pm.modelcontext(None)
        return model["eligible"] * (1 - model["forced"]) if self.forced.any() else model["eligible"]

    def add_included(self, rate: Any, predictor: str) -> Any:
        """Add the indicators, and return those of the predictors that are not forced."""
        model, selectable = pm.modelcontext(None), self.selectable
        forced = model["forced"] if self.forced.any() else 0
        if not self.is_grouped:
            included = pm.Bernoulli("included", rate * selectable + forced, dims=predictor)
            return included - forced
        terms = model["predictor_term"]
        sizes = pt.inc_subtensor(pt.zeros(int(self.terms[-1]) + 1)[terms], selectable)
        chosen = pm.Bernoulli("term_included", rate * (sizes > 0), dims="term")[terms] * selectable
        pm.Deterministic("included", chosen + forced, dims=predictor)
        return chosen

    def with_forced(self, effects: Any, tasks: tuple[str, ...], sigma: Any) -> Any:
        """Add the standardised effects of the forced columns, along the last axis.

        ``sigma`` is None under a link.
        """
        model, (design, names, owners, _) = pm.modelcontext(None), self.coded
        if len(places := np.flatnonzero(self.forced & (self.groupings == 0))):
            model.add_coord("forced_predictor", places)
            forced = add_linear_effects(
                "forced_effects", (*tasks, "forced_predictor"), sigma is None
            )
            effects = pt.inc_subtensor(effects[..., places], forced)
        if len(places := np.flatnonzero(self.groupings)):
            groupings = self.groupings[places] - 1
            model.add_coord("group_level", as_coordinate(design.columns[places]))
            model.add_coord(
                "grouping", names[owners[places][np.unique(groupings, return_index=True)[1]]]
            )
            effects = pt.inc_subtensor(
                effects[..., places], add_group_effects(groupings, tasks, sigma)
            )
        return effects

    def add_bends(
        self, wishes: tuple[Any, Any], spread: Any, tasks: tuple[str, ...] = (), sigma: Any = None
    ) -> Any:
        """Add the features that are wished for, and return their sum.

        Their effects have the deviation ``spread``, times any ``sigma``.
        """
        checked, design = list(map(check_switch, KINDS, wishes)), self.design
        if isinstance(design, ReducedTable) and any(checked):
            raise ValueError(
                "Curves and interactions need every row, and Dask data are reduced to their sums "
                "of squares. Compute the data first, or add those columns to them."
            )
        checked = [bool(each) if self.is_papers else each for each in checked]
        if checked == [False, False] and (
            self.is_papers or not extremes(design.values, design.moments)
        ):
            return 0.0
        (*_, owners, roles), checked = self.coded, [*checked, not self.is_papers]
        columns = add_bends(
            checked, roles == NUMBER, (roles != GAP) & (self.groupings == 0), owners
        )
        effects = spread * add_scaled("bend_sizes", (*tasks, "bend_slot"), sigma).T
        return columns @ pm.Deterministic("bend_effects", effects, dims=("bend_slot", *tasks))

    def average(self, coefficients: Any) -> Any:
        """Return what the predictors add to the mean row, which centres the intercept's prior."""
        model = pm.modelcontext(None)
        total = model["predictor_mean"] @ coefficients
        if "bends" not in model.named_vars:
            return total
        # Were it X itself, PyMC would draw the intercept from its prior for new rows.
        columns = KernelOp(features, 2)(self.design.values, model["bend_table"], model["bends"])
        return total + columns.mean(axis=0) @ model["bend_effects"]


def _scales(categories: np.ndarray, is_papers: bool, table: Table) -> np.ndarray:
    """Give the levels of a category one scale, at which together they vary as a column does."""
    moments = table.moments._replace(squares=table.moments.squares.copy())
    for _, column, squares in () if is_papers else extremes(table.values, table.moments):
        moments.squares[column] = squares
    scales = scales_of(moments)
    if len(scales) != len(categories):
        return scales  # A solver refuses such data by name.
    return np.where(categories, np.bincount(categories, scales**2)[categories] ** 0.5, scales)


def _of_table(rule: Any, X: np.ndarray) -> np.ndarray:
    rows, columns = map(pd.RangeIndex, X.shape)
    return np.asarray(rule(Table(X.astype(float, copy=False), rows, columns, False, False)))


def _eligible(table: Table) -> np.ndarray:
    return varying(table.moments).astype(np.int32)


def _means(table: Table) -> np.ndarray:
    return table.moments.means


def _add_categories(design: Table) -> None:
    """Record every level as "column=level", with where the column's name ends, for new rows."""
    pairs = [(str(name), level) for name, levels in design.levels.items() for level in levels]
    if pairs:
        labels = [f"{name}={level}" for name, level in pairs]
        pm.modelcontext(None).add_coord("category_level", labels)
        lengths = np.array([len(name) for name, _ in pairs])
        pm.Data("category_name_length", lengths, dims="category_level")
