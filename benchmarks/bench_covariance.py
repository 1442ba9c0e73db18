"""Variable clustering: one evidence beside eigendecompositions, and whole fits."""

from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import slabwise as sw
from slabwise.case_studies.variable_groups import (
    BALANCED,
    GroupedVariables,
    copied_factors,
    noisy_blocks,
)
from slabwise.inference.covariance.evidence import variational_evidence
from slabwise.inference.covariance.newton import newton_mode
from slabwise.inference.covariance.problem import Blocks, ScatterProblem

from .comparison import Comparison, Contender, Outcome

_EVIDENCES, _DECOMPOSITIONS = 20, 1000


def _evidences(data: GroupedVariables) -> int:
    with threadpool_limits(1):
        for _ in range(_EVIDENCES):
            problem, blocks = (
                ScatterProblem(data.n * data.covariance, data.n, 0.02),
                Blocks(data.labels),
            )
            mode = newton_mode(problem, blocks)
            variational_evidence(problem, blocks, mode)
    return mode.iterations


def _decompositions(data: GroupedVariables) -> None:
    with threadpool_limits(1):
        for _ in range(_DECOMPOSITIONS):
            np.linalg.eigh(data.covariance)


def _fit(data: GroupedVariables) -> Any:
    model = sw.models.variable_clustering(covariance=data.covariance, n=data.n)
    return sw.diagnostics.best_structure(sw.fit(model, progressbar=False)).labels.values


def _agreement(data: GroupedVariables, labels: np.ndarray) -> Outcome:
    return Outcome(f"AMI {sw.diagnostics.compare_partitions(labels, data.labels)['ami']:.2f}")


COMPARISONS = [
    *(
        Comparison(
            f"Variable clustering, {_EVIDENCES} evidences, d = 40, n = {n:,} (ratio for one)",
            partial(noisy_blocks, BALANCED, n, 0.1, seed=0),
            Contender(
                "slabwise",
                _evidences,
                lambda _, steps: Outcome(f"{steps} Newton steps", _EVIDENCES),
            ),
            Contender(
                f"{_DECOMPOSITIONS:,} calls of `eigh`",
                _decompositions,
                lambda *_: Outcome(work=_DECOMPOSITIONS),
            ),
            target=300,
        )
        for n in (400, 4_000_000)
    ),
    *(
        Comparison(
            f"Variable clustering, whole fit, d = {4 * size}, n = {n:,}",
            partial(noisy_blocks, (size,) * 4, n, 0.01, seed=0),
            Contender("slabwise", _fit, _agreement),
            repeats=repeats,
        )
        for size, n, repeats in [(10, 40_000, 3), (50, 150, 0)]
    ),
    Comparison(
        "Variable clustering, whole fit, 20 factors, d = 200, n = 500",
        partial(copied_factors, 20, 10, 500, 1.0, seed=0),
        Contender("slabwise", _fit, _agreement),
        repeats=0,
    ),
]
