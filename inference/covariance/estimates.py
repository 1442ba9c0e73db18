"""What a fit says of the rival forms."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.special import logsumexp, softmax

from ..core.candidates import Candidate
from ..core.model_reader import ModelReader
from .factors import FactorPosterior
from .forms import MOST_FACTORS, FactorForm, Form, IndependentForm


def estimates_group(
    reader: ModelReader, forms: Sequence[Form], ranked: list[Candidate], probabilities: np.ndarray
) -> dict[str, xr.Dataset]:
    """Return each form's and misfit's probability, and the parameters at the best partition."""
    if not reader.is_data("form_prior"):
        return {}
    shares = probabilities @ [each.score.estimates.forms for each in ranked]
    group = xr.Dataset({"form_probability": reader.labelled(shares.clip(0, 1), ("form_name",))})
    misfits = [each.score.estimates.misfit for each in ranked]
    group["overall_misfit_probability"] = min(probabilities @ misfits, 1.0)
    blocks, by_form = forms[0].thesis.blocks(ranked[0].labels), []
    for form in forms:
        if isinstance(form, IndependentForm):
            by_setting, data = form.by_setting(blocks), form.data
            group["block_scale"] = softmax(by_setting).sum(axis=1) @ form.scales
            by_form.append(form.log_prior + logsumexp(by_setting, axis=0))
        elif isinstance(form, FactorForm) and np.count_nonzero(blocks.sizes > 1) <= MOST_FACTORS:
            posterior, data = FactorPosterior(form.data, blocks.labels), form.data
            peak = posterior.peak()
            point = posterior.parameters(peak.position)
            groups = np.flatnonzero(np.bincount(ranked[0].labels) > 1)
            group["loadings"] = reader.labelled(point.loadings, reader.dims("loadings"))
            held = posterior.order.argsort()
            group["factor_correlation"] = xr.DataArray(
                posterior.correlation(point)[np.ix_(held, held)],
                {"factor": groups, "other_factor": groups},
            )
            group["general_share"] = point.share
            by_form.append(form.log_prior + peak.by_step)
    if by_form:
        by_step = softmax(by_form).sum(axis=0)
        group["effective_rows"] = by_step @ data.rows
        group["misfit_probability"] = min(by_step[data.rows < data.problem.n].sum(), 1.0)
    return {"estimates": group}
