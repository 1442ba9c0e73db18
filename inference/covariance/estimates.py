"""What a fit says of the rival forms."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.special import softmax

from ..core.candidates import Candidate
from ..core.model_reader import ModelReader
from .factors import FactorPosterior
from .forms import MOST_FACTORS, FactorForm, Form, IndependentForm


def estimates_group(
    reader: ModelReader, forms: Sequence[Form], ranked: list[Candidate], probabilities: np.ndarray
) -> dict[str, xr.Dataset]:
    """Return each form's probability, and the rivals' parameters at the best partition."""
    if not reader.has("form"):
        return {}
    shares = probabilities @ [each.score.estimates.forms for each in ranked]
    group = xr.Dataset({"form_probability": reader.labelled(shares.clip(0, 1), ("form_name",))})
    blocks = forms[0].thesis.blocks(ranked[0].labels)
    for form in forms:
        if isinstance(form, IndependentForm):
            group["block_scale"] = softmax(form.by_scale(blocks)) @ form.scales
        elif isinstance(form, FactorForm) and np.count_nonzero(blocks.sizes > 1) <= MOST_FACTORS:
            posterior = FactorPosterior(form.data, blocks.labels)
            peak = posterior.peak()
            point, by_step = posterior.parameters(peak.position), softmax(peak.by_step)
            groups = np.flatnonzero(np.bincount(ranked[0].labels) > 1)
            group["loadings"] = reader.labelled(point.loadings, reader.dims("loadings"))
            group["factor_correlation"] = xr.DataArray(
                posterior.correlation(point.root), {"factor": groups, "other_factor": groups}
            )
            group["effective_rows"] = by_step @ form.data.rows
            group["misfit_probability"] = min(by_step[1:].sum(), 1)
    return {"estimates": group}
