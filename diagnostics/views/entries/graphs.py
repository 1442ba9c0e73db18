"""The entries for graphs."""

from ...migration import Migration
from ..base import View
from ..graphs import ImageView, NetworkView
from ..isotonic import IsotonicView
from ..shaded import ShadedImageView

VIEWS: dict[str, type[View]] = {
    "isotonic": IsotonicView,
    "image_segments": ImageView,
    "image_segments/shaded": ShadedImageView,
    "graph_sparsity": NetworkView,
}
#: By the stamp that a result of format 1 has.
MIGRATIONS: dict[str, Migration] = {}
