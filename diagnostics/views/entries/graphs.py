"""The entries for graphs."""

from ...migration import Migration
from ...migrations.graphs import shaded_image
from ..base import View
from ..graphs import ImageView, NetworkView
from ..isotonic import IsotonicView

VIEWS: dict[str, type[View]] = {
    "isotonic": IsotonicView,
    "image_segments": ImageView,
    "graph_sparsity": NetworkView,
}
#: By the stamp that a result of format 1 has.
MIGRATIONS: dict[str, Migration] = {"image_segments/shaded": shaded_image}
