"""Fit convex biclustering, and label the answer."""

import numpy as np
import xarray as xr
from scipy.special import softmax

from ...models.inputs.messages import warn
from ...models.inputs.options import check_choice, check_count, check_positive
from ...models.threads import one_blas_thread
from ..core.candidates import Candidate, candidates_group
from ..core.model_reader import ModelReader
from ..core.work import Work
from .boards import BoardsFit, Checkerboards
from .path import PathPoint
from .problem import FusionProblem, Pair
from .reading import read_problem, read_rule
from .refinements import reweighted, thresholded
from .selection import Choice, choose_by_evidence, choose_by_validation, take_gamma
from .solvers import ROUNDS, Settings
from .validation import training_problem, validation_curve

_DEFAULTS = Settings()


def fit_convex(
    reader: ModelReader,
    work: Work,
    *,
    select: str | None = None,
    refinement: str | None = None,
    solver: str = _DEFAULTS.solver,
    tolerance: float = _DEFAULTS.tolerance,
    max_iterations: int = _DEFAULTS.max_iterations,
) -> dict[str, xr.Dataset]:
    """Return ``best``, ``average``, ``candidates``, ``path``, ``ensemble`` and ``validation``."""
    problem, centre, gamma = read_problem(reader)
    settings = Settings(
        check_choice("solver", solver, ROUNDS),
        check_positive("tolerance", tolerance),
        check_count("max_iterations", max_iterations),
    )
    if refinement is not None:
        check_choice("refinement", refinement, ("adaptive", "thresholded"))
    if gamma is not None and select is not None:
        raise ValueError("select chooses gamma, but the model fixes it. Leave out one of the two.")
    if select is not None:
        check_choice("select", select, ("evidence", "validation"))
    boards, rule = Checkerboards(problem.matrix, centre), read_rule(reader)

    def choose(problem: FusionProblem, training: FusionProblem | None) -> Choice:
        if gamma is not None:
            choice = take_gamma(problem, gamma, settings, work)
        elif training is not None:
            curve = validation_curve(problem, training, settings, work)
            choice = choose_by_validation(problem, curve, boards, settings, work)
        else:
            choice = choose_by_evidence(problem, boards, settings, work)
        _warn_if_short(choice, settings)
        return choice

    # The products here are too small to share among threads.
    with one_blas_thread():
        training = training_problem(problem, rule) if select == "validation" else None
        choice = first = choose(problem, training)
        if refinement == "adaptive":
            if training is not None:
                # A pilot of its own, which has not seen the held-out entries.
                pilot = take_gamma(training, first.gamma, settings, work).solution
                training = reweighted(training, pilot.values, rule)
            choice = choose(reweighted(problem, first.solution.values, rule), training)
    solution = choice.solution
    labels, values = solution.labels, solution.values
    if refinement == "thresholded":
        labels = thresholded(problem, values)
        values = problem.flattened(values, labels)

    best = _label_checkerboard(reader, labels, values + centre)
    best.attrs.update(
        converged=int(first.solution.converged and solution.converged),
        gamma=choice.gamma,
        objective=solution.objective,
        duality_gap=solution.gap,
        iterations=solution.iterations,
        select=select or ("evidence" if gamma is None else "given"),
        refinement=refinement or "none",
    )
    on_path = [boards.of(point.labels) for point in choice.path]
    ranked, probabilities = _ranked(boards, [*on_path, boards.of(labels, "threshold")])
    groups = {
        "best": best,
        "candidates": candidates_group(ranked, probabilities, "candidates"),
        "path": _path_group(choice.path, [ranked.index(each) for each in on_path]),
    }
    work.report("Averaging over the checkerboards")
    weighted = [pair for pair in zip(ranked, probabilities, strict=True) if pair[1] > 0]
    groups |= BoardsFit.averages(reader, boards, weighted, has_run=gamma is None)
    if choice.validation is not None:
        gammas, errors, _ = choice.validation
        groups["validation"] = xr.Dataset({"error": ("gamma", errors)}, {"gamma": gammas})
    return groups


def _warn_if_short(choice: Choice, settings: Settings) -> None:
    solution = choice.solution
    if not solution.converged:
        warn(
            f"The solver stopped after {solution.iterations} iterations with a duality gap of "
            f"{solution.gap:.3g} on an objective of {solution.objective:.3g}, short of the "
            f"tolerance {settings.tolerance:g}. The clusters may be wrong. Raise max_iterations."
        )


def _ranked(boards: Checkerboards, kept: list[Candidate]) -> tuple[list[Candidate], np.ndarray]:
    """Rank these and "no structure", without the proposals that turned out not to be solutions."""
    ranked = sorted(dict.fromkeys([*kept, boards.no_structure]), key=lambda c: -c.log_posterior)
    return ranked, softmax([candidate.log_posterior for candidate in ranked])


def _label_checkerboard(reader: ModelReader, labels: Pair, fitted: np.ndarray) -> xr.Dataset:
    row, column = reader.dims("y")
    return xr.Dataset(
        {
            "row_labels": reader.labelled(labels[0], (row,)),
            "column_labels": reader.labelled(labels[1], (column,)),
            "fitted": reader.labelled(fitted, (row, column)),
        }
    )


def _path_group(points: list[PathPoint], ranks: list[int]) -> xr.Dataset:
    columns = {
        "candidate": ranks,
        "row_clusters": [point.means.shape[0] for point in points],
        "column_clusters": [point.means.shape[1] for point in points],
        "iterations": [point.iterations for point in points],
        "converged": [int(point.converged) for point in points],
    }
    return xr.Dataset(
        {name: ("gamma", column) for name, column in columns.items()},
        coords={"gamma": [point.gamma for point in points]},
    )
