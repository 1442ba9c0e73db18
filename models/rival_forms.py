"""The variables that set two rival forms of covariance beside the thesis's."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from . import group_forms as forms
from .distributions.block_covariance import BlockInverseWishart
from .distributions.by_kernel import add_by_kernel
from .distributions.kernel_op import KernelOp
from .switches import add_switch

NAMES = (
    *("form_name", "loadings", "variances", "factor_correlation", "factor"),
    *("other_factor", "misfit_level", "effective_rows"),
    *("scale_step", "block_scales", "scale_steps", "block_scale", "unit_blocks"),
)

# The thesis's form is as probable as its rivals together, and those as likely to hold as not.
_FORM_CHANCES, _MISFIT_CHANCES = (0.5, 0.25, 0.25), (0.5, 0.5)


def add_rival_forms(
    labels: Any, n: Any, d: int, square: tuple[str, str], only_factors: bool
) -> tuple[Any, Any, Any]:
    """Return the covariance but for the thesis's noise, whether that applies, and the rows.

    ``labels`` are those of the variables that vary.
    """
    model = pm.modelcontext(None)
    model.add_coord("form_name", forms.FORMS)
    form = add_switch("form", forms.FACTORS if only_factors else None, _FORM_CHANCES)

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
            dims=("factor", "other_factor"),
        ),
        labels,
    )
    covariance = pt.switch(pt.eq(form, forms.FACTORS), implied, blocks)
    pm.Deterministic("block_covariance", covariance * pt.eq(labels[:, None], labels), dims=square)

    is_loose = add_switch("misfit", None, _MISFIT_CHANCES) * pt.neq(form, forms.THESIS)
    level = pm.DiscreteUniform("misfit_level", 1, forms.MISFIT_STEPS)
    rows = forms.effective_rows(is_loose * level, n, d)
    return covariance, pt.eq(form, forms.THESIS), pm.Deterministic("effective_rows", rows)
