"""What the user can say about a file that leaves something in doubt."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Dialect:
    """None leaves a thing to be detected.

    ``lists_nodes`` says that cells may name nodes, so that 1b is no number with a flag, -999 no
    gap, and a node called Total no summary.
    """

    decimal: str | None = None
    na_values: Sequence[str] | None = None
    day_first: bool | None = None
    sheet: str | None = None
    lists_nodes: bool = False

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}.")
