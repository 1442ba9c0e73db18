"""The variables that set two rival forms of covariance beside the thesis's."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from . import group_forms as forms
from .distributions.block_covariance import BlockInverseWishart
from .distributions.by_kernel import add_by_kernel
from .distributions.kernel_op import KernelOp

NAMES = (
    *("form", "form_prior", "form_name", "loadings", "variances", "factor_correlation", "factor"),
    *("other_factor", "misfit_step", "misfit_prior", "misfit_steps", "effective_rows"),
    *("scale_step", "block_scales", "scale_steps", "block_scale", "unit_blocks", "general_share"),
)


def add_rival_forms(
    labels: Any, n: Any, d: int, square: tuple[str, str], only_factors: bool
) -> tuple[Any, Any, Any]:
    """Return the covariance but for the thesis's noise, whether that applies, and the rows.

    ``labels`` are those of the variables that vary.
    """
    model = pm.modelcontext(None)
    model.add_coord("form_name", forms.FORMS)
    chances = [0.0, 1.0, 0.0] if only_factors else [0.5, 0.25, 0.25]
    prior = pm.Data("form_prior", chances, dims="form_name")
    form = pm.Categorical("form", prior)

    model.add_coord("scale_steps", length=len(forms.BLOCK_SCALES))
    scales = pm.Data("block_scales", forms.BLOCK_SCALES, dims="scale_steps")
    step = pm.DiscreteUniform("scale_step", 0, scales.shape[0] - 1)
    scale = pm.Deterministic(
        "block_scale", pt.switch(pt.eq(form, forms.INDEPENDENT), scales[step], 1.0)
    )
    blocks = scale * BlockInverseWishart("unit_blocks", labels, dims=square)

    most = max(d // 2, 1)
    model.add_coords({"factor": range(most), "other_factor": range(most)})
    implied = KernelOp(forms.factor_covariance, ndim=2)(
        add_by_kernel(
            "loadings",
            forms.log_loading_prior,
            forms.draw_loadings,
            np.full(d, 0.5),
            dims=square[0],
        ),
        pm.InverseGamma("variances", 1, 0.5, dims=square[0]),
        add_by_kernel(
            "factor_correlation",
            forms.log_correlation_prior,
            forms.draw_correlation,
            np.eye(most),
            labels,
            pm.Beta("general_share", 1, forms.GENERAL_SHAPE),
            dims=("factor", "other_factor"),
        ),
        labels,
    )
    covariance = pt.switch(pt.eq(form, forms.FACTORS), implied, blocks)
    pm.Deterministic("block_covariance", covariance * pt.eq(labels[:, None], labels), dims=square)

    model.add_coord("misfit_steps", length=forms.MISFIT_STEPS + 1)
    by_step = np.append(0.5, np.full(forms.MISFIT_STEPS, 0.5 / forms.MISFIT_STEPS))
    step = pm.Categorical("misfit_step", pm.Data("misfit_prior", by_step, dims="misfit_steps"))
    rows = forms.effective_rows(step * pt.neq(form, forms.THESIS), n, d)
    return covariance, pt.eq(form, forms.THESIS), pm.Deterministic("effective_rows", rows)
