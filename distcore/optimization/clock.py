"""What ends a running study: its time limit, its gap and the Stop button."""

from __future__ import annotations

import math
import threading
import time

from distcore.errors import InputError
from distcore.optimization.gap import check_gap


class OutOfTime(Exception):
    """Ends a step that is of no use half done."""


def check_effort(time_limit_s: float, gap: float) -> None:
    if not time_limit_s > 0:
        raise InputError.of(f"The time limit is {time_limit_s:g} s.", "Give a time above 0.")
    check_gap(gap)


class Deadline(threading.Event):
    """A Stop that sets itself `seconds` after `start`, and follows another Stop."""

    def __init__(self, seconds: float, stop: threading.Event | None) -> None:
        super().__init__()
        self._seconds, self._clock = seconds, Clock(math.inf, stop)
        self._stop, self._is_started = stop, False

    def start(self) -> None:
        if not self._is_started:
            self._clock, self._is_started = Clock(self._seconds, self._stop), True

    def is_set(self) -> bool:
        return super().is_set() or self._clock.is_over()


class Clock:
    def __init__(self, seconds: float, *stops: threading.Event | None) -> None:
        self._started = time.perf_counter()
        self._seconds = seconds
        self._stops = [stop for stop in stops if stop]

    @property
    def elapsed_s(self) -> float:
        return time.perf_counter() - self._started

    @property
    def remaining_s(self) -> float:
        return max(self._seconds - self.elapsed_s, 0.0)

    def stopped(self) -> bool:
        return any(stop.is_set() for stop in self._stops)

    def is_over(self) -> bool:
        return self.elapsed_s >= self._seconds or self.stopped()

    def check(self) -> None:
        if self.is_over():
            raise OutOfTime

    def part(self, seconds: float, stop: threading.Event | None = None) -> Clock:
        """A clock for one step, which ends no later than this one."""
        return Clock(min(seconds, self.remaining_s), *self._stops, stop)
