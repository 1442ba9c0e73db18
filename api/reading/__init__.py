"""The one reader of files. It never runs code, and never guesses in silence."""

from .files import read_data, read_edges, read_table

__all__ = ["read_data", "read_edges", "read_table"]
