"""The answer in words, for a terminal and for a notebook."""

from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from .convergence import check_of
from .noise import assumptions_in_words
from .views import View, view_of
from .wording import listing

_STRUCTURES_SHOWN, _LEAST_SHOWN = 5, 0.001
# Sizes are listed until they hold this much.
_SIZES_HOLD = 0.9


@dataclass(frozen=True, eq=False)
class Summary:
    """What `summary` returns. It prints as text, and shows as HTML in a notebook.

    Attributes
    ----------
    answer, certainty, assumptions : tuple of str
        The lines that say what was found, how sure that is, and what else was weighed.
    structures : pandas.DataFrame
        The most probable ones: each ``structure`` and its ``probability``.
    verdict : tuple of str
        Those that say whether the computation settled, and whether the model suits the data.
    """

    answer: tuple[str, ...]
    certainty: tuple[str, ...]
    structures: pd.DataFrame
    assumptions: tuple[str, ...]
    verdict: tuple[str, ...]

    def __repr__(self) -> str:
        sections = self._sections().items()
        return "\n".join(line for section in sections for line in _under(*section))

    def _repr_html_(self) -> str:
        return "".join(
            f"<h4>{title}</h4>" * bool(title) + "".join(map(_as_html, lines))
            for title, lines in self._sections().items()
        )

    def _sections(self) -> dict[str, list[str]]:
        rows = self.structures.itertuples()
        table = [f"  {row.probability:.3f}  {row.structure}" for row in rows]
        sections = {
            "": list(self.answer),
            "How sure": [*self.certainty, *table],
            "Assumed": list(self.assumptions),
            "Check": list(self.verdict),
        }
        return {title: lines for title, lines in sections.items() if lines}


def summary(result: Any, *, var_name: str | None = None) -> Summary:
    """Say what was found, how sure it is, what was assumed, and whether the model suits the data.

    Parameters
    ----------
    result : arviz.InferenceData or xarray.DataTree
        A fit or draws, of a builder's model or of a term in your own.
    var_name : str, optional
        Which term, in a model of your own that has several.

    Returns
    -------
    Summary

    See Also
    --------
    slabwise.diagnostics.model_probabilities : All the structures, as a table.
    slabwise.diagnostics.plot_structure : The picture.

    Examples
    --------
    >>> import slabwise as sw
    >>> fit = sw.fit(sw.models.change_points(sw.load_example("nile")["flow"]))
    >>> print(sw.summary(fit))  # doctest: +ELLIPSIS
    The level drops from 1899...
    """
    view = view_of(result, var_name)
    structures, certainty = pd.DataFrame(columns=["structure", "probability"]), []
    if view.has_structure:
        shown = np.flatnonzero(view.probabilities[:_STRUCTURES_SHOWN] >= _LEAST_SHOWN)
        names = [view.descriptions[rank] for rank in shown]
        structures = pd.DataFrame({"structure": names, "probability": view.probabilities[shown]})
        certainty = _sizes_in_words(view)
        if names:
            certainty.append(f"Most probable structures ({view.basis}):")
        elif view.probabilities[0] < _LEAST_SHOWN:
            certainty.append(f"Each structure found has a probability under {_LEAST_SHOWN}.")
    assumed, check = assumptions_in_words(view.departures()), check_of(view)
    verdict = check.messages if check.misfits else (*check.messages, view.without_misfits())
    return Summary(tuple(view.headline()), tuple(certainty), structures, assumed, verdict)


def _sizes_in_words(view: View) -> list[str]:
    """Tell of the likeliest sizes, unless there is one for each of several graphs."""
    chances = view.size_probabilities()
    if chances.ndim > 1 or chances.isnull().any():
        return []
    noun, offset = view.counted
    ranked = chances.to_series().sort_values(ascending=False).rename(lambda size: size - offset)
    likely = ranked.iloc[: np.searchsorted(ranked.cumsum(), _SIZES_HOLD) + 1]
    if len(likely) > _STRUCTURES_SHOWN:
        span = f"{likely.index.min():,} to {likely.index.max():,}"
        held = ranked.sort_index().loc[likely.index.min() : likely.index.max()].sum()
        mode = f"most likely {likely.index[0]:,} ({view.told(likely.iloc[0])})"
        return [f"The number of {noun} is {span} (probability {view.told(held)}), and {mode}."]
    told = [f"{size:,} (probability {view.told(p)})" for size, p in likely.iloc[:1].items()]
    told += [f"{size:,} ({view.told(p)})" for size, p in likely.iloc[1:].items()]
    return [f"The number of {noun} is {listing(told, 'or')}."]


def _under(title: str, lines: list[str]) -> list[str]:
    return [f"{title}:", *(f"  {line}" for line in lines)] if title else lines


def _as_html(line: str) -> str:
    """Keep the columns of an indented line, which is the row of a table."""
    font = ";font-family:monospace" * line.startswith(" ")
    return f'<div style="white-space:pre-wrap{font}">{escape(line)}</div>'
