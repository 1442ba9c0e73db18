"""What the view of a structure does when its model has a link."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from ..criticism.misfits import Misfit
from ..links import Link
from .base import View

# The variance over that of the likelihood matters from the first, and is gross from the second.
_OVERDISPERSED, _GROSSLY = 1.5, 3.0
_PARAMETERS = """coefficients intercept dispersion sigma tail_index memory_index bends
    bend_effects skew_switch skew_shape""".split()  # noqa: SIM905


class ViewWithLink(View):
    """Under a link, ``fitted`` is the mean of one trial, or of one unit of exposure."""

    @cached_property
    def link(self) -> Link | None:
        """The record of the likelihood, unless the model has noise about its mean."""
        return Link.of(self.groups)

    @property
    def parameters(self) -> xr.Dataset:
        """Draws of the coefficients, and of whatever else a prediction needs, by draw first."""
        if self.is_fit:
            return self.groups.get("estimates", xr.Dataset())
        names = [name for name in _PARAMETERS if name in self.posterior]
        return self.posterior[names].stack(sample=("chain", "draw")).transpose("sample", ...)

    def mean_at(self, linear: Any) -> Any:
        """Undo the link, if there is one."""
        return self.link.mean_at(linear) if self.link else linear

    def residuals(self) -> np.ndarray:
        """Under a link, return quantile residuals."""
        if not self.link:
            return super().residuals()
        dispersion = (
            np.median(self.parameters["dispersion"], axis=0) if self.link.dispersed else 1.0
        )
        fitted = self.best()["fitted"].values
        return self.link.residuals(self.observed.values, fitted, dispersion)[:, None]

    def plain_misfits(self) -> Iterator[Misfit]:
        """Add more spread than a likelihood without a dispersion allows."""
        yield from super().plain_misfits()
        # Single outcomes cannot vary more than they should.
        if not (link := self.link) or link.dispersed or (link.is_bounded and link.sizes.max() <= 1):
            return
        count = np.count_nonzero(link.sizes)
        ratio = float(np.nansum(self.residuals() ** 2) / count)
        if ratio > max(_OVERDISPERSED, 1 + 3.5 * np.sqrt(2 / count)):
            finding = f"The counts vary {ratio:.1f} times as much as the likelihood allows"
            message = f"{finding}, so noise passes for {self.size_noun}. {self.remedy('spread')}"
            yield Misfit("overdispersion", ratio > _GROSSLY, message)

    def remedy(self, misfit: str) -> str:
        """Advise no transformation under a link."""
        if not self.link or misfit not in ("tails", "skew", "spread", "unevenness", "size"):
            return super().remedy(misfit)
        if self.link.knots is not None:
            return "Look for a missing predictor, or for an effect that changes with y."
        if self.link.dispersed:
            return "Look for a missing predictor, or excess zeros."
        if self.link.is_bounded:
            return "Give each row an effect of its own, in a model with slabwise.terms."
        return 'Try likelihood="negative_binomial".'

    def monitored(self) -> dict[str, np.ndarray]:
        """Add the dispersion, or the sum of several."""
        drawn = [name for name in ("dispersion",) if name in self.posterior]
        sums = {name: np.atleast_3d(self.posterior[name].values).sum(axis=2) for name in drawn}
        return super().monitored() | sums
