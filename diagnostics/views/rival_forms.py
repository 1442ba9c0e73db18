"""Results of a variable clustering that weighs rival forms against the thesis's."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from ..criticism.misfits import Misfit
from ..noise import Departure
from .covariance import VariableGroupsView


class RivalFormsView(VariableGroupsView):
    """Adds which form of covariance the data chose."""

    def departures(self) -> list[Departure]:
        """Return each rival that the prior allows."""
        if self._forms is None:
            return []
        prior, found = self.group("constant_data")["form_prior"].to_series(), []
        if prior["factors"] > 0:
            chance, (misfit, rows) = self._forms["factors"], self._misfit()
            found.append(Departure("factors", chance, np.nan, "", 1.0, []))
            found.append(Departure("misfit", chance * misfit, rows, "effective rows", 1.0, []))
        if prior["independent"] > 0:
            chance, unit = self._forms["independent"], "times the thesis's scale"
            scale = self._mean("block_scale", "independent")
            found.append(Departure("independent groups", chance, scale, unit, 1.0, []))
        return found

    def plain_misfits(self) -> Iterator[Misfit]:
        """Expect the groups to be nearly independent, unless their factors are correlated."""
        if self._forms is None or self._forms["factors"] < 0.5:
            yield from super().plain_misfits()

    def remedy(self, misfit: str) -> str:
        """Say that β has no say in a rival form."""
        return 'Try likelihood="normal", with a lower beta.'

    def is_exact(self) -> bool:
        """Say no: the factors' evidence is approximate at any β."""
        return False

    def tolerance_told(self) -> str:
        """Name β only if it played a part."""
        is_used = self._forms is None or self._forms["thesis"] > 0.5
        return super().tolerance_told() if is_used else ""

    @cached_property
    def _forms(self) -> pd.Series | None:
        """The probability of each form, unless the draws left it out."""
        if self.is_fit:
            return self.group("estimates")["form_probability"].to_series()
        if "form" not in self.posterior:
            return None
        names = self.group("constant_data")["form_prior"].to_series().index
        drawn = self.posterior["form"].values.ravel()
        return pd.Series(np.bincount(drawn, minlength=len(names)) / len(drawn), names)

    def _misfit(self) -> tuple[float, float]:
        """Return the probability of any misfit, and the mean effective rows, given factors."""
        rows = self._values("effective_rows", "factors")
        if not len(rows):
            return 0.0, np.nan
        if self.is_fit:
            return self.group("estimates")["misfit_probability"].item(), rows.item()
        return float(np.mean(rows < self.group("constant_data")["n"].item())), rows.mean()

    def _mean(self, name: str, form: str) -> float:
        values = self._values(name, form)
        return float(values.mean()) if len(values) else np.nan

    def _values(self, name: str, form: str) -> np.ndarray:
        """Return a fit's estimate, or the draws that have this form."""
        group = self.group("estimates") if self.is_fit else self.posterior
        if name not in group:
            return np.empty(0)
        if self.is_fit:
            return group[name].values.ravel()
        index = self.group("constant_data")["form_prior"].to_series().index.get_loc(form)
        return group[name].values[group["form"].values == index]
