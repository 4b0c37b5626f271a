"""`summary`: one screen long for any network."""

import textwrap
from math import inf

from ..._methods.belonging import matched
from ..._model.problem import Problem
from ..._model.solution import Solution
from ..sensitivities import has_sensitivities, slopes_of
from ..usage import Usage
from .cautions import cautions
from .tables import forwarding, servers
from .totals import description, totals
from .upgrades import upgrades

_WIDTH, _HEIGHT = 80, 24
# The most lines under the heading of the servers and of the links, tried until the text fits.
_ROOM = ((6, 6), (6, 4), (5, 4), (5, 3), (4, 3), (4, 2), (3, 2))


def summary(problem: Problem, solution: Solution) -> str:
    """The text that `coopmec solve` prints."""
    solution = matched(problem, solution)
    message = solution.message.removeprefix("Infeasible: ")
    status = f"{solution.status}. {message[:1].upper()}{message[1:]}"
    entries = [("Problem", description(problem)), ("Status", status)]
    if solution.cost_j == inf:
        return "\n".join(_lines(entries))
    usage = Usage(problem, solution)
    slopes = slopes_of(usage) if has_sensitivities(solution) else None
    head = _lines([*entries, *totals(usage), *(("Note", n) for n in cautions(usage, slopes))])
    # Whole tasks move in jumps, so a slope does not say what an upgrade would save.
    advice = upgrades(usage, slopes) if slopes and problem.tasks == "split" else []
    for most_servers, most_links in _ROOM:
        parts = (head, servers(usage, most_servers), forwarding(usage, most_links), advice)
        text = "\n\n".join("\n".join(part) for part in parts if part)
        if text.count("\n") < _HEIGHT:
            break
    return text


def _lines(entries: list[tuple[str, str]]) -> list[str]:
    return [
        line
        for title, text in entries
        for line in textwrap.wrap(
            text, _WIDTH, initial_indent=f"{title:9}", subsequent_indent=" " * 9
        )
    ]
