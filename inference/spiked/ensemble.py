"""The ensemble of a fit whose candidates have only rough evidences."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from ..core.candidates import Candidate
from ..core.marginals import ensemble_group, ensemble_of


def ensemble_by_run(ranked: list[Candidate], draws: Iterable[np.ndarray]) -> xr.Dataset:
    """Give each structure its share of a run, which ends early if it keeps to the best."""
    best, rest = ensemble_of([(ranked[0], 1.0)], draws)
    known = {each.key for each in ranked}
    coverage = sum(share for each, share in best + rest if each.key in known)
    return ensemble_group(best + rest, coverage, "seeded")
