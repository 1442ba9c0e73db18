"""Solve a toy problem of every kind, so that a class does not wait for kernels to compile."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from time import perf_counter
from typing import Any

import networkx as nx
import numpy as np
import pymc as pm

from .. import models, terms
from ..diagnostics import check
from ..fitting import fit
from .terminal import say

_BRIEFLY: dict[str, Any] = {"draws": 10, "tune": 10, "chains": 1, "random_seed": 0, "quiet": True}


def warm_up(names: Sequence[str]) -> None:
    """Fit and sample the toys of the named commands, or all of them and the terms."""
    jobs: dict[str, Callable[[], None]] = {
        name: partial(_solve, builds) for name, builds in toys().items()
    }
    jobs["terms"] = _sample_terms
    for name in names or jobs:
        start = perf_counter()
        with warnings.catch_warnings(action="ignore"):
            jobs[name]()
        say(f"{name} is ready, after {perf_counter() - start:.0f} s")


def toys() -> dict[str, list[Callable[[], pm.Model]]]:
    """Return, for each command, builders of problems that reach different kernels."""
    rng = np.random.default_rng(0)
    time = np.arange(96)
    steps = 4.0 * (time >= 40) + rng.normal(size=96)
    blocks = np.kron([[0.0, 5], [7, 1], [12, 9]], np.ones((8, 6))) + rng.normal(size=(24, 12))
    X = rng.normal(size=(96, 6))
    y, counts = 2 * X[:, 0] + rng.normal(size=96), rng.poisson(np.exp(1 + (time >= 40)))
    factors = X[:, :2].repeat(3, axis=1) + rng.normal(0, 0.5, (96, 6))
    grid, ring = nx.grid_2d_graph(8, 12), nx.cycle_graph(6)
    sparse = nx.planted_partition_graph(2, 40, 0.2, 0.01, seed=0)
    weights = np.kron(np.eye(2), np.ones((8, 8))) + rng.uniform(0, 0.2, (2, 16, 16))
    weights = (weights + weights.transpose(0, 2, 1)) * (1 - np.eye(16))
    departures: dict[str, Any] = {
        "slope": True,
        "memory": True,
        "season": 12,
        "variances": True,
        "skew": True,
    }
    return {
        "change-points": [
            *_with_tails(models.change_points, steps),
            partial(models.change_points, np.repeat([0, 3], 15_000) + rng.normal(size=30_000)),
            partial(models.change_points, steps + 20 * (time % 31 == 9), **departures),
            partial(models.change_points, counts, likelihood="negative_binomial"),
        ],
        "isotonic": [*_with_tails(models.isotonic, steps)],
        "image-segments": [
            *_with_tails(models.image_segments, blocks),
            partial(models.image_segments, blocks + np.arange(12), shading=True),
        ],
        "graph-sparsity": [
            *_with_tails(partial(models.graph_sparsity, graph=grid), steps),
            partial(models.graph_sparsity, y, ring, X=X),
            partial(models.graph_sparsity, counts, grid, likelihood="poisson"),
        ],
        "sparse-regression": [
            *_with_tails(partial(models.sparse_regression, X), y),
            partial(models.sparse_regression, X, y > 0, likelihood="bernoulli"),
        ],
        "disjunct-regression": [
            *_with_tails(partial(models.disjunct_regression, X, delta=0.2), y),
            partial(models.disjunct_regression, X, counts, delta=0.1, likelihood="poisson"),
        ],
        "clustering": [
            *_with_tails(models.clustering, blocks[:, 4:8]),
            *_with_tails(partial(models.clustering, shapes="shared"), blocks[:, 4:8]),
            partial(models.clustering, blocks[:, 4:8].round()),
        ],
        "biclustering": [
            *_with_tails(models.biclustering, blocks),
            partial(
                models.biclustering, np.where(np.eye(*blocks.shape), np.nan, blocks), blocks="rough"
            ),
        ],
        "convex-biclustering": [partial(models.convex_biclustering, blocks)],
        "product-graph": [
            partial(models.product_graph, blocks, rows, "clusters") for rows in ("chain", "star")
        ],
        "variable-clustering": [
            partial(models.variable_clustering, factors, likelihood=each)
            for each in ("auto", "normal")
        ],
        "spiked-laplacian": [partial(models.spiked_laplacian, each) for each in (weights, sparse)],
    }


def _with_tails(build: Any, values: np.ndarray) -> Iterator[Callable[[], pm.Model]]:
    yield partial(build, values)
    wild = values.copy()
    wild.flat[5::29] += 25
    yield partial(build, wild, likelihood="student")


def _solve(builds: list[Callable[[], pm.Model]]) -> None:
    for build in builds:
        check(fit(model := build(), progressbar=False))
        pm.sample(model=model, compute_convergence_checks=False, **_BRIEFLY)


def _sample_terms() -> None:
    rng = np.random.default_rng(0)
    with pm.Model():
        rate = terms.pieces("series", 12) + terms.pieces("map", nx.grid_2d_graph(3, 4))
        rate += rng.normal(size=(12, 3)) @ terms.effects("effects", 3)
        pm.Poisson("counts", pm.math.exp(rate), observed=rng.poisson(3, 12))
        pm.sample(compute_convergence_checks=False, **_BRIEFLY)
