"""The line on a terminal that says what a long command is doing. Elsewhere, nothing is written."""

from __future__ import annotations

import contextlib
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, TextIO

from distcore.words import shortened

_QUIET_S, _REDRAW_S = 1.0, 0.5  # a command that ends sooner than the first shows nothing
_doing: Callable[[], str] | None = None


def show(words: str | Callable[[], str]) -> None:
    """Say what is being done from now on. A function is called at each redraw, in another thread."""
    global _doing
    _doing = words if callable(words) else lambda: words


class StatusLine:
    def __init__(self, terminal: TextIO) -> None:
        self._terminal, self._lock, self._started = terminal, threading.RLock(), time.monotonic()
        self._drawn, self._is_mid_line = 0, False

    def draw(self) -> None:
        words = " ".join(_doing().split()) if _doing else ""
        with self._lock:
            if words and not self._is_mid_line:
                text = shortened(f"{time.monotonic() - self._started:.0f} s  {words}", self._columns() - 1)
                self._put(text.ljust(self._drawn))
                self._drawn = len(text)

    def erase(self) -> None:
        if self._drawn:
            self._put(" " * self._drawn)
            self._drawn = 0

    def write(self, stream: TextIO, text: str) -> int:
        """Other output takes the line's place."""
        with self._lock:
            self.erase()
            self._is_mid_line = not text.endswith("\n") if text else self._is_mid_line
            return stream.write(text)

    def _put(self, text: str) -> None:
        self._terminal.write(f"\r{text}\r")
        self._terminal.flush()

    def _columns(self) -> int:
        with contextlib.suppress(OSError, ValueError):
            return os.get_terminal_size(self._terminal.fileno()).columns or 80
        return 80


class _Output:
    """A stream that shares the terminal with the line."""

    def __init__(self, stream: TextIO, line: StatusLine) -> None:
        self._stream, self._line = stream, line

    def write(self, text: str) -> int:
        return self._line.write(self._stream, text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextlib.contextmanager
def status_line() -> Iterator[StatusLine | None]:
    if not sys.stderr.isatty():
        yield None
        return
    line, done, streams = StatusLine(sys.stderr), threading.Event(), (sys.stdout, sys.stderr)

    def keep_drawing() -> None:
        wait_s = _QUIET_S
        while not done.wait(wait_s):
            line.draw()
            wait_s = _REDRAW_S

    show("")
    sys.stdout, sys.stderr = (_Output(stream, line) if stream.isatty() else stream for stream in streams)
    (thread := threading.Thread(target=keep_drawing, daemon=True)).start()
    try:
        yield line
    finally:
        done.set()
        thread.join()
        line.erase()
        sys.stdout, sys.stderr = streams
