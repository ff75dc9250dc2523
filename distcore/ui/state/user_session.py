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
from distcore.project.model import Project
from distcore.studies.base import Run
from distcore.ui.state.workspace import Workspace

BUNDLED, UPLOADED, PLANNED, SAVED = "", "Your upload", "Your plan", "Your study"
# After a browser's last tab closes: the time until its solves are stopped, and until its data is dropped.
ABANDONED_S, KEPT_S = 60.0, 8 * 3600.0
MAX_USERS, MAX_OWN_CASES, MAX_PINS = 50, 8, 24


class UserSession:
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

    def switch_to(self, workspace: Workspace) -> Workspace:
        if workspace is not self.current:
            self.current.stop_jobs(everything=False)
        self.current = workspace
        return workspace

    def open_bundled(self, name: str) -> Workspace:
        """Switch to a bundled case, with any edits and results from earlier in the session."""
        known = next((workspace for workspace in self.workspaces if workspace.bundled_name == name), None)
        return self.switch_to(known or self._add(_bundled(name), BUNDLED, name))

    def open_case(self, case: Case, kind: str) -> Workspace:
        own = [workspace for workspace in self.workspaces if workspace.kind != BUNDLED]
        if len(own) >= MAX_OWN_CASES:
            oldest = next(workspace for workspace in own if workspace is not self.current)
            oldest.stop_jobs(everything=True)
            self.workspaces.remove(oldest)
            self.notice = f"You can keep {MAX_OWN_CASES} cases of your own, so {oldest.case.name} was closed."
        return self.switch_to(self._add(case, kind))

    def open_study(self, project: Project) -> Workspace:
        workspace = self.open_case(project.case, SAVED)
        workspace.chosen = project.chosen
        for run in project.runs.values():
            workspace.take_saved(run)
        for name, run in project.pins.items():
            if name not in self.pins or not _is_alike(self.pins[name], run):
                self.pins[self.free_name(name)] = run
        return workspace

    def free_name(self, name: str) -> str:
        names = (f"{name} ({number})" if number > 1 else name for number in range(1, len(self.pins) + 2))
        return next(free for free in names if free not in self.pins)

    def stop_jobs(self) -> None:
        for workspace in list(self.workspaces):
            workspace.stop_jobs(everything=True)


class UserSessions:
    def __init__(self) -> None:
        self._by_token: dict[str, UserSession] = {}
        self._lock = threading.Lock()

    def user_for(self, token: str | None, session: str) -> UserSession:
        """The session with this token. An unknown or expired token gets a new session with a new token."""
        with self._lock:
            user = self._by_token.get(token or "") or UserSession()
            self._by_token[user.token], user.seen = user, time.monotonic()
            user.sessions.add(session)
            return user

    def expire(self, is_connected: Callable[[str], bool], now: float) -> bool:
        """Stop the jobs of abandoned sessions, and drop expired sessions. Returns whether any was dropped."""
        with self._lock:
            count = len(self._by_token)
            for user in self._by_token.values():
                user.sessions = set(filter(is_connected, user.sessions))
                user.seen = now if user.sessions else user.seen
            left = sorted((user for user in self._by_token.values() if not user.sessions), key=lambda user: user.seen)
            for user in left:
                is_gone = now - user.seen > KEPT_S or len(self._by_token) > MAX_USERS
                if is_gone or now - user.seen > ABANDONED_S:
                    user.stop_jobs()
                if is_gone:
                    del self._by_token[user.token]
        return len(self._by_token) < count


def _is_alike(one: Run, other: Run) -> bool:
    return one.request == other.request and one.outdated == other.outdated


@functools.cache
def _bundled(name: str) -> Case:
    return load_case(CASES_FOLDER / name)
