"""Tell what a cell holds: a number in any spelling, a mark for a gap, or a word."""

import re
from functools import lru_cache
from typing import NamedTuple

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "<na>"})
WORDS = {"true": "1", "false": "0", "inf": "inf", "-inf": "-inf", "infinity": "inf"}
GAPS = "[ \u00a0\u2009\u202f'\u2019]"
_SIGN = "[-+\u2212\u2013]"


def _pattern(decimal: str, group: str) -> str:
    whole = rf"[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+|[1-9]\d{{0,2}}(?:{GAPS}\d{{3}})+|\d+"
    return rf"{_SIGN}?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?"


NUMBER = {".": re.compile(_pattern(".", ",")), ",": re.compile(_pattern(",", "."))}
# These mean a gap only among numbers. In a column of text, each could be a category.
_GAP_MARK = re.compile(
    r"[-.:*?_/#\u2010-\u2015\u2212\u2026]+|: ?[a-z]{1,3}|\.[a-z]|[(\[][a-z]{1,3}[)\]]|\\n"
    r"|#(div/0!|value!|num!|ref!|null!|name\?|nv)|n[./ ]{0,2}[adv]\.?|k\. ?a\.|-nan|nat|none"
    r"|missing|no ?data|not available|x|m{1,2}",
    re.IGNORECASE,
)
_CURRENCY = r"[A-Z]{0,2}\$|[€£¥₹₩₽₺₪₫฿]|USD|EUR|GBP|CHF|JPY|CAD|AUD|CNY|INR|SEK|NOK|DKK|PLN"
FLAG = re.compile(
    r"\s*([*†‡]+|[(\[]([A-Za-z]{1,3}|note \d+)[)\]]|\[\d+\])|\s+([bcdefinprsuz]{1,3}|[AEFPRS])"
)
# Without a space, only letters that are neither common units nor multipliers, as k and M are.
_DRESSED = re.compile(
    rf"(?P<open>\()?(?P<sign>{_SIGN})?(?:(?P<before>{_CURRENCY})\s*)?(?P<inner>\()?"
    rf"(?P<digits>{_SIGN}?[.,]?\d(?:\d|(?:[.,]|{GAPS})(?=\d))*(?:[eE][-+]?\d+)?)"
    rf"(?:\s?(?P<after>{_CURRENCY}|[%‰]))?(?P<close>\))?"
    rf"(?:(?P<flag>{FLAG.pattern}|[eprEPR])|(?P<unit>\s?°\s?[CF]?|\s?[A-Za-zµμ][A-Za-z/²³]{{0,4}}))?"
)


class Dressed(NamedTuple):
    """A number with what stands around it. ``symbol`` is a currency or a percent sign."""

    number: str
    symbol: str
    unit: str
    flag: str


def is_number(cell: str) -> bool:
    """Tell whether a cell is a bare number with either decimal mark."""
    return bool(NUMBER["."].fullmatch(cell) or NUMBER[","].fullmatch(cell)) or cell.lower() in WORDS


@lru_cache(2**12)
def is_value(cell: str) -> bool:
    """Tell whether a cell is a number, bare or as in 12%, $5, 3.1 p or 20.5 °C."""
    if is_number(cell):
        return True
    parts = undress(cell)
    return parts is not None and (not parts.unit or not parts.number.isdecimal() or "°" in cell)


def is_gap(cell: str) -> bool:
    """Tell whether a cell among numbers stands for a missing value."""
    return cell.lower() in MISSING or bool(_GAP_MARK.fullmatch(cell))


def undress(cell: str) -> Dressed | None:
    """Take a number from among its signs. Brackets are an accountant's minus."""
    match = _DRESSED.fullmatch(cell)
    if not match or bool(match["open"] or match["inner"]) != bool(match["close"]):
        return None
    number = "-" * bool(match["close"]) + (match["sign"] or "") + match["digits"]
    symbol = (match["before"] or "") + (match["after"] or "")
    if not is_number(number):
        return None
    return Dressed(number, symbol, (match["unit"] or "").strip(), match["flag"] or "")
