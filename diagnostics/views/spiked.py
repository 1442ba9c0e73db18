"""Results whose structure is a grouping of graphs, and the communities of each graph."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from ..consensus import consensus_partition
from ..criticism.guards import shared_leanings
from ..criticism.leftovers import Leftovers
from ..criticism.misfits import Misfit
from ..partitions import membership_probabilities, sharing_probabilities
from ..wording import describe_sizes, label_texts, listing
from .base import View, canonical, positions_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DRAWS_AVERAGED = 200
_MOST_GRAPHS_MONITORED = 5
_MOST_TOLD = 12


class SpikedView(View):
    """Results of `spiked_laplacian`. A labelling is the groups, then each graph's communities."""

    size_noun = "communities"
    # Absent edges make the entries far from normal, in any real graph.
    judges_residuals = False

    @cached_property
    def graphs(self) -> pd.Index:
        """The names of the graphs."""
        return self.observed.get_index(self.observed.dims[0])

    @cached_property
    def nodes(self) -> pd.Index:
        """The names of the nodes."""
        return self.observed.get_index(self.observed.dims[1])

    def position_of(self, graph: Any) -> int:
        """Find a graph by its name. None stands for the first."""
        return 0 if graph is None else int(positions_of([graph], self.graphs)[0])

    def parts(self, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a labelling's groups, and its communities with the shape (graph, node)."""
        n_graphs = len(self.graphs)
        return labels[:n_graphs], labels[n_graphs:].reshape(n_graphs, -1)

    def laplacian(self, position: int) -> xr.DataArray:
        """Return one graph's."""
        return self.observed[position]

    def spectrum(self, position: int) -> np.ndarray:
        """Return one graph's eigenvalues, from the lowest."""
        return np.linalg.eigvalsh(self.laplacian(position).values)

    def memberships(self, position: int) -> np.ndarray:
        """Match each structure's communities to those of the best that they overlap most."""
        labellings = (self.parts(each)[1][position] for each in self.ensemble)
        best = self.best()["labels"].values[position]
        return membership_probabilities(labellings, self.ensemble.probabilities, best)

    def parameter(self, name: str) -> np.ndarray:
        """Return an even sample of a parameter's draws, or its estimate, along a first axis."""
        if self.is_fit:
            return self.group("estimates")[name].values[None]
        if name not in self.posterior:
            raise ValueError(f"This needs the draws of {name!r}. Keep it among var_names.")
        values = self.posterior[name].values
        count = values.shape[0] * values.shape[1]
        chosen = np.unique(np.linspace(0, count - 1, _MOST_DRAWS_AVERAGED).astype(int))
        return values[np.divmod(chosen, values.shape[1])]

    def drawn_labels(self) -> np.ndarray:
        """Join each draw's groups, renumbered, to its communities."""
        groups, labels = self._drawn_groups(), super().drawn_labels()
        narrow = groups.astype(np.min_scalar_type(-int(groups.max()) - 1))
        return np.concatenate([narrow, labels], axis=2)

    def size_of(self, labels: np.ndarray) -> int:
        """Return the most communities that a graph has."""
        return int(self.parts(labels)[1].max()) + 1

    def best_labels(self) -> np.ndarray:
        """Return the labelling of the best structure."""
        return np.append(self.best()["group"].values, self.best()["labels"].values)

    def best_of_draws(self) -> xr.Dataset:
        """Return the consensus of the draws on the groups, and on each graph's communities."""
        return self._consensus

    def average(self) -> xr.Dataset:
        """Return the denoised Laplacians: the bulk, and the spikes that make communities."""
        dictionary, group, theta, eigenvalues, counted = map(
            self.parameter, ("dictionary", "group", "theta", "eigenvalues", "counted")
        )
        depths = (eigenvalues - theta[..., None]) * counted / len(theta)
        fitted = np.eye(len(self.nodes)) * theta.mean(axis=0)[:, None, None]
        for graph in range(len(self.graphs)):
            draws, columns = np.nonzero(counted[:, graph])
            vectors = dictionary[draws, group[draws, graph], :, columns]
            fitted[graph] += (vectors.T * depths[draws, graph, columns]) @ vectors
        return xr.Dataset({"fitted": self.observed.copy(data=fitted)})

    def leftovers(self) -> Leftovers | None:
        """Return the Laplacians' entries above the diagonal."""
        above = np.s_[:, *np.triu_indices(len(self.nodes), 1)]
        fitted = self.average()["fitted"].values[above].reshape(-1, 1)
        return Leftovers(self.observed.values[above].reshape(-1, 1) - fitted, fitted)

    def plain_misfits(self) -> Iterator[Misfit]:
        """Judge the cap."""
        cap = (self.group("estimates") if self.is_fit else self.posterior)["counted"].shape[-1]
        spikes = int(np.median(self.parameter("counted").sum(axis=2).max(axis=1)))
        if cap < len(self.nodes) // 2:
            for misfit in self.at_cap(spikes, cap, "max_communities"):
                yield misfit._replace(is_gross=True)

    def ties(self, position: int) -> sparse.csr_array:
        """Return the weights of one graph's edges, in any units."""
        return sparse.csr_array((-self.laplacian(position).values).clip(0))

    def doubt_about_borders(self, leftovers: Leftovers | None) -> str:
        """Judge the first graph, which stands for all."""
        return shared_leanings(self.ties(0), self.best()["labels"].values[0])

    def coclustering(self, of: str | None) -> xr.DataArray:
        """Pair the ``"graphs"``, the ``"nodes"`` over all graphs, or the nodes of a named graph."""
        structures = self.ensemble
        weights = structures.probabilities
        if of in ("graphs", self.graphs.name):
            groupings = (self.parts(labels)[0] for labels in structures)
            return sharing_probabilities(groupings, weights, self.graphs)
        if of in (None, "nodes", self.nodes.name):
            rows = (row for labels in structures for row in self.parts(labels)[1])
            shares = np.repeat(weights / len(self.graphs), len(self.graphs))
            return sharing_probabilities(rows, shares, self.nodes)
        if of not in self.graphs:
            raise ValueError(f'of must be "nodes", "graphs" or the name of a graph, not {of!r}.')
        graph = self.position_of(of)
        rows = (self.parts(labels)[1][graph] for labels in structures)
        return sharing_probabilities(rows, weights, self.nodes)

    def size_probabilities(self) -> xr.DataArray:
        """Return the posterior of κ, for each graph if there are several."""
        counts = np.array([self.parts(labels)[1].max(axis=1) for labels in self.ensemble], int) + 1
        sizes = pd.Index(np.unique(counts), name="size")
        table = np.column_stack([self.ensemble.probabilities @ (counts == k) for k in sizes])
        chances = xr.DataArray(table.clip(0, 1), [self.graphs, sizes])
        return chances[0].drop_vars(self.graphs.name) if len(self.graphs) == 1 else chances

    def monitored(self) -> dict[str, np.ndarray]:
        """Return quantities that depend on no label, sign or rotation."""
        posterior = self.posterior
        quantities = {
            name: posterior[name].values.reshape(*posterior[name].shape[:2], -1).mean(axis=2)
            for name in ("sigma", "theta")
            if name in posterior
        }
        counts = posterior["labels"].values.max(axis=3).astype(int)
        is_usual = counts == [np.bincount(each.ravel()).argmax() for each in counts.T]
        least_sure = np.argsort(is_usual.mean(axis=(0, 1)), kind="stable")[:_MOST_GRAPHS_MONITORED]
        for graph, name in zip(least_sure, label_texts(self.graphs[least_sure]), strict=True):
            quantities[f"the number of communities in graph {name}"] = is_usual[..., graph]
        if len(self.graphs) > 1:
            groups = self._drawn_groups()
            quantities["the groups"] = (groups == self.best()["group"].values).all(axis=2)
            sizes = np.array([(groups == label).sum(axis=2) for label in range(groups.max() + 1)])
            quantities["the pairs of graphs that share a group"] = (sizes * (sizes - 1) // 2).sum(0)
        return quantities

    def log_bayes_factor(self, a: int, b: int) -> tuple[float, float]:
        """Compare two candidates of a fit."""
        if not self.is_fit:
            raise ValueError(
                "The prior probability of given communities has no closed form, so draws give no "
                "Bayes factor. Use size_probabilities or coclustering, or slabwise.fit."
            )
        return super().log_bayes_factor(a, b)

    def describe(self, labels: np.ndarray) -> str:
        """Count the groups and the communities."""
        group, communities = self.parts(labels)
        if len(group) == 1:
            sizes = [str(size) for size in np.bincount(communities[0])]
            return f"{_counted(communities)} (nodes: {listing(sizes)})"
        return f"{describe_sizes(group, 'group', 'graphs')} with {_counted(communities)}"

    def read_structure(self, structure: Any) -> np.ndarray:
        """Take the communities of each graph, with the most probable groups that go with them."""
        given, shape = np.atleast_2d(structure), (len(self.graphs), len(self.nodes))
        if given.shape != shape:
            raise ValueError(f"Give labels of shape {shape}, one for each graph and node.")
        wanted = np.array([canonical(row) for row in given])
        matches = (each for each in self.structures if np.array_equal(self.parts(each)[1], wanted))
        return next(matches, np.append(self.best()["group"].values, wanted))

    def headline(self) -> list[str]:
        """List the nodes of each community, or the graphs of each group."""
        group, communities = self.parts(self.best_labels())
        if len(group) == 1:
            lines = [
                f"  community {label}: {listing(label_texts(self.nodes[communities[0] == label]))}"
                for label in np.unique(communities)
            ]
        else:
            lines = [
                f"  group {label} ({_counted(communities[group == label])}): "
                + listing(label_texts(self.graphs[group == label]))
                for label in np.unique(group)
            ]
        rest = [f"  and {len(lines) - _MOST_TOLD} more"] if len(lines) > _MOST_TOLD else []
        return [*super().headline(), *lines[:_MOST_TOLD], *rest]

    def plot_structure(self, ax: "Axes") -> None:
        """Draw the reordered adjacency of the graph, or the mean one of each group."""
        from ..plots.communities import draw_groups

        group, communities = self.parts(self.best_labels())
        if len(group) == 1:
            self.plot_graph(ax, 0)
            return
        panels = [
            (self.observed[members], consensus_partition(communities[members]))
            for members in (np.flatnonzero(group == label) for label in np.unique(group))
        ]
        draw_groups(ax, panels)

    def plot_graph(self, ax: "Axes", position: int) -> None:
        """Draw one graph in the order of its communities."""
        from ..plots.communities import draw_reordered

        draw_reordered(ax, self.laplacian(position), self.best()["labels"].values[position])

    def plot_path(self, ax: "Axes") -> None:
        """Refuse: this solver has no path."""
        raise ValueError("spiked_laplacian follows no path. Use plot_model_probabilities.")

    def _drawn_groups(self) -> np.ndarray:
        return np.apply_along_axis(canonical, 2, self.posterior["group"].values)

    @cached_property
    def _consensus(self) -> xr.Dataset:
        labels = [consensus_partition(draws) for draws in self.parameter("labels").swapaxes(0, 1)]
        return xr.Dataset(
            {
                "labels": xr.DataArray(labels, [self.graphs, self.nodes]),
                "group": xr.DataArray(consensus_partition(self.parameter("group")), [self.graphs]),
            }
        )


def _counted(communities: np.ndarray) -> str:
    counts = communities.max(axis=1).astype(int) + 1
    if counts.min() < counts.max():
        return f"{counts.min()} to {counts.max()} communities"
    return "1 community" if counts[0] == 1 else f"{counts[0]} communities"
