"""Fit a biclustering whose blocks are rough."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ....core.candidates import Candidate
from ....core.model_reader import ModelReader
from ....core.structure_fit import Weighted, averaged, checked_path
from ....core.work import Work
from ....noise.normal import Noise, Outcome
from ..fitting import ProductFit
from ..solver import Products
from .reading import TEXTURE, read_rough
from .solver import RoughProducts

_MOST_AVERAGED = 8


class RoughFitting(ProductFit):
    """The best structure's fitted values are its levels. The average adds shifts and offsets."""

    is_approximate = True

    def read(self, *, refine: bool = True, spike_variances: Any = None) -> Products:
        """Read the model, and the options of the path."""
        structures = read_rough(self.reader)
        self.problem = structures.problem
        return replace(structures, refine=refine, spike_variances=checked_path(spike_variances))

    def survey(self, outcome: Outcome, weighted: Weighted) -> dict[str, xr.Dataset]:
        """Return ``average``, over the leading candidates."""
        assert isinstance(self.structures, RoughProducts)
        problem, matrix = self.problem, self.structures.matrix

        def expected(candidate: Candidate) -> np.ndarray:
            parts, fit = problem.parts(candidate.labels), candidate.score.estimates
            within = matrix.given_gaps(parts, fit.texture, fit.line_shifts).expected
            return within + np.add.outer(*fit.line_shifts)

        leading = weighted[:_MOST_AVERAGED]
        mean = averaged(leading, expected) / sum(weight for _, weight in leading)
        fitted = self.reader.labelled(problem.centre + problem.scale * mean, self.reader.dims("y"))
        return {"average": xr.Dataset({"fitted": fitted})}

    def columns(self, estimates: list[Any]) -> dict[str, Any]:
        """Add the rest of the texture."""
        return super().columns(estimates) | {
            name: ("candidate", [each.texture[at] for each in estimates])
            for at, name in enumerate(TEXTURE[2:], start=2)
        }


def fit_rough(reader: ModelReader, work: Work, **options: Any) -> dict[str, xr.Dataset]:
    """Return the groups of the result. Rough blocks have their own noise, and take no weights."""
    fitting, noise = RoughFitting(reader, **options), Noise()
    return fitting.groups(fitting.solve(noise, work), noise, work)
