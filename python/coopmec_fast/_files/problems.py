"""Loading and saving problems, in the format that the path calls for."""

from .._model.problem import Problem
from .._support.atomic import PathLike
from .problem_json import load_json, save_json


def load(path: PathLike) -> Problem:
    """Read a problem from a JSON file."""
    return load_json(path)


def save(problem: Problem, path: PathLike) -> None:
    save_json(problem, path)
