"""Results of the regressions and of ``graph_sparsity`` under a likelihood with a link."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy
import xarray as xr
from scipy import special

from ..criticism.leftovers import Leftovers
from ..criticism.misfits import Misfit
from ..wording import label_texts, listing
from .base import View
from .disjunct import DisjunctView
from .graphs import NetworkView
from .regression import RegressionView

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The values of the data variable ``family``.
NORMAL, BINOMIAL, POISSON, NEGATIVE_BINOMIAL = range(4)
# The variance over that of the likelihood matters from the first, and is gross from the second.
_OVERDISPERSED, _GROSSLY = 1.5, 3.0
_MORE_SPREAD = {
    POISSON: 'Try likelihood="negative_binomial".',
    BINOMIAL: "Give each row an effect of its own, in a model with slabwise.terms.",
}


class LinkedView(View):
    """``fitted`` is the mean of one trial, or of one unit of exposure."""

    @property
    def family(self) -> int:
        """Which likelihood the model has."""
        return int(self.group("constant_data")["family"].item())

    @property
    def sizes(self) -> np.ndarray:
        """Each observation's trials or exposure."""
        data = self.group("constant_data")
        return np.asarray(data.get("trials", data.get("exposure", 1.0))) + 0 * self.observed.values

    @property
    def scale_name(self) -> str:
        """What the coefficients add up to."""
        outcomes = self.group("constant_data").get("outcome")
        odds = "the log odds" + ("" if outcomes is None else f" of {outcomes.values[1]!s}")
        return {NORMAL: "y", BINOMIAL: odds}.get(self.family, "the log rate")

    @property
    def parameters(self) -> xr.Dataset:
        """Draws of the coefficients, and of any intercept and dispersion, by draw first."""
        if self.is_fit:
            return self.group("estimates")
        names = [n for n in ("coefficients", "intercept", "dispersion") if n in self.posterior]
        return self.posterior[names].stack(sample=("chain", "draw")).transpose("sample", ...)

    def mean_at(self, linear: Any) -> Any:
        """Undo the link."""
        return {NORMAL: np.positive, BINOMIAL: special.expit}.get(self.family, np.exp)(linear)

    def distribution(self, mean: Any, sizes: Any, dispersion: Any) -> Any:
        """Return that of observations with these means at a size of 1."""
        if self.family == NORMAL:
            return scipy.stats.norm(mean, np.sqrt(dispersion))
        if self.family == BINOMIAL:
            return scipy.stats.binom(np.asarray(sizes).astype(np.int64), mean)
        if self.family == POISSON:
            return scipy.stats.poisson(np.minimum(sizes * mean, 1e15))
        return scipy.stats.nbinom(
            1 / dispersion, 1 / (1 + dispersion * np.minimum(sizes * mean, 1e15))
        )

    def residuals(self) -> np.ndarray:
        """Return seeded quantile residuals (Dunn and Smyth), which the model takes for normal."""
        y, fitted = self.observed.values, self._fitted_distribution()
        shares = np.random.default_rng(0).random(len(y))
        chances = fitted.cdf(y) - (0 if self.family == NORMAL else shares * fitted.pmf(y))
        values = special.ndtri(chances.clip(1e-12, 1 - 1e-12))
        return np.where(self.sizes > 0, values, np.nan)[:, None]

    def plain_misfits(self) -> Iterator[Misfit]:
        """Add more spread than the likelihood allows."""
        yield from super().plain_misfits() if self.family == NORMAL else View.plain_misfits(self)
        if self.family == POISSON or (self.family == BINOMIAL and self.sizes.max() > 1):
            count = np.count_nonzero(self.sizes)
            ratio = float(np.nansum(self.residuals() ** 2) / count)
            if ratio > max(_OVERDISPERSED, 1 + 3.5 * np.sqrt(2 / count)):
                finding = f"The counts vary {ratio:.1f} times as much as the likelihood allows"
                message = f"{finding}, so noise passes for {self.size_noun}."
                remedy = _MORE_SPREAD[self.family]
                yield Misfit("overdispersion", ratio > _GROSSLY, f"{message} {remedy}")

    def remedy(self, misfit: str) -> str:
        """Advise no transformation of counts."""
        if self.family != NORMAL and misfit in ("tails", "skew", "spread", "size"):
            return _MORE_SPREAD.get(self.family, "Look for a missing predictor, or excess zeros.")
        return "Look at the extreme rows." if misfit == "tails" else super().remedy(misfit)

    def monitored(self) -> dict[str, np.ndarray]:
        """Add the dispersion."""
        drawn = [name for name in ("dispersion",) if name in self.posterior]
        return super().monitored() | {name: self.posterior[name].values for name in drawn}

    def _fitted_distribution(self) -> Any:
        dispersion = np.median(self.parameters.get("dispersion", 1.0))
        return self.distribution(self.best()["fitted"].values, self.sizes, dispersion)


