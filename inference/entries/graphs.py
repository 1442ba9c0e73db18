"""The entries for graphs."""

from ..core.step import Family
from ..structures.graph.fitting import GraphFit, ImageFit
from ..structures.graph.shaded_fit import fit_shaded
from ..structures.graph.shaded_step import ShadedStep
from ..structures.graph.step import GraphStep
from ..structures.monotone.fitting import IsotonicFit
from ..structures.monotone.step import IsotonicStep

FAMILIES = {
    "isotonic": Family(IsotonicFit.run, IsotonicStep),
    "image_segments": Family(ImageFit.run, GraphStep),
    "image_segments/shaded": Family(fit_shaded, ShadedStep),
    "graph_sparsity": Family(GraphFit.run, GraphStep),
}
