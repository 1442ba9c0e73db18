"""Turn a formula and its table into predictors and a response."""

import ast
import json
import operator
import re
from collections.abc import Collection
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .messages import name_some
from .tables import as_frame, is_dask

# A saved result holds its formula, so only these are ever called, and no code is run.
_CALLS: dict[str, Any] = {
    **{name: getattr(np, name) for name in "log log2 log10 log1p exp sqrt abs sin cos".split()},  # noqa: SIM905
    "I": lambda values: values,
    "C": lambda values: values.astype("category"),
}
_OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: np.power,
}
_GROUPING = re.compile(r"\(\s*1\s*\|\s*(`[^`]+`|\w+)\s*\)")


class Formulated(NamedTuple):
    """``groupings`` name the columns of X in ``(1 | name)``. `predictors_of` takes ``recipe``."""

    X: pd.DataFrame
    y: Any
    groupings: list[str]
    recipe: str


def read_formula(formula: str, table: Any, taken: Collection[str] = ()) -> Formulated:
    """Evaluate one such as ``"y ~ a * b + (1 | site)"``. A dot leaves out the ``taken`` columns."""
    # Few programs have a formula, and the import is slow.
    from formulaic import Formula  # type: ignore[import-untyped]
    from formulaic.errors import FormulaicError  # type: ignore[import-untyped]

    frame, groupings = _named_columns(table), _GROUPING.findall(formula)
    names = [each.strip("`") for each in groupings]
    available = {
        "__formulaic_variables_available__": [e for e in frame if e not in {*names, *taken}]
    }
    try:
        parsed: Any = Formula(
            _GROUPING.sub(r"C(\1)", formula), _context=available, _ordering="none"
        )
        responses, terms = (
            [[_quoted(factor) for factor in term.factors] for term in side]
            for side in (parsed.lhs, parsed.rhs)
        )
    except (FormulaicError, AttributeError, SyntaxError) as error:
        raise ValueError(
            f'{formula!r} is no formula like "y ~ a * b + log(c) + (1 | site)". Of random effects, '
            "only such intercepts are known."
        ) from error
    if ["1"] not in terms or len(terms) < 2:
        raise ValueError(f"{formula!r} must have predictors, and keep the intercept.")
    recipe = json.dumps([e for term in terms if term != ["1"] for e in _columns_of(term, frame)])
    y = pd.DataFrame({_name(each): _evaluate(each, frame) for term in responses for each in term})
    return Formulated(predictors_of(recipe, frame), y.squeeze(axis=1), names, recipe)


def predictors_of(recipe: str, table: Any) -> pd.DataFrame:
    """Compute each predictor: a product of numbers and of levels, or a crossing of categories."""
    frame, columns = _named_columns(table), {}
    for factors in json.loads(recipe):
        name = ":".join(_name(e) + ("" if level is None else f"={level}") for e, level in factors)
        parts = [_at_level(_evaluate(each, frame), level) for each, level in factors]
        if name in columns:
            raise ValueError(f"The formula has {name!r} twice, in different roles.")
        columns[name] = parts[0]
        for part in parts[1:]:
            if _is_category(part):
                columns[name] = _texts(columns[name]) + ":" + _texts(part)
            else:
                columns[name] = columns[name] * part
    return pd.DataFrame(columns)


def column_of(table: Any, name: str) -> pd.Series:
    """Return a column of a formula's table."""
    return _evaluate(f"`{name}`", _named_columns(table))


def _columns_of(term: list[str], frame: pd.DataFrame) -> list[Any]:
    """Beside a number, each level of a category has a slope of its own."""
    values = [_evaluate(each, frame) for each in term]
    is_split = not all(map(_is_category, values))
    levels = [
        sorted(_texts(e).dropna().unique()) if is_split and _is_category(e) else [None]
        for e in values
    ]
    return [list(zip(term, each, strict=True)) for each in product(*levels)]


def _evaluate(expression: str, frame: pd.DataFrame) -> pd.Series:
    quoted = re.findall("`([^`]*)`", expression)
    aliases = {f"_quoted_{place}": name for place, name in enumerate(quoted)}
    places = iter(aliases)

    def value(node: ast.AST) -> Any:
        match node:
            case ast.Name(name) if aliases.get(name, name) in frame:
                return frame[aliases.get(name, name)]
            case ast.Name(name):
                raise ValueError(f"The table lacks the column {aliases.get(name, name)!r}.")
            case ast.Constant(int() | float() as number):
                return float(number)
            case ast.UnaryOp(ast.USub(), operand):
                return -value(operand)
            case ast.BinOp(left, kind, right) if type(kind) in _OPERATORS:
                return _OPERATORS[type(kind)](value(left), value(right))
            case ast.Call(call, [argument], []) if ast.unparse(call).removeprefix("np.") in _CALLS:
                return _CALLS[ast.unparse(call).removeprefix("np.")](value(argument))
        raise ValueError(
            f"A formula cannot compute {expression!r}. It knows arithmetic and "
            f"{name_some(list(_CALLS), 20)}. Add the values to the table as a column."
        )

    tree = ast.parse(re.sub("`[^`]*`", lambda _: next(places), expression), mode="eval")
    try:
        with np.errstate(invalid="raise", divide="raise"):
            return pd.Series(value(tree.body), frame.index)
    except (FloatingPointError, TypeError) as error:
        raise ValueError(f"{expression!r} is not defined for every row of the table.") from error


def _named_columns(table: Any) -> pd.DataFrame:
    if is_dask(table):
        raise ValueError("A formula needs a table in memory. Pass Dask data as X and y.")
    return as_frame(table, "The formula's table", min_rows=1)[0].rename(columns=str)


def _quoted(factor: Any) -> str:
    return f"`{factor.expr}`" if factor.eval_method.value == "lookup" else str(factor.expr)


def _name(expression: str) -> str:
    return re.sub(r"^C\((.*)\)$", r"\1", expression).replace("`", "")


def _is_category(values: pd.Series) -> bool:
    return not pd.api.types.is_numeric_dtype(values)


def _texts(values: pd.Series) -> pd.Series:
    return values.astype(object).map(str).where(values.notna())


def _at_level(values: pd.Series, level: str | None) -> pd.Series:
    return (
        values if level is None else (_texts(values) == level).astype(float).where(values.notna())
    )
