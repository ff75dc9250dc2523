"""What the server keeps for each browser, and for how long. It is all in memory."""

from __future__ import annotations

import functools
import secrets
import threading
import time
from collections.abc import Callable

from distcore.case.model import Case
from distcore.io.loading import DEFAULT_CASE, load_case
from distcore.paths import CASES_FOLDER
from distcore.studies.dossier import Dossier
from distcore.studies.registry import Run
from distcore.ui.state.workspace import Workspace

BUNDLED, UPLOADED, PLANNED, SAVED = "", "Your upload", "Your plan", "Your study"
ABANDONED_S, KEPT_S = 60.0, 8 * 3600.0  # after the browser's last tab has gone: its solves stop; its data go
MOST_DESKS, MOST_OWN_CASES, MOST_PINS = 50, 8, 24


class Desk:
    """One browser's cases and pinned results."""

    def __init__(self) -> None:
        self.token = secrets.token_hex(24)
        self.workspaces: list[Workspace] = []
        self.pins: dict[str, Run] = {}
        self.compared: dict[str, bool] = {}  # by pin, in order: whether the Compare page shows it
        self.notice = ""  # for the next page to show, once
        self.window_px = (1366, 768)
        self.sessions: set[str] = set()
        self.seen = self.opened = time.monotonic()
        self.current = self._add(_bundled(DEFAULT_CASE), BUNDLED, DEFAULT_CASE)

    def _add(self, case: Case, kind: str, bundled_name: str = "") -> Workspace:
        self.workspaces.append(Workspace(self, case, kind, bundled_name))
        return self.workspaces[-1]

    def turn_to(self, workspace: Workspace) -> Workspace:
        if workspace is not self.current:
            self.current.rest(everything=False)
        self.current = workspace
        return workspace

    def open_bundled(self, name: str) -> Workspace:
        """As it was left."""
        known = next((workspace for workspace in self.workspaces if workspace.bundled_name == name), None)
        return self.turn_to(known or self._add(_bundled(name), BUNDLED, name))

    def open_case(self, case: Case, kind: str) -> Workspace:
        own = [workspace for workspace in self.workspaces if workspace.kind != BUNDLED]
        if len(own) >= MOST_OWN_CASES:
            oldest = next(workspace for workspace in own if workspace is not self.current)
            oldest.rest(everything=True)
            self.workspaces.remove(oldest)
            self.notice = f"There is room for {MOST_OWN_CASES} cases of your own, so {oldest.case.name} was closed."
        return self.turn_to(self._add(case, kind))

    def open_study(self, dossier: Dossier) -> Workspace:
        workspace = self.open_case(dossier.case, SAVED)
        workspace.chosen = dossier.chosen
        for run in dossier.runs.values():
            workspace.take_saved(run)
        for name, run in dossier.pins.items():
            if name not in self.pins or not _is_alike(self.pins[name], run):
                self.pins[self.free_name(name)] = run
        return workspace

    def free_name(self, name: str) -> str:
        names = (f"{name} ({number})" if number > 1 else name for number in range(1, len(self.pins) + 2))
        return next(free for free in names if free not in self.pins)

    def rest(self) -> None:
        for workspace in list(self.workspaces):
            workspace.rest(everything=True)


class Desks:
    def __init__(self) -> None:
        self._by_token: dict[str, Desk] = {}
        self._lock = threading.Lock()

    def desk_for(self, token: str | None, session: str) -> Desk:
        """A token that we did not give out, or that has expired, gets a new desk with a new token."""
        with self._lock:
            desk = self._by_token.get(token or "") or Desk()
            self._by_token[desk.token], desk.seen = desk, time.monotonic()
            desk.sessions.add(session)
            return desk

    def tidy(self, is_connected: Callable[[str], bool], now: float) -> bool:
        """Returns whether any desk has gone."""
        with self._lock:
            count = len(self._by_token)
            for desk in self._by_token.values():
                desk.sessions = set(filter(is_connected, desk.sessions))
                desk.seen = now if desk.sessions else desk.seen
            left = sorted((desk for desk in self._by_token.values() if not desk.sessions), key=lambda desk: desk.seen)
            for desk in left:
                is_gone = now - desk.seen > KEPT_S or len(self._by_token) > MOST_DESKS
                if is_gone or now - desk.seen > ABANDONED_S:
                    desk.rest()
                if is_gone:
                    del self._by_token[desk.token]
        return len(self._by_token) < count


def _is_alike(one: Run, other: Run) -> bool:
    return one.request == other.request and one.outdated == other.outdated


@functools.cache
def _bundled(name: str) -> Case:
    return load_case(CASES_FOLDER / name)
