"""A one-line progress bar on standard error."""

import sys
import time

_WIDTH = 24
_TERMINAL_PERIOD_S = 0.1
_LOG_PERIOD_S = 5.0


class Progress:
    """Use as `with Progress(total, "label") as bar: bar.advance()`.

    `show=None` draws only on a terminal. In a log, `show=True` gives a line every few seconds.
    `done` counts work finished in an earlier run.
    """

    def __init__(
        self, total: int, label: str = "", *, show: bool | None = None, done: int = 0
    ) -> None:
        self._total, self._label = total, label
        self._done = self._done_at_start = done
        self._terminal = sys.stderr is not None and sys.stderr.isatty()
        self._show = self._terminal if show is None else show and sys.stderr is not None
        self._started = self._drawn = time.monotonic()

    def __enter__(self) -> "Progress":
        if self._show and self._terminal:
            self._draw()
        return self

    def __exit__(self, *error: object) -> None:
        if self._show:
            self._draw(last=True)

    def advance(self, steps: int = 1) -> None:
        self._done += steps
        period = _TERMINAL_PERIOD_S if self._terminal else _LOG_PERIOD_S
        if self._show and time.monotonic() - self._drawn >= period:
            self._draw()

    def reach(self, done: int) -> None:
        self.advance(done - self._done)

    def _draw(self, last: bool = False) -> None:
        self._drawn = time.monotonic()
        filled = min(_WIDTH, _WIDTH * self._done // self._total) if self._total else _WIDTH
        bar = "#" * filled + "-" * (_WIDTH - filled)
        line = f"{self._label} [{bar}] {self._done:,}/{self._total:,} {self._clock(last)}".strip()
        if self._terminal:
            line = f"\r{line:<78}"
        print(line, end="\n" if last or not self._terminal else "", file=sys.stderr, flush=True)

    def _clock(self, last: bool) -> str:
        elapsed, steps = self._drawn - self._started, self._done - self._done_at_start
        if last or steps == 0:
            return f"{elapsed:.1f} s"
        return f"{elapsed * (self._total - self._done) / steps:.0f} s left"
