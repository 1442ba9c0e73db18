"""Read the input as a table, a regression or an image, and say what was used."""

import re
from argparse import Namespace
from collections.abc import Iterable
from typing import Any

import pandas as pd

from ..examples import load_example
from ..reading import read_data
from ..reading.dialect import Dialect
from ..reading.notices import quote_some, remark, tell_of_omission, tell_of_use
from ..reading.periods_across import period_columns
from ..reading.sources import title_of
from ..reading.time_order import label_as_number
from .names import choose_columns, columns_named, find_columns


def dialect_of(options: Namespace, source: str) -> Any:
    """Gather what the flags say about a file."""
    marks = None if options.na is None else list(filter(None, options.na))
    day_first = None if options.dates is None else options.dates == "day-first"
    return Dialect(
        options.decimal, marks, day_first, options.sheet if source == options.input else None
    )


def read_input(options: Namespace, source: str | None = None) -> Any:
    """Return the table or the array in a file or an example. The default is the input."""
    source = source or options.input
    if source.startswith("example:"):
        return load_example(source.removeprefix("example:"))
    return read_data(source, dialect_of(options, source))


def read_input_table(options: Namespace, source: str | None = None) -> Any:
    """Return a file or an example as a data frame."""
    data = read_input(options, source)
    if data.ndim not in (1, 2):
        raise ValueError(f"The input has shape {data.shape}, but a table has rows and columns.")
    return pd.DataFrame(data)


def read_image(options: Namespace) -> Any:
    """Return the input as it is: pixels, an array or a table."""
    image = read_input(options)
    if hasattr(image, "columns") or image.ndim < 2:
        tell_of_table(options.input, image)
    else:
        height, width, n_channels = (*image.shape, 1)[:3]
        channels = f" in {n_channels} channels" if n_channels > 1 else ""
        tell_of_use(f"{title_of(options.input)}: {height:,} rows of {width:,} pixels{channels}")
    return image


def read_matrix(options: Namespace) -> Any:
    """Return the columns of the input that ``--column`` names, or all of them."""
    whole = table = read_input_table(options)
    if options.column:
        table = choose_columns(
            with_labels_if_named(table, options.column), options.column, "--column"
        )
    elif periods := period_columns(table):
        # Beside the years, text describes the rows. Years to come are listed without values.
        is_used = [
            whole[name].notna().any() if name in periods else dtype.kind in "iufb"
            for name, dtype in whole.dtypes.items()
        ]
        table = whole.loc[:, is_used]
    tell_of_table(options.input, table, whole.columns)
    return table


def read_design(options: Namespace, source: str) -> Any:
    """Return a table of predictors, among which is any time that labels its rows."""
    design = _with_time_as_numbers(read_input_table(options, source))
    tell_of_table(source, design)
    return design


def read_regression(options: Namespace, *, time_predicts: bool = True) -> tuple[Any, Any]:
    """Return X and y. Without ``--response``, y is the column so named."""
    table = read_input_table(options)
    table = _with_time_as_numbers(table) if time_predicts else table
    names = options.response or [name for name in ("y",) if name in table.columns]
    y = choose_columns(table, names, "--response")
    responses = find_columns(table, names)
    tell_of_table(options.input, table)
    remark(f"response {quote_some(responses)}")
    return table.drop(columns=responses), y


def split_off_sizes(options: Namespace, table: Any) -> tuple[Any, dict[str, Any]]:
    """Return the table without its trials, exposure or events, and the builder's keywords."""
    keywords = {}
    for name in (name for name in ("trials", "exposure", "event") if vars(options).get(name)):
        keywords[name] = choose_columns(table, [getattr(options, name)], f"--{name}")
        remark(f"{name} {keywords[name].name!r}")
        table = table.drop(columns=keywords[name].name)
    return table, keywords


def read_selection(options: Namespace) -> tuple[Any, Any, dict[str, Any]]:
    """Return X and y, or a formula and its table, and the keywords that both regressions take."""
    keywords = {
        name: getattr(options, name) for name in ("likelihood", "missing", "whole_categories")
    }
    wishes = {name: getattr(options, name) for name in ("curves", "interactions", "memory", "skew")}
    keywords |= {name: wish for name, wish in wishes.items() if wish is not None}
    if options.formula:
        if options.response:
            raise ValueError("--formula names the response, so leave out --response.")
        tell_of_table(options.input, table := _with_time_as_numbers(read_input_table(options)))
        table, sizes = split_off_sizes(options, table)
        table = with_labels_if_named(table, re.findall(r"\w+", options.formula))
        return options.formula, table, keywords | sizes | {"always": options.always}
    X, y = read_regression(options)
    X, sizes = split_off_sizes(options, X)
    if options.always:
        keywords["always"] = pd.DataFrame(choose_columns(X, options.always, "--always")).columns
    return X, y, keywords | sizes


def with_labels_if_named(table: Any, names: Iterable[str]) -> Any:
    """Make the labels of the rows a column too, if one of the names is theirs."""
    label = table.index.name
    if label is None or label in table.columns:
        return table
    labels = table.index.to_frame()
    is_named = any(columns_named(labels, name) and not columns_named(table, name) for name in names)
    return table.assign(**{"": table.index}).rename(columns={"": label}) if is_named else table


def tell_of_table(source: str, used: Any, columns: Iterable[Any] = ()) -> None:
    """Note the rows, the columns and the labels that are used, and which ``columns`` are not."""
    used = pd.DataFrame(used)
    rows, n_columns = used.index, used.shape[1]
    tell_of_use(f"{title_of(source)}: {len(rows):,} rows")
    tell_of_use(f"column{'s' * (n_columns > 1)} {quote_some(used.columns, 8)}")
    if len(rows) and not rows.equals(pd.RangeIndex(len(rows))):
        first, last = (str(each).removesuffix(" 00:00:00") for each in rows[[0, -1]])
        tell_of_use(
            f"labels {'' if rows.name is None else f'{rows.name!r} '}from {first} to {last}"
        )
    else:
        tell_of_use("labels by position")
    if unused := [name for name in columns if name not in used.columns and name != rows.name]:
        tell_of_omission(f"the column{'s' * (len(unused) > 1)} {quote_some(unused)}")


def _with_time_as_numbers(table: Any) -> Any:
    """Keep among the columns the years, dates or times that label the rows. Dates become years."""
    label = table.index.name
    is_apart = label is not None and label not in table.columns
    if is_apart and (numbers := label_as_number(table.index)) is not None:
        table = table.copy()
        table.insert(0, label, numbers)
    for name in table.columns[[dtype.kind == "M" for dtype in table.dtypes]]:
        dates = pd.DatetimeIndex(table[name]).tz_localize(None)
        days = dates.day_of_year - 1 + (dates - dates.normalize()) / pd.Timedelta(days=1)
        table[name] = dates.year + days / (365 + dates.is_leap_year)
        remark(f"{name!r} in years")
    return table
