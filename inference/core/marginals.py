"""The probabilities of a structure's parts, which no list of candidates can give.

The candidates' shares among themselves are known, but not how much of the posterior they leave out.
A short run of the sampler tells that, and which structures make up the rest.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from .candidates import Candidate, Score, as_runs, candidates_group

Weighted = list[tuple[Candidate, float]]

# Independent, the most give a probability to 0.025, and the fewest to 0.08.
MOST_DRAWS, FEWEST_DRAWS = 400, 40


class Ensemble(NamedTuple):
    """Candidates with their posterior probabilities, and unscored draws with their frequencies."""

    visited: Weighted
    strays: Weighted


def ensemble_of(weighted: Weighted, draws: Iterable[np.ndarray], error: float = 0.015) -> Ensemble:
    """Share the posterior between the candidates and the draws that are none of them.

    The run ends early once those are too few to move a probability by ``error``.
    """
    known = {each.key for each, _ in weighted}
    strays: dict[bytes, Candidate] = {}
    counts: Counter[bytes] = Counter()
    for n_draws, labels in enumerate(draws, 1):
        drawn = Candidate(*as_runs(labels), Score(0, 0, int(labels.max()) + 1), "sampler")
        if (key := drawn.key) not in known:
            strays[key], counts[key] = drawn, counts[key] + 1
        if np.sqrt(counts.total() + 3) / 2 < error * n_draws:
            break
    # A run that met no candidate shows only that they hold less than a draw's worth.
    coverage = max(n_draws - counts.total(), 0.5) / n_draws
    return Ensemble(
        [(each, coverage * share) for each, share in weighted],
        [(strays[key], (1 - coverage) * count / counts.total()) for key, count in counts.items()],
    )


def ensemble_group(members: Weighted, coverage: float, basis: str) -> xr.Dataset:
    """Lay out the group ``ensemble``. The candidates hold the share ``coverage`` of it."""
    structures, shares = zip(*(each for each in members if each[1] > 0), strict=True)
    group = candidates_group(list(structures), np.array(shares), basis)
    return group.drop_vars(["log_evidence", "log_prior"]).assign_attrs(coverage=coverage)


def marginals_group(inclusion: np.ndarray, sizes: Sequence[int], basis: str) -> xr.Dataset:
    """Lay out the group ``marginals``, from each indicator's probability and a sample of sizes."""
    distinct, counts = np.unique(sizes, return_counts=True)
    return xr.Dataset(
        {
            "inclusion": ("indicator", inclusion.clip(0, 1)),
            "size_probability": ("size", counts / counts.sum()),
        },
        coords={"size": distinct},
        attrs={"basis": basis},
    )


def survey_name(groups: dict[str, xr.Dataset]) -> str | None:
    """Name the group that has the probabilities of the parts, if there is one."""
    return next((name for name in ("marginals", "ensemble") if name in groups), None)


def coverage_of(groups: dict[str, xr.Dataset]) -> float:
    """Return the share of the posterior that the candidates hold, as far as is known."""
    return groups[name].attrs["coverage"] if (name := survey_name(groups)) else 1.0


def reconciled(groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Lower the coverage, if the candidates of the best size would hold more than that size does.

    Their shares come from evidences and the sizes' from a run, so the two can disagree.
    """
    if (name := survey_name(groups)) is None:
        return groups
    survey, candidates = groups[name], groups["candidates"]
    sizes, chances = (
        candidates["size"].values,
        survey.get("size_probability", survey.get("probability")),
    )
    listed = candidates["probability"].values @ (sizes == sizes[0])
    of_size = np.asarray(chances) @ (survey["size"].values == sizes[0])
    if 0 < of_size < listed * survey.attrs["coverage"]:
        return groups | {name: survey.assign_attrs(coverage=of_size / listed)}
    return groups
