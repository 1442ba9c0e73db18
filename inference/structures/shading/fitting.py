"""Fit an image. A shaded one takes a seeded run: EM would keep each edge as it first found it."""

from typing import Any

import numpy as np
import xarray as xr

from ....models.inputs.messages import warn
from ...core.candidates import Candidate, Score, as_runs, candidates_group
from ...core.marginals import ensemble_group
from ...core.model_reader import ModelReader
from ...core.structure_fit import path_group
from ...core.work import Work
from ...noise.reading import read_noise
from ..graph.fitting import ImageFit
from .reading import shaded_pixels
from .step import ShadedStep

_TUNE, _DRAWS, _DRAWS_FOR_EACH_PARTITION = 15, 60, 6
# The mean has settled once its Monte Carlo error is below this share of the posterior's deviation.
_SETTLED = 0.5


def fit_image(reader: ModelReader, work: Work, **options: Any) -> dict[str, xr.Dataset]:
    """Return the groups. Those of ``switches`` are given the choice of shading, which has none."""
    if pixels := shaded_pixels(reader):
        groups = _fit_shaded(reader, ShadedStep(reader, pixels), work, **options)
    else:
        groups = ImageFit.run(reader, work, **options)
    if reader.has("shading_switch_prior") and "switches" not in groups:
        row = {"probability": np.nan, "log_evidence": np.nan, "shading": int(pixels is not None)}
        groups["switches"] = xr.Dataset({name: ("setting", [each]) for name, each in row.items()})
    return groups


def _fit_shaded(
    reader: ModelReader,
    step: ShadedStep,
    work: Work,
    *,
    refine: bool = True,
    spike_variances: Any = None,
) -> dict[str, xr.Dataset]:
    """Take the regions of the posterior mean as the one candidate, which has no evidence."""
    if spike_variances is not None or not refine:
        warn(
            "This image is shaded, so it has no path to follow. For one, build with shading=False."
        )
    step.start({})

    def regions(field: np.ndarray, origin: str) -> Candidate:
        labels = step.regions(field)
        return Candidate(*as_runs(labels), Score(np.nan, np.nan, int(labels.max()) + 1), origin)

    halves, draws, partitions = np.zeros((2, *step.chain.field.shape)), [], []
    for count in range(-_TUNE, _DRAWS):
        work.report(f"Smoothing: {count + _TUNE + 1} of {_TUNE + _DRAWS}")
        step.tune = count < 0
        tails = step.draw()[0]
        if count >= 0:
            halves[2 * count // _DRAWS] += step.chain.expected * (2 / _DRAWS)
            draws.append(tails | {"variances": (step.noise_root**2).sum(axis=1)})
            if count % _DRAWS_FOR_EACH_PARTITION == 0:
                partitions.append(regions(step.chain.field, "sampler"))

    mean, dims = halves.mean(axis=0), reader.dims("y")
    error, spread = (np.linalg.norm(each - mean) for each in (halves[0], step.chain.field))
    if not (converged := error < _SETTLED * spread):
        warn("The smoothing had not settled when its run ended. slabwise.sample runs for longer.")
    best, shape = regions(mean, "mean"), (*mean.shape[:2], -1)[: len(dims)]
    average = xr.Dataset({"fitted": reader.labelled(step.restored(mean).reshape(shape), dims)})
    labels = reader.labelled(best.labels.reshape(shape[:2]), dims[:2])
    sigma = np.sqrt(np.mean([each["variances"] for each in draws], axis=0))
    by_channel = reader.dims("sigma")
    candidates = candidates_group([best], np.full(1, np.nan), "approximate").assign(
        sigma=reader.labelled(sigma[None] if by_channel else sigma[:1], ("candidate", *by_channel)),
        slab_variance=("candidate", [step.shading.slab]),
        shading_variance=("candidate", [step.shading.spike]),
        border_odds=("candidate", [np.exp(-step.shading.cost)]),
    )
    coverage = np.mean([each.key == best.key for each in partitions]).item()
    members = [(each, 1 / len(partitions)) for each in partitions]
    return {
        "best": xr.Dataset({"labels": labels, **average}, attrs={"converged": int(converged)}),
        "average": average,
        "candidates": candidates,
        "ensemble": ensemble_group(members, coverage, "seeded"),
        "path": path_group((), [best], "spike_variance"),
        **read_noise(reader).groups_of_draws(draws),
    }
