"""Make a table of the rows of a text file or a sheet: its header, its body, its types."""

import re
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from .body import Body
from .columns import typed_table
from .dialect import Dialect
from .header import commented_header, find_header
from .layout import Layout
from .notices import remark, tell_of_omission
from .text import SAMPLE_ROWS, WHITESPACE, Line, Rows, split_lines


def table_of(rows: Rows, dialect: Dialect) -> pd.DataFrame:
    """Find the table among the rows. A column without a name and without values is none."""
    is_one_column = all(len(row) == 1 for _, row in rows.lines)
    sample = [line for line in rows.lines if any(line[1]) or is_one_column][:SAMPLE_ROWS]
    if not any(any(row) for _, row in sample):
        raise ValueError("it holds no data.")
    # Spreadsheets leave empty columns on the right.
    width = max(at + 1 for _, row in sample for at, cell in enumerate(row) if cell)
    sample = [(number, row[:width]) for number, row in sample]
    layout = Layout([row for _, row in sample], dialect.lists_nodes)
    names, top, first = find_header(sample, layout)
    n_above = top + len(rows.comments)
    if names is None and not top and (names := commented_header(rows, layout)):
        remark("names from the comment above the data")
        n_above -= 1
    if n_above:
        tell_of_omission(f"{n_above} line{'s' * (n_above > 1)} above the table", is_data=False)

    body = Body(names, layout, rows.separator)
    below = [line for line in rows.lines if not first or line[0] > sample[first - 1][0]]
    kept = body.rows_among(below, is_end=not rows.blocks)
    parts = [_as_columns(kept, layout.width)]
    for number, text, is_end in rows.blocks or []:
        if is_end or not (columns := _plain_columns(text, body)):
            lines = split_lines(text, rows.separator, number)
            columns = _as_columns(body.rows_among(lines, is_end), layout.width)
        parts.append(columns)
    body.tell_of_omissions()

    cells = [pa.chunked_array(column) for column in zip(*parts, strict=True)]
    if not len(cells[0]):
        raise ValueError("it has a header and no data.")
    used = [
        at
        for at, column in enumerate(cells)
        if (names and names[at]) or column.null_count < len(column)
    ]
    places = np.ix_([number - 1 for number, _ in kept], used)
    stored = [None] * len(used) if rows.stored is None else rows.stored[places].T
    headings = [names[at] for at in used] if names else range(len(used))
    return typed_table(headings, [cells[at] for at in used], stored, rows.separator, dialect)


def _as_columns(lines: list[Line], width: int) -> list[Any]:
    return [pa.array([row[at] or None for _, row in lines], pa.string()) for at in range(width)]


def _plain_columns(text: str, body: Body) -> list[Any]:
    """Have Arrow split a block, if it holds nothing but rows of data that need no judging."""
    width, separator = body.layout.width, body.separator
    if ('"' in text and ' "' in text) or (separator == WHITESPACE and "\t" in text):
        return []
    n_cells = len(re.sub('"[^"]*"', "", text[: text.find("\n")]).split(separator))
    types = {str(at): pa.string() for at in range(max(width, n_cells))}
    content = pa.py_buffer(text.encode())
    try:
        table = csv.read_csv(
            content,
            csv.ReadOptions(use_threads=False, block_size=len(content), column_names=list(types)),
            csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types=types, null_values=[""], strings_can_be_null=True, check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return []
    columns = [column.chunk(0) for column in table.combine_chunks().columns]
    are_empty = [column.is_null() for column in columns]
    doubts = [reduce(pc.or_ if separator == WHITESPACE else pc.and_, are_empty)]
    doubts += map(pc.invert, are_empty[width:])
    first = columns[0]  # A line that starts with a digit is no interruption.
    if len(worded := first.filter(pc.or_(pc.less(first, "0"), pc.greater(first, ":")))):
        doubts.append(pc.match_substring_regex(worded, body.start_of_interruption))
    return [] if any(each.true_count for each in doubts) else columns[:width]
