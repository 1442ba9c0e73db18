"""Read the input as one series, or as one for each group, and build a model of each."""

from argparse import Namespace
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from ..reading.notices import quote_some, remark, tell_of_omission, tell_of_use
from ..reading.periods_across import (
    descriptions_of,
    months_as_rows,
    period_columns,
    periods_as_rows,
    with_keys_split,
)
from ..reading.row_labels import with_row_labels
from ..reading.time_order import in_order_of_time
from ..reading.values import is_value
from .names import choose_columns, columns_named, find_columns, squeezed
from .tables import dialect_of, read_input_table, tell_of_table, with_labels_if_named


def model_each_series(
    options: Namespace,
    names: Sequence[str] | None,
    build: Callable[..., Any],
    ordered_by: str | None = None,
) -> Any:
    """Return ``build(y)`` of the named columns in the order of time, or a dict under ``--by``.

    If a column orders the rows, they stay as they are, and it is passed to ``build`` after y.
    """
    table, names, by = read_input_table(options), list(names or []), options.by or []
    if any(table.index.names) and table.index.nlevels > 1:
        table = table.reset_index()
    if period_columns(table):
        table = with_keys_split(table)
    table = with_labels_if_named(table, [*by, *names, *filter(None, [ordered_by])])
    by, day_first = find_columns(table, by), dialect_of(options, options.input).day_first
    is_across = (
        not ordered_by
        and not any(columns_named(table, name) for name in names)
        and bool(period_columns(table))
    )
    if not (names or by or ordered_by):
        table = months_as_rows(table)

    def arguments_of(rows: Any) -> tuple[Any, list[Any]]:
        if is_across:
            return _series_of(_along_rows(rows, names), [], options, None, every_column=True)
        rows = rows.drop(columns=by)
        if by and not ordered_by:
            # The years that repeated in the whole table can label the rows of one group.
            rows = with_labels_if_named(with_row_labels(rows, day_first), names)
        return _series_of(rows, names, options, ordered_by)

    if not by:
        arguments, columns = arguments_of(table)
        tell_of_table(options.input, arguments[0], columns)
        return build(*arguments)
    if is_across and len(names) == 1:
        table = table[_are_named(descriptions_of(table), names[0])]
    groups = {name: arguments_of(rows) for name, rows in _groups(table, by).items()}
    if empty := [name for name, (each, _) in groups.items() if _n_values(each[0]) < 2]:
        tell_of_omission(f"{quote_some(empty)}, with fewer than two values")
    if not (groups := {name: each for name, each in groups.items() if name not in empty}):
        raise ValueError(f"No group of --by {quote_some(by)} has two values.")
    used = pd.concat([arguments[0] for arguments, _ in groups.values()])
    tell_of_table(options.input, used, next(iter(groups.values()))[1])
    tell_of_use(f"{len(groups):,} series by {quote_some(by)}")
    return {name: build(*arguments) for name, (arguments, _) in groups.items()}


def build_beside(
    options: Namespace, build: Callable[..., Any], ordered_by: str | None = None
) -> Any:
    """Do as `model_each_series`, and pass on the columns that are named as predictors or sizes."""
    names = (options.column or []) + (vars(options).get("response") or [])
    beside = {"covariates": options.covariate, "varying": vars(options).get("varying")}
    beside |= {name: [getattr(options, name)] for name in ("exposure", "trials")}
    given = {key: columns for key, columns in beside.items() if columns and any(columns)}
    if not given:
        return model_each_series(options, names, build, ordered_by)
    if not names:
        raise ValueError("Name the series with --column, to tell it from the columns beside it.")

    def build_one(table: Any, *x: Any) -> Any:
        columns = {key: choose_columns(table, each, f"--{key}") for key, each in given.items()}
        return build(choose_columns(table, names, "--column"), *x, **columns)

    others = [name for each in given.values() for name in each]
    return model_each_series(options, [*names, *others], build_one, ordered_by)


def _n_values(y: Any) -> int:
    return int(pd.DataFrame(y).count().min())


def _groups(table: Any, by: list[Any]) -> dict[str, Any]:
    for name in (name for name in by if table[name].isna().any()):
        raise ValueError(f"The column {name!r} is empty in some rows. Name every row's group.")
    if table.index.name in by:
        table = table.reset_index(drop=True)
    grouped = table.groupby(by, sort=False, observed=True)
    is_unlabelled = table.index.name is None and table.index.dtype.kind == "i"
    return {
        ", ".join(map(str, key)): rows.reset_index(drop=True) if is_unlabelled else rows
        for key, rows in grouped
    }


def _series_of(
    table: Any,
    names: list[str],
    options: Namespace,
    ordered_by: str | None,
    every_column: bool = False,
) -> tuple[list[Any], list[Any]]:
    """Return y and any x, and the columns that had no part in ordering them."""
    values = list(table.columns) if every_column else find_columns(table, names)
    x = []
    if ordered_by:
        x = [choose_columns(table, [ordered_by], "--x")]
        table = table if x[0].name in values else table.drop(columns=x[0].name)
        remark(f"ordered by {x[0].name!r}")
    elif options.keep_order:
        table = table.reset_index(drop=True)
    else:
        table = in_order_of_time(table, values, dialect_of(options, options.input).day_first)
    if not values:
        is_filled = table.notna().any()
        numeric = [name for name in table.select_dtypes("number").columns if is_filled[name]]
        values = numeric if len(numeric) == 1 and _rest_is_text(table, numeric) else []
    return [choose_columns(table, [str(name) for name in values], "--column"), *x], table.columns


def _rest_is_text(table: Any, numeric: list[Any]) -> bool:
    """Rule out a column of numbers with a slip in it, which may be the one that is meant."""
    rest = table.drop(columns=numeric).head(100).to_numpy().ravel()
    return not any(is_value(str(cell)) for cell in rest)


def _along_rows(table: Any, names: list[str]) -> Any:
    """Turn the named rows of a table with periods across its columns into columns."""
    described = descriptions_of(table)
    if not names and len(table) > 1:
        apart = described.nunique().idxmax()
        raise ValueError(
            "The periods run across the columns. Choose with --column among the rows "
            f"{quote_some(described[apart].unique(), 20)}, or analyse each with --by {apart!r}."
        )
    places = [_row_named(described, name) for name in names] or [0]
    if len(table) > len(places):
        tell_of_omission(f"the other {len(table) - len(places):,} of its {len(table):,} series")
    remark("periods from across the columns")
    return periods_as_rows(table.iloc[places]).set_axis(names or ["value"], axis=1)


def _are_named(described: Any, name: str) -> Any:
    """Tell which rows have the name in any of the columns that describe them."""
    for spelled in (str, squeezed):
        is_match = (described.map(spelled) == spelled(name)).any(axis=1).to_numpy()
        if is_match.any():
            return is_match
    rows = quote_some(described[described.nunique().idxmax()].unique(), 20)
    raise ValueError(f"No column or row is named {name!r}. The rows are {rows}.")


def _row_named(described: Any, name: str) -> int:
    is_match = _are_named(described, name)
    rows = described[is_match]
    if len(rows) > 1:
        apart = rows.nunique().idxmax()
        raise ValueError(
            f"{len(rows)} rows are named {name!r}. Analyse each with --by {apart!r}, or choose "
            f"among {quote_some(rows[apart])}."
        )
    return int(is_match.argmax())
