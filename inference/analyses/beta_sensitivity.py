"""How the groups of variables change with the tolerance β."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from ...diagnostics.views import view_of
from ...models.group_forms import FORMS, THESIS
from ...models.inputs.options import check_positive
from ...models.variable_clustering import default_beta
from ..core.model_reader import ModelReader
from ..fitting import fit

_MULTIPLES = np.array([0, 0.25, 0.5, 1, 2, 4])


def vary_beta(model: pm.Model | None = None, betas: Any = None, **options: Any) -> pd.DataFrame:
    """Fit a variable clustering at several values of β.

    β is a tolerance, so the evidence cannot choose it. Groups that persist over a range of β do
    not depend on that choice. β belongs to the thesis's model, so its rivals are left out.

    Parameters
    ----------
    model : pymc.Model, optional
        From `slabwise.models.variable_clustering`. It is left unchanged.
    betas : array_like, optional
        The default is 0, 1/4, 1/2, 1, 2 and 4 times the model's β, or the default β if that is 0.
    **options
        For `slabwise.fit`.

    Returns
    -------
    pandas.DataFrame
        For each β, the best partition: ``structure`` in words, its ``size``, ``probability`` and
        ``log_evidence``, and its ``labels`` in the order of the variables.

    See Also
    --------
    slabwise.models.variable_clustering : The model, and the meaning of β.

    Examples
    --------
    >>> import slabwise as sw
    >>> correlation = [[1, 0.6, 0.03], [0.6, 1, 0.03], [0.03, 0.03, 1]]
    >>> model = sw.models.variable_clustering(covariance=correlation, n=100_000)
    >>> sw.vary_beta(model, [0, 0.01]).structure.tolist()
    ['one group', '0, 1 | 2']
    """
    reader = ModelReader(model)
    if reader.builder != "variable_clustering":
        raise ValueError(f"vary_beta needs a variable_clustering model, not {reader.builder}.")
    if betas is None:
        betas = _MULTIPLES * (float(reader.data("beta")) or default_beta(len(reader.data("scale"))))
    values = sorted({check_positive("betas", beta, zero=True) for beta in np.ravel(betas).tolist()})
    if not values:
        raise ValueError("betas is empty.")
    rows, copy = [], reader.model.copy()
    if reader.is_data("form_prior"):
        copy.set_data("form_prior", np.eye(len(FORMS))[THESIS])
    for beta in values:
        copy.set_data("beta", beta)
        view = view_of(fit(copy, **options))
        best, labels = view.group("candidates").isel(candidate=0), view.best_labels()
        scores = {name: best[name].item() for name in ("size", "probability", "log_evidence")}
        rows.append(
            {"structure": view.describe(labels), **scores, "labels": tuple(labels.tolist())}
        )
    return pd.DataFrame(rows, pd.Index(values, name="beta"))
