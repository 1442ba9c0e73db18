"""Write a file, and see what the command line would hand to a builder, without fitting."""

import shlex
import warnings
from types import SimpleNamespace
from unittest.mock import patch

import slabwise as sw
from slabwise.cli import _parser
from slabwise.cli.advice import in_flags
from slabwise.cli.commands import COMMANDS
from slabwise.reading.notices import keeping_account


def write(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def handed_over(line, path, content=None):
    """Return the builder's arguments, by group under --by, and all that the user is told."""
    if content is not None:
        write(path, content)
    name, *flags = shlex.split(line)
    options = _parser().parse_args([name, str(path), *flags])
    with (
        patch.object(sw.models, name.replace("-", "_"), lambda *given, **named: (*given, named)),
        warnings.catch_warnings(record=True) as caught,
        keeping_account() as account,
    ):
        warnings.simplefilter("always", UserWarning)
        built = COMMANDS[name].build(options)
    warned = " ".join(in_flags(str(each.message), options) for each in caught)
    first = {key: each[0] for key, each in built.items()} if isinstance(built, dict) else built[0]
    return SimpleNamespace(data=first, built=built, warned=warned, told=f"{account} {warned}")
