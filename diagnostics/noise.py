"""What a result says of its noise: whether the tails are heavy, and which values are outliers."""

from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from .groups import Groups
from .wording import label_texts, listing

# The chance that normal noise would give any value the name of an outlier.
_FALSE_ALARM = 0.05
_UNLIKELY = 0.05
_CLAIMS = {
    "slope": "The pieces have slopes",
    "curves": "Some effects are curved",
    "interactions": "Some predictors act together",
    "extreme rows": "A row with extreme predictors lies off the fit of the others",
    "season": "There is a season",
    "second season": "There is a second season",
    "growing season": "The season and the noise grow with the level",
    "drift": "The level wanders beneath the noise",
    "variances": "Each piece has its own variance",
    "channel scales": "Each channel has its own scale",
    "correlated channels": "The channels' noise is correlated",
    "additive blocks": "The blocks' levels are a row effect plus a column effect",
    "own shapes": "Each cluster has its own shape",
    "smooth background": "A smooth surface lies under the regions",
    "shading": "The regions are shaded",
    "factors": "Each group has a factor, and the factors may be correlated",
    "misfit": "That holds only roughly",
    "independent groups": "The groups are independent, with a wider prior",
    "rough blocks": "Rows and columns have offsets of their own",
    "rounding": "The values are rounded",
    "counts": "The values are counts",
    "zeros and ones": "The values are zeros and ones",
    "tolerance": "Small changes are left out",
}


class Departure(NamedTuple):
    """One way in which the noise may differ from the paper's. `assumptions` has the fields."""

    departure: str
    probability: float
    size: float
    unit: str
    share: float
    where: list[Any]


class Fitted(Protocol):
    """As much of a view as is needed here."""

    groups: Groups
    observation_axes: int

    def residuals(self) -> np.ndarray:
        """Return the noise, with a row for each observation."""


def heavy_tails(view: Fitted) -> list[Departure]:
    """Return the departure to Student's t, if the result's model allows it."""
    data, drawn = view.groups["constant_data"], view.groups.get("posterior", xr.Dataset())
    if "tail_prior" not in data:
        return []
    tails = data["tail_weights"].values
    if "noise" in view.groups:
        chances = view.groups["noise"]["probability"].values
    elif "tail_index" in drawn:
        choices = drawn["tail_index"].values.ravel()
        chances = np.bincount(choices, minlength=len(tails)) / len(choices)
    else:
        return []
    probability = min(float(chances[1:].sum()), 1.0)
    given = chances[1:] / (probability or np.nan)
    freedom, share = np.exp(-np.log(tails[1:]) @ given), data["tail_shares"].values[1:] @ given
    where = outliers(view).tolist() if probability > 0.5 else []
    return [
        Departure(
            "heavy tails",
            probability,
            float(freedom),
            "degrees of freedom",
            min(float(share), 1.0),
            where,
        )
    ]


def assumptions_in_words(departures: list[Departure]) -> tuple[str, ...]:
    """Tell of each departure that is more likely than not, and list the others."""
    lines = []
    for each in departures:
        if each.probability > 0.5:
            extent = f", about {each.size:.{2 if abs(each.size) < 10 else 4}g} {each.unit}"
            if each.share < 0.5:
                extent = f", in about {100 * each.share:.2g}% of the observations"
            elif np.isnan(each.size):
                extent = ""
            claim = _CLAIMS.get(each.departure, f"The noise has {each.departure}")
            lines.append(f"{claim} (probability {each.probability:.2f}{extent}).")
        if each.where:
            count = "One outlier is" if len(each.where) == 1 else f"{len(each.where)} outliers are"
            lines.append(f"{count} treated as noise: {listing(_names(each.where))}.")
    possible = [each for each in departures if _UNLIKELY <= each.probability <= 0.5]
    if told := [f"{each.departure} ({each.probability:.2f})" for each in possible]:
        lines.append(f"The answer allows for the chance of {listing(told, 'and')}.")
    if told := [each.departure for each in departures if each.probability < _UNLIKELY]:
        lines.append(f"Weighed, and unlikely: {', '.join(told)}.")
    return tuple(lines)


def outlier_mask(view: Fitted) -> np.ndarray:
    """Tell which observations have a value far beyond the spread of most residuals."""
    residuals = np.abs(view.residuals())
    spread = np.nanmedian(residuals, axis=0) / ndtri(0.75)
    # Many levels can fit half of the values closely.
    groups = view.groups
    sigma = groups["candidates"]["sigma"][0] if "best" in groups else groups["posterior"]["sigma"]
    spread = np.maximum(
        spread, sigma.mean([d for d in sigma.dims if d in ("chain", "draw")]).values
    )
    limit = -ndtri(_FALSE_ALARM / 2 / np.isfinite(residuals).sum())
    return (residuals > limit * spread).any(axis=1)


def outliers(view: Fitted) -> pd.Index:
    """Return the labels of the outliers."""
    observed = view.groups["observed_data"]["obs"]
    axes = [observed.get_index(dim) for dim in observed.dims[: view.observation_axes]]
    return (axes[0] if len(axes) == 1 else pd.MultiIndex.from_product(axes))[outlier_mask(view)]


def _names(labels: list[Any]) -> list[str]:
    index = pd.Index(labels)
    parts = [label_texts(index.get_level_values(level)) for level in range(index.nlevels)]
    return (
        parts[0]
        if len(parts) == 1
        else [f"({', '.join(each)})" for each in zip(*parts, strict=True)]
    )
