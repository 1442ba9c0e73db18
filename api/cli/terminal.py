"""Print names from the data as text, so that no escape code in one reaches the terminal."""

import re
import sys

# Control characters but the newline, and those that turn the direction of the text.
_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Spell out each control character, as Python does in a string."""
    return _CONTROLS.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def say(message: str) -> None:
    """Write one line to standard error."""
    print(f"slabwise: {printable(' '.join(message.splitlines()))}", file=sys.stderr)
