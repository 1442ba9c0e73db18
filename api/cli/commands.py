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

COMMANDS: dict[str, Command] = {
    **graph_commands.COMMANDS,
    **spiked_commands.COMMANDS,
    **covariance_commands.COMMANDS,
    **convex_commands.COMMANDS,
    **clusters_commands.COMMANDS,
    **disjunct_commands.COMMANDS,
    **isotonic_commands.COMMANDS,
}
