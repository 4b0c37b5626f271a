"""Loading and saving problems, in the format that the path calls for."""

import os
from pathlib import Path

from .._model.problem import Problem
from .._model.saving import write
from .._support.atomic import PathLike
from .problem_folder import load_folder, save_folder
from .problem_json import load_json, save_json
from .text import checked_path


def load(path: PathLike, *, encoding: str | None = None) -> Problem:
    """Read a problem from a JSON file, or from a folder with cells.csv, users.csv and links.csv.

    `encoding` is only needed for tables in a legacy code page other than Windows-1252.
    """
    if _checked(path).is_dir():
        return load_folder(Path(path), encoding)
    return load_json(path)


@write.register
def save(problem: Problem, path: PathLike) -> None:
    if names_folder(path):
        save_folder(problem, Path(path))
    else:
        save_json(problem, path)


def names_folder(path: PathLike) -> bool:
    """Whether `path` is a folder, or is new and ends in a slash or has no suffix."""
    target = _checked(path)
    if os.fspath(path).endswith(("/", os.sep)):
        return True
    return target.is_dir() if target.exists() else not target.suffix


def _checked(path: PathLike) -> Path:
    if checked_path(path).suffix.lower() == ".csv" and not Path(path).is_dir():
        raise ValueError(
            f"{os.fspath(path)}: a problem is a JSON file, or a folder that holds cells.csv, "
            "users.csv and links.csv; for tables of positions, use from_positions or coopmec import"
        )
    return Path(path)
