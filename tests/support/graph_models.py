"""Small models of the graph family, and short ways to ask about them."""

import networkx as nx
import numpy as np
from scipy.special import entr

import slabwise as sw
from slabwise.inference.core.model_reader import ModelReader
from slabwise.inference.structures.graph.reading import read_problem
from slabwise.inference.structures.subset.reading import read_sparse


def problem_of(model):
    reader = ModelReader(model)
    return read_sparse(reader).on_star() if reader.has("included") else read_problem(reader)


def objective(problem, state, relaxation):
    """Return the lower bound that EM raises (eq. 21), less a constant of the data and the graph."""
    prior, noise, (spike, slab) = problem.partition_prior, problem.noise, relaxation
    roughness = relaxation.precisions(state.cut) @ problem.graph.differences(state.nodes) ** 2
    squares = problem.data.residual_squares(state.nodes) + roughness
    counts = problem.data.n_terms + problem.graph.rank
    variances = state.noise_variances[: len(noise.sums)]
    normal_terms = (noise.count + noise.pool(counts) + 2) @ np.log(variances)
    normal_terms += ((noise.sums + noise.pool(squares)) / variances).sum()
    log_variances = np.log(spike) + state.cut * np.log(slab / spike)
    return float(
        -(normal_terms + state.nodes.shape[1] * prior.resistances @ log_variances) / 2
        + prior.log_beta_term(prior.edge_weights[:, 1] @ state.cut)
        + (entr(state.cut) + entr(1 - state.cut)).sum()
    )


def best_of(model, **options):
    return sw.diagnostics.best_structure(sw.fit(model, **options))


def structure_of(model):
    best = best_of(model)
    return best["included" if "included" in best else "labels"].values.ravel().tolist()


def clear_cases(seed=0):
    """For each builder, a function from a change of y to a model with a clear structure."""
    rng = np.random.default_rng(seed)
    steps = np.repeat([0.0, 5, 2], 8) + rng.normal(0, 0.4, 24)
    X = rng.normal(size=(40, 12))
    sparse = 3 * X[:, 2] - 2 * X[:, 7] + rng.normal(0, 0.5, 40)
    fused = X @ np.repeat([1.0, 3.0], 6) + rng.normal(0, 0.5, 40)
    models = sw.models
    return {
        "series": lambda change: models.change_points(change(steps), likelihood="normal"),
        "image": lambda change: models.image_segments(change(steps.reshape(6, 4))),
        "graph": lambda change: models.graph_sparsity(
            change(steps), nx.circulant_graph(24, [1, 2])
        ),
        "design": lambda change: models.graph_sparsity(change(fused), nx.cycle_graph(12), X),
        "regression": lambda change: models.sparse_regression(X, change(sparse)),
    }
