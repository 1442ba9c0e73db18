"""Tell of a guess, and keep account of what was read and what was left out."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field


@dataclass
class Account:
    """The phrases of the one line in which the command line says what it read."""

    used: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        left_out = [f"left out {', '.join(dict.fromkeys(self.left_out))}"] if self.left_out else []
        return "; ".join(dict.fromkeys([*self.used, *self.remarks, *left_out]))


_ACCOUNT: ContextVar[Account | None] = ContextVar("account", default=None)


@contextmanager
def keeping_account() -> Iterator[Account]:
    """Gather the notices that are no guesses, in place of warnings."""
    account = Account()
    token = _ACCOUNT.set(account)
    try:
        yield account
    finally:
        _ACCOUNT.reset(token)


def tell_of_guess(message: str) -> None:
    """Warn that the file could be read another way."""
    warnings.warn(message, UserWarning, stacklevel=2)


def tell_of_omission(what: str, *, is_data: bool = True) -> None:
    """Note what was left out. Where no account is kept, only a loss of data is worth a warning."""
    if account := _ACCOUNT.get():
        account.left_out.append(what)
    elif is_data:
        tell_of_guess(f"Left out {what}.")


def tell_of_use(what: str) -> None:
    """Note what goes into the model."""
    if account := _ACCOUNT.get():
        account.used.append(what)


def remark(what: str) -> None:
    """Note something that was done to the data, and is not in doubt."""
    if account := _ACCOUNT.get():
        account.remarks.append(what)


def quote_some(names: Iterable[object], most: int = 5) -> str:
    """List the first few names, shortened, and count the rest."""
    texts = [str(name) for name in names]
    shown = [repr(text if len(text) <= 60 else f"{text[:57]}...") for text in texts[:most]]
    return ", ".join(shown) + (f" and {len(texts) - most:,} more" if len(texts) > most else "")
