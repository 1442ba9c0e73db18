"""Read Dask arrays and data frames as their sufficient statistics, with the usual checks."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from .blocks import Block, fold, map_blocks, without_rows
from .labels import require_unique
from .limits import require_memory
from .options import check_choice
from .predictors import (
    find_levels,
    gap_places,
    read_regression,
    refuse_or_tell_of_gaps,
    text_columns,
    with_indicators,
)
from .reduction import ReducedTable, Reduction, combine, reduce_rows
from .tables import Table, frame_values, is_dask

MAX_LEVELS = 1_000
# A block is converted to float64 this many entries at a time, so its size hardly matters.
_SLICE_ENTRIES = 2**18
# Merging stacks eight square roots, and factorises a copy of the stack.
_SQUARES_HELD = 24


@dataclass(frozen=True, eq=False)
class _Layout:
    """How the blocks of one input become numbers. ``levels`` are those of its text columns."""

    name: str
    columns: pd.Index
    is_vector: bool
    levels: dict[Any, pd.Index]

    def values(self, block: Block) -> np.ndarray:
        frame = with_indicators(_as_frame(block), self.levels)
        return frame_values(frame, self.name, self.is_vector)


def read_or_reduce_regression(X: Any, y: Any, missing: str) -> tuple[Table, Table]:
    """Do as `read_regression` does, but reduce the rows if X is a Dask collection."""
    if not is_dask(X):
        return read_regression(X, y, missing)
    levels = _read_levels(X, "X")
    design, response = reduce_inputs({"X": X, "y": y}, missing, {"X": levels})
    return replace(design, levels=levels), response


def reduce_inputs(
    inputs: dict[str, Any], missing: str, levels: dict[str, dict[Any, pd.Index]] | None = None
) -> list[ReducedTable]:
    """Reduce the complete rows of inputs that stand side by side, on Dask's current scheduler."""
    check_choice("missing", missing, ("error", "drop"))
    layouts = [_layout(data, name, (levels or {}).get(name, {})) for name, data in inputs.items()]
    bounds = np.cumsum([0, *(len(layout.columns) for layout in layouts)]).tolist()
    job = f"Reducing {bounds[-1]:,} columns"
    require_memory(_SQUARES_HELD * 8.0 * bounds[-1] ** 2, job, "Use fewer, or data in memory.")

    total = fold(combine, map_blocks(partial(_reduce_block, layouts), inputs))
    if total.n_seen < 2:
        shape = (total.n_seen, len(layouts[0].columns))
        raise ValueError(f"{layouts[0].name} has shape {shape}, but needs at least 2 rows.")
    parts = list(zip(layouts, (slice(*pair) for pair in pairwise(bounds)), strict=True))
    places = [
        place
        for layout, part in parts
        for place in gap_places(layout.name, layout.columns, layout.is_vector, total.gaps[part])
    ]
    refuse_or_tell_of_gaps(places, total.count, total.n_seen, missing)
    return [total.table(part, layout.columns, layout.is_vector) for layout, part in parts]


def _layout(data: Any, name: str, levels: dict[Any, pd.Index]) -> _Layout:
    empty = without_rows(data, name)
    columns = with_indicators(_as_frame(empty), levels).columns
    if not len(columns):
        raise ValueError(f"{name} has no columns.")
    require_unique(columns, f"The header of {name}")
    return _Layout(name, columns, empty.ndim == 1, levels)


def _as_frame(block: Block) -> pd.DataFrame:
    return block.to_frame() if block.ndim == 1 else block


def _reduce_block(layouts: list[_Layout], *blocks: Block) -> Reduction:
    width = sum(len(layout.columns) for layout in layouts)
    step, total = max(_SLICE_ENTRIES // width, 4 * width), reduce_rows(np.empty((0, width)))
    for start in range(0, len(blocks[0]), step):
        slices = zip(layouts, (block.iloc[start : start + step] for block in blocks), strict=True)
        values = np.hstack([layout.values(rows) for layout, rows in slices])
        total = combine(total, reduce_rows(values))
    return total


def _read_levels(data: Any, name: str) -> dict[Any, pd.Index]:
    """Find the values of the text columns, in a pass over those alone."""
    empty = _as_frame(without_rows(data, name))
    columns = text_columns(empty, name)
    if not columns:
        return {}
    counts = fold(_add_counts, map_blocks(_count_values, {name: _as_frame(data)[columns]}))
    levels = find_levels(counts, empty.dtypes, name)
    for column in (column for column in levels if len(levels[column]) > MAX_LEVELS):
        raise ValueError(
            f"{name} column {column!r} has more than {MAX_LEVELS:,} different values, which is the "
            "limit for Dask data. Drop it, or group its values."
        )
    return levels


def _count_values(block: pd.DataFrame) -> dict[Any, pd.Series]:
    return _add_counts({name: column.value_counts(sort=False) for name, column in block.items()})


def _add_counts(*parts: dict[Any, pd.Series]) -> dict[Any, pd.Series]:
    """Keep one value more than is allowed, so that identifiers cannot fill the memory."""
    totals = {}
    for column in parts[0]:
        counts = pd.concat([part[column].set_axis(list(part[column].index)) for part in parts])
        counts = counts.groupby(level=0, sort=False).sum().astype(int)
        totals[column] = counts[(counts > 0).cumsum() <= MAX_LEVELS + 1]
    return totals
