"""Results of convex biclustering."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from ..criticism.leftovers import Leftovers
from ..criticism.misfits import Misfit
from .base import View
from .products import LabelledSide, ProductView

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CHOSEN = {"evidence": "chosen by evidence", "validation": "chosen by validation", "given": "given"}
_OFF_THE_PATH = "Most of the probability is on checkerboards that no gamma gives: try biclustering."
_NEVER_FUSED = (
    "Draws of convex_biclustering never fuse exactly, so they hold no checkerboard. Use "
    "slabwise.fit for the structure and its probabilities, and posterior_mean on the draws."
)


class ConvexView(ProductView):
    """A fit's checkerboard is the solution at the chosen gamma, whatever its rank."""

    @cached_property
    def sides(self) -> list[LabelledSide]:
        """The rows and the columns, both clustered."""
        rows, columns = (self.observed.get_index(dim) for dim in self.observed.dims)
        no_edges = np.empty((0, 2), int)
        return [
            LabelledSide("row", "clusters", rows, slice(len(rows)), no_edges),
            LabelledSide("column", "clusters", columns, slice(len(rows), None), no_edges),
        ]

    def best_labels(self) -> np.ndarray:
        """Return the rows' labels, then the columns'."""
        best = self.best()
        return np.concatenate([best["row_labels"].values, best["column_labels"].values])

    @property
    def has_structure(self) -> bool:
        """Only a fit has a checkerboard."""
        return self.is_fit

    @property
    def judges_residuals(self) -> bool:  # type: ignore[override]
        """A given gamma asks for one point on the path, which claims nothing of the noise."""
        return not (self.is_fit and self.best().attrs["select"] == "given")

    def plain_misfits(self) -> Iterator[Misfit]:
        """Leave the size to whoever gave gamma."""
        if self.judges_residuals:
            yield from super().plain_misfits()

    def leftovers(self) -> Leftovers | None:
        """Measure from the blocks' own means, since the penalty shrinks the fitted ones."""
        if not self.is_fit:
            fitted = self.average()["fitted"].values.reshape(-1, 1)
            return Leftovers(self.observed.values.reshape(-1, 1) - fitted, fitted)
        shrunk = super().leftovers()
        return shrunk and replace(shrunk, values=shrunk.about_pieces(shrunk.values))

    def remedy(self, misfit: str) -> str:
        """Point to the model that takes outliers."""
        return (
            "Try biclustering, which allows outliers."
            if misfit == "tails"
            else super().remedy(misfit)
        )

    def drawn_labels(self) -> np.ndarray:
        """Refuse."""
        raise ValueError(_NEVER_FUSED)

    def best_of_draws(self) -> xr.Dataset:
        """Refuse."""
        raise ValueError(_NEVER_FUSED)

    def average_of_draws(self) -> xr.Dataset:
        """Average the matrix over the draws."""
        return xr.Dataset({"fitted": self.posterior["mean"].mean(["chain", "draw"])})

    def monitored(self) -> dict[str, np.ndarray]:
        """Judge the scales, the penalty and the misfit."""
        draws = self.posterior
        quantities = {name: draws[name].values for name in ("sigma", "gamma") if name in draws}
        if "penalty" in self.groups.get("sample_stats", ()):
            quantities["penalty"] = self.group("sample_stats")["penalty"].values
        quantities["squared error"] = np.array(
            [
                [np.nansum((mean - self.observed.values) ** 2) for mean in chain]
                for chain in draws["mean"].values
            ]
        )
        return quantities

    def headline(self) -> list[str]:
        """Give the checkerboard, gamma and the certificate."""
        if not self.is_fit:
            return [_NEVER_FUSED]
        facts = self.best().attrs
        return [
            *super().headline(),
            f"gamma is {facts['gamma']:.6g} ({_CHOSEN[facts['select']]}). The objective is "
            f"{facts['objective']:.9g}, with a duality gap of {facts['duality_gap']:.1g}.",
            *[_OFF_THE_PATH] * (self.coverage < 0.5),
        ]

    def plot_path(self, ax: "Axes") -> None:
        """Draw the numbers of clusters along gamma, with the curve that chose it."""
        from ..plots.fusion_path import draw_fusion_path

        if not self.is_fit:
            View.plot_path(self, ax)
        path, candidates = self.group("path"), self.group("candidates")
        if "validation" in self.groups:
            curve = self.group("validation")["error"].rename("hold-out error (root mean square)")
        else:
            scores = (candidates["log_evidence"] + candidates["log_prior"]).values
            curve = path["candidate"].copy(data=scores[path["candidate"].values] - scores[0])
            curve = curve.rename("log posterior, relative to the best")
        draw_fusion_path(ax, path, curve, self.best().attrs["gamma"])
