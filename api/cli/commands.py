"""The table of commands. Each family's module says how its commands read and build."""

from . import graph_commands, spiked_commands
from .command import Command

COMMANDS: dict[str, Command] = {
    **graph_commands.COMMANDS,
    **spiked_commands.COMMANDS,
}
