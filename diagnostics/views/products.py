"""Results whose structure has a part for the rows of a matrix and a part for its columns."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..criticism.guards import no_gaps
from ..criticism.leftovers import Leftovers
from ..criticism.misfits import Misfit
from ..noise import Departure
from ..partitions import most_central, sharing_probabilities
from ..switches import choice_probabilities
from ..wording import describe_sizes, label_texts, listing
from .base import View, canonical

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In the order of the numbers that a result stores.
_KINDS = ("none", "graph", "star", "clusters")
# The choices of ``blocks_switch``, after the paper's flat blocks.
_ADDITIVE, _SHIFTED, _ROUGH, _COUNTS = 1, 2, 3, 4
# More clusters than this would bury the summary in names.
_MOST_TOLD = 8


class LabelledSide(NamedTuple):
    """One side: its nodes, and where their labels stand in a labelling."""

    name: str
    kind: str
    nodes: pd.Index
    place: slice
    edges: np.ndarray

    @property
    def is_chain(self) -> bool:
        """Whether each node is joined to the next and to no other."""
        return np.array_equal(self.edges, np.arange(len(self.nodes) - 1)[:, None] + [0, 1])

    def pieces(self, labels: np.ndarray) -> np.ndarray:
        """Return each node's piece, or -1 at a star's centre."""
        own = labels[self.place].astype(np.int64)
        return own * own.cumsum() - 1 if self.kind == "star" else own

    def describe(self, labels: np.ndarray) -> str:
        """Put this side's structure into words."""
        own = labels[self.place]
        if self.kind == "star":
            names = listing(label_texts(self.nodes[own > 0]))
            return f"{own.sum()} of {len(own)} {self.name}s" + (f" ({names})" if names else "")
        if self.is_chain:
            changes = listing(label_texts(self.nodes[1:][own[1:] != own[:-1]]))
            return f"{self.name}s change at {changes}" if changes else f"no change in {self.name}s"
        noun = "cluster" if self.kind == "clusters" else "region"
        return describe_sizes(own, f"{self.name} {noun}", "sizes")

    def indicators(self, labels: np.ndarray) -> np.ndarray:
        """Tell which leaves are included, or which edges are cut."""
        own = labels[self.place]
        return own > 0 if self.kind == "star" else own[self.edges[:, 0]] != own[self.edges[:, 1]]

    def indicator_names(self) -> list[str]:
        """Name the leaves, a chain's edges by the node after them, and other edges by both ends."""
        names = np.array(label_texts(self.nodes), object)
        if self.kind == "star" or self.is_chain:
            return list(names[self.is_chain :])
        return [f"{source} to {target}" for source, target in names[self.edges]]


