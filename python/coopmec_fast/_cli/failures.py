"""The servers and links that `--fail` names."""

import re

import numpy as np

from .._model.problem import Problem
from .._reports.outages import with_failures
from .._reports.wording import cell_named
from .._support.notices import warn

_KIND = re.compile(r"(server|link)\s*[=:](.*)", re.DOTALL)


def failed(problem: Problem, texts: list[str]) -> Problem:
    """Each text is server=CELL, link=CELL,CELL or link=ROW. A cell alone means its server."""
    servers, links = [], []
    for text in texts:
        kind, what = match.groups() if (match := _KIND.fullmatch(text)) else ("server", text)
        try:
            if kind == "link":
                links.append(_link(problem, what.strip()))
            else:
                servers.append(_cell(problem, what.strip()))
        except ValueError as error:
            raise ValueError(f"--fail {text}: {error}") from None
        if kind == "server" and not problem.cells.server_hz[servers[-1]]:
            warn(f"--fail {text} has no effect: that cell has no server")
    return with_failures(problem, servers, links)


def _cell(problem: Problem, text: str) -> int:
    return cell_named(problem.cells, text, " (write server=CELL, link=CELL,CELL or link=ROW)")


def _link(problem: Problem, text: str) -> int:
    links, names = problem.links, problem.cells.name or ()
    if text.isdecimal():
        if int(text) >= len(links):
            raise ValueError(f"link {text} does not exist; there are {len(links):,}, from 0")
        return int(text)
    splits = [(text[:n].strip(), text[n + 1 :].strip()) for n, c in enumerate(text) if c == ","]
    if not splits:
        raise ValueError("name a link by its two cells, as in link=0,3, or by its row")
    # A name may hold commas of its own.
    ends = max(splits, key=lambda pair: sum(end in names or end.isdecimal() for end in pair))
    first, second = (_cell(problem, end) for end in ends)
    for source, target in ((first, second), (second, first)):
        for row in np.flatnonzero((links.source == source) & (links.target == target)):
            return int(row)
    raise ValueError("no link joins those cells")
