"""How large each effect is."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .credible import check_level
from .views import view_of
from .views.regression import RegressionView
from .views.terms import TermView

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS, _PANELS_ACROSS = 12, 3


def coefficients(result: Any, *, level: float = 0.9, var_name: str | None = None) -> pd.DataFrame:
    """Return each coefficient with its credible interval, averaged over structures.

    An effect that is in doubt is often exactly 0, so its mean is small and its interval reaches 0.

    Parameters
    ----------
    result : arviz.InferenceData or xarray.DataTree
        A fit or draws of a regression, of a model with covariates, or of ``terms.effects``.
    level : float, default 0.9
        The probability that a coefficient lies from ``lower`` to ``upper``.
    var_name : str, optional
        Which term, in a model of your own that has several.

    Returns
    -------
    pandas.DataFrame
        A row for each coefficient, in your units: the ``probability`` that it has an effect, its
        ``mean``, ``lower`` and ``upper``. Under a link, ``ratio``, ``ratio_lower`` and
        ``ratio_upper`` are their exponentials: what one unit multiplies the odds or the rate by.

    See Also
    --------
    inclusion_probabilities : One probability for each predictor.

    Examples
    --------
    >>> import numpy as np, pandas as pd, slabwise as sw
    >>> rng = np.random.default_rng(0)
    >>> X = pd.DataFrame(rng.normal(size=(400, 3)), columns=list("abc"))
    >>> fit = sw.fit(sw.models.sparse_regression(X, 2 * X.b + rng.normal(size=400)))
    >>> sw.diagnostics.coefficients(fit).loc["b"].round(1).tolist()
    [1.0, 2.0, 1.9, 2.1]
    """
    return view_of(result, var_name).coefficients(check_level(level))


def plot_effects(result: Any) -> "Figure":
    """Draw the effect of each predictor in a regression's best model, with its 90% band.

    The other predictors are held at their means. Of many, the 12 most probable are drawn.

    Parameters
    ----------
    result : arviz.InferenceData or xarray.DataTree
        A fit or draws of a regression.

    Returns
    -------
    matplotlib.figure.Figure

    See Also
    --------
    coefficients : The average slopes.

    Examples
    --------
    >>> import numpy as np, pandas as pd, slabwise as sw
    >>> rng = np.random.default_rng(0)
    >>> X = pd.DataFrame(rng.normal(size=(200, 3)), columns=list("abc"))
    >>> fit = sw.fit(sw.models.sparse_regression(X, X.b**2 + rng.normal(size=200)))
    >>> sw.diagnostics.plot_effects(fit).axes[0].get_xlabel()
    'b'
    """
    import matplotlib.pyplot as plt

    from .plots.effects import draw_effect

    view = view_of(result)
    if not isinstance(view, RegressionView) or isinstance(view, TermView):
        raise ValueError(f"Only a regression has effects to draw, and this is of {view.builder}.")
    order = np.argsort(-view.inclusion().values, kind="stable")
    shown = order[view.best_labels()[order] != 0][:_MOST_PANELS]
    if not len(shown):
        raise ValueError("The best model has no predictor, so there is no effect to draw.")
    down, across = -(-len(shown) // _PANELS_ACROSS), min(len(shown), _PANELS_ACROSS)
    figure, first = plt.figure(figsize=(3.2 * across, 2.8 * down), layout="constrained"), None
    for place, predictor in enumerate(shown, 1):
        ax, (values, rows) = (
            figure.add_subplot(down, across, place, sharey=first),
            view.rows_along(predictor),
        )
        draw_effect(ax, view.predictors[predictor], values, view.links(rows))
        first = first or ax
    figure.supylabel(view.scale_name)
    return figure
