"""For each family: a truth from the prior, data given the truth, and the sampler's draws.

Each function takes a generator and whether to break the kernel, and returns a ``replicate`` for
`calibrate`. No chain is told the truth. A level with a flat prior is put at 0.
"""

from dataclasses import replace
from functools import partial

import networkx as nx
import numpy as np
from scipy import linalg, stats
from scipy.special import softmax

import slabwise as sw
from slabwise.inference.convex import scale_mixture
from slabwise.inference.convex.problem import FusionProblem
from slabwise.inference.covariance.hamiltonian import CovarianceChain
from slabwise.inference.covariance.newton import newton_mode
from slabwise.inference.covariance.problem import Blocks, ScatterProblem
from slabwise.inference.families import FAMILIES
from slabwise.inference.spiked.step import state_at
from slabwise.inference.spiked.sweep import sweep
from slabwise.inference.structures.graph.sampler import Sampler
from slabwise.inference.structures.monotone import chain as isotonic_chain
from slabwise.inference.structures.monotone.ordered_values import OrderedValues
from slabwise.inference.structures.subset.disjunct import chain as disjunct_chain

from . import (
    cluster_oracle,
    convex_oracle,
    disjunct_kernels,
    graph_models,
    graph_oracle,
    isotonic_models,
    spiked_oracle,
)
from .calibration import N_DRAWS


def thinned(advance, summarise, thin, burn=1):
    """Summarise every ``thin``-th result of ``advance``, after dropping ``burn`` of those."""
    results = (advance() for _ in range(thin * (burn + N_DRAWS)))
    return [summarise(each) for step, each in enumerate(results, 1) if step % thin == 0][burn:]


def draws_of_step(model, summarise, thin, rng):
    step = FAMILIES[str(model.coords["slabwise_model"][0])].step(
        model=model, rng=rng, dispersed=True
    )
    step.start({"labels": np.zeros(1, int)})
    return thinned(lambda: step.draw()[0], summarise, thin)


def on_graph(graph, has_design, rng, is_broken):
    """Broken: σ's conditional counts three terms too many."""
    noise_prior, cut_prior, labellings = (4.0, 3.0), (2.0, 1.5), graph_oracle.partitions(graph)
    prior = softmax([graph_oracle.log_resistance_prior(graph, z, *cut_prior) for z in labellings])
    X = rng.normal(size=(8, len(graph))) if has_design else np.eye(len(graph))
    priors = {"intercept": False, "noise_prior": noise_prior, "cut_prior": cut_prior}
    model = sw.models.graph_sparsity(np.arange(len(X)), graph, X if has_design else None, **priors)

    def summary(labels, values, noise, slab):
        jump = (values[1] - values[2]) * (labels[1] != labels[2])
        return {"pieces": labels.max(), "σ²": noise, "v1": slab, "a jump": jump}

    def replicate():
        labels = labellings[rng.choice(len(prior), p=prior)]
        noise = noise_prior[1] / rng.chisquare(noise_prior[0])
        slab = model["slab_scale"].get_value() / rng.chisquare(1)
        covariance = graph_oracle.deviation_covariance(graph, labels)
        values = rng.multivariate_normal(np.zeros(len(graph)), covariance) * np.sqrt(noise * slab)
        model["y"].set_value(rng.normal(X @ values, np.sqrt(noise)))
        sampler = Sampler(graph_models.problem_of(model))
        sampler._priors = sampler._priors._replace(n_terms=sampler._priors.n_terms + 3 * is_broken)
        scale, states = sampler.problem.scales[0], [sampler.state_at(labellings[0])]

        def advance():
            states.append(sampler.advance(rng, states.pop()))
            return states[0]

        def summarise(state):
            own, levels, variances = state
            return summary(
                own, levels[own, 0] * scale, variances.noise[0] * scale**2, variances.slab
            )

        return summary(labels, values, noise, slab), thinned(advance, summarise, 4)

    return replicate


def chain(rng, is_broken):
    return on_graph(nx.path_graph(6), False, rng, is_broken)


def graph_with_cycles(rng, is_broken):
    return on_graph(nx.house_graph(), False, rng, is_broken)


def star_with_design(rng, is_broken):
    return on_graph(nx.star_graph(4), True, rng, is_broken)


