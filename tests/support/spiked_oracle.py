"""The spiked Laplacian hierarchy, simulated forwards with nothing from the package."""

import numpy as np
from scipy import stats

from slabwise.inference.spiked.frame_proposal import FrameProposals
from slabwise.inference.spiked.problem import LaplacianProblem


def small_problem(is_nested, noise_variance=0.04):
    return LaplacianProblem(
        np.zeros((4, 5, 5)),
        n_vectors=3,
        n_atoms=3,
        is_nested=is_nested,
        concentration=2.0,
        root_degree=np.ones(5) / np.sqrt(5),
        degree_concentration=6.0,
        noise_prior=(6.0, 5 * noise_variance),
        variance_prior=(3.0, 0.5),
    )


def between_0_and_2(centre, variance, rng):
    centre, scale = np.broadcast_arrays(centre, np.sqrt(variance))
    values = rng.normal(centre, scale)
    while (outside := (values < 0) | (values > 2)).any():
        values[outside] = rng.normal(centre[outside], scale[outside])
    return values


def draw_parameters(problem, rng):
    """Return a draw of the prior, named as in the model."""
    n_graphs, later = problem.n_graphs, (problem.n_graphs, problem.n_vectors - 1)
    shape, scale = problem.variance_prior
    point = {f"{name}_variance": scale / rng.gamma(shape) for name in ("theta", "spike", "bulk")}
    point["noise_variance"] = problem.noise_prior[1] / rng.gamma(problem.noise_prior[0])
    point["spike_rate"] = rng.random()
    point["weight"] = rng.dirichlet([problem.concentration / problem.n_atoms] * problem.n_atoms)
    point["group"] = rng.choice(problem.n_atoms, n_graphs, p=point["weight"])
    point["theta"] = between_0_and_2(np.ones(n_graphs), point["theta_variance"], rng)
    point["spike"] = rng.random(later) < point["spike_rate"]
    point["n_spikes"] = point["spike"].sum(axis=1)
    is_small = point["spike"] | problem.is_nested
    variance = np.where(is_small, point["spike_variance"], point["bulk_variance"])
    point["free_eigenvalues"] = between_0_and_2(1.0 - is_small, variance, rng)
    matrices = rng.normal(size=(problem.n_atoms, problem.n_nodes, problem.n_vectors))
    first = stats.vonmises_fisher(problem.root_degree, problem.degree_concentration)
    matrices[..., 0] = first.rvs(problem.n_atoms, random_state=rng)
    frames, triangles = np.linalg.qr(matrices)
    point["dictionary"] = frames * np.sign(np.diagonal(triangles, 0, 1, 2))[:, None]
    return point


def draw_laplacians(state, rng):
    frames = state.dictionary[state.group]
    means = -(frames * state.gaps[:, None]) @ frames.swapaxes(1, 2)
    upper = np.triu(rng.normal(means, np.sqrt(state.scales.noise_variance)), 1)
    return upper + upper.swapaxes(1, 2) + np.eye(frames.shape[1])


def blind_proposals(problem):
    """Their guess at the diagonals knows nothing of the state, as a valid one must not."""
    return FrameProposals(problem, np.full((problem.n_graphs, problem.n_nodes), 0.3))
