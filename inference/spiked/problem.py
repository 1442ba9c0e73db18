"""The data and the hyperparameters of a spiked Laplacian model, and a point of its space."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...models.distributions.stiefel_columns import log_sphere_average
from ...models.graphs.laplacians import node_energies
from .products import affinity_products, expected_diagonals

EIGENVALUE_BOUNDS = 0.0, 2.0


@dataclass(frozen=True, eq=False)
class LaplacianProblem:
    """What the model states. ``is_nested`` stands for ``spikes="bulk"``."""

    laplacians: np.ndarray
    n_vectors: int
    n_atoms: int
    is_nested: bool
    concentration: float
    root_degree: np.ndarray
    degree_concentration: float
    noise_prior: tuple[float, float]
    variance_prior: tuple[float, float]

    @property
    def n_graphs(self) -> int:
        """The number of graphs."""
        return len(self.laplacians)

    @property
    def n_nodes(self) -> int:
        """The number of nodes."""
        return self.laplacians.shape[1]

    @property
    def n_entries(self) -> int:
        """The number of observations: the entries above the diagonals."""
        return self.n_graphs * self.n_nodes * (self.n_nodes - 1) // 2

    @cached_property
    def energy(self) -> float:
        """The sum of squares of the Laplacians, off their diagonals."""
        return float(node_energies(self.laplacians).sum())

    @cached_property
    def pull(self) -> np.ndarray:
        """The first column of the base measure's parameter. The others are 0."""
        return self.degree_concentration * self.root_degree

    def quotients(
        self, diagonals: np.ndarray, members: np.ndarray, frame: np.ndarray
    ) -> np.ndarray:
        """Return u'(θI - L)u for each member and column, which is all the likelihood needs."""
        frames = np.ascontiguousarray(frame[None])
        return self.quotients_in(diagonals, members, frames, np.zeros(len(members), np.int64))

    def quotients_in(
        self, diagonals: np.ndarray, graphs: np.ndarray, frames: np.ndarray, atoms: np.ndarray
    ) -> np.ndarray:
        """Return the quotients of each graph in the frame of an atom of its own."""
        room = np.empty((1, *frames.shape[1:]))
        return affinity_products(self.laplacians, diagonals, graphs, frames, atoms, room)

    def log_frame_prior(self, frame: np.ndarray) -> float:
        """Return the log density of the base measure, relative to the uniform one."""
        strength = math.sqrt(self.pull @ self.pull)
        return float(self.pull @ frame[:, 0]) - log_sphere_average(strength, self.n_nodes)

    def log_grouping_prior(self, group: np.ndarray) -> float:
        """Return the log probability of the graphs' partition, with the weights integrated out."""
        sizes = [size for size in np.bincount(group).tolist() if size]
        alpha, share = self.concentration, self.concentration / self.n_atoms
        namings = math.lgamma(self.n_atoms + 1) - math.lgamma(self.n_atoms - len(sizes) + 1)
        filling = sum(math.lgamma(size + share) - math.lgamma(share) for size in sizes)
        return namings + filling + math.lgamma(alpha) - math.lgamma(alpha + len(group))


class Scales(NamedTuple):
    """The parameters that all graphs share, named as in the model."""

    noise_variance: float
    theta_variance: float = 0.1
    spike_variance: float = 0.1
    bulk_variance: float = 0.1
    spike_rate: float = 0.5


@dataclass
class SpikedDraw:
    """A point of the model.

    Attributes
    ----------
    dictionary : ndarray of shape (atoms, nodes, eigenvectors)
    group : ndarray of shape (graphs,)
    gaps : ndarray of shape (graphs, eigenvectors)
        θ - λ. The first is θ, and those of the bulk are 0 under nested spikes.
    spike : ndarray of shape (graphs, eigenvectors - 1)
    scales : Scales
    """

    dictionary: np.ndarray
    group: np.ndarray
    gaps: np.ndarray
    spike: np.ndarray
    scales: Scales

    def groups(self) -> list[tuple[int, np.ndarray]]:
        """Return each atom in use, with its graphs."""
        return members_by_atom(self.group)

    def mean_diagonals(self) -> np.ndarray:
        """Return the expected diagonal of each graph's affinity."""
        return expected_diagonals(self.dictionary, self.group, self.gaps)


def members_by_atom(group: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """Return each atom that is named, with the graphs that name it."""
    return [(int(atom), np.flatnonzero(group == atom)) for atom in np.unique(group)]


def residual_squares(
    problem: LaplacianProblem, state: SpikedDraw, diagonals: np.ndarray, quotients: np.ndarray
) -> float:
    """Return the sum of squared residuals above the diagonals, without forming them.

    ``quotients`` are each graph's in its own atom, with any ``diagonals``, whose share drops out.
    """
    means, gaps = state.mean_diagonals(), state.gaps
    of_diagonals = np.vdot(means, 2 * diagonals - means)
    return max(float(problem.energy + of_diagonals + np.vdot(gaps, gaps - 2 * quotients)) / 2, 0.0)


def spreads(problem: LaplacianProblem, state: SpikedDraw) -> dict[str, tuple[float, int, float]]:
    """Return the centre, the count and the squared deviations under each variance of eq. 7."""

    def about(centre: float, values: np.ndarray) -> tuple[float, int, float]:
        deviations = values - centre
        return centre, len(values), float(deviations.dot(deviations))

    eigenvalues = state.gaps[:, :1] - state.gaps[:, 1:]
    governed = {
        "theta_variance": about(1.0, state.gaps[:, 0]),
        "spike_variance": about(0.0, eigenvalues[state.spike]),
    }
    if not problem.is_nested:
        governed["bulk_variance"] = about(1.0, eigenvalues[~state.spike])
    return governed
