"""Fit a reduced isotonic regression, and label the answer."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..candidates import candidates_group
from ..model_reader import ModelReader
from ..solution import checked_path
from ..work import Work
from .reading import read_problem
from .solver import solve


def fit_isotonic(
    reader: ModelReader, work: Work, *, refine: bool = True, spike_variances: Any = None
) -> dict[str, xr.Dataset]:
    """Return the groups ``best``, ``average``, ``candidates`` and ``path``.

    The first two are by row. The candidates label the distinct values of x, in rising order.
    """
    problem = read_problem(reader)
    solution = solve(problem, work, refine, checked_path(spike_variances, problem.slab.ceiling))
    ranked, probabilities = solution.ranked()
    estimates = [candidate.score.estimates.means for candidate in ranked]
    average = sum(
        probability * np.repeat(each.levels, candidate.run_lengths)
        for candidate, each, probability in zip(ranked, estimates, probabilities, strict=True)
    )

    def fitted(nodes: np.ndarray) -> xr.DataArray:
        return reader.labelled(problem.data.restore(nodes) * problem.scales, reader.dims("y"))

    labels = ranked[0].labels
    by_row = reader.labelled(pd.factorize(labels[problem.data.positions])[0], reader.dims("y"))
    best = xr.Dataset({"labels": by_row, "fitted": fitted(estimates[0].levels[labels])})
    noise_variances = np.concatenate([each.noise_variances for each in estimates])
    return {
        "best": best.assign_attrs(converged=int(solution.converged)),
        "average": xr.Dataset({"fitted": fitted(np.asarray(average))}),
        "candidates": candidates_group(ranked, probabilities, solution.basis).assign(
            sigma=("candidate", np.sqrt(noise_variances) * problem.scales),
            slab_variance=("candidate", [each.slab_variance for each in estimates]),
            # No other group of a fit has the distinct values of x as a coordinate.
            position=reader.labelled(np.arange(len(labels)), reader.dims("labels")),
        ),
        "path": solution.path_group(ranked),
    }
