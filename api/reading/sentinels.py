"""Find the numbers, such as -999, that stand for a missing value."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .notices import quote_some, remark, tell_of_guess

_NINES = [10.0**whole - 10.0**-places for whole in range(2, 10) for places in range(4)]
_FILL_VALUES = [32767, 32768, 1e20, 1e30, 1e36, 9.96921e36, 3.4028235e38]
_CODES = np.sort([9.99, *_NINES, 6999, 7999, 8888, 888, *_FILL_VALUES])
# Data comes near to a short code by chance, so it takes more values to stand out from.
_LONG_CODE, _ENOUGH_VALUES = 888, 8
_IN_FLOAT32 = 1.2e-7


def without_sentinels(data: Any, given: Sequence[str] | None) -> Any:
    """Make the given numbers missing or, if none are given, the codes that can be no values.

    Each column of a table has a scale of its own, and an array has one.
    """
    if given:
        remark(f"{quote_some(given)} read as missing")
    found = defaultdict(list)

    def masked(values: np.ndarray, name: Any) -> Any:
        codes = _standing_out(values) if given is None else []
        for code, is_sure in codes:
            found[code, is_sure].append(name)
        missing = [*marks, *(code for code, is_sure in codes if is_sure)]
        is_code = np.any([np.isclose(values, code, _IN_FLOAT32, 0) for code in missing], axis=0)
        return np.where(is_code, np.nan, values) if is_code.any() else values

    marks = pd.to_numeric(pd.Series(given or [], dtype=object), errors="coerce").dropna()
    if isinstance(data, np.ndarray):
        data = masked(data, None) if data.dtype.kind in "iuf" else data
    else:
        for at, (name, column) in enumerate(list(data.items())):
            if column.dtype.kind in "iuf":
                values = column.to_numpy()
                if (without := masked(values, name)) is not values:
                    data.isetitem(at, without)
    for (code, is_sure), columns in found.items():
        where = "" if columns == [None] else f" in column {quote_some(columns)}"
        tell_of_guess(
            f"{code:.7g}{where} is likely a mark for a missing value, and was read as one. If it "
            "is a measurement, pass na_values=[]."
            if is_sure
            else f"{code:.7g}{where} may be a mark for a missing value, but was read as a number. "
            f"If it is one, pass na_values=[{code:.7g}]."
        )
    return data


def _are_codes(values: np.ndarray) -> np.ndarray:
    sizes = np.abs(values)
    nearest = _CODES[np.searchsorted(_CODES, sizes * (1 - _IN_FLOAT32)).clip(max=len(_CODES) - 1)]
    return np.abs(sizes - nearest) <= _IN_FLOAT32 * nearest


def _standing_out(column: np.ndarray) -> list[tuple[float, bool]]:
    """Return the codes that lie apart, and whether each is negative where no value is."""
    ends = [extreme.reduce(column, None) for extreme in (np.fmin, np.fmax) if column.size]
    if not _are_codes(np.array(ends, float)).any():
        return []
    distinct = np.unique(column[np.isfinite(column)]).astype(float)
    codes, rest = distinct[_are_codes(distinct)], distinct[~_are_codes(distinct)]
    if not len(rest):
        return [(code, False) for code in codes if code <= -_LONG_CODE]
    found = []
    for code in codes:
        distance, is_long = max(rest[0] - code, code - rest[-1]), abs(code) >= _LONG_CODE
        is_far = distance > np.ptp(rest) * (0.5 if is_long else 1 if code < 0 else 2)
        is_telling = is_long or len(rest) >= _ENOUGH_VALUES
        if code < 0 <= rest[0] and (code < -10 or (is_far and is_telling)):
            found.append((code, True))
        elif is_far and is_telling:
            found.append((code, False))
    return found
