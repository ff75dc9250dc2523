"""Runs a study's search beside its proof, and checks the bound before anyone relies on it."""

from __future__ import annotations

import contextlib
import math
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, Protocol

from distcore.optimization.clock import Clock, OutOfTime
from distcore.optimization.gap import contradicts
from distcore.optimization.incumbent import Incumbent

BOUND_DISCARDED = "The model did not admit this AC-checked answer, so its bound was discarded."
CHECK_S = 0.5  # for the check of the bound, after the time is over
_GRACE_S = 0.5  # for the threads to notice that the time is over


class Search(Protocol):
    def run(self, clock: Clock, patience: int) -> None:
        """Offer plans to the incumbent until `patience` attempts in a row have found nothing better."""


class Proof(Protocol):
    def work(self) -> None:
        """Raise the incumbent's bound until the gap closes or time runs out. Several threads may call it at once."""

    def admits_best(self, clock: Clock) -> bool:
        """Whether the relaxation allows the incumbent's plan at no more than its AC objective, as a valid one must."""


def prove(
    incumbent: Incumbent[Any],
    search: Search,
    patience: int,
    make_proof: Callable[[Clock], Proof],
    clock: Clock,
    threads: int = 2,
) -> bool:
    """One thread searches on, and joins the proof when it finds nothing more. The others, at least one, prove.

    Returns whether the incumbent's bound can be trusted. If not, it has been discarded.
    """
    done = threading.Event()
    clock = clock.part(math.inf, done)
    proof = make_proof(clock)

    def work(searches_first: bool) -> None:
        try:
            with contextlib.suppress(OutOfTime):
                if searches_first:
                    search.run(clock, patience)
                proof.work()
        finally:
            done.set()

    pool = ThreadPoolExecutor(threads := max(threads, 2))
    workers = [pool.submit(work, number == 1) for number in range(threads)]
    pool.shutdown(wait=False)
    try:
        while not clock.is_over():
            done.wait(0.02)
    finally:
        done.set()
    # On an ill-conditioned model, HiGHS can ignore an interrupt for seconds. Such a solve is left to end by itself.
    for worker in wait(workers, _GRACE_S).done:
        worker.result()
    if contradicts(incumbent.objective, incumbent.bound) or not proof.admits_best(Clock(CHECK_S)):
        incumbent.discard_bound()
        return False
    return True
