"""The table of commands. Each family's module says how its commands read and build."""

from . import covariance_commands, graph_commands
from .command import Command

COMMANDS: dict[str, Command] = {
    **graph_commands.COMMANDS,
    **covariance_commands.COMMANDS,
}
