"""The table of commands. Each family's module says how its commands read and build."""

from . import (
    clusters_commands,
    convex_commands,
    covariance_commands,
    disjunct_commands,
    graph_commands,
    isotonic_commands,
    spiked_commands,
)
from .command import Command

_BY_FAMILY = {
    **graph_commands.COMMANDS,
    **spiked_commands.COMMANDS,
    **covariance_commands.COMMANDS,
    **convex_commands.COMMANDS,
    **clusters_commands.COMMANDS,
    **disjunct_commands.COMMANDS,
    **isotonic_commands.COMMANDS,
}
# The order of the README, which --help follows.
_ORDER = (
    *("change-points", "isotonic", "image-segments", "graph-sparsity", "sparse-regression"),
    *("disjunct-regression", "clustering", "biclustering", "convex-biclustering", "product-graph"),
    *("variable-clustering", "spiked-laplacian"),
)
COMMANDS: dict[str, Command] = {
    name: _BY_FAMILY[name] for name in sorted(_BY_FAMILY, key=_ORDER.index)
}
