"""The files that a command writes: the checks before its work, and the notes after it."""

import sys
from collections.abc import Callable, Iterable
from pathlib import Path

from .._files.problems import FILES, names_folder


def check_outputs(outputs: Iterable[str | None], inputs: Iterable[str | None]) -> None:
    """Refuse before a long solve, and never write over an input or another output."""
    sources = [Path(path) for path in inputs if path and Path(path).exists()]
    written = set()
    for path in map(Path, filter(None, outputs)):
        if not path.parent.is_dir():
            raise ValueError(f"{path}: the folder {path.parent} does not exist")
        for source in sources:
            if path.exists() and path.samefile(source):
                what = "the problem itself" if source is sources[0] else "an input"
                raise ValueError(f"{path} is {what}; write the result elsewhere")
            tables = [source / name for name in FILES]
            if path.exists() and any(t.exists() and path.samefile(t) for t in tables):
                raise ValueError(f"{path} is a table of the problem; write the result elsewhere")
        if path.resolve() in written and not path.is_char_device():
            raise ValueError(f"{path} is named for two outputs")
        written.add(path.resolve())


def check_problem_output(output: str | None, inputs: list[str | None]) -> None:
    """`-o .` would otherwise replace the user's own users.csv."""
    if output in (None, "-"):
        return
    target = Path(str(output))
    written = [target / name for name in FILES] if names_folder(str(output)) else [target]
    for path in filter(None, inputs):
        if any(file.exists() and file.samefile(path) for file in written):
            raise ValueError(f"writing to {output} would replace the input {path}; change -o")


def write_output(path: str | None, write: Callable[[str], object], lacking: str = "") -> None:
    """Write a file if it was asked for, unless what it would hold is `lacking`."""
    if path is not None and lacking:
        print(f"Did not write {path}: there is no {lacking}", file=sys.stderr)
    elif path is not None:
        write(path)
        print(f"Wrote {path}", file=sys.stderr)
