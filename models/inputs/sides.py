"""Read one side of a graph product: its base graph and its design."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..graphs.graph import Graph, chain
from ..graphs.products import Side
from .labels import match_labels
from .messages import name_some
from .networks import read_base_graph
from .options import check_choice
from .predictors import read_predictors
from .tables import Table

_ROUNDING = 1e-8


class SideInput(NamedTuple):
    """A base graph with the names of its nodes, and of the rows or the columns of Y.

    With a design the nodes are its columns, and the prior is on ``design / scales``.
    """

    side: Side
    nodes: pd.Index
    lines: pd.Index
    design: np.ndarray | None = None
    scales: np.ndarray | None = None


def read_side(
    name: str, graph: Any, design: Any, lines: pd.Index, by_label: bool, negative: str
) -> SideInput:
    """Read the side ``name``, "row" or "column", whose labels in Y are ``lines``."""
    if design is None:
        side, nodes = _read_graph(name, graph, lines, f"the {name} index of Y", negative)
        return SideInput(side, nodes, nodes)
    table = _read_design(f"{name}_design", design, lines, by_label)
    side, nodes = _read_graph(name, graph, table.columns, f"{name}_design", negative)
    scales = design_scales(side.kind, table.values)
    free = free_directions(side, table.values / scales)
    if free.size and np.linalg.matrix_rank(free) < free.shape[1]:
        raise ValueError(
            f"{name}_design cannot determine the {free.shape[1]} coefficients that {name}_graph "
            "leaves free, one for each connected component. Drop columns that are collinear, or "
            f'pass {name}_graph="star".'
        )
    return SideInput(side, nodes, lines, table.values, scales)


def design_scales(kind: str, design: np.ndarray) -> np.ndarray:
    """Return what the design's columns are divided by, on a side of this kind."""
    squares = np.mean(design**2, axis=0)
    if kind in ("graph", "clusters"):
        # Neighbours are to have equal coefficients in the user's units.
        squares = np.full_like(squares, squares.mean())
    return np.sqrt(np.where(squares > 0, squares, 1.0))


def free_directions(side: Side, design: np.ndarray) -> np.ndarray:
    """Return the design of the levels that have a flat prior."""
    if side.kind == "star":
        return design[:, :0]
    return design @ side.pieces(side.uncut).membership


def constant_coefficients(side: Side, design: np.ndarray | None) -> np.ndarray | None:
    """Return the coefficients with a flat prior that make a constant, if there are such."""
    if side.kind == "star":
        return None
    if design is None:
        return np.ones(side.n_nodes)
    free = free_directions(side, design)
    levels = np.linalg.lstsq(free, np.ones(len(free)), rcond=None)[0]
    return levels[side.uncut] if np.abs(free @ levels - 1).max() < _ROUNDING else None


def require_values_at_free_levels(values: np.ndarray, rows: SideInput, columns: SideInput) -> None:
    """Refuse gaps that cover all of a part of Y that no edge ties to the rest."""
    present, sides = ~np.isnan(values), (rows, columns)
    if present.sum() < 2:
        raise ValueError("Y has fewer than two values that are not missing.")
    if any(each.side.kind == "star" for each in sides):
        return
    parts = [
        each.side.uncut if each.design is None else np.zeros(len(each.lines), int) for each in sides
    ]
    seen = np.zeros([part.max() + 1 for part in parts], bool)
    seen[tuple(part[at] for part, at in zip(parts, present.nonzero(), strict=True))] = True
    for row_part, column_part in np.argwhere(~seen)[:1]:
        raise ValueError(
            f"Y has no value in the rows {name_some(rows.lines[parts[0] == row_part])} and the "
            f"columns {name_some(columns.lines[parts[1] == column_part])}, and no edge joins them "
            "to the rest. Drop them, or join them."
        )


def _read_graph(
    name: str, graph: Any, nodes: pd.Index, owner: str, negative: str
) -> tuple[Side, pd.Index]:
    base = Graph(len(nodes), np.empty((0, 2), np.int64))
    if isinstance(graph, str):
        if check_choice(f"{name}_graph", graph, ("chain", "star", "clusters")) != "chain":
            return Side(graph, base), nodes
        base = chain(len(nodes))
    elif graph is not None:
        try:
            base, nodes = read_base_graph(graph, nodes, owner, negative)
        except (ValueError, TypeError) as error:
            raise type(error)(f"In {name}_graph: {error}") from None
    return Side("graph" if base.n_edges else "none", base), nodes


def _read_design(name: str, design: Any, lines: pd.Index, by_label: bool) -> Table:
    table = read_predictors(design, name)
    if by_label and table.is_labelled:
        table = table.take_rows(match_labels(lines, "Y", table.rows, name))
    elif len(table.rows) != len(lines):
        raise ValueError(f"{name} has shape {table.values.shape}, but Y needs {len(lines)} rows.")
    gaps = np.isnan(table.values).sum(axis=0)
    if gaps.any():
        raise ValueError(
            f"{name} lacks {gaps.sum()} values, in column {name_some(table.columns[gaps > 0])}. "
            "Fill them in, or drop their rows."
        )
    return table
