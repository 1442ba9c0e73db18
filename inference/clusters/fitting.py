"""Fit a model of this family, and label the answer."""

from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from ...models.graphs.cluster_prior import ClusterPrior, renumbered
from ...models.inputs.messages import warn
from ...models.inputs.sides import constant_coefficients
from ...models.product_priors import SIDE_NAMES
from ..candidates import Candidate, candidates_group
from ..model_reader import ModelReader
from ..solution import Solution, checked_path
from ..work import Work
from .block_evidence import MAX_COUPLED_BLOCKS
from .product_moves import ProductLandscape
from .product_problem import ProductProblem
from .product_solver import solve_product
from .reading import read_product, read_rows
from .row_solver import solve_rows

# A candidate less probable than this adds nothing to an average.
_LEAST_AVERAGED = 1e-12


def fit_clustering(
    reader: ModelReader, work: Work, *, refine: bool = True, spike_variances: Any = None
) -> dict[str, xr.Dataset]:
    """Return the groups ``best``, ``average``, ``candidates`` and ``path`` of a clustering."""
    problem = read_rows(reader)
    with threadpool_limits(1, "blas"):
        solution = solve_rows(problem, work, refine, checked_path(spike_variances, np.inf))
    ranked, groups = _rank(solution)
    _warn_at_limit(problem.prior, ranked[0].labels, "clusters")

    def label(chosen: list[tuple[Candidate, float]]) -> xr.Dataset:
        rows = sum(weight * each.score.estimates.centres[each.labels] for each, weight in chosen)
        fitted = problem.centre + problem.scales * rows
        dims = reader.dims("y")
        return xr.Dataset({"fitted": reader.labelled(fitted if dims[1:] else fitted[:, 0], dims)})

    best = xr.Dataset({"labels": reader.labelled(ranked[0].labels, reader.dims("labels"))})
    best = best.merge(label([(ranked[0], 1.0)]))
    centres = problem.centre + problem.scales * ranked[0].score.estimates.centres
    best["centres"] = reader.labelled(centres, ("label", reader.dims("centres")[1]))
    sigmas = np.sqrt([each.score.estimates.noise_variances for each in ranked]) * problem.scales
    groups["candidates"]["sigma"] = reader.labelled(
        sigmas if reader.dims("sigma") else sigmas[:, 0], ("candidate", *reader.dims("sigma"))
    )
    best.attrs["converged"] = int(solution.converged)
    return {"best": best, "average": label(_weighted(ranked, groups)), **groups}


def fit_product(
    reader: ModelReader, work: Work, *, refine: bool = True, spike_variances: Any = None
) -> dict[str, xr.Dataset]:
    """Return the groups of a biclustering or a product of graphs. Only the first has a path."""
    problem = read_product(reader)
    if not problem.is_biclustering and not (refine and spike_variances is None):
        raise ValueError("refine and spike_variances need a path, which only a biclustering has.")
    landscape = ProductLandscape(problem)
    with threadpool_limits(1, "blas"):
        solution = solve_product(landscape, work, refine, checked_path(spike_variances, np.inf))
    ranked, groups = _rank(solution)
    if landscape.met_limit:
        warn(
            f"Structures with more than {MAX_COUPLED_BLOCKS:,} blocks were passed over, so a "
            "better one may exist. A Cartesian product without gaps allows that many pieces on "
            "each side."
        )
    best = xr.Dataset()
    parts = problem.parts(ranked[0].labels)
    for position, (name, factor) in enumerate(zip(SIDE_NAMES, problem.factors, strict=True)):
        dims, part = (_node_dims(reader)[position],), parts[position]
        best[f"{name}_labels"] = reader.labelled(renumbered(factor.side.index(part) + 1), dims)
        if factor.side.kind == "star":
            best[f"{name}_included"] = reader.labelled(part > 0, dims)
        if isinstance(factor.prior, ClusterPrior):
            _warn_at_limit(factor.prior, part, f"{name} clusters")
    best = best.merge(_label_blocks(reader, problem, [(ranked[0], 1.0)]))
    best.attrs["converged"] = int(solution.converged)

    estimates, candidates = [each.score.estimates for each in ranked], groups["candidates"]
    variances = np.array([each.noise_variance for each in estimates])
    candidates["sigma"] = "candidate", np.sqrt(variances) * problem.scale
    for name, counts in zip(
        SIDE_NAMES, np.transpose([e.levels.shape for e in estimates]), strict=True
    ):
        candidates[f"{name}_size"] = "candidate", counts
    if len(problem.ratios) > 1:
        candidates["ratio"] = "candidate", [each.ratio for each in estimates]
    if not problem.is_biclustering:
        del groups["path"]
    average = _label_blocks(reader, problem, _weighted(ranked, groups))
    return {"best": best, "average": average, **groups}


def common_level(problem: ProductProblem) -> np.ndarray:
    """Return the θ that makes a matrix of ones. It is 0 if the intercept does that."""
    rows, columns = (constant_coefficients(each.side, each.design) for each in problem.factors)
    if rows is None or columns is None:
        return np.zeros([factor.side.n_nodes for factor in problem.factors])
    return np.outer(rows, columns)


def _rank(solution: Solution) -> tuple[list[Candidate], dict[str, xr.Dataset]]:
    ranked, probabilities = solution.ranked()
    candidates = candidates_group(ranked, probabilities, solution.basis)
    candidates["slab_variance"] = (
        "candidate",
        [each.score.estimates.slab_variance for each in ranked],
    )
    return ranked, {"candidates": candidates, "path": solution.path_group(ranked)}


def _weighted(
    ranked: list[Candidate], groups: dict[str, xr.Dataset]
) -> list[tuple[Candidate, float]]:
    pairs = zip(ranked, groups["candidates"]["probability"].values, strict=True)
    return [(each, weight) for each, weight in pairs if weight > _LEAST_AVERAGED]


def _warn_at_limit(prior: ClusterPrior, labels: np.ndarray, what: str) -> None:
    if 1 < labels.max() + 1 == prior.max_clusters < prior.n_items:
        warn(
            f"The best structure has {prior.max_clusters} {what}, which is max_clusters. The data "
            "may hold more: raise it to see."
        )


def _node_dims(reader: ModelReader) -> tuple[str, ...]:
    pairs = zip(SIDE_NAMES, reader.dims("y"), strict=True)
    return tuple((reader.dims(f"{name}_scale") or (dim,))[0] for name, dim in pairs)


def _label_blocks(
    reader: ModelReader, problem: ProductProblem, chosen: list[tuple[Candidate, float]]
) -> xr.Dataset:
    theta, intercept = np.zeros([each.side.n_nodes for each in problem.factors]), 0.0
    for each, weight in chosen:
        theta += weight * problem.scale * problem.coefficients(each.labels, each.score.estimates)
        intercept += weight * problem.scale * each.score.estimates.intercept
    fitted = problem.centre + (intercept + problem.through_designs(theta))
    values = xr.Dataset({"fitted": reader.labelled(fitted, reader.dims("y"))})
    if problem.has_design:
        scales = [
            reader.data(f"{name}_scale") if reader.has(f"{name}_scale") else np.ones(1)
            for name in SIDE_NAMES
        ]
        coefficients = (theta + problem.centre * common_level(problem)) / np.outer(*scales)
        values["coefficients"] = reader.labelled(coefficients, _node_dims(reader))
    if problem.has_intercept:
        values["intercept"] = problem.centre + intercept
    return values
