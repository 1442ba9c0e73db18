"""Find the numbers, such as -999, that stand for a missing value."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .notices import quote_some, remark, tell_of_guess

_NINES = [10.0**whole - 10.0**-places for whole in range(2, 10) for places in range(4)]
_FILL_VALUES = [32767, 32768, 1e20, 1e30, 1e36, 9.96921e36, 3.4028235e38]
_CODES = np.sort([9.99, *_NINES, 6999, 7999, 8888, 888, *_FILL_VALUES])
# Data comes this near to a short code by chance, so it takes more values to stand out from.
_LONG_CODE, _ENOUGH_VALUES = 888, 8
_IN_FLOAT32 = 1.2e-7


def without_sentinels(table: pd.DataFrame, given: Sequence[str] | None) -> pd.DataFrame:
    """Make the given numbers missing or, if none are given, the codes that stand out."""
    places = [at for at, dtype in enumerate(table.dtypes) if dtype.kind in "iuf"]
    values = table.iloc[:, places].to_numpy(float, na_value=np.nan)
    is_code = _find_codes(values, given, table.columns[places])
    for at in np.flatnonzero(is_code.any(axis=0)):
        table.isetitem(places[at], np.where(is_code[:, at], np.nan, values[:, at]))
    return table


def array_without_sentinels(array: np.ndarray, given: Sequence[str] | None) -> np.ndarray:
    """Do so for an array, whose values share one scale."""
    if array.dtype.kind not in "iuf":
        return array
    is_code = _find_codes(array.reshape(-1, 1), given, None).reshape(array.shape)
    return np.where(is_code, np.nan, array) if is_code.any() else array


def _find_codes(values: np.ndarray, given: Sequence[str] | None, names: Any) -> np.ndarray:
    is_code = np.zeros(values.shape, bool)
    if given is not None:
        for code in pd.to_numeric(pd.Series(given, dtype=object), errors="coerce").dropna():
            is_code |= np.isclose(values, code, rtol=_IN_FLOAT32, atol=0)
        if given:
            remark(f"{quote_some(given)} read as missing")
        return is_code
    if not values.size:
        return is_code
    ends = np.array([np.fmin.reduce(values), np.fmax.reduce(values)], float)
    sure: dict[float, list[int]] = {}
    doubtful: dict[float, list[int]] = {}
    suspects = np.flatnonzero(_are_codes(ends).any(axis=0))
    for at in suspects:
        for code, is_sure in _standing_out(values[:, at]):
            (sure if is_sure else doubtful).setdefault(code, []).append(int(at))
    for code in sure:
        # What is a code in one column is one at the far end of the others too.
        columns = sorted({*sure[code], *np.flatnonzero((ends == code).any(axis=0))})
        is_code[:, columns] |= values[:, columns] == code
        tell_of_guess(
            f"{_where(code, names, columns)} is likely a mark for a missing value, and was read as "
            "one. If it is a measurement, pass na_values=[]."
        )
    for code in doubtful.keys() - sure.keys():
        tell_of_guess(
            f"{_where(code, names, doubtful[code])} may be a mark for a missing value, but was "
            f"read as a number. If it is one, pass na_values=[{code:.7g}]."
        )
    return is_code


def _are_codes(values: np.ndarray) -> np.ndarray:
    sizes = np.abs(values.astype(float))
    nearest = _CODES[np.searchsorted(_CODES, sizes * (1 - _IN_FLOAT32)).clip(max=len(_CODES) - 1)]
    return np.abs(sizes - nearest) <= _IN_FLOAT32 * nearest


def _standing_out(column: np.ndarray) -> list[tuple[float, bool]]:
    """Return the codes that lie far from the other values, and whether each is beyond doubt."""
    distinct = np.unique(column[np.isfinite(column)]).astype(float)
    is_code = _are_codes(distinct)
    rest = distinct[~is_code]
    if not len(rest):
        return [(code, False) for code in distinct if code <= -_LONG_CODE]
    found, spread = [], np.ptp(rest)
    for code in distinct[is_code]:
        distance, is_long = max(rest[0] - code, code - rest[-1]), abs(code) >= _LONG_CODE
        has_enough = len(rest) >= (3 if is_long else _ENOUGH_VALUES)
        if code < 0 and (distance > spread or (rest[0] >= 0 and code < -10)):
            if is_long or has_enough:
                found.append((code, has_enough))
        elif is_long and distance > spread / 2:
            found.append((code, has_enough and distance > 5 * spread))
        elif has_enough and distance > 2 * spread:
            found.append((code, False))
    return found


def _where(code: float, names: Any, columns: list[int]) -> str:
    return f"{code:.7g}" + ("" if names is None else f" in column {quote_some(names[columns])}")
