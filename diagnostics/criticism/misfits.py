"""What a check of the model finds."""

from typing import NamedTuple


class Misfit(NamedTuple):
    """One way in which the data contradict the model. ``message`` also says what to try."""

    name: str
    is_gross: bool
    message: str
