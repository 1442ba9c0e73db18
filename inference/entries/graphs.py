"""The entries for graphs."""

from ..core.step import Family
from ..structures.graph.fitting import NetworkFit
from ..structures.graph.step import NetworkStep
from ..structures.monotone.fitting import IsotonicFit
from ..structures.monotone.step import IsotonicStep
from ..structures.shading.fitting import fit_image
from ..structures.shading.step import ImageStep

FAMILIES = {
    "isotonic": Family(IsotonicFit.run, IsotonicStep),
    "image_segments": Family(fit_image, ImageStep),
    "graph_sparsity": Family(NetworkFit.run, NetworkStep),
}
