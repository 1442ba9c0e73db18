"""The table of commands. Each family's module says how its commands read and build."""

from . import clusters_commands, graph_commands
from .command import Command

COMMANDS: dict[str, Command] = {
    **graph_commands.COMMANDS,
    **clusters_commands.COMMANDS,
}