class LinkedRegressionView(LinkedView, RegressionView):
    """Results of ``sparse_regression``."""

    def with_design(self, values: xr.Dataset) -> xr.Dataset:
        """Add the fitted means."""
        values = super().with_design(values)
        return values.assign(fitted=self.mean_at(values["fitted"]))

    def average_of_draws(self) -> xr.Dataset:
        """Average the fitted means, and not their links."""
        drawn, design = self.parameters, self.group("constant_data")["X"].values
        pairs = zip(drawn["intercept"].values, drawn["coefficients"].values, strict=True)
        total = sum(self.mean_at(intercept + design @ each) for intercept, each in pairs)
        fitted = self.observed.copy(data=total / drawn["intercept"].size)
        return super().average_of_draws().assign(fitted=fitted)

    def intercept_for(self, coefficients: xr.DataArray) -> xr.DataArray:
        """Keep the link at the predictors' means."""
        centre = self.group("constant_data")["predictor_mean"]
        means = self.posterior[["intercept", "coefficients"]].mean(("chain", "draw"))
        return means["intercept"] + (centre * (means["coefficients"] - coefficients)).sum()

    def plain_misfits(self) -> Iterator[Misfit]:
        """Add separation, by one predictor or by all together."""
        yield from super().plain_misfits()
        if self.family == NORMAL:
            return
        y, chosen = self.observed.values, self.best_labels() != 0
        design = self.group("constant_data")["X"].values[:, chosen]
        columns = np.column_stack([design, design @ self.best()["coefficients"].values[chosen]])
        events = columns[y > 0]
        others = columns[y < self.sizes] if self.family == BINOMIAL else columns[self.sizes > 0]
        parts = (events.min(axis=0) >= others.max(axis=0)) | (
            events.max(axis=0) <= others.min(axis=0)
        )
        if chosen.any() and parts.any():
            names = listing(label_texts(self.predictors[chosen][parts[:-1]])) or "the fit"
            message = (
                f"There is separation by {names}: on one side every row has the same outcome, so "
                "only the prior keeps the effect finite. Trust its sign, and not its size."
            )
            yield Misfit("separation", True, message)

    def headline(self) -> list[str]:
        """Say on which scale the coefficients are."""
        return [*super().headline(), f"The coefficients add to {self.scale_name}."]

    def plot_structure(self, ax: "Axes") -> None:
        """Name the link on the axis."""
        super().plot_structure(ax)
        ax.set_xlabel(ax.get_xlabel().replace(" y ", f" {self.scale_name} "))


class LinkedDisjunctView(LinkedRegressionView, DisjunctView):
    """Results of ``disjunct_regression``."""

    def headline(self) -> list[str]:
        """Name the link in the threshold."""
        first, *rest = super().headline()
        return [first.replace(" y ", f" {self.scale_name} "), *rest]


class LinkedNetworkView(LinkedView, NetworkView):
    """Results of ``graph_sparsity``."""

    def labelled_values(self, values: xr.DataArray) -> xr.Dataset:
        """Add the fitted means."""
        return xr.Dataset({"coefficients": values, "fitted": self.mean_at(values)})

    def average_of_draws(self) -> xr.Dataset:
        """Average the fitted means, and not their links."""
        fitted = self.mean_at(self.drawn_values()).mean(("chain", "draw"))
        return super().average_of_draws().assign(fitted=fitted)

    def leftovers(self) -> Leftovers | None:
        """Add the pieces and the edges."""
        plain = View.leftovers(self)
        return plain and replace(plain, pieces=self.best()["labels"].values, pairs=self.edges)
