"""Runs requests on a model in OpenDSS, in a process of its own, so that a crash or an endless loop harms nothing."""

from __future__ import annotations

import atexit
import contextlib
import importlib.util
import os
import pickle
import subprocess
import tempfile
import threading
from typing import Any, Protocol, TypeVar

from distcore.errors import InputError, NoAnswerError
from distcore.opendss.model import Model
from distcore.opendss.worker import Circuit
from distcore.processes import start_python, write_message

Answer_co = TypeVar("Answer_co", covariant=True)
TIME_LIMIT_S = 120.0
_MOST_IDLE = 2


class Request(Protocol[Answer_co]):
    """A dataclass whose `run` is called in the engine's process, and returns plain data such as arrays.

    That process imports the class's module, so the module should not import pandas or Numba, which are slow to load.
    """

    def run(self, circuit: Circuit) -> Answer_co: ...


class EngineStopped(NoAnswerError):
    """The engine crashed or ran out of time. The next request starts a new one."""


def ask(model: Model, request: Request[Answer_co], limit_s: float = TIME_LIMIT_S) -> Answer_co:
    """Run a request. Any thread may call this.

    A process keeps its last few circuits as the requests left them, but a request may also meet a newly built one. So
    each request sets all the state that it depends on. Raises InputError if the engine does not accept the model.
    """
    digest = model.digest
    with _lock:
        own = [worker for worker in _idle if worker.parent == os.getpid()]
        worker = max(reversed(own), key=lambda worker: worker.last_digest == digest, default=None)
        _idle[:] = [other for other in own if other is not worker]
    if worker and worker.process.poll() is not None:
        worker.stop()
        worker = None
    worker = worker or _Worker()
    try:
        kind, answer = worker.exchange(digest, None, request, limit_s)
        if kind == "unknown model":
            kind, answer = worker.exchange(digest, model, request, limit_s)
    except BaseException:
        worker.stop()
        raise
    with _lock:
        _idle.append(worker)
        if len(_idle) > _MOST_IDLE:
            _idle.pop(0).stop()
    if kind == "error":
        raise answer
    return answer


def warm_up() -> None:
    """Start a process now, so that it loads while the caller prepares its model."""
    with _lock:
        if not _idle:
            _idle.append(_Worker())


class _Worker:
    def __init__(self) -> None:
        if not importlib.util.find_spec("dss"):
            raise InputError.of("A three-phase case needs the OpenDSS engine.", "Run: pip install dss-python")
        self.parent, self.last_digest, self._is_late = os.getpid(), "", False
        self._folder = tempfile.TemporaryDirectory(prefix="distcore-engine-", ignore_cleanup_errors=True)
        code = "from distcore.opendss.worker import serve; serve()"
        self.process = start_python(code, "-B", stderr=subprocess.DEVNULL, cwd=self._folder.name)

    def exchange(self, digest: str, model: Model | None, request: Request[Any], limit_s: float) -> tuple[str, Any]:
        message = pickle.dumps((digest, model, request), pickle.HIGHEST_PROTOCOL)
        timer = threading.Timer(limit_s, self._give_up)
        timer.daemon, self.last_digest = True, digest
        timer.start()
        try:
            write_message(self.process.stdin, message)
            return pickle.load(self.process.stdout)  # written by `worker.serve`, never by a user
        except (EOFError, OSError, pickle.UnpicklingError):
            what = f"did not finish in {limit_s:g} s" if self._is_late else "crashed"
            raise EngineStopped(f"OpenDSS {what} on this model.") from None
        finally:
            timer.cancel()

    def _give_up(self) -> None:
        self._is_late = True
        self.process.kill()

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()
        for pipe in (self.process.stdin, self.process.stdout):
            with contextlib.suppress(OSError):
                pipe.close()
        self._folder.cleanup()


_idle: list[_Worker] = []
_lock = threading.Lock()


@atexit.register
def _stop_all() -> None:
    for worker in _idle:
        if worker.parent == os.getpid():
            worker.stop()
