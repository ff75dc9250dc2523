"""Runs a command and turns its errors into exit statuses. A command's module is imported only when it runs."""

from __future__ import annotations

import argparse
import contextlib
import gc
import io
import json
import logging
import os
import sys
import threading
from collections.abc import Sequence
from importlib import import_module

from distcore.cli.arguments import OTHER_COMMANDS, make_parser
from distcore.cli.status import status_line
from distcore.errors import InputError, NoAnswerError, VoltageCollapseError

BAD_INPUT, NO_ANSWER, INTERRUPTED = 2, 3, 130
_MAX_ISSUES_SHOWN = 100


class _ToStandardError(logging.Handler):
    """Unlike a StreamHandler, it finds the stream anew each time, and so gives way to the status line."""

    def emit(self, record: logging.LogRecord) -> None:
        print(self.format(record), file=sys.stderr)


def console() -> None:
    kernel_log = logging.getLogger("distcore.kernels")  # it says when a wait is for compiling
    kernel_log.setLevel(logging.INFO)
    kernel_log.addHandler(_ToStandardError())
    status = main()
    if any(thread.name.startswith(("ThreadPoolExecutor", "distcore")) for thread in threading.enumerate()):
        # An orderly exit would wait for a solver that has not stopped yet, or crash while a kernel compiles.
        sys.stdout.flush()
        os._exit(status)
    sys.exit(status)


def main(arguments: Sequence[str] | None = None) -> int:
    argv = list(sys.argv[1:] if arguments is None else arguments)
    if not argv or argv[0].startswith(("--port", "--no-browser")):
        argv.insert(0, "app")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a legacy code page cannot spell every id
        sys.stdout.reconfigure(errors="backslashreplace")
    sys.setswitchinterval(0.001)  # a solver thread would wait 5 ms for the interpreter after each short solve
    gc.set_threshold(200_000)  # collecting while the large libraries load costs a fifth of a short command's time
    options = make_parser(with_studies=argv[0] not in OTHER_COMMANDS).parse_args(argv)
    try:
        with contextlib.nullcontext() if options.command == "app" else status_line():
            import_module(f"distcore.cli.{'study' if 'study' in options else options.command}").run(options)
    except InputError as error:
        lines = [str(issue) for issue in error.faults[:_MAX_ISSUES_SHOWN]]
        if len(error.faults) > len(lines):
            lines.append(f"There are {len(error.faults) - len(lines):,} more errors; --json lists them all.")
        return _fail(options, BAD_INPUT, "\n".join(lines), {"faults": [vars(issue) for issue in error.faults]})
    except VoltageCollapseError as error:
        return _fail(options, NO_ANSWER, str(error), {"load_share": error.load_share})
    except NoAnswerError as error:
        return _fail(options, NO_ANSWER, str(error), {"nearest": error.nearest and error.nearest.to_dict()})
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    finally:
        gc.freeze()  # skips the slow garbage collection at exit
    return 0


def _fail(options: argparse.Namespace, status: int, message: str, details: dict[str, object]) -> int:
    print(message, file=sys.stderr)
    if getattr(options, "json", False):
        print(json.dumps({"error": message} | details))
    return status
