"""An argument parser whose errors are short, and say what was probably meant."""

import argparse
import re
from decimal import Decimal, InvalidOperation
from typing import Any, NoReturn

BAD_INPUT = 2


def whole(text: str) -> int:
    """What every flag of `type=int` takes: 1000, 1e3 or 1000.0."""
    try:
        value = Decimal(text)
        if value.is_finite() and value.adjusted() < 100 and value == int(value):
            return int(value)
    except InvalidOperation:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number, such as 1000 or 1e3")


class Parser(argparse.ArgumentParser):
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
        self.exit(BAD_INPUT, f"{self.prog}: error: {message}\nSee `{self.prog} --help`.\n")
