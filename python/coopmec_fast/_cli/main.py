"""The `coopmec` entry point: finds the command, and turns failures into plain messages."""

import argparse
import importlib
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from decimal import Decimal, InvalidOperation
from typing import Any, NoReturn

from .._native import VERSION
from .._support.optional import MissingExtraError

_BAD_INPUT = 2

#: Command -> module in this folder. Each has `add_arguments(parser)` and `run(arguments) -> int`,
#: and its docstring is its help.
COMMANDS = {
    "solve": "solve",
    "verify": "verify",
    "plan": "plan",
    "outages": "outages",
    "generate": "generate",
    "compare": "compare",
    "figures": "figures",
    "import": "import_network",
    "sweep": "sweep",
}

_INTERRUPTED = 130  # As a shell reports SIGINT,
_BROKEN_PIPE = 141  # and SIGPIPE.


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status."""
    try:
        status = _run(argv)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        # Python flushes once more on exit, which would complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except (ValueError, OSError, MemoryError, MissingExtraError) as error:
        print(f"coopmec: error: {_explain(error)}", file=sys.stderr)
        return _BAD_INPUT
    return status


def whole(text: str) -> int:
    """What every flag of `type=int` takes: 1000, 1e3 or 1000.0."""
    try:
        value = Decimal(text)
        if value.is_finite() and value.adjusted() < 100 and value == int(value):
            return int(value)
    except InvalidOperation:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number, such as 1000 or 1e3")


class _Parser(argparse.ArgumentParser):
    """An argument parser whose errors are short, and say what was probably meant."""

    def __init__(self, **settings: Any) -> None:
        # An abbreviation would stop working as soon as a later release added a similar flag.
        super().__init__(allow_abbrev=False, **settings)
        self.register("type", int, whole)
        # Otherwise -1e-13 and -1,0 would be taken for unknown flags.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Refuses leftovers in the command's own parser, which knows the flags to suggest."""
        parsed, leftovers = super().parse_known_args(args, namespace)
        if leftovers:
            self.error(f"unexpected {leftovers[0]!r}{self._suggestion(leftovers[0])}")
        return parsed, leftovers

    def _suggestion(self, word: str) -> str:
        import difflib

        flags, name = list(self._option_string_actions), word.partition("=")[0]
        close = [flag for flag in flags if flag.startswith(name)]
        close += difflib.get_close_matches(name, flags, n=1, cutoff=0.75)
        return f"; did you mean {close[0]}?" if close and word.startswith("-") else ""

    def error(self, message: str) -> NoReturn:
        self.exit(_BAD_INPUT, f"{self.prog}: error: {message}\nSee `{self.prog} --help`.\n")


def _run(argv: Sequence[str] | None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Names may not fit the terminal.
    parser = _parser()
    arguments = parser.parse_args(argv)
    if arguments.command is None:
        parser.print_help(sys.stderr)
        return _BAD_INPUT
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = _show_warning
        return int(arguments.run(arguments))


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="coopmec",
        description="Cooperative mobile-edge offloading, solved to proved optimality.",
        epilog="Exit status: 0 with an allocation (verify: confirmed), 1 without, 2 for bad input.",
    )
    parser.add_argument("--version", action="version", version=f"coopmec {VERSION}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, module_name in COMMANDS.items():
        module = importlib.import_module(f".{module_name}", __package__)
        description = module.__doc__ or ""
        command = commands.add_parser(
            name,
            help=description.partition("\n")[0],
            description=description,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"coopmec: warning: {message}", file=sys.stderr)


def _explain(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "not enough memory for a problem of this size"
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    return str(error)
