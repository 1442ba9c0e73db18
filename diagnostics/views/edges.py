"""Results of ``spiked_laplacian`` on one sparse network, which are held as edges."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import eigsh

from ..consensus import consensus_partition
from ..criticism.leftovers import Leftovers
from ..criticism.misfits import Misfit
from ..partitions import MAX_COCLUSTERED_ITEMS
from ..wording import listing
from .base import canonical
from .spiked import SpikedView

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Beyond this all the eigenvalues take seconds, and a picture needs only the lowest.
_MOST_NODES_DENSE, _EIGENVALUES_SHOWN = 2_000, 60
# Beyond this a node is narrower than a pixel.
_MOST_NODES_DRAWN = 300


class EdgesView(SpikedView):
    """A labelling is a 0 for the one group, and then the communities."""

    @cached_property
    def graphs(self) -> pd.Index:
        """The name of the graph."""
        return self._labels.get_index(self._labels.dims[-2])

    @cached_property
    def nodes(self) -> pd.Index:
        """The names of the nodes."""
        return self._labels.get_index(self._labels.dims[-1])

    @property
    def _labels(self) -> xr.DataArray:
        return (self.group("best") if self.is_fit else self.posterior)["labels"]

    @property
    def _has_only_beliefs(self) -> bool:
        return self.is_fit and "ensemble" not in self.groups

    @cached_property
    def _counts(self) -> sparse.csr_array:
        counts, size = self.group("constant_data")["edge_count"].values, len(self.nodes)
        half = sparse.csr_array((counts, tuple(self.observed.values.astype(int).T)), (size, size))
        return half + half.T

    @cached_property
    def _affinity(self) -> sparse.csr_array:
        scales = sparse.diags_array(self._counts.sum(axis=0).clip(1e-300) ** -0.5)
        return scales @ self._counts @ scales

    @cached_property
    def _components(self) -> np.ndarray:
        return connected_components(self._counts)[1].astype(np.int64)

    @property
    def _may_nest(self) -> bool:
        """The model behind a result of format 1 had one level, and one rate for all its blocks."""
        return "spectral_gap" in (self.group("estimates") if self.is_fit else self.posterior)

    def parameter(self, name: str) -> np.ndarray:
        """Stack the ``levels``, and derive the spectrum: a spike for each further block."""
        if name in ("group", "theta"):
            return np.full((1, 1), int(name == "theta"))
        if name == "levels":
            parents = [self.parameter("parents")] if self._may_nest else []
            return np.hstack([self.parameter("blocks")[:, None], *parents]).astype(np.int64)
        if name == "spectral_gap" and not self._may_nest:
            return self.parameter("gap")[:, None]
        if name not in ("counted", "eigenvalues"):
            return super().parameter(name)
        lasts = self.parameter("levels").max(axis=2, keepdims=True)
        ranks = np.arange(lasts.max() + 1)
        if name == "counted":
            return ranks <= lasts[:, :1]
        return (1 - self.parameter("spectral_gap")[:, None] @ (ranks <= lasts)) * (ranks > 0)

    def best(self) -> xr.Dataset:
        """Add ``levels``: the communities at each level, finest first. One is ``labels``."""
        return self._with_levels

    @cached_property
    def _with_levels(self) -> xr.Dataset:
        best, components = super().best(), self._components
        drawn = self.parameter("levels").swapaxes(0, 1)
        is_nested = 2 * drawn[1:2].any(axis=2).sum() > drawn.shape[1]
        levels = map(consensus_partition, drawn if is_nested else [])
        rows = [canonical(row * len(row) + components) for row in levels if row.any()]
        by_count = {-int(row.max()): row for row in [*rows, best["labels"].values[0]]}
        ordered = [by_count[count] for count in sorted(by_count)]
        return best.assign(levels=(("level", self.nodes.name), np.array(ordered)))

    def headline(self) -> list[str]:
        """Tell of the other levels."""
        counts = [str(row.max() + 1) for row in self.best()["levels"].values]
        told = f"They nest, in levels of {listing(counts)} communities. This level is the clearest."
        return [*super().headline(), *[told][: len(counts) - 1]]

    def laplacian(self, position: int) -> xr.DataArray:
        """Return that of the edges as they count."""
        self._require_room()
        axes = [self.nodes, self.nodes.rename(f"other_{self.nodes.name}")]
        return xr.DataArray(np.eye(len(self.nodes)) - self._affinity.toarray(), axes)

    def ties(self, position: int) -> sparse.csr_array:
        """Return the edges as they count."""
        return self._counts

    def spectrum(self, position: int) -> np.ndarray:
        """Return every eigenvalue or, of a large graph, the lowest."""
        if len(self.nodes) <= _MOST_NODES_DENSE:
            return super().spectrum(position)
        options = {"which": "LA", "v0": np.ones(len(self.nodes)), "tol": 1e-3}
        return np.sort(1 - eigsh(self._affinity, _EIGENVALUES_SHOWN, **options)[0])

    def memberships(self, position: int) -> np.ndarray:
        """Return the beliefs, if a fit has nothing better."""
        if not self._has_only_beliefs:
            return super().memberships(position)
        estimates, labels = self.group("estimates"), self.best()["labels"].values[0]
        holds = sparse.csr_array((np.ones(len(labels), bool), (estimates["blocks"].values, labels)))
        components = self._components[np.unique(labels, return_index=True)[1]]
        chances = estimates["membership"].values.astype(float) @ holds
        chances *= self._components[:, None] == components
        return chances / chances.sum(axis=1, keepdims=True)

    def coclustering(self, of: str | None) -> xr.DataArray:
        """Multiply the beliefs, if a fit has nothing better."""
        if not self._has_only_beliefs or of not in (None, "nodes", self.nodes.name, *self.graphs):
            return super().coclustering(of)
        frame, chances = self.laplacian(0), self.memberships(0)
        together = (chances @ chances.T).clip(0, 1)
        np.fill_diagonal(together, 1)
        return frame.copy(data=together)

    def average(self) -> xr.Dataset:
        """Return the expected Laplacian at the level of ``labels``, at its spikes' mean depth."""
        degrees, together = self._counts.sum(axis=0), self.coclustering(None)
        products = np.outer(degrees, degrees) * (1 - np.eye(len(degrees)))
        chance = (products * together.values).sum(axis=0) / products.sum(axis=0).clip(1e-300)
        spikes = np.s_[..., 1 : int(self.best()["labels"].max()) + 1]
        depths = 1 - self.parameter("eigenvalues")[spikes][self.parameter("counted")[spikes]]
        gap = depths.sum() / max(len(depths), 1)
        if not self._may_nest:
            chance[:] = np.average(chance, weights=products.sum(axis=0))
            gap = self.parameter("gap").mean()
        rates = 1 - gap + gap * together / np.sqrt(np.outer(chance, chance)).clip(1e-12)
        fitted = np.eye(len(degrees)) - rates * np.sqrt(products) * degrees.sum() / products.sum()
        return xr.Dataset({"fitted": fitted.expand_dims({self.graphs.name: self.graphs})})

    def leftovers(self) -> Leftovers | None:
        """Return the Laplacian's entries above the diagonal."""
        above = np.triu_indices(len(self.nodes), 1)
        fitted = self.average()["fitted"].values[0][above][:, None]
        return Leftovers(self.laplacian(0).values[above][:, None] - fitted, fitted)

    def plain_misfits(self) -> Iterator[Misfit]:
        """Judge the cap."""
        cap = int(self.group("constant_data")["max_communities"].item())
        count = int(np.median(self.parameter("blocks").max(axis=1))) + 1
        yield from self.at_cap(count, cap, "max_communities")

    def monitored(self) -> dict[str, np.ndarray]:
        """Return the gap, and how evenly the nodes are spread, which lone nodes hardly move."""
        blocks = self.posterior["blocks"].values
        sharing = np.apply_along_axis(lambda row: np.sum(np.bincount(row) ** 2.0), 2, blocks)
        return {"the gap": self.posterior["gap"].values, "the pairs in one community": sharing}

    def plot_graph(self, ax: "Axes", position: int) -> None:
        """Frame the communities of every level. Draw a large graph in cells of several nodes."""
        from ..plots.communities import draw_binned, draw_reordered

        labels, levels = self.best()["labels"].values[0], self.best()["levels"].values
        if len(self.nodes) <= _MOST_NODES_DRAWN:
            draw_reordered(ax, self.laplacian(position), labels, levels)
        else:
            draw_binned(ax, self._counts, labels, levels, str(self.nodes.name))

    def _drawn_groups(self) -> np.ndarray:
        return np.zeros(self._labels.shape[:-1], int)

    def _require_room(self) -> None:
        if len(self.nodes) > MAX_COCLUSTERED_ITEMS:
            raise ValueError(
                f"This needs a matrix of all pairs of {len(self.nodes):,} nodes, and the limit is "
                f"{MAX_COCLUSTERED_ITEMS:,}. Use best_structure or memberships."
            )
