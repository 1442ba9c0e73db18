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

from ..criticism.leftovers import Leftovers
from ..criticism.misfits import Misfit
from ..partitions import MAX_COCLUSTERED_ITEMS
from .spiked import SpikedView

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NODES_DENSE, _EIGENVALUES_SHOWN = 2_000, 60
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

    def parameter(self, name: str) -> np.ndarray:
        """Derive the spectrum: a spike for each further block, the gap below a bulk at 1."""
        if name not in ("group", "theta", "counted", "eigenvalues"):
            return super().parameter(name)
        if name in ("group", "theta"):
            return np.full((1, 1), int(name == "theta"))
        last = self.parameter("blocks").max(axis=1)[:, None, None]
        ranks = np.arange(int(last.max()) + 1)
        if name == "counted":
            return ranks <= last
        return (1 - self.parameter("gap")[:, None, None] * (ranks <= last)) * (ranks > 0)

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
        firsts = np.unique(labels, return_index=True)[1]
        chances = estimates["membership"].values[:, estimates["blocks"].values[firsts]]
        components = connected_components(self._counts)[1]
        chances = chances * (components[:, None] == components[firsts]).astype(float)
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
        """Return the expected Laplacian, at the mean gap."""
        degrees, together = self._counts.sum(axis=0), self.coclustering(None)
        products = np.outer(degrees, degrees) * (1 - np.eye(len(degrees)))
        chance, gap = (
            (products * together.values).sum() / products.sum(),
            self.parameter("gap").mean(),
        )
        rates = 1 - gap + gap * together / chance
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
        """Draw a large graph in cells of several nodes."""
        from ..plots.communities import draw_binned

        if len(self.nodes) <= _MOST_NODES_DRAWN:
            super().plot_graph(ax, position)
        else:
            draw_binned(ax, self._counts, self.best()["labels"].values[0], str(self.nodes.name))

    def _drawn_groups(self) -> np.ndarray:
        return np.zeros(self._labels.shape[:-1], int)

    def _require_room(self) -> None:
        if len(self.nodes) > MAX_COCLUSTERED_ITEMS:
            raise ValueError(
                f"This needs a matrix of all pairs of {len(self.nodes):,} nodes, and the limit is "
                f"{MAX_COCLUSTERED_ITEMS:,}. Use best_structure or memberships."
            )
