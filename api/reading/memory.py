"""Refuse a file that cannot be read within the memory, before the memory is taken."""

# Asking for the limit imports PyMC, which a small file should not have to wait for.
_ALWAYS_FITS = 100e6
# A cell and a line of text become Python objects. Measured on tall and on wide tables.
BYTES_PER_CELL, _BYTES_PER_LINE, _COPIES_OF_TEXT = 100, 350, 4


def require_room(n_bytes: float, what: str = "it") -> None:
    """Raise if this much more cannot be held."""
    if n_bytes > _ALWAYS_FITS:
        from ..models.inputs.limits import address_space_in_use, require_memory

        require_memory(
            n_bytes + address_space_in_use(), what, "Give a part of it, or raise the limit."
        )


def cost_of_text(text: bytes) -> int:
    """Estimate the bytes that reading this much of a delimited file takes at its peak."""
    n_lines = max(text.count(b"\n"), text.count(b"\r"))
    n_marks = max(text.count(mark) for mark in (b",", b";", b"\t", b"|"))
    n_cells = n_marks + n_lines if n_marks >= max(n_lines, 1) else len(text.split())
    return _COPIES_OF_TEXT * len(text) + BYTES_PER_CELL * n_cells + _BYTES_PER_LINE * n_lines
