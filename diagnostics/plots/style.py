"""What the pictures have in common."""

from collections.abc import Iterable

DATA_COLOR = "0.55"
FIT_COLOR = "C0"
ACCENT_COLOR = "C3"


def plain(text: object) -> str:
    """Keep a name from the data as text: Matplotlib would read a dollar sign as maths."""
    return str(text).replace("$", r"\$")


def legend_label(name: str) -> str:
    """Keep a name in the legend: Matplotlib leaves out one that starts with an underscore."""
    return f" {name}" if name.startswith("_") else name


def plain_all(texts: Iterable[object], width: int = 48) -> list[str]:
    """Make tick labels of names from the data, and shorten the long ones."""
    written = (str(text) for text in texts)
    return [
        plain(text if len(text) <= width else f"{text[: width - 13]}...{text[-10:]}")
        for text in written
    ]
