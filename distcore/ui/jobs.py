"""A study that runs in the background while its page stays alive."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable
from typing import Any

from distcore.errors import DistcoreError

_HISTORY_STEP_S = 0.05


class Job:
    """`inputs` is what it was started with, so that a page can tell when its result is outdated."""

    def __init__(self, inputs: Any, work: Callable[[Job], Any]) -> None:
        self.inputs = inputs
        self.stop = threading.Event()
        self.history: list[Any] = []
        self.result: Any = None
        self.error: DistcoreError | None = None
        self._started = self._last_kept = time.monotonic()
        self._thread = threading.Thread(target=self._run, args=(work,), daemon=True)
        self._thread.start()

    def _run(self, work: Callable[[Job], Any]) -> None:
        try:
            self.result = work(self)
        except DistcoreError as error:
            self.error = error
        except Exception as error:
            logging.getLogger(__name__).exception("A study failed")
            self.error = DistcoreError(
                f"The study failed with an internal error ({error!r}); the server's log has more."
            )

    def report(self, progress: Any) -> None:
        """Reports that follow each other closely replace one another."""
        if self.history and time.monotonic() - self._last_kept < _HISTORY_STEP_S:
            self.history[-1] = progress
        else:
            self._last_kept = time.monotonic()
            self.history.append(progress)

    @property
    def progress(self) -> Any:
        return self.history[-1] if self.history else None

    @property
    def running(self) -> bool:
        return self._thread.is_alive()

    @property
    def elapsed_s(self) -> float:
        return time.monotonic() - self._started

    def wait(self, seconds: float) -> None:
        self._thread.join(seconds)
