"""Choose δ for disjunct-support regression, by what a smaller model costs in prediction."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ...diagnostics.wording import label_texts, listing
from ...models.disjunct_regression import disjunct_regression, thesis_unit
from ...models.inputs.messages import warn
from ...models.inputs.options import check_positive
from ..core.centred_rows import read_centred
from ..core.model_reader import ModelReader
from ..core.work import working
from ..structures.subset.disjunct.problem import DisjunctProblem
from ..structures.subset.disjunct.subsets import with_delta
from ..structures.subset.predictors import Predictors
from ..structures.subset.reading import read_disjunct
from .prediction_errors import Assessment, assess, assess_under_link, with_delta_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_THESIS_DELTAS = np.array([0.8, 0.5, 0.05, 0.01, 0.001])
# Under a link: from a factor of 1.5 in the odds or the rate down to 2%, by halves.
_LINKED_DELTAS = np.array([0.4, 0.2, 0.1, 0.05, 0.02])


@dataclass(frozen=True, eq=False)
class DeltaSelection:
    """The answer of `select_delta`. It prints as its table.

    Attributes
    ----------
    delta : float
        The choice, in units of y per standard deviation of a predictor.
    included : pandas.Series of bool
        The most probable subset at that δ.
    table : pandas.DataFrame
        For each δ, its most probable subset: ``structure``, ``size``, ``probability``, the expected
        ``mse`` of a regression on it alone, and that error's relative ``increase`` over model
        averaging. ``bound`` is the most that ignoring effects up to δ can add to the MSE
        (Theorem 3). Under a link there is no bound, and ``mse`` is the variance of a normal with
        the same log loss.
    averaged_mse : float
        The expected MSE of model averaging at δ = 0.
    tolerance : float
    """

    delta: float
    included: pd.Series
    table: pd.DataFrame
    averaged_mse: float
    tolerance: float

    def __repr__(self) -> str:
        shown = self.table.reset_index().to_string(
            index=False, float_format="{:.3g}".format, formatters={"increase": "{:+.1%}".format}
        )
        return f"delta = {self.delta:.4g}: {self.table.structure[self.delta]}\n\n{shown}"

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the increase in MSE at each δ beside the tolerance, and return the axes."""
        import matplotlib.pyplot as plt

        from ...diagnostics.plots.deltas import draw_deltas

        if ax is None:
            ax = plt.subplots(layout="constrained")[1]
        draw_deltas(ax, self.table, self.delta, self.tolerance)
        return ax


