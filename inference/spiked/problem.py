"""The data and the hyperparameters of a spiked Laplacian model, and a point of its space."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from ...models.distributions.stiefel_draws import log_sphere_average
from ...models.graphs.laplacians import node_energies
from .products import affinity_products

EIGENVALUE_BOUNDS = 0.0, 2.0


@dataclass(frozen=True, eq=False)
class Problem:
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
    def energies(self) -> np.ndarray:
        """The sum of squares of each row of each Laplacian, off the diagonal."""
        return node_energies(self.laplacians)

    @property
    def pull(self) -> np.ndarray:
        """The first column of the base measure's parameter. The others are 0."""
        return self.degree_concentration * self.root_degree

    def quotients(
        self, diagonals: np.ndarray, members: np.ndarray, frame: np.ndarray
    ) -> np.ndarray:
        """Return u'(θI - L)u for each member and column, which is all the likelihood needs."""
        frame = np.ascontiguousarray(frame)
        products = affinity_products(self.laplacians, diagonals, members, frame)
        return np.einsum("sik,ik->sk", products, frame)

    def log_frame_prior(self, frame: np.ndarray) -> float:
        """Return the log density of the base measure, relative to the uniform one."""
        strength = float(np.linalg.norm(self.pull))
        return float(self.pull @ frame[:, 0]) - log_sphere_average(strength, self.n_nodes)

    def log_grouping_prior(self, group: np.ndarray) -> float:
        """Return the log probability of the graphs' partition, with the weights integrated out."""
        sizes = np.unique(group, return_counts=True)[1]
        alpha, share = self.concentration, self.concentration / self.n_atoms
        namings = gammaln(self.n_atoms + 1) - gammaln(self.n_atoms - len(sizes) + 1)
        filling = (gammaln(sizes + share) - gammaln(share)).sum()
        return float(namings + filling + gammaln(alpha) - gammaln(alpha + len(group)))


@dataclass
class Scales:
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
        diagonals = np.empty((len(self.group), self.dictionary.shape[1]))
        for atom, members in self.groups():
            diagonals[members] = self.gaps[members] @ self.dictionary[atom].T ** 2
        return diagonals


def members_by_atom(group: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """Return each atom that is named, with the graphs that name it."""
    return [(int(atom), np.flatnonzero(group == atom)) for atom in np.unique(group)]


def residual_squares(problem: Problem, state: SpikedDraw) -> float:
    """Return the sum of squared residuals above the diagonals, without forming them."""
    diagonals = state.mean_diagonals()
    # With the diagonal at its mean, the residuals there vanish.
    total = problem.energies.sum() + (diagonals**2).sum() + (state.gaps**2).sum()
    for atom, members in state.groups():
        width = used_width(state.gaps[members])
        quotients = problem.quotients(diagonals, members, state.dictionary[atom, :, :width])
        total -= 2 * (state.gaps[members, :width] * quotients).sum()
    return max(float(total) / 2, 0.0)


def used_width(gaps: np.ndarray) -> int:
    """Return how many leading eigenvectors the likelihood of these graphs depends on."""
    return int(np.flatnonzero(gaps.any(axis=0)).max(initial=0)) + 1
