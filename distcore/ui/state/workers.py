"""The dashboard's worker processes, and what they do for the pages."""

from __future__ import annotations

import atexit
import contextlib
import gc
import os
import shutil
import tempfile
import threading
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any, NamedTuple, TypeVar

from distcore.kernels import cache
from distcore.kernels.warm_up import warm_up
from distcore.processes import lower_priority
from distcore.results.view import ResultView
from distcore.runner.jobs import QUEUE
from distcore.runner.pool import Pool, plain
from distcore.studies.base import Request, Run, view_of
from distcore.studies.registry import STUDIES

Result = TypeVar("Result")
PRIORITY_VARIABLE = "DISTCORE_PRIORITY"
_LARGE_BYTES = 100_000  # a smaller upload is read in less time than a worker may take to start
_SHOWN_FIRST = "findings", "headline", "proof", "warnings", "notes", "assumed", "figures", "map", "tables"


class Answer(NamedTuple):
    result: Any
    view: ResultView | None


def solve_with_view(
    request: Request, is_preview: bool, *, stop: threading.Event, on_progress: Callable[[Any], None]
) -> Answer:
    """Solve, and work out what the result's page shows first, so that the server need not."""
    result = request.solve(stop, on_progress, is_preview)
    if is_preview or not stop.is_set():
        with contextlib.suppress(Exception):  # the page then meets the same error, and the result is not lost
            view = view_of(Run(request, result))
            for part in _SHOWN_FIRST:
                getattr(view, part)
            return Answer(result, view)
    return Answer(result, None)


def in_worker(function: Callable[..., Result], *arguments: Any) -> Result:
    """Call a function that reads or writes a file. It does not wait in the queue."""
    return WORKERS.call(plain(function, *arguments))


def is_large(files: Mapping[str, bytes]) -> bool:
    return sum(map(len, files.values())) > _LARGE_BYTES


def read_files(files: Mapping[str, bytes], read: Callable[..., Result], *arguments: Any) -> Result:
    """Call `read`, in a worker if the files are large."""
    return in_worker(read, *arguments) if is_large(files) else read(*arguments)


def start_workers() -> None:
    """It returns at once."""
    folder = cache.cache_folder()
    if not folder or not (cache.can_write(folder) or any(folder.glob("*"))):
        # Without a cache that they share, each worker would compile the kernels for itself.
        with contextlib.suppress(OSError):
            os.environ[cache.CACHE_VARIABLE] = tempfile.mkdtemp(prefix="distcore-cache-")
            atexit.register(shutil.rmtree, os.environ[cache.CACHE_VARIABLE], ignore_errors=True)
            cache.cache_folder.cache_clear()
    WORKERS.start()


def _prepare() -> None:
    warm_up()
    for study in STUDIES.values():
        study.module("solve")
        study.module("view")
    import_module("distcore.report")
    gc.freeze()  # later collections skip the libraries' objects
    if os.environ.get(PRIORITY_VARIABLE) != "normal":
        lower_priority()


# One more than the queue runs at once, for files. Starting one takes a core for seconds, so half are left free.
WORKERS = Pool(QUEUE.slots + 2, min(QUEUE.slots + 1, 3), _prepare, at_once=max((os.cpu_count() or 2) // 2, 1))
