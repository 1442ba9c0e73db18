"""Fit a shaded image by a short seeded run: EM would keep each edge as it first found it."""

from typing import Any

import numpy as np
import xarray as xr

from ....models.inputs.messages import warn
from ....models.shading.regions import regions_of
from ...core.candidates import Candidate, Score, as_runs, candidates_group
from ...core.marginals import ensemble_group
from ...core.model_reader import ModelReader
from ...core.structure_fit import path_group
from ...core.work import Work
from ...noise.reading import read_noise
from .shaded_step import ShadedStep

_TUNE, _DRAWS, _DRAWS_FOR_EACH_PARTITION = 15, 60, 6


def fit_shaded(
    reader: ModelReader, work: Work, *, refine: bool = True, spike_variances: Any = None
) -> dict[str, xr.Dataset]:
    """Return the groups. The one candidate is the regions of the posterior mean."""
    if spike_variances is not None or not refine:
        warn(
            "This image is shaded, so it has no path to follow. For one, build with shading=False."
        )
    step = ShadedStep(model=reader.model, rng=0)
    step.start({})
    tolerances = reader.positive("tolerance") / step.units

    def regions(field: np.ndarray, origin: str) -> Candidate:
        labels = regions_of(field / tolerances, 1.0)
        return Candidate(*as_runs(labels), Score(np.nan, np.nan, int(labels.max()) + 1), origin)

    mean, draws, partitions = np.zeros(step.chain.field.shape), [], []
    for count in range(-_TUNE, _DRAWS):
        work.report(f"Smoothing: {count + _TUNE + 1} of {_TUNE + _DRAWS}")
        values = step.draw()[0]
        if count >= 0:
            mean += step.chain.expected / _DRAWS
            draws.append({name: values[name] for name in values if name != "deviation"})
            if count % _DRAWS_FOR_EACH_PARTITION == 0:
                partitions.append(regions(step.chain.field, "sampler"))

    best, dims = regions(mean, "mean"), reader.dims("y")
    fitted = (mean * step.units + step.centre).reshape(mean.shape[: len(dims)])
    average = xr.Dataset({"fitted": reader.labelled(fitted, dims)})
    labels = reader.labelled(best.labels.reshape(mean.shape[:2]), dims[:2])
    variances = np.mean([each["noise_variance"] for each in draws], axis=0)
    sigma = np.sqrt(variances).reshape(1, *step.units.shape)
    candidates = candidates_group([best], np.ones(1), "approximate").assign(
        sigma=reader.labelled(sigma, ("candidate", *reader.dims("sigma"))),
        slab_variance=(
            "candidate",
            [reader.data("slab_scale") * np.mean(step.units**2 / variances)],
        ),
    )
    return {
        "best": xr.Dataset({"labels": labels, **average}, attrs={"converged": 1}),
        "average": average,
        "candidates": candidates,
        "ensemble": ensemble_group(
            [(each, 1 / len(partitions)) for each in partitions], 0.0, "seeded"
        ),
        "path": path_group((), [best], "spike_variance"),
        **read_noise(reader).groups_of_draws(draws),
    }
