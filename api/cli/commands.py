"""The table of commands. Each family's module says how its commands read and build."""

from . import convex_commands, graph_commands
from .command import Command

COMMANDS: dict[str, Command] = {
    **graph_commands.COMMANDS,
    **convex_commands.COMMANDS,
}