class ProductView(View):
    """Results of ``biclustering`` and ``product_graph``. The rows' labels come first."""

    size_noun, trusts_the_mode, observation_axes = "blocks", False, 2
    remedies: ClassVar[dict[str, str]] = dict.fromkeys(
        ("pattern", "spread", "size"), "Centre and scale the rows or the columns first."
    )

    @cached_property
    def sides(self) -> list[LabelledSide]:
        """The rows' side and the columns'."""
        data, sides, start = self.group("constant_data"), [], 0
        for name, dim in zip(("row", "column"), self.observed.dims, strict=True):
            scales = data.get(f"{name}_scale")
            nodes = (
                self.observed.get_index(dim) if scales is None else scales.get_index(*scales.dims)
            )
            kind = _KINDS[int(data[f"{name}_kind"].item())]
            edges = data[f"{name}_edges"].values if kind == "graph" else np.empty((0, 2), int)
            sides.append(LabelledSide(name, kind, nodes, slice(start, start + len(nodes)), edges))
            start += len(nodes)
        return sides

    @cached_property
    def kinds(self) -> np.ndarray | None:
        """The probability of each kind of block, if the model has more than the paper's."""
        return choice_probabilities(self.groups, "blocks")

    @property
    def is_rough(self) -> bool:
        """Whether the lines more likely than not have shifts or offsets of their own."""
        return self.kinds is not None and self.kinds[_SHIFTED:_COUNTS].sum() > 0.5

    @property
    def is_counts(self) -> bool:
        """Whether the values more likely than not are counts, with their totals as background."""
        return self.kinds is not None and self.kinds[_COUNTS:].sum() > 0.5

    @property
    def judges_residuals(self) -> bool:  # type: ignore[override]
        """The best structure's fitted values are its levels, so its residuals hold any offsets."""
        offsets = self.group("candidates").get("row_offset_variance") if self.is_fit else None
        has_offsets = self.is_rough or (offsets is not None and offsets[0].notnull())
        return not (has_offsets or self.is_counts)

    def remedy(self, misfit: str) -> str:
        """Rough blocks have a cost for their clusters, and variances of their own."""
        if self.is_rough and misfit == "size":
            return "Raise cluster_cost."
        if self.kinds is not None and not self.is_rough and misfit == "spread":
            return 'Try blocks="rough", which gives each block its own variance.'
        return super().remedy(misfit)

    def coclustering(self, of: str | None) -> xr.DataArray:
        """Return the probability that two rows, or two columns, share a label."""
        if of not in ("rows", "columns"):
            raise ValueError(f'{self.builder} has two sides: pass of="rows" or of="columns".')
        side = self.sides[of == "columns"]
        labellings = (canonical(side.pieces(labels)) for labels in self.ensemble)
        return sharing_probabilities(labellings, self.ensemble.probabilities, side.nodes)

    def leftovers(self) -> Leftovers | None:
        """Add each cell's row, column and, where there is no design, block."""
        plain, (height, width) = super().leftovers(), self.observed.shape
        rows, columns = np.indices((height, width)).reshape(2, -1)
        bins, blocks = {"between the rows": rows, "between the columns": columns}, None
        if "coefficients" not in self.best() and self.has_structure:
            of_row, of_column = (side.pieces(self.best_labels()) + 1 for side in self.sides)
            blocks = canonical(of_row[rows] * (width + 2) + of_column[columns])
        is_matrix = min(height, width) > 1
        return plain and replace(plain, pieces=blocks, bins=bins, width=width * is_matrix)

    def departures(self) -> list[Departure]:
        """Add the kinds of block."""
        found, kinds = super().departures(), self.kinds
        if kinds is None:
            return found
        prior = self.group("constant_data").get("blocks_switch_prior")
        if prior is not None and prior[_ADDITIVE] > 0:
            found.append(Departure("additive blocks", kinds[_ADDITIVE], np.nan, "", np.nan, []))
        if len(kinds) > _COUNTS:
            found.append(Departure("counts", kinds[_COUNTS], np.nan, "", np.nan, []))
        chance = min(float(kinds[_SHIFTED:_COUNTS].sum()), 1.0)
        size, unit = (self._roughness(), "noise deviations") if self.is_rough else (np.nan, "")
        return [*found, Departure("rough blocks", chance, size, unit, 1.0, [])]

    def _roughness(self) -> float:
        """Return the standard deviation of a cell's two offsets, over that of its noise."""
        names = [f"{side.name}_offset_variance" for side in self.sides]
        if self.is_fit:
            known = self.group("candidates")[names].dropna("candidate")
            return float(np.sqrt(sum(known[name][0] for name in names)))
        kinds, draws = self._drawn_kinds(), self.posterior
        is_shifted = np.isin(kinds, (_SHIFTED, _ROUGH))
        variances = [(draws[name].values * (kinds == _ROUGH))[is_shifted] for name in names]
        return float(np.sqrt(np.median(variances, axis=1).sum()))

    def _drawn_kinds(self) -> np.ndarray:
        kinds = self.posterior.get(
            "blocks_switch", self.group("constant_data").get("blocks_switch", 0)
        )
        return np.broadcast_to(kinds, self._drawn.shape[:2])

    def plain_misfits(self) -> Iterator[Misfit]:
        """Judge the size only if both sides have a structure, and its fineness on each side."""
        if self.has_structure and all(side.kind != "none" for side in self.sides):
            pieces = (side.pieces(self.best_labels()) for side in self.sides)
            is_fine = any(each.max() + 1 > 2 * np.sqrt(len(each)) for each in pieces)
            for misfit in super().plain_misfits():
                if misfit.name != "size" or misfit.is_gross or is_fine:
                    yield misfit

    def doubt_about_borders(self, leftovers: Leftovers | None) -> str:
        """Look for gaps between the rows' clusters, and between the columns'."""
        if leftovers is None or leftovers.pieces is None:
            return ""
        table, labels = self.observed.values, self.best_labels()
        findings = (
            no_gaps(lines, side.pieces(labels))
            for side, lines in zip(self.sides, (table, table.T), strict=True)
            if side.kind == "clusters"
        )
        return next(filter(None, findings), "")

    def describe(self, labels: np.ndarray) -> str:
        """Describe the sides that have a structure."""
        return " × ".join(side.describe(labels) for side in self.sides if side.kind != "none")

    def read_structure(self, structure: Any) -> np.ndarray:
        """Take the rows' labels and the columns'. A star's are true where a leaf is included."""
        lengths = [len(side.nodes) for side in self.sides]
        if [np.size(part) for part in structure] != lengths:
            raise ValueError(
                f"A structure is a pair: {lengths[0]} row labels and {lengths[1]} column labels."
            )
        return np.concatenate(
            [
                np.not_equal(part, 0) if side.kind == "star" else canonical(part)
                for side, part in zip(self.sides, structure, strict=True)
            ]
        )

    def indicators(self, labels: np.ndarray) -> np.ndarray:
        """Tell which edges are cut and which leaves are included, for the rows and the columns."""
        if all(side.kind in ("clusters", "none") for side in self.sides):
            return super().indicators(labels)
        return np.concatenate([side.indicators(labels) for side in self.sides])

    def label_indicators(self, values: np.ndarray) -> xr.DataArray:
        """Name each indicator, and say which side it is on."""
        pairs = [(side.name, name) for side in self.sides for name in side.indicator_names()]
        coords = {
            "edge": [" ".join(pair) for pair in pairs],
            "side": ("edge", [s for s, _ in pairs]),
        }
        return xr.DataArray(values, coords, "edge")

    def drawn_labels(self) -> np.ndarray:
        """Return each draw's labels of the rows, followed by those of the columns."""
        return self._drawn

    def size_of(self, labels: np.ndarray) -> int:
        """Count the blocks."""
        return int(np.prod([side.pieces(labels).max() + 1 for side in self.sides]))

    def best_of_draws(self) -> xr.Dataset:
        """Return the central structure, with its blocks' means of the posterior mean."""
        theta, best = pd.DataFrame(self._mean_theta), xr.Dataset()
        for side in self.sides:
            index = side.pieces(self.best_labels())
            theta = theta.groupby(index).transform("mean").mul(index >= 0, axis=0).T
            best[f"{side.name}_labels"] = xr.DataArray(canonical(index), [side.nodes])
            if side.kind == "star":
                best[f"{side.name}_included"] = xr.DataArray(index >= 0, [side.nodes])
        return best.merge(self._label_values(theta.to_numpy()))

    def average_of_draws(self) -> xr.Dataset:
        """Return the fitted values averaged over the draws, with any shifts and offsets."""
        values, kinds = self._label_values(self._mean_theta), self._drawn_kinds()
        if not (is_shifted := np.isin(kinds, (_SHIFTED, _ROUGH))).any():
            return values
        rows, columns, of_rows, of_columns, *shifts = (
            self.posterior[f"{side.name}_{name}"].values
            for name in ("labels", "offsets", "shifts")
            for side in self.sides
        )
        total = np.add.outer(*(each[is_shifted].sum(axis=0) for each in shifts))
        for at in zip(*np.nonzero(kinds == _ROUGH), strict=True):
            total += of_rows[at][:, columns[at]] + of_columns[at][rows[at]]
        return values.assign(fitted=values["fitted"] + total / kinds.size)

    def headline(self) -> list[str]:
        """Give each side's structure, with the members of its clusters if they have names."""
        labels, lines = self.best_labels(), ["Best structure:"]
        for side in (side for side in self.sides if side.kind != "none"):
            own = labels[side.place]
            lines.append(f"  {side.describe(labels)}")
            if (
                side.kind == "clusters"
                and side.nodes.dtype.kind == "O"
                and 0 < own.max() < _MOST_TOLD
            ):
                members = (label_texts(side.nodes[own == label]) for label in np.unique(own))
                lines += [f"    {label}: {listing(names)}" for label, names in enumerate(members)]
        return lines

    def plot_structure(self, ax: "Axes") -> None:
        """Draw the data, or the coefficients if there is a design, with the blocks outlined."""
        from ..plots.blocks import draw_blocks

        best, labels = self.best(), self.best_labels()
        groups = [
            -labels[side.place]
            if side.kind == "star"
            else labels[side.place] * (side.kind != "none")
            for side in self.sides
        ]
        if "coefficients" in best:
            draw_blocks(ax, best["coefficients"], groups, "coefficient")
        elif self.is_counts:
            counts = self.observed
            totals = counts.mean(counts.dims[1:]) * counts.mean(counts.dims[:1]) / counts.mean()
            draw_blocks(ax, counts / totals, groups, "count over what its totals imply")
        else:
            draw_blocks(ax, self.observed, groups, "value")
        rows, columns = (side.pieces(labels).max() + 1 for side in self.sides)
        ax.set_title(f"{rows} × {columns} blocks")

    @cached_property
    def _drawn(self) -> np.ndarray:
        shape = self.posterior["levels"].shape[:2]
        parts = [
            np.broadcast_to(np.arange(len(side.nodes)), (*shape, len(side.nodes)))
            if side.kind == "none"
            else self.posterior[f"{side.name}_labels"].values
            for side in self.sides
        ]
        return np.concatenate(parts, axis=2, dtype=np.int32)

    def summary_of_draws(self) -> np.ndarray:
        """Return the draw that is nearest to the others."""
        draws = self._drawn.reshape(-1, self._drawn.shape[2])
        # An offset keeps the columns' labels apart from the rows'.
        offsets = (draws.max() + 1) * (np.arange(draws.shape[1]) >= len(self.sides[0].nodes))
        return draws[most_central(draws + offsets)]

    @cached_property
    def _mean_theta(self) -> np.ndarray:
        levels = self.posterior["levels"].values
        shifts = (
            self.posterior["shift"].values
            if "shift" in self.posterior
            else np.zeros(levels.shape[:2])
        )
        total, kinds = np.zeros([len(side.nodes) for side in self.sides]), self._drawn_kinds()
        of_lines = [self.posterior.get(f"{side.name}_shifts") for side in self.sides]
        for at in np.ndindex(levels.shape[:2]):
            rows, columns = (side.pieces(self._drawn[at]) for side in self.sides)
            own = (levels[at][rows][:, columns] + shifts[at]) * np.outer(rows >= 0, columns >= 0)
            if kinds[at] == _COUNTS:
                own = np.exp(own + np.add.outer(*(np.asarray(each)[at] for each in of_lines)))
            total += own
        return total / shifts.size

    def _label_values(self, theta: np.ndarray) -> xr.Dataset:
        data, values = self.group("constant_data"), xr.Dataset()
        scales = [
            data[f"{s.name}_scale"].values if f"{s.name}_scale" in data else np.ones(1)
            for s in self.sides
        ]
        fitted = coefficients = theta / np.outer(*scales)
        for side in self.sides:
            if f"{side.name}_design" in data:
                fitted = data[f"{side.name}_design"].values @ fitted
                values["coefficients"] = xr.DataArray(coefficients, [s.nodes for s in self.sides])
            fitted = fitted.T
        if "intercept" in self.posterior:
            values["intercept"] = self.posterior["intercept"].mean()
            fitted = fitted + values["intercept"].item()
        return values.assign(fitted=self.observed.copy(data=fitted))
