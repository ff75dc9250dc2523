"""Child processes that exchange messages with their parent over pipes, and end as soon as the parent does.

Neither fork nor signals are needed, so they work the same on Windows.
"""

from __future__ import annotations

import contextlib
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from typing import IO, Any

_HEADER_BYTES = 8


def start_python(code: str, *flags: str, **options: Any) -> Any:
    """Run code in a new interpreter, which finds the same modules as this one. `options` go to `Popen`."""
    package_root = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
    paths = os.pathsep.join([*map(os.path.abspath, sys.path), package_root])
    # In a process group of its own, the child does not get the console's Ctrl+C.
    if sys.platform == "win32":
        options["creationflags"] = subprocess.CREATE_NEW_PROCESS_GROUP
    else:
        options["process_group"] = 0
    return subprocess.Popen(
        [sys.executable, *flags, "-P", "-c", code],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"},
        **options,
    )


def write_message(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(len(message).to_bytes(_HEADER_BYTES))
    pipe.write(message)
    pipe.flush()


def read_messages(pipe: IO[bytes]) -> Iterator[bytes]:
    """The whole messages, until the other end closes."""
    with contextlib.suppress(OSError):
        while len(header := pipe.read(_HEADER_BYTES)) == _HEADER_BYTES:
            if len(message := pipe.read(size := int.from_bytes(header))) < size:
                return
            yield message


def connect_to_parent(receive: Callable[[bytes], None], clean_up: Callable[[], None] = lambda: None) -> IO[bytes]:
    """In a child: pass each message to `receive` in a thread, and return the pipe for the answers."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # On Windows, loading a library can hang while a thread waits on standard input.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what a library prints must not mix with the answers

    def listen() -> None:
        try:
            for message in read_messages(requests):
                receive(message)
            clean_up()
        finally:
            os._exit(0)  # even in the middle of a solve

    threading.Thread(target=listen, daemon=True).start()
    return answers


def lower_priority() -> None:
    """Let other processes have the cores first and, on Linux, be the first to be ended when memory runs out."""
    if sys.platform == "win32":
        import ctypes

        this_process = ctypes.c_void_p(-1)
        ctypes.windll.kernel32.SetPriorityClass(this_process, subprocess.BELOW_NORMAL_PRIORITY_CLASS)
    else:
        with contextlib.suppress(OSError):
            os.nice(5)
            with open("/proc/self/oom_score_adj", "w") as file:
                file.write("500")
