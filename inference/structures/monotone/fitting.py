"""Fit a reduced isotonic regression, and label the answer."""

from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from ...core.candidates import Candidate
from ...core.structure_fit import StructureFit, Weighted, checked_path, weighted_sum
from ...core.work import Work
from ...likelihoods.skeletons import FitWithLink
from ...noise.normal import Noise, Outcome
from .problem import read_problem
from .solver import Staircases
from .step import IsotonicStep
from .under_link import read_steps

# The passes over one node that a seeded run may make: about a tenth of a second.
_RUN_WORK = 1e6
# These give the ends of a 90% interval to within a tenth of a deviation or so.
_DRAWN_EFFECTS = 400


class MonotoneFit(StructureFit):
    """The answer is by row. The candidates label the distinct values of x, in rising order."""

    step = IsotonicStep

    def read(self, *, refine: bool = True, spike_variances: Any = None) -> Staircases:
        """Read the model, and the options of the path."""
        self.problem = read_problem(self.reader)
        path = checked_path(spike_variances, self.problem.slab.ceiling)
        return Staircases(self.problem, refine=refine, spike_variances=path)

    def label_structure(self, best: Candidate) -> xr.Dataset:
        """Label each row with its piece."""
        by_row = pd.factorize(best.labels[self.reader.data("position")])[0]
        return xr.Dataset({"labels": self.reader.labelled(by_row, self.reader.dims("y"))})

    def label_values(self, chosen: Weighted) -> xr.Dataset:
        """Return the fitted values."""
        nodes = weighted_sum(chosen, lambda each: each.score.estimates.levels[each.labels])
        problem, dims = cast(Staircases, self.structures).problem, self.reader.dims("y")
        values = {"fitted": problem.data.restore(nodes) * problem.scales}
        if problem.data.effects.size:
            effects = weighted_sum(
                chosen, lambda each: problem.adjusted(each.labels)[0].data.effects
            )
            background = problem.data.direction * problem.data.design @ effects * problem.scales
            values = {"fitted": values["fitted"] + background, "steps": values["fitted"]}
        return xr.Dataset({name: self.reader.labelled(each, dims) for name, each in values.items()})

    def draws_afforded(self, best: Candidate) -> float:
        """Count passes over the distinct values of x."""
        return _RUN_WORK / self.problem.graph.n_nodes

    def columns(self, estimates: list[Any]) -> dict[str, Any]:
        """Return the variances."""
        return self.variance_columns(estimates, self.problem.scales)


class IsotonicFit(FitWithLink, MonotoneFit):
    """The fit of ``isotonic``, whose values may have a link."""

    def read(self, **options: Any) -> Any:
        """Read the model, and the options of the path."""
        if self.reader.has("variance_function"):
            return read_steps(self.reader, **options)
        return super().read(**options)

    def groups(self, outcome: Outcome, noise: Noise, work: Work) -> dict[str, xr.Dataset]:
        """Keep draws of any effects. Under a link the run that weighs the structures has them."""
        if not self.reader.has("effects") or self.reader.has("variance_function"):
            return super().groups(outcome, noise, work)
        draws = [e["effects"] for e, _ in self.step.resumed(self.reader, outcome, _DRAWN_EFFECTS)]
        outcome = outcome._replace(solution=outcome.solution._replace(is_approximate=True))
        return super().groups(outcome, noise, work) | {
            "estimates": self.labelled({"effects": draws}, "draw")
        }

    def labelled(self, values: dict[str, Any], *leading: str) -> xr.Dataset:
        """Beside covariates, label the ``steps`` too."""
        group = super().labelled(values, *leading)
        if "steps" in values and self.reader.has("effects"):
            group["steps"] = group["fitted"].copy(data=values["steps"])
        return group

    def columns(self, estimates: list[Any]) -> dict[str, Any]:
        """Add the distinct values of x, which no other group of a fit has."""
        positions = np.arange(len(self.structures.nothing))
        position = self.reader.labelled(positions, self.reader.dims("labels"))
        return super().columns(estimates) | {"position": position}
