"""Strict, versioned JSON documents, in which infinity is the string "inf"."""

import json
import os
import re
import reprlib
from collections.abc import Iterator, Mapping, Sequence
from math import inf
from typing import Any

import numpy as np

from .._support.atomic import PathLike, atomic_write
from .._support.notices import unknown_name
from .formats import refuse_foreign
from .text import check_file_size, error_context, read_text

MAX_NESTING = 32

_STRING = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"?', re.DOTALL)
_BRACKET = re.compile(r"[\[\]{}]")


class _Constant(str):
    """NaN or Infinity without quotes, kept until its place is known and can be named."""


def read_document(path: PathLike, format_name: str, version: int) -> dict[str, Any]:
    """The members of a JSON file of this format, and this version or an older one, less those."""
    return read_versioned(path, format_name, version)[0]


def read_versioned(path: PathLike, format_name: str, newest: int) -> tuple[dict[str, Any], int]:
    """The same, with the version that the file has."""
    text = read_text(path)
    with error_context(os.fspath(path)):
        if "coopmec-" not in text:
            refuse_foreign(text, format_name)
        document = parse_json(text)
        if not isinstance(document, dict):
            raise ValueError(f'expected a JSON object with "format": "{format_name}"')
        if document.get("format") != format_name and "format" in document:
            refuse_foreign(text, format_name)
        _check_header(document, format_name, newest)
    del document["format"]
    return document, int(document.pop("version"))


def parse_json(text: str, constants: type = _Constant) -> object:
    """`constants` makes the value of a bare NaN or Infinity."""
    if not text or text.isspace():
        raise ValueError("the file is empty")
    _check_nesting(text)
    try:
        return json.loads(text, parse_constant=constants, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        cut = " (the file ends here; was it cut short?)" if error.pos >= len(text.rstrip()) else ""
        raise ValueError(
            f"not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}{cut}"
        ) from None


def _check_nesting(text: str) -> None:
    if text.count("[") + text.count("{") <= MAX_NESTING:
        return
    depth = 0
    for bracket in _BRACKET.finditer(_STRING.sub("", text)):
        depth += 1 if bracket[0] in "[{" else -1
        if depth > MAX_NESTING:
            raise ValueError(f"the JSON is nested deeper than the limit of {MAX_NESTING} levels")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for key, value in pairs:
        if key in members:
            raise ValueError(f"the key {key!r} appears twice in one object")
        members[key] = value
    return members


def _check_header(document: Mapping[str, Any], format_name: str, version: int) -> None:
    if document.get("format") != format_name:
        found = reprlib.repr(document["format"]) if "format" in document else "missing"
        raise ValueError(f'"format" is {found}; expected "{format_name}"')
    given = document.get("version")
    if type(given) not in (int, float) or given not in range(1, version + 1):
        found = reprlib.repr(given) if "version" in document else "missing"
        newer = " (upgrade coopmec_fast)" if type(given) is int and given > version else ""
        known = "version 1" if version == 1 else f"versions 1 to {version}"
        raise ValueError(f'"version" is {found}; this release reads {known}{newer}')


def decode_numbers(label: object, values: object) -> Any:
    """A JSON number, or a list of them, with "inf" turned into infinity."""
    if not isinstance(values, list):
        return _decode_number(label, values)
    if set(map(type, values)) <= {int, float}:
        return values
    return [_decode_number(f"{label}[{row}]", value) for row, value in enumerate(values)]


def _decode_number(label: object, value: Any) -> Any:
    if type(value) in (int, float):
        return value
    if value in ("inf", "-inf"):
        return float(value)
    shown = value if isinstance(value, _Constant) else json.dumps(value)[:40]
    raise ValueError(f'{label} is {shown}; strict JSON needs a number, or "inf" in quotes')


def write_document(
    path: PathLike, format_name: str, version: int, members: Mapping[str, Any]
) -> None:
    """Write a file that `read_document` takes. Values may be arrays, and mappings of them."""
    size = 0
    with atomic_write(path) as stream:
        for piece in document_text(format_name, version, members):
            size += stream.write(piece)
            check_file_size(path, size)


def document_text(format_name: str, version: int, members: Mapping[str, Any]) -> Iterator[str]:
    """The document in pieces, with one line for each column."""
    yield from _encode({"format": format_name, "version": version, **members}, "")
    yield "\n"


def _encode(value: Any, indent: str) -> Iterator[str]:
    if not isinstance(value, Mapping):
        yield json.dumps(_plain(value), allow_nan=False)
        return
    yield "{"
    for position, (key, member) in enumerate(value.items()):
        yield f"{',' if position else ''}\n{indent}  {json.dumps(key)}: "
        yield from _encode(member, indent + "  ")
    yield f"\n{indent}}}"


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind != "f" or np.isfinite(value).all():
            return value.tolist()
        value = value.tolist()
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return str(value) if value in (inf, -inf) else value


def check_keys(owner: str, members: object, names: Sequence[str]) -> None:
    if not isinstance(members, dict):
        raise ValueError(f'"{owner}" must be an object, with the lists {", ".join(names)}')
    for name in members:
        if name not in names:
            raise ValueError(f"{owner}: {unknown_name('field', name, names)}")
    for name in names:
        if name not in members:
            raise ValueError(f'{owner} has no "{name}"')
