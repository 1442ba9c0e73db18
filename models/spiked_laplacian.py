"""The communities of one network, or of a population of networks on the same nodes."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.linalg import eigh
from scipy.sparse.csgraph import connected_components

from .building import add_dimension, new_model
from .defaults import follow
from .distributions.kernel_op import KernelOp
from .distributions.spiked_laplacian import SpikedLaplacian
from .distributions.stiefel import MatrixLangevin
from .distributions.variance import Variance
from .graphs.communities import clear_spikes, community_labels
from .graphs.laplacians import normalized_laplacian
from .inputs.options import check_choice, check_count, check_positive, check_positive_pair
from .inputs.populations import Population, read_population, require_room_for_laplacians
from .sparse_network import sparse_network

_RESERVED_NAMES = {
    *("atom", "eigenvector", "later_eigenvector", "size", "obs", "laplacian", "labels", "group"),
    *("weight", "dictionary", "theta", "sigma", "spike", "eigenvalues", "counted", "fitted"),
    *("root_degrees", "plain_variance"),
}
# Normal noise that is clipped at 0, as in the paper, leaves half of the pairs joined.
_SPARSE = 0.45
# (Σw²)² / (Σw Σw³) of exponential weights. Under a longer tail, a few hide the paper's spikes.
_LONG_TAIL = 2 / 3
# The paper's number of eigenvectors.
_USUAL_ROOM = 10


def spiked_laplacian(
    graphs: Any,
    *,
    likelihood: str = "auto",
    bipartite: bool = False,
    max_communities: int | None = None,
    negative: str = "error",
    max_groups: int = 20,
    spikes: str = "bulk",
    partition: str = "kmeans",
    concentration: float = 0.1,
    degree_concentration: float | None = None,
    noise_prior: tuple[float, float] | None = None,
) -> pm.Model:
    r"""Model each graph's normalised Laplacian as a few spikes, a flat bulk and noise.

    This is section 2 of Duan, Michailidis and Ding. The graphs fall into groups. Those of a group
    share their eigenvectors, and so their communities, and each has its own eigenvalues. One graph
    of edges keeps the spikes and the bulk as its mean, and its communities can nest.

    Parameters
    ----------
    graphs : graph, array of shape (graphs, nodes, nodes), or list or dict of graphs
        Each is a networkx graph, an adjacency matrix or a table of edges. Named nodes are aligned.
        Repeated edges add up, and so do arrows in either direction.
    likelihood : {"auto", "normal", "edges"}
        ``"normal"`` is the paper's noise on a dense Laplacian. ``"edges"`` takes one graph's edges
        for counts, whose noise follows their nodes' degrees. ``"auto"`` takes that for one graph
        of ties or counts, or that is sparse or has skewed weights, unless ``spikes``,
        ``partition``, ``degree_concentration`` or ``noise_prior`` is set.
    bipartite : bool, default False
        The two columns of a table of edges name two kinds of node, such as users and films. Each
        node is then named after its column, and a community holds both kinds. It takes one graph,
        and the likelihood of its edges.
    max_communities : int, optional
        A cap, of which `slabwise.fit` warns if it binds. In the paper's model it is :math:`T`, the
        number of eigenvectors for each group. That is at most half the number of nodes, and by
        default 10, or more if the spectrum has more clear spikes.
    negative : {"error", "clip", "abs", "keep"}, default "error"
        Refuse negative weights, set them to 0, drop their sign, or let them push nodes apart.
    max_groups : int, default 20
        The most groups that the graphs can form, the paper's :math:`g`. `slabwise.fit` warns if
        the graphs fill them all.
    spikes : {"bulk", "paper"}, default "bulk"
        With ``"bulk"``, a graph's spikes are its group's first eigenvectors, every other eigenvalue
        equals :math:`\theta`, and a spike makes a community if it stands clear of the noise.
        ``"paper"`` is eq. 7 and 8, which count an eigenvalue only if it is near 0.
    partition : {"kmeans", "sign"}, default "kmeans"
        How eigenvectors become communities: k-means from pivoted QR, or the paper's Algorithm 1.
    concentration : float, default 0.1
        More favours more groups. It is :math:`\alpha_0` of the Dirichlet process.
    degree_concentration : float, optional
        :math:`\Omega_{11}` of eq. 6: how firmly each group's first eigenvector is drawn to the
        population's root degrees. The default follows their spread. The paper has 0.
    noise_prior : (float, float), optional
        The shape and scale of the inverse gamma prior on :math:`\sigma^2`. The default scale
        follows the size of the entries. The paper has ``(0.01, 0.01)``.

    Returns
    -------
    pymc.Model

    See Also
    --------
    graph_sparsity : Divides a known graph by values on its nodes.
    slabwise.diagnostics.plot_spectrum : One graph's eigenvalues, with its spikes.
    slabwise.diagnostics.plot_adjacency : One graph, reordered by its communities.

    References
    ----------
    Duan, L. L., Michailidis, G. and Ding, M. *Spiked Laplacian Graphs: Bayesian Community
    Detection in Heterogeneous Networks*.

    Examples
    --------
    >>> import numpy as np, slabwise as sw
    >>> two_cliques = np.kron(np.eye(2), np.ones((5, 5))) + 0.1
    >>> fit = sw.fit(sw.models.spiked_laplacian(two_cliques))
    >>> sw.diagnostics.best_structure(fit).labels.values
    array([[0, 0, 0, 0, 0, 1, 1, 1, 1, 1]])
    """
    check_choice("likelihood", likelihood, ("auto", "normal", "edges"))
    if max_communities is not None:
        check_count("max_communities", max_communities, 2)
    check_count("max_groups", max_groups, 1)
    check_choice("spikes", spikes, ("bulk", "paper"))
    check_choice("partition", partition, ("kmeans", "sign"))
    concentration = check_positive("concentration", concentration)
    population = read_population(graphs, negative, bipartite)
    n_graphs, n_nodes = len(population.graphs), len(population.nodes)
    settings = spikes, partition, degree_concentration, noise_prior
    if _takes_edges(likelihood, bipartite, population, settings != ("bulk", "kmeans", None, None)):
        return sparse_network(population, max_communities, _RESERVED_NAMES)
    require_room_for_laplacians(n_graphs, n_nodes)
    laplacians, roots = np.empty((n_graphs, n_nodes, n_nodes)), np.empty((n_graphs, n_nodes))
    for index, adjacency in enumerate(population.adjacencies):
        laplacians[index], roots[index] = normalized_laplacian(adjacency)
    variance = _variance_without_communities(laplacians, roots)
    wanted = max_communities or _room_for_spikes(laplacians[0], variance)
    n_vectors, n_atoms = min(wanted, max(n_nodes // 2, 2)), min(max_groups, n_graphs)

    with new_model("spiked_laplacian") as model:
        graph = add_dimension(population.graphs, "graph", {*_RESERVED_NAMES, "node"})
        node = add_dimension(population.nodes, "node", _RESERVED_NAMES)
        other = add_dimension(population.nodes.rename(None), f"other_{node}", ())
        model.add_coord("atom", np.arange(n_atoms))
        model.add_coord("eigenvector", np.arange(n_vectors))
        model.add_coord("later_eigenvector", np.arange(1, n_vectors))
        data = pm.Data("laplacian", laplacians, dims=(graph, node, other))
        follow("root_degrees", _root_degrees, "laplacian", dims=(graph, node), value=roots)
        follow(
            "plain_variance",
            _variance_without_communities,
            "laplacian",
            "root_degrees",
            value=variance,
        )

        alpha = pm.Data("concentration", concentration)
        weight = pm.Dirichlet(
            "weight", pt.full(n_atoms, alpha / n_atoms), dims="atom", default_transform=None
        )
        group = pm.Categorical("group", weight, dims=graph)
        dictionary = _add_dictionary(degree_concentration, n_vectors, node)
        theta, spike, eigenvalues = _add_spectra(spikes, n_vectors, graph)
        noise_variance = _add_noise_variance(noise_prior)
        sigma = pm.Deterministic("sigma", pt.sqrt(noise_variance))
        SpikedLaplacian(
            "obs",
            dictionary[group],
            eigenvalues,
            theta,
            sigma,
            observed=data,
            dims=(graph, node, other),
        )

        state = dictionary, group, theta[:, None] - eigenvalues
        counted = (
            KernelOp(clear_spikes, 2, "int8")(*state, sigma, data)
            if spikes == "bulk"
            else pt.concatenate([pt.ones_like(spike[:, :1]), spike], axis=1).astype("int8")
        )
        pm.Deterministic("counted", counted, dims=(graph, "eigenvector"))
        by_sign = pm.Data("partition_by_sign", int(partition == "sign"))
        labels = KernelOp(community_labels, 2, "int8" if n_nodes <= 128 else "int16")
        pm.Deterministic("labels", labels(*state, counted, by_sign, data), dims=(graph, node))
    return model


def _takes_edges(
    likelihood: str, bipartite: bool, population: Population, asks_for_the_papers: bool
) -> bool:
    first, size = population.adjacencies[0], len(population.nodes)
    is_possible = len(population.graphs) == 1 and first.data.min() > 0 and not asks_for_the_papers
    if bipartite and likelihood == "normal":
        raise ValueError('bipartite=True needs the likelihood "edges", and not "normal".')
    if bipartite or likelihood == "edges":
        if is_possible:
            return True
        asked = "bipartite=True" if bipartite else 'likelihood="edges"'
        raise ValueError(
            f"{asked} takes one graph without negative weights, and none of spikes, partition, "
            "degree_concentration and noise_prior."
        )
    if likelihood == "normal" or not is_possible:
        return False
    weights, share = first.data / first.data.max(), first.nnz / (size * (size - 1))
    multiples = weights / weights.min()
    are_counts = share < 1 and np.allclose(multiples, multiples.round(), rtol=0, atol=1e-6)
    is_skewed = (weights @ weights) ** 2 < _LONG_TAIL * weights.sum() * (weights**3).sum()
    return are_counts or share < _SPARSE or is_skewed


def _room_for_spikes(laplacian: np.ndarray, variance: float) -> int:
    """Count the eigenvalues beyond the bulk that all the variance would give, and add two."""
    edge = 1 - 2 * np.sqrt(len(laplacian) * variance)
    return max(int(np.count_nonzero(np.linalg.eigvalsh(laplacian) < edge)) + 2, _USUAL_ROOM)


def _add_noise_variance(prior: tuple[float, float] | None) -> Any:
    if prior is None:
        shape, scale = 0.01, follow("noise_scale", _noise_scale, "plain_variance", "root_degrees")
    else:
        shape, given = check_positive_pair("noise_prior", prior)
        scale = pm.Data("noise_scale", given)
    return Variance("noise_variance", pm.Data("noise_shape", shape), scale)


def _add_dictionary(concentration: float | None, n_vectors: int, node: str) -> Any:
    """Add the eigenmatrices, from the base measure of eq. 6."""
    name = "degree_concentration"
    if concentration is None:
        firmness = follow(name, _degree_concentration, "root_degrees", "plain_variance")
    else:
        firmness = pm.Data(name, check_positive(name, concentration, zero=True))
    pull = firmness * follow("root_degree", _mean_direction, "root_degrees", dims=node)
    return MatrixLangevin(
        "dictionary",
        pull[:, None] * np.eye(n_vectors)[0],
        dims=("atom", node, "eigenvector"),
        default_transform=None,
    )


def _add_spectra(spikes: str, n_vectors: int, graph: str) -> tuple[Any, Any, Any]:
    """Add eq. 7 with its hyperpriors. Return θ, the spike indicators and the eigenvalues."""
    prior = pm.Data("variance_shape", 2.0), pm.Data("variance_scale", 0.1)
    later = graph, "later_eigenvector"

    def between_0_and_2(name: str, mean: Any, variance: Any, dims: Any) -> Any:
        return pm.TruncatedNormal(
            name, mean, pt.sqrt(variance), lower=0, upper=2, dims=dims, default_transform=None
        )

    theta = between_0_and_2("theta", 1.0, Variance("theta_variance", *prior), graph)
    rate = pm.Beta("spike_rate", 1, 1)
    spike_variance = Variance("spike_variance", *prior)
    if spikes == "paper":
        spike = pm.Bernoulli("spike", rate, dims=later)
        variance = pt.switch(spike, spike_variance, Variance("bulk_variance", *prior))
        values = between_0_and_2("free_eigenvalues", 1.0 - spike, variance, later)
    else:
        count = pm.Binomial("n_spikes", n_vectors - 1, rate, dims=graph)
        is_spike = np.arange(n_vectors - 1) < count[:, None]
        # Interpreted, as it is for each draw, a cast takes longer than a switch.
        spike = pm.Deterministic("spike", pt.switch(is_spike, np.int8(1), np.int8(0)), dims=later)
        free = between_0_and_2("free_eigenvalues", 0.0, spike_variance, later)
        values = pt.switch(spike, free, theta[:, None])
    eigenvalues = pt.concatenate([pt.zeros((theta.shape[0], 1)), values], axis=1)
    return theta, spike, pm.Deterministic("eigenvalues", eigenvalues, dims=(graph, "eigenvector"))


def _root_degrees(laplacians: np.ndarray) -> np.ndarray:
    """Recover them from Laplacians that were set, as each component's Perron vector.

    A Laplacian has lost its components' shares of the weight, so those of the edges stand in.
    """
    if laplacians.ndim != 3 or laplacians.shape[1] != laplacians.shape[2]:
        raise ValueError(
            f"The model's 'laplacian' has shape {laplacians.shape}, and is not square."
        )
    roots = np.zeros(laplacians.shape[:2])
    for laplacian, root in zip(laplacians, roots, strict=True):
        affinity = np.abs(np.nan_to_num(laplacian) - np.eye(len(root)))
        count, components = connected_components(affinity > 0, directed=False)
        for members in components == np.arange(count)[:, None]:
            block = affinity[np.ix_(members, members)]
            vector = eigh(block, subset_by_index=[len(block) - 1] * 2)[1][:, 0]
            root[members] = np.abs(vector) * np.sqrt(np.count_nonzero(block))
        if not root.any():
            raise ValueError("The model's 'laplacian' holds a graph without edges.")
    return roots / np.linalg.norm(roots, axis=1, keepdims=True)


def _mean_direction(roots: np.ndarray) -> np.ndarray:
    return roots.mean(axis=0) / np.linalg.norm(roots.mean(axis=0))


def _noise_scale(variance: Any, roots: np.ndarray) -> float:
    """Keep σ, in data without noise, well above the rounding error."""
    return variance * max(0.01, 1e-6 * (roots.size * roots.shape[1]))


def _variance_without_communities(laplacians: np.ndarray, roots: np.ndarray) -> float:
    """Return the mean square of the entries about what the degrees alone predict."""
    n_nodes = roots.shape[1]
    squares = [
        (np.triu(laplacian + np.outer(root, root), 1) ** 2).sum()
        for laplacian, root in zip(laplacians, roots, strict=True)
    ]
    return max(2 * float(np.mean(squares)) / (n_nodes * (n_nodes - 1)), 1e-3 / n_nodes**2)


def _degree_concentration(roots: np.ndarray, variance: Any) -> float:
    """Let first eigenvectors differ as far as the graphs' degrees do beyond the noise.

    Under a uniform prior every group pays for learning the same degrees again, and the posterior
    saves that price by putting unrelated communities side by side in one eigenmatrix.
    """
    return 1 / max(float(roots.var(axis=0).mean()) - variance, 0.1 * variance / len(roots))