def select_delta(
    X: Any,
    y: Any,
    *,
    tolerance: float = 0.05,
    deltas: Sequence[float] | None = None,
    draws: int = 1000,
    random_seed: int | None = 0,
    progressbar: bool = True,
    executor: Any = None,
    **options: Any,
) -> DeltaSelection:
    """Choose the δ whose best model is the smallest that predicts nearly as well as averaging.

    Among models of one size, the largest δ wins. If no model is within the tolerance, the nearest
    is chosen, with a warning.

    Parameters
    ----------
    X : array_like of shape (n, predictors)
        Or a formula, with its table as ``y``. Dask data is read once.
    y : array_like of shape (n,)
        The response.
    tolerance : float, default 0.05
        The relative increase in expected MSE, over model averaging at δ = 0, that is acceptable.
    deltas : sequence of float, optional
        The values to try beside 0, in units of y. The default is the thesis's 0.8, 0.5, 0.05, 0.01
        and 0.001, each times sd(y) / √30. Under a link it is 0.4, 0.2, 0.1, 0.05 and 0.02.
    draws : int, default 1000
        How many subsets are drawn at each δ.
    random_seed : int or None, default 0
        The same seed gives the same answer, with or without an executor.
    progressbar : bool, default True
        Show the progress of long work, if standard error is a terminal.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Spreads the values of δ.
    **options
        For `slabwise.models.disjunct_regression`, such as ``missing``. ``likelihood`` is
        ``"normal"``, or one with a link.

    Returns
    -------
    DeltaSelection
        With the choice as ``delta``, its subset as ``included``, a ``table`` and a ``plot()``.

    See Also
    --------
    slabwise.models.disjunct_regression : The model at one δ.

    References
    ----------
    Andrade. Thesis on robust Bayesian model selection, section 3.6.2.

    Examples
    --------
    >>> import numpy as np, pandas as pd, slabwise as sw
    >>> rng = np.random.default_rng(0)
    >>> X = pd.DataFrame(rng.normal(size=(10_000, 4)), columns=list("abcd"))
    >>> y = X @ [3, 0.1, 2, 0] + rng.normal(size=10_000)
    >>> choice = sw.select_delta(X, y, draws=200)
    >>> choice.included.index[choice.included].tolist()
    ['a', 'c']
    """
    tolerance = check_positive("tolerance", tolerance, zero=True)
    if not isinstance(draws, Integral) or draws < 2:
        raise ValueError(f"draws must be a whole number of at least 2, not {draws!r}.")
    usual = "normal" if options.get("event") is None else "survival"
    if options.setdefault("likelihood", usual) in ("auto", "student"):
        raise ValueError(
            'select_delta compares squared errors or log losses, so its likelihood is "normal", or '
            "one with a link."
        )
    if any(options.get(name) is True for name in ("curves", "interactions", "memory", "skew")):
        raise ValueError("select_delta takes no bends, memory or skew. Pass a delta of your own.")
    options |= {"curves": False, "interactions": False, "memory": False}
    reader = ModelReader(disjunct_regression(X, y, delta=0, **options))
    if reader.has("predictor_grouping"):
        raise ValueError("select_delta takes no groups. Pass a delta of your own.")
    plan = _plan(reader)
    grid = np.unique([0.0, *np.ravel(plan.deltas if deltas is None else deltas).astype(float)])[
        ::-1
    ]
    problems = list(map(plan.at_delta, grid))
    seeds = np.random.SeedSequence(random_seed).spawn(len(grid))

    with working(progressbar, executor) as work:
        results = work.map(partial(plan.assess, draws), zip(problems, seeds, strict=True))
        found = []
        for delta in grid:
            work.report(f"Sampling at delta = {delta:.3g}")
            found.append(next(results))

    subsets = [plan.predictors.included(each.included) for each in found]
    names = reader.labelled(subsets[0], reader.dims("included")).to_series().index
    averaged_mse, errors = found[-1].average_error, np.array([each.subset_error for each in found])
    table = pd.DataFrame(
        {
            "structure": [listing(label_texts(names[each])) or "no predictor" for each in subsets],
            "size": [int(each.sum()) for each in subsets],
            "probability": [each.probability for each in found],
            "mse": errors,
            "increase": errors / averaged_mse - 1,
            "bound": plan.bound_at_one * grid**2,
        },
        pd.Index(grid, name="delta"),
    )
    row = _choose(table, tolerance)
    included = pd.Series(subsets[row], names, name="included")
    return DeltaSelection(float(grid[row]), included, table, averaged_mse, tolerance)


class _Plan(NamedTuple):
    """How the values of δ are assessed: by squared errors or, under a link, by log losses."""

    deltas: np.ndarray
    at_delta: Callable[[float], Any]
    assess: Callable[[int, Any], Assessment]
    predictors: Predictors
    bound_at_one: float


def _plan(reader: ModelReader) -> _Plan:
    subsets: Any = read_disjunct(reader)
    if reader.has("variance_function"):
        # δ is for a single effect, so the levels of a category part.
        terms = replace(subsets.normal.terms, bounds=np.arange(len(subsets.nothing) + 1))
        subsets = replace(subsets, normal=replace(subsets.normal, terms=terms))
        at_delta, predictors = partial(with_delta_of, subsets), subsets.normal.predictors
        return _Plan(_LINKED_DELTAS, at_delta, assess_under_link, predictors, np.nan)
    problem, (_, deviations, n_rows) = subsets.problem, read_centred(reader, "y")
    return _Plan(
        _THESIS_DELTAS * thesis_unit(float(deviations @ deviations), n_rows),
        lambda delta: problem._replace(prior=with_delta(problem.prior, delta)),
        assess,
        subsets.predictors,
        len(problem.norms) * _largest_eigenvalue(problem),
    )


def _largest_eigenvalue(problem: DisjunctProblem) -> float:
    """Return that of the predictors' correlation matrix."""
    products = problem.columns.T @ problem.columns
    return float(np.linalg.eigvalsh(products)[-1] / (problem.n_rows - 1))


def _choose(table: pd.DataFrame, tolerance: float) -> int:
    is_close = table.increase <= tolerance
    if is_close.any():
        return int(np.argmin(np.where(is_close, table["size"], np.inf)))
    warn(
        f"No model's expected MSE is within {tolerance:.1%} of model averaging, so the nearest is "
        f"chosen ({table.increase.min():+.1%}). To predict, prefer the average at delta=0."
    )
    return int(table.increase.argmin())