def isotonic(rng, is_broken):
    """Broken: the half-normal's density lacks its factor of 2."""
    n, priors = 25, {"noise_prior": (6, 4), "cut_prior": (8, 2)}
    template = isotonic_models.problem_of(sw.models.isotonic(np.zeros(n), **priors))
    (scale,) = template.scales

    def summary(state):
        variances = {"σ²": state.noise_variance, "v1": state.slab_variance}
        return {"pieces": state.cut.sum(), **variances, "middle level": state.levels[n // 2]}

    def replicate():
        noise, slab = 4 / rng.chisquare(6), 1 / rng.chisquare(1)
        cut = rng.random(n - 1) > rng.beta(8, 2)
        curve = np.cumsum([0, *(cut * np.abs(rng.normal(0, np.sqrt(noise * slab), n - 1)))])
        y = rng.normal(curve, np.sqrt(noise)) / scale
        problem = replace(template, data=OrderedValues(y, np.arange(n), n, 1.0))
        problem.log_priors[:] -= is_broken * np.log(2) * np.arange(n)
        states = [isotonic_chain.dispersed_state(problem, rng)]

        def advance():
            states.append(isotonic_chain.advance(problem, states.pop(), 15, rng))
            return states[0]

        levels = curve / scale - problem.data.centre
        truth = isotonic_chain.Staircase(levels, cut, noise / scale**2, slab)
        return summary(truth), thinned(advance, summary, 1, burn=2)

    return replicate


def _clustered(labels, covariance, rng):
    rows = np.eye(len(labels)) + 40 * cluster_oracle.centre_covariance(labels)
    return stats.matrix_normal(rowcov=rows, colcov=covariance).rvs(random_state=rng)


def _cluster_priors(is_broken):
    noise = {"likelihood": "normal", "noise_prior": (6 + 9 * is_broken, 6)}
    return {"max_clusters": 3, "slab_variance": 40.0, **noise}


def clustering(rng, is_broken):
    """Broken: the noise's conditional has too many degrees of freedom."""

    def summary(labels, variance):
        return {"clusters": labels.max(), "largest": np.bincount(labels).max(), "σ²": variance}

    def summarise(draw):
        return summary(draw["labels"], 6 / draw["bartlett_diagonal"][0])

    def replicate():
        labels = cluster_oracle.draw_partition(7, 3, rng)
        covariance = stats.invwishart(7, 6 * np.eye(2)).rvs(random_state=rng)
        Y = _clustered(labels, covariance, rng)
        model = sw.models.clustering(Y, noise="full", **_cluster_priors(is_broken))
        return summary(labels, covariance[0, 0]), draws_of_step(model, summarise, 3, rng)

    return replicate


def biclustering(rng, is_broken):
    """Broken in the same way."""

    def summary(rows, columns, variance):
        return {"row clusters": rows.max(), "column clusters": columns.max(), "σ²": variance}

    def summarise(draw):
        return summary(draw["row_labels"], draw["column_labels"], draw["noise_variance"])

    def replicate():
        rows, columns = (cluster_oracle.draw_partition(n, 3, rng) for n in (4, 3))
        variance, cells = 6 / rng.chisquare(6), np.add.outer(rows * (columns.max() + 1), columns)
        Y = _clustered(cells.ravel(), variance, rng).reshape(4, 3)
        model = sw.models.biclustering(Y, **_cluster_priors(is_broken))
        return summary(rows, columns, variance), draws_of_step(model, summarise, 3, rng)

    return replicate


def convex_biclustering(rng, is_broken):
    """Broken: the edges' precisions are drawn for weights that are too large."""
    prior = scale_mixture.ScalePrior(1.0, gamma=1.5)
    weights = [(graph, (1 + 2 * is_broken) * each) for graph, each in convex_oracle.PAIR_WEIGHTS]

    def summary(state):
        (a, b), (c, d) = state.mean
        return {"σ": state.sigma, "an entry": a, "rows' distance": np.hypot(a - c, b - d)}

    def replicate():
        sigma = abs(rng.normal())
        mean = convex_oracle.fusion_prior_draws(1, rng)[0] * sigma**2 / prior.gamma
        problem = FusionProblem.of(rng.normal(mean, sigma), *weights)
        states = [scale_mixture.FusionDraw(problem.data / 2, problem.data.std(), 1.0)]

        def advance():
            states.append(scale_mixture.update(problem, prior, states.pop(), rng))
            return states[0]

        return summary(scale_mixture.FusionDraw(mean, sigma, 0)), thinned(
            advance, summary, 4, burn=2
        )

    return replicate


def disjunct_regression(rng, is_broken):
    """Broken: the slab's variance forgets the truncation."""
    design, shortlist = disjunct_kernels.design_of("wide", rng)
    kernel = disjunct_kernels.forgets_truncation if is_broken else disjunct_kernels.whole

    def summary(state):
        variances = dict(zip(("σ²", "σ1²"), state.variances, strict=True))
        return {"size": state.included.sum(), "an effect": state.effects[0], **variances}

    def replicate():
        (truth,) = disjunct_kernels.states_from_prior(design, 1, rng)
        problem = disjunct_kernels.with_new_data(design, truth, rng)
        state = disjunct_chain.dispersed_start(problem, rng)
        draws = thinned(
            lambda: kernel(problem, shortlist, state, rng), lambda _: summary(state), 6, 3
        )
        return summary(truth), draws

    return replicate


def _grouped_rows(labels, beta, rng):
    """Return the scatter of 8 rows, and the blocks' covariance."""
    precision = np.zeros((3, 3))
    for group in (np.flatnonzero(labels == label) for label in set(labels)):
        factor = rng.normal(size=(len(group), len(group) + 1))
        precision[np.ix_(group, group)] = factor @ factor.T
    noise = rng.normal(size=(3, 4))
    root = linalg.cholesky(precision + beta * noise @ noise.T)
    rows = linalg.solve_triangular(root, rng.normal(size=(3, 8)))
    return rows @ rows.T, np.linalg.inv(precision)


def basic_variable_clustering(rng, is_broken):
    """At β = 0 the partitions' evidence is exact. Broken: the model counts too many rows."""
    partitions = np.array([[0, 0, 0], [0, 0, 1], [0, 1, 0], [0, 1, 1], [0, 1, 2]])
    options = {"beta": 0, "standardize": False, "partition_prior": "uniform"}
    model = sw.models.variable_clustering(covariance=np.eye(3), n=8 + 12 * is_broken, **options)

    def summary(labels, covariance):
        return {
            "groups": labels.max(),
            "a variance": covariance[0, 0],
            "a covariance": covariance[0, 1],
        }

    def summarise(draw):
        return summary(draw["labels"], draw["block_covariance"])

    def replicate():
        labels = rng.choice(partitions)
        scatter, covariance = _grouped_rows(labels, 0, rng)
        model["scatter"].set_value(scatter)
        return summary(labels, covariance), draws_of_step(model, summarise, 2, rng)

    return replicate


def covariances_given_groups(rng, is_broken):
    """At β = 0.2. Broken in the same way."""
    blocks = Blocks(np.array([0, 1, 0]))

    def summary(covariance):
        variances = {"a variance": covariance[0, 0], "the lone variance": covariance[1, 1]}
        return variances | {"a covariance": covariance[0, 2]}

    def replicate():
        scatter, covariance = _grouped_rows(blocks.labels, 0.2, rng)
        problem = ScatterProblem(scatter, 8 + 12 * is_broken, 0.2)
        hmc = CovarianceChain(problem, blocks, newton_mode(problem, blocks), rng)
        draws = thinned(lambda: hmc.advance(rng), lambda _: summary(hmc.covariances()[0]), 2, 0)
        return summary(covariance), draws

    return replicate


def spiked_laplacian(rng, is_broken, thin=5):
    """Broken: the shape of σ²'s conditional is too large."""
    template = spiked_oracle.small_problem(True)

    def summary(state):
        sizes = {"groups": len(set(state.group)), "spikes": state.spike.sum()}
        return sizes | {"σ²": state.scales.noise_variance, "a θ": state.gaps[0, 0]}

    def replicate():
        truth, state = (
            state_at(template, spiked_oracle.draw_parameters(template, rng)) for _ in range(2)
        )
        shape, scale = template.noise_prior
        problem = replace(
            template,
            laplacians=spiked_oracle.draw_laplacians(truth, rng),
            noise_prior=(shape + 20 * is_broken, scale),
        )
        advance = partial(sweep, problem, state, spiked_oracle.blind_proposals(problem), rng)
        draws = thinned(advance, lambda _: summary(state), thin, 4)
        return summary(truth), draws

    return replicate
