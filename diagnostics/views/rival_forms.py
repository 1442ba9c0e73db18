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
            found.append(Departure("factors", self._forms["factors"], np.nan, "", 1.0, []))
        if prior["independent"] > 0:
            chance, unit = self._forms["independent"], "times the thesis's scale"
            scale = _mean(self._values("block_scale", ["independent"]))
            found.append(Departure("independent groups", chance, scale, unit, 1.0, []))
        rows = self._values("effective_rows", ["factors", "independent"])
        if len(rows):
            is_loose = rows < self.group("constant_data")["n"].item()
            given = self.group("estimates")["misfit_probability"] if self.is_fit else is_loose
            chance = (1 - self._forms["thesis"]) * float(given.mean())
            found.append(Departure("misfit", chance, _mean(rows), "effective rows", 1.0, []))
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

    def _values(self, name: str, forms: list[str]) -> np.ndarray:
        """Return a fit's estimate, or the draws that have one of these forms."""
        group = self.group("estimates") if self.is_fit else self.posterior
        if name not in group:
            return np.empty(0)
        if self.is_fit:
            return group[name].values.ravel()
        names = self.group("constant_data")["form_prior"].to_series().index
        return group[name].values[np.isin(group["form"].values, names.get_indexer(forms))]


def _mean(values: np.ndarray) -> float:
    return float(values.mean()) if len(values) else np.nan
