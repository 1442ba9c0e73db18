"""Sets of predictors, or of positions, that each hold one effect or one change."""

from numbers import Real
from typing import Any

import pandas as pd

from .views import view_of


def credible_sets(result: Any, *, level: float = 0.95, var_name: str | None = None) -> pd.DataFrame:
    """Return small sets of predictors, or of positions, that each hold an effect or a change.

    Predictors that can stand in for one another share their probability, so that none of them
    looks sure. Their set does. An effect too doubtful to reach ``level`` has no set.

    Parameters
    ----------
    result : arviz.InferenceData or xarray.DataTree
        A fit or draws.
    level : float, default 0.95
        The least probability of a set.
    var_name : str, optional
        Which term, in a model of your own that has several.

    Returns
    -------
    pandas.DataFrame
        A row for each set: its ``members``, a list of labels, and the ``probability`` that at least
        one of them has an effect, or is a change.

    See Also
    --------
    inclusion_probabilities : The probability of each predictor, or position, on its own.

    Examples
    --------
    >>> import numpy as np, pandas as pd, slabwise as sw
    >>> rng = np.random.default_rng(0)
    >>> X = pd.DataFrame(rng.normal(size=(80, 4)), columns=list("abcd"))
    >>> X["twin of b"] = X.b + 0.01 * rng.normal(size=80)
    >>> fit = sw.fit(sw.models.sparse_regression(X, X.b - X.d + rng.normal(size=80)))
    >>> sw.diagnostics.credible_sets(fit).members.map(sorted).tolist()
    [['d'], ['b', 'twin of b']]
    """
    sets = view_of(result, var_name).credible_sets(check_level(level))
    return pd.DataFrame(sets, columns=["members", "probability"]).astype({"probability": float})


def changes(result: Any, *, level: float = 0.9, var_name: str | None = None) -> pd.DataFrame:
    """Say what changed at each change of a series' best structure, by how much, and when.

    Parameters
    ----------
    result : arviz.InferenceData or xarray.DataTree
        Of ``change_points`` or ``isotonic``.
    level : float, default 0.9
        The share of a change's probability that the intervals of its date and of its size hold.
    var_name : str, optional
        Which term, in a model of your own that has several.

    Returns
    -------
    pandas.DataFrame
        A row for each thing that changed, on the first point after the change. ``what`` is
        ``"level"``, ``"slope"``, ``"variance"`` or ``"rate"``, with its values ``before`` and
        ``after``, and its ``channel`` if there are several. A slope is per usual step between rows.
        ``probability`` is that of a change from ``earliest`` to ``latest``. The ``size`` lies from
        ``lower`` to ``upper``, and its ``measure`` is a difference or, for a variance or a rate, a
        ratio or an odds ratio. Under a link, a slope is on the link's scale.

    See Also
    --------
    credible_sets : The fewest positions, adjacent or not, that hold each change.

    Examples
    --------
    >>> import slabwise as sw
    >>> fit = sw.fit(sw.models.change_points(sw.load_example("nile")["flow"]))
    >>> sw.diagnostics.changes(fit).loc[1899, "what"]
    'level'
    """
    return view_of(result, var_name).changes(check_level(level))


def check_level(level: Any) -> float:
    """Return the probability that an interval or a set is to hold."""
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise ValueError(f"level must be a probability between 0 and 1, not {level!r}.")
    return float(level)
