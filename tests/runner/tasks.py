"""Work for the tests' workers, which import this module. It is light, so that they start quickly."""

import os
import sys
import time

from distcore.errors import NoAnswerError
from distcore.optimization.progress import Progress
from distcore.processes import connect_to_parent, start_python


def identify(case, stop, on_progress):
    return os.getpid(), id(case), case


def misbehave(how, stop, on_progress):
    on_progress(Progress(objective=1, so_far=lambda: "the best"))
    if how == "refuse":
        raise NoAnswerError("There is none.", "the nearest")
    if how == "run out of memory":
        raise MemoryError
    if how == "crash at Stop":
        stop.wait(60)
        os._exit(9)
    time.sleep(60)


def chatter(stop, on_progress):
    for number in range(20_000):
        on_progress(Progress(objective=number, best=[number]))


def hold_a_child(stop, on_progress):
    child = start_python("from tests.runner.tasks import be_a_child; be_a_child()")
    time.sleep(300)
    return child


def be_a_child():
    connect_to_parent(print)
    print("ready", file=sys.stderr, flush=True)
    time.sleep(300)


def square(folder, number, clock):
    """The worker that gets number 3 first crashes."""
    if number == 3 and not (folder / "crashed").exists():
        (folder / "crashed").touch()
        os._exit(9)
    return number**2
