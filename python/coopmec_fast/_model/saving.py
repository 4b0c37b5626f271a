"""What the `save` methods call. `_files` stands above the model, and registers its writers here."""

from functools import singledispatch

from .._support.atomic import PathLike


@singledispatch
def write(thing: object, path: PathLike) -> None:
    raise TypeError(f"no file format holds a {type(thing).__name__}")
