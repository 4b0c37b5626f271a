"""A progress bar on standard error, drawn by tqdm."""

import sys
import threading
from functools import cache
from typing import Any

_BAR = "{desc} |{bar:24}| {n:,}/{total:,} [{elapsed}<{remaining}{postfix}]"
_NO_TOTAL = "{desc} [{elapsed}{postfix}]"
_LIVE_PERIOD_S, _LOG_PERIOD_S = 0.1, 5.0
_OPEN: "set[Progress]" = set()


class Progress:
    """Use as `with Progress(total, "label") as bar: bar.advance()`.

    `show=None` draws only on a terminal or in a notebook. In a log, `show=True` gives a line every
    few seconds. `done` counts work finished in an earlier run. With no `total` there is no bar,
    only the time and the text of `describe`. With `delay_s` the line appears only after that long,
    is cleared at the end, and is left out if another is open.
    """

    def __init__(
        self,
        total: int | None,
        label: str,
        *,
        show: bool | None = None,
        done: int = 0,
        delay_s: float = 0.0,
    ) -> None:
        self._bar: Any = None
        if show is False or sys.stderr is None or (delay_s and _OPEN):
            return
        is_live = sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel.")
        if show or is_live:
            self._bar = _tqdm()(
                desc=label,
                total=total,
                initial=done,
                bar_format=_NO_TOTAL if total is None else _BAR,
                file=sys.stderr if is_live else _Log(),
                mininterval=_LIVE_PERIOD_S if is_live else _LOG_PERIOD_S,
                miniters=0,
                # Not the terminal's own size: tqdm draws nothing on one that reports none.
                ncols=79,
                nrows=24,
                position=0,
                delay=delay_s,
                leave=not delay_s,
            )
            _OPEN.add(self)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        _OPEN.discard(self)
        if self._bar is not None:
            self._bar.close()

    def advance(self, steps: int = 1) -> None:
        if self._bar is not None:
            self._bar.update(steps)

    def reach(self, done: int) -> None:
        if self._bar is not None:
            self._bar.update(done - self._bar.n)

    def describe(self, text: str) -> None:
        """Show this in place of the last text, such as a solver's gap."""
        if self._bar is not None:
            self._bar.set_postfix_str(text, refresh=False)
            self._bar.update(0)


class _Log:
    """Gives each drawing a line of its own."""

    def write(self, text: str) -> None:
        if line := text.strip():
            print(line, file=sys.stderr, flush=True)


@cache
def _tqdm() -> Any:
    """tqdm without its thread, and without its lock, which fixes multiprocessing's start method."""
    from tqdm import tqdm

    bar: Any = type("Bar", (tqdm,), {"monitor_interval": 0})
    bar.set_lock(threading.RLock())
    return bar
