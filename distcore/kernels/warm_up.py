"""Compiles all kernels before their first use, in several processes side by side.

`python -m distcore.kernels` does the same, and needs only Numba, filelock and platformdirs.
"""

from __future__ import annotations

import contextlib
import functools
import gc
import logging
import os
import subprocess
import sys
import threading
from importlib import import_module
from pathlib import Path

import filelock

from distcore.kernels import cache
from distcore.kernels.compiler import KERNELS, Kernel

# The modules that hold kernels, or import those that do. Those that take longest to compile come first.
_MODULES = (
    "restoration.branching",
    "restoration.completion",
    "restoration.annealing",
    "expansion.annealing",
    "switching.annealing",
    "interior_point",
    "snapshots",
    "headroom",
    "tangents",
    "enclosure",
)
_MOST_PROCESSES = 5
_one_at_a_time = threading.Lock()
_log = logging.getLogger(__name__)


def warm_up() -> None:
    """Load every kernel, compiling those that the cache lacks. A study calls this before its time limit starts."""
    with _one_at_a_time:
        _load_all()


@functools.cache
def _load_all() -> None:
    kernels = [kernel for group in _groups().values() for kernel in group]
    if _missing(kernels):
        folder = cache.cache_folder()
        if folder and cache.can_write(folder):
            _log.info("Compiling the solvers. This happens once, and takes up to a minute.")
            cache.remove_unused_folders(folder)
            _run_workers()
            compile_groups(wait=True)  # any that another program is compiling, or that a worker failed at
        else:
            _log.info("Compiling the solvers. To keep them, set %s to a writable folder.", cache.CACHE_VARIABLE)
    _compile(kernels)


def compile_groups(wait: bool) -> None:
    """Compile each group of kernels under its lock. Without `wait`, skip a group that another process has taken."""
    for name, group in _groups().items():
        lock = filelock.FileLock(f"{cache.cache_folder()}/{name}.lock", timeout=-1 if wait else 0)
        with contextlib.ExitStack() as held:
            try:
                held.enter_context(lock)
            except filelock.Timeout:
                continue
            except (OSError, NotImplementedError):
                pass  # on a file system without locks, work is at worst done twice
            _compile(_missing(group))


def work() -> None:
    """What a worker process does."""
    gc.disable()  # compiling makes millions of objects, and the process ends soon
    compile_groups(wait=False)
    os._exit(0)  # without freeing them one by one


def _groups() -> dict[str, list[Kernel]]:
    """By module or folder. The kernels of a group share helpers, so one process compiles them all."""
    groups: dict[str, list[Kernel]] = {}
    for module in _MODULES:
        import_module(f"{__package__}.{module}")
        groups[module.split(".")[0]] = []
    for kernel in KERNELS:
        groups.setdefault(kernel.dispatcher.__module__.split(".")[2], []).append(kernel)
    return groups


def _missing(group: list[Kernel]) -> list[Kernel]:
    return [kernel for kernel in group if not kernel.cache.read(kernel.signature)]


def _compile(group: list[Kernel]) -> None:
    """Or load them, if they are in the cache."""
    for kernel in group:
        kernel.dispatcher.compile(kernel.signature)


def _run_workers() -> None:
    """Numba compiles in one thread and holds the interpreter lock, so only processes can work side by side."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    command = [sys.executable, "-P", "-c", f"from {__name__} import work; work()"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)}
    workers: list[subprocess.Popen[bytes]] = []
    try:
        with contextlib.suppress(OSError):
            for _ in range(min(cores, _MOST_PROCESSES)):
                silent = subprocess.DEVNULL  # an error shows when this process compiles what is left
                workers.append(subprocess.Popen(command, env=environment, stdin=silent, stdout=silent, stderr=silent))
        for worker in workers:
            worker.wait()
    finally:
        for worker in workers:  # still running only after Ctrl+C
            worker.kill()
            worker.wait()
