"""Kills a process at random moments while it stores changes as the pages do, and checks what it leaves behind."""

import gc
import itertools
import multiprocessing
import os
import random
import sqlite3
import time
from contextlib import closing, suppress

from distcore.io.loading import DEFAULT_CASE
from distcore.paths import home_folder
from distcore.project.store import FILE_NAME
from distcore.project.stored import StoredRun
from distcore.studies.base import Run
from distcore.studies.hosting.options import HOSTING
from distcore.studies.reconfiguration.options import RECONFIGURATION
from distcore.ui.state.storage import UPLOADED
from distcore.ui.state.user_session import UserSession, _bundled
from tests.networks import case

OWNER, PINS_KEPT = "killed", 2
_bundled(DEFAULT_CASE)  # read once here, and not again in each forked process


def _keep_changing(home, first, confirm):
    """Each step edits the case, sets an option, replaces a result, adds a pin and removes one."""
    gc.disable()  # a collection would copy all the memory that a forked process shares
    os.environ["DISTCORE_HOME"] = home
    user = UserSession(OWNER)
    workspace = user.current if user.own_count else user.open_case(case(), UPLOADED)
    for step in itertools.count(first):
        workspace.edits.adopt(workspace.case.with_settings(energy_price_per_kwh=step / 1000))
        workspace.choose(RECONFIGURATION, "max_operations", step % 50)
        request = HOSTING.request(workspace.case)
        result = [step, f"{step} " * 30_000]  # it fills many pages of the file
        run = Run(request, None, ("It is made up.",), as_saved={"options": request.options, "result": result})
        workspace.take_saved(run)
        user.synchronise()
        user.pins[str(step)] = run
        for name in list(user.pins)[:-PINS_KEPT]:
            del user.pins[name]
        assert not user.store_error
        confirm.send(step)


def _check(confirmed):
    """The step that was under way may be stored in part, but each of its changes is whole."""
    user, possible = UserSession(OWNER), (confirmed, confirmed + 1)
    workspace = user.current
    assert (user.store_error, user.notice, user.own_count) == ("", "", 1)
    step = round(workspace.case.settings.energy_price_per_kwh * 1000)
    assert step in possible and workspace.chosen["reconfiguration"]["max_operations"] == step % 50
    result = user.store.read(workspace.storage.results["hosting"], StoredRun)
    assert result.run.result[0] in possible and user.store.case_data(result.case)
    assert str(confirmed) in user.pins
    with closing(sqlite3.connect(home_folder() / FILE_NAME)) as db:
        assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        assert not db.execute("PRAGMA foreign_key_check").fetchall()


def kill_while_saving(kills, seed=0):
    """Yields for each kill whether it fell within a transaction. Raises if a confirmed change is lost."""
    can_fork = "forkserver" in multiprocessing.get_all_start_methods()  # then the imports are paid for only once
    context = multiprocessing.get_context("forkserver" if can_fork else "spawn")
    if can_fork:
        context.set_forkserver_preload([__name__])
    confirmed, chance, journal = 0, random.Random(seed), home_folder() / f"{FILE_NAME}-journal"
    for _ in range(kills):
        reader, writer = context.Pipe(duplex=False)
        process = context.Process(target=_keep_changing, args=(str(home_folder()), confirmed + 2, writer))
        process.start()
        writer.close()
        try:
            confirmed = reader.recv()
            time.sleep(chance.uniform(0, 0.05))
            # Most of a step is spent outside its transactions, so wait for one to begin.
            while not journal.exists() and not reader.poll(0.0002):
                pass
            time.sleep(chance.uniform(0, 0.002))
            assert process.is_alive()
        finally:
            process.kill()
            process.join()
        with suppress(EOFError), reader:
            while True:
                confirmed = reader.recv()
        was_writing = journal.exists()
        _check(confirmed)
        yield was_writing
