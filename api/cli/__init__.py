"""The command line: a thin shell over a builder, `fit` and the diagnostics.

Nothing heavy is imported until the arguments have been understood.
"""

import argparse
import atexit
import gc
import io
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from .. import __version__
from ..examples import EXAMPLES
from .advice import in_flags
from .commands import COMMANDS
from .terminal import say

_BAD_INPUT, _INTERRUPTED = 2, 130
_WARM_UP = "warm-up"


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status."""
    options = _parser().parse_args(arguments)
    if options.model == _WARM_UP:
        return _warm_up(options.names)
    if arguments is None:
        _collect_garbage_rarely()
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal cannot show must not cost the answer.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        _check_outputs(options)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            warnings.simplefilter("default", UserWarning)
            from .running import run

            run(COMMANDS[options.model], options)
    except (ValueError, TypeError, OSError, ModuleNotFoundError) as error:
        say(f"error: {in_flags(str(error), options)}")
        return _BAD_INPUT
    except MemoryError as error:
        # The traceback holds on to all that filled the memory.
        error.__traceback__ = None
        say(f"error: {_out_of_memory()}")
        return _BAD_INPUT
    except KeyboardInterrupt:
        return _INTERRUPTED
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        say(f"warning: {in_flags(message, options)}")
    return 0


def _warm_up(names: list[str]) -> int:
    if unknown := [name for name in names if name not in COMMANDS]:
        say(f"error: There is no model {unknown[0]!r}. Choose from {', '.join(COMMANDS)}.")
        return _BAD_INPUT
    from .warm_up import warm_up

    try:
        warm_up(names)
    except KeyboardInterrupt:
        return _INTERRUPTED
    return 0


def _out_of_memory() -> str:
    limits = sys.modules.get("slabwise.models.inputs.limits")
    limit = f" The limit here is {limits.memory_limit() / 1e9:,.1f} GB." if limits else ""
    return f"The memory ran out.{limit} Give a part of the input, or raise the limit."


def _collect_garbage_rarely() -> None:
    """Save the second that a process spends scanning the objects which its imports made."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)


def _parser() -> argparse.ArgumentParser:
    examples = "".join(f"\n  example:{name:<10} {each.summary}" for name, each in EXAMPLES.items())
    parser = argparse.ArgumentParser(
        prog="slabwise",
        description="Find the structure in data, and how probable it is.",
        epilog=f"example data:{examples}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"slabwise {__version__}")
    models = parser.add_subparsers(dest="model", metavar="MODEL", required=True, title="models")
    for name, command in COMMANDS.items():
        model = models.add_parser(
            name,
            help=command.summary,
            description=f"Find {command.summary}.",
            epilog=f"example:\n  slabwise {name} {command.example}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        model.add_argument(
            "input", metavar="INPUT", help="a file, - for standard input, or example:NAME"
        )
        command.add_arguments(model)
        model.add_argument(
            "--sample", action="store_true", help="draw from the posterior instead of fitting"
        )
        model.add_argument("--seed", metavar="N", type=int, help="make the draws reproducible")
        model.add_argument("--out", metavar="FILE.nc", type=Path, help="save the result")
        model.add_argument("--plot", metavar="FILE.png", type=Path, help="save its picture")
        model.add_argument("--json", action="store_true", help="print one JSON object instead")
        _add_reading_arguments(model)
    summary = "compile the kernels now, so that no first run waits for them"
    warm_up = models.add_parser(_WARM_UP, help=summary, description=f"{summary.capitalize()}.")
    warm_up.add_argument("names", metavar="MODEL", nargs="*", help="only these (default: all)")
    return parser


def _add_reading_arguments(model: argparse.ArgumentParser) -> None:
    group = model.add_argument_group("where a file leaves a doubt")
    group.add_argument("--sheet", metavar="NAME", help="the sheet of the workbook INPUT")
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="its decimal mark")
    group.add_argument(
        "--dates", choices=["day-first", "month-first"], help="how to read 01/02/2020"
    )
    group.add_argument(
        "--na",
        metavar="MARK",
        action="append",
        help="a mark for a missing value; repeat it. With --na '', every number is a measurement",
    )


def _check_outputs(options: argparse.Namespace) -> None:
    """Refuse before the work what would lose it afterwards, or overwrite the input."""
    for path in filter(None, (options.out, options.plot)):
        if path.is_dir() or not path.resolve().parent.is_dir():
            raise ValueError(f"Cannot write {str(path)!r}: give a file in a folder that exists.")
        if path.resolve() == Path(options.input).resolve():
            raise ValueError(f"{str(path)!r} is the input. Give the output another name.")
    if options.plot and options.plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError("--plot takes a file that ends in .png, .pdf or .svg.")
